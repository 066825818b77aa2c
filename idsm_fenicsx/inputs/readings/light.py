"""Optical readings as a plain table, and as NIRFAST's .paa files."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError, suggestion
from ...support.arrays import Array
from .. import tables
from ..numbers import numbers_of
from ..text import decodings
from .raw import Raw, Request
from .table import in_frames

LIGHT_COLUMNS = ("source", "detector", "amplitude", "phase")
NAMES = {
    "source": ("src",),
    "detector": ("det",),
    "amplitude": ("amp", "intensity"),
    "phase": ("lag", "phaselag", "phasedelay", "phaseshift"),
}


def read_table(request: Request) -> Raw:
    table = tables.read_table(
        request.path,
        LIGHT_COLUMNS[:3],
        ["phase", "frame", "time", "wavelength"],
        NAMES,
        lenient=["time"],
    )
    kind = "a table of light"
    if "wavelength" in table.columns:
        colours, which = np.unique(table.columns["wavelength"], return_inverse=True)
        table = table.rows(which == wavelength(request, [f"{each:g}" for each in colours]))
    pairs, light = table.stack(LIGHT_COLUMNS[:2]), table.columns["amplitude"]
    table.refuse(
        ~((pairs >= 1) & (pairs == np.round(pairs))).all(axis=1),
        "sources and detectors are numbered from 1.",
    )
    table.refuse(light < 0, "an amplitude cannot be negative. Are these logarithms?")
    if "phase" in table.columns:
        light = with_lag(light, table.in_units("phase", "°"))
    frames = in_frames(table, pairs, light, np.isin(np.arange(len(light)) + 1, request.ignore))
    pairs = frames.keys.astype(int) - 1
    return Raw(
        kind,
        frames.values,
        pairs=pairs,
        repeats=frames.repeats,
        times=frames.times,
        rows=frames.rows,
    )


def read_nirfast(request: Request) -> Raw:
    """After the source and the detector, each wavelength has a flag, an amplitude and a lag."""
    path, lines = request.path, next(decodings(request.path)).split("\n")
    first = next(index for index, line in enumerate(lines) if re.search(r"(?i)source\W+det", line))
    names = re.findall(r"w\d+", lines[first].lower())
    try:
        rows = np.array([each for line in lines[first + 1 :] if (each := numbers_of(line))])
        columns = rows[:, 2:].reshape(len(rows), len(names), 3)
    except (ValueError, IndexError) as error:
        raise InputError(
            f"{path} lacks three columns for each wavelength, in some row ({error})."
        ) from None
    chosen = wavelength(request, [name[1:] for name in names])
    used, amplitudes, lags = columns[:, chosen].T
    values = np.where(used == 1, with_lag(amplitudes, lags), np.nan)
    return Raw(f"NIRFAST ({names[chosen]})", values[None], pairs=rows[:, :2].astype(int) - 1)


def with_lag(amplitudes: Array, degrees: Array) -> Array:
    return amplitudes * np.exp(-1j * np.radians(degrees))


def wavelength(request: Request, names: Sequence[str]) -> int:
    """Which of these wavelengths, in nm, is meant. '785', 'w785' and '785 nm' are all the same."""
    wanted = re.sub(r"(?i)^w|\s*nm$|\.0*$", "", request.variable or "")
    if wanted in names or (len(names) == 1 and not wanted):
        return list(names).index(wanted) if wanted else 0
    raise InputError(
        f"{request.path}: pick one wavelength with data.variable. {suggestion(wanted, names)}"
    )
