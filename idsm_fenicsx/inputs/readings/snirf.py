"""SNIRF, version 1: the amplitudes and phases of one wavelength, with the probe's positions."""

import re
from collections.abc import Mapping

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ..hdf import datasets
from .light import wavelength
from .raw import Raw, Request
from .unknown import unknown_format

STEADY, AMPLITUDE, PHASE = 1, 101, 102  # the specification's dataType
FIELDS = ("sourceIndex", "detectorIndex", "wavelengthIndex", "dataType")
ROLES = ("source", "detector")
MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3}
HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
RADIANS = {"mrad": 1e-3} | dict.fromkeys(("rad", "radian", "radians"), 1.0)
RADIANS |= dict.fromkeys(("o", "°", "deg", "degree", "degrees"), np.pi / 180)
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


def read(request: Request) -> Raw:
    try:
        stored = {
            re.sub(r"^nirs1?/", "", name): each for name, each in datasets(request.path)[0].items()
        }
        if not any(name.startswith(("data", "nirs")) for name in stored):
            raise InputError(unknown_format(request.path, "HDF5 of another layout than SNIRF"))
        if any(re.match(r"nirs\d|data[2-9]", name) for name in stored):
            raise InputError(
                f"{request.path} holds several recordings or blocks. Save one to a file."
            )
        return _recording(request, stored)
    except InputError:
        raise
    except (OSError, ValueError, LookupError) as error:
        raise InputError(f"{request.path} is damaged, or is not SNIRF: it lacks {error}.") from None


def _recording(request: Request, stored: Mapping[str, Array]) -> Raw:
    series = np.atleast_2d(stored["data1/dataTimeSeries"]).astype(float)
    series = series + stored.get("data1/dataOffset", stored.get("data1/offset", 0.0))
    source, detector, colour, kind = (
        _of_channels(stored, name, series.shape[1]).astype(int) for name in FIELDS
    )
    names = [f"{each:g}" for each in stored["probe/wavelengths"].ravel()]
    chosen = wavelength(request, names)
    pairs, mine = np.column_stack([source, detector]) - 1, colour == chosen + 1
    is_modulated = bool((mine & (kind == PHASE)).any())
    lit = mine & ((kind == AMPLITUDE) if (kind == AMPLITUDE).any() else (kind == STEADY))
    if not lit.any():
        raise InputError(
            f"{request.path} has no raw amplitudes. Processed data cannot be inverted."
        )
    values, frequency = series[:, lit], 0.0
    if is_modulated:
        column = {tuple(pairs[each]): each for each in np.flatnonzero(mine & (kind == PHASE))}
        columns = [column[tuple(pair)] for pair in pairs[lit]]
        lags, unit = (
            series[:, columns],
            _text(stored.get(f"data1/measurementList{columns[0] + 1}/dataUnit")),
        )
        index = _of_channels(stored, "dataTypeIndex", series.shape[1], 1)[mine & (kind == PHASE)]
        if np.ptp(index):
            raise InputError(f"{request.path} has several modulation frequencies. Save one alone.")
        if "data1/measurementLists/dataUnit" in stored:
            unit = _text(stored["data1/measurementLists/dataUnit"][columns[0]])
        unit = unit or ("deg" if np.nanmax(abs(lags)) > 2 * np.pi else "rad")
        values = values * np.exp(-1j * lags * _known(request, unit, RADIANS))
        frequencies = stored["probe/frequencies"].ravel()
        frequency = float(frequencies[max(int(index[0]), 1) - 1]) * _factor(
            request, stored, "Frequency", HERTZ
        )
    times = stored["data1/time"].ravel() * _factor(request, stored, "Time", SECONDS)
    is_start_and_step = len(times) == 2 != len(series)
    steps = times[1:] if is_start_and_step else np.diff(times)
    step = float(np.median(steps)) if len(steps) else 0.0
    millimetres = _factor(request, stored, "Length", MILLIMETRES)
    positions = {}
    for role, used, dim in (
        (*each, dim) for each in zip(ROLES, (source, detector), strict=True) for dim in (2, 3)
    ):
        if (name := f"probe/{role}Pos{dim}D") in stored:
            positions[f"{role}s"] = places = np.atleast_2d(stored[name]) * millimetres
            if places.shape[1] not in (dim, 3) or len(places) < used.max():
                raise InputError(
                    f"{request.path}: {name} is {' × '.join(map(str, places.shape))}, but SNIRF "
                    f"has a row of {dim} coordinates for each of the {used.max()} {role}s. Is it "
                    "transposed?"
                )
    return Raw(
        f"SNIRF ({names[chosen]} nm)",
        values,
        pairs=pairs[lit],
        rate=1 / step if step > 0 else None,
        positions=positions,
        frequency=frequency,
        times=times - times[0] if len(times) == len(series) > 1 else None,
    )


def _of_channels(
    stored: Mapping[str, Array], name: str, count: int, default: int | None = None
) -> Array:
    if f"data1/measurementLists/{name}" in stored:
        return stored[f"data1/measurementLists/{name}"].ravel()
    keys = [f"data1/measurementList{k}/{name}" for k in range(1, count + 1)]
    return np.array(
        [default if default and key not in stored else stored[key].item() for key in keys]
    )


def _text(value: Array | None) -> str:
    item = "" if value is None else np.ravel(value)[0]
    return item.decode() if isinstance(item, bytes) else str(item)


def _factor(
    request: Request, stored: Mapping[str, Array], quantity: str, units: Mapping[str, float]
) -> float:
    unit = _text(stored.get(f"metaDataTags/{quantity}Unit"))
    return _known(request, unit, units) if unit not in ("", "unknown") else 1.0


def _known(request: Request, unit: str, units: Mapping[str, float]) -> float:
    if unit not in units:
        raise InputError(
            f"{request.path}: the unit '{unit[:20]}' is unknown. Use {', '.join(units)}."
        )
    return units[unit]
