"""Tables of four-electrode readings, and tables of bare numbers."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, suggestion
from ...support.arrays import Array
from ...support.reporting import warn
from ..lengths import metres, ohm_metres
from ..tables import Table, bare_numbers, read_table
from ..text import check_size, decodings
from .raw import Raw, Request, among, four_point

ELECTRODE_COLUMNS = ("a", "b", "m", "n", "current", "voltage")
NAMES = {
    "a": ("c1", "c+", "ca", "i+"),
    "b": ("c2", "c-", "cb", "i-"),
    "m": ("p1", "p+", "pm", "v+"),
    "n": ("p2", "p-", "pn", "v-"),
    "current": ("i", "curr", "iab", "in"),
    "voltage": (
        "u",
        "v",
        "volt",
        "volts",
        "vp",
        "umn",
        "vmn",
        "potential",
        "voltagereal",
        "real",
        "re",
    ),
    "voltage_imag": ("imag", "im", "uimag", "vimag", "voltageim", "voltageimaginary"),
    "resistance": ("r", "res", "resist", "transferresistance", "impedance", "v/i", "u/i"),
    "phase": ("angle", "phi"),
    "error": ("err", "dev", "dev.", "rstd", "stackingerror"),
    "frequency": ("freq",),
    "time": ("t",),
    "frame": ("frames", "framenumber", "frameno"),
}
APPARENT = {
    "rhoa": ("appres", "apparentresistivity", "rho-a", "rho", "ra"),
    "k": ("geometricfactor",),
}
PER_CENT = 0.2  # a typical relative error that is larger was meant in per cent
DISAGREEING = 0.05  # of a resistance, and of the rows: more than rounding gives
UNITS = {"current": "A", "voltage": "V", "voltage_imag": "V", "resistance": "Ω", "phase": "°"}


def read(request: Request) -> Raw:
    if (numbers := bare_numbers(request.path)) is not None:
        return Raw("a table of bare numbers", numbers)
    optional = [name for name in list(NAMES)[4:] if name != "error" or request.is_ground]
    optional += list(APPARENT) if request.is_ground else []
    table = read_table(
        request.path, list("abmn"), optional, NAMES | APPARENT, lenient=("time", "frequency")
    )
    if metres(table.units.get("a")):
        raise InputError(
            f"{request.path}: a, b, m and n are the numbers of electrodes, but here they are "
            "lengths. If they are places along a line, call the columns xA, xB, xM and xN."
        )
    if ohm_metres(table.units.get("resistance", "")):
        raise InputError(
            f"{request.path}: its resistances have the unit of a resistivity. If they are apparent "
            "resistivities, call the column 'rhoa'."
        )
    is_ohmpi = (
        "resistance" in table.columns and "injection_id" in next(decodings(request.path))[:999]
    )
    if is_ohmpi:  # its resistance is the mean of each stack's own
        kept = [name for name in [*"abmn", "resistance", "error"] if name in table.columns]
        table = replace(table, columns={name: table.columns[name] for name in kept})
    elif "rhoa" in table.columns and not {"resistance", "voltage"} & set(table.columns):
        if "k" not in table.columns:
            raise InputError(
                f"{request.path} has apparent resistivities, but not the places that they were "
                "computed for. Add their geometric factors as a column 'k', or give the places as "
                "xA, xB, xM and xN, or export resistances."
            )
        table.columns["resistance"] = over_factors(table)
    if request.is_ground:
        warn_of_zero(table)
    return labelled(
        request, table, "OhmPi" if is_ohmpi else "a table", has_remote=request.is_ground
    )


def over_factors(table: Table) -> Array:
    """Resistances, from the columns `rhoa` and `k`. A reading with no factor is missing."""
    factors = table.lengths(["k"], "m")[:, 0]
    return table.resistivities("rhoa", "m") / np.where(factors == 0, np.nan, factors)


def warn_of_zero(table: Table) -> None:
    """A remote electrode serves a whole array, so no other is used as often."""
    numbers, uses = np.unique(table.stack(list("abmn")), return_counts=True)
    if numbers[0] == 0 and uses[0] < uses.max():
        warn(
            f"{table.path}: electrode 0 was taken for a remote one, but few readings use it. If "
            "the electrodes are numbered from 0, add 1 to each number."
        )


def labelled(
    request: Request,
    table: Table,
    kind: str,
    valid: Array | None = None,
    *,
    has_remote: bool = False,
) -> Raw:
    """Rows that are not `valid` are left out. If it `has_remote`, electrode 0 is far away."""
    valid = of_one_frequency(request, table) & (True if valid is None else valid)
    apart = np.isin(np.flatnonzero(valid) + 1, request.ignore)
    table = table.rows(valid)
    columns = {
        name: table.in_units(name, unit) for name, unit in UNITS.items() if name in table.columns
    }
    if {"current", "voltage"} <= set(columns):
        current, voltage = columns["current"], columns["voltage"]
        given = abs(columns.get("resistance", np.nan) * current)
        if np.mean(abs(given - abs(voltage)) > DISAGREEING * given) > DISAGREEING:
            warn(
                f"{table.path}: its resistances are not its voltages over its currents. The "
                "voltages and the currents are used."
            )
    elif "resistance" in columns:
        current, voltage = np.ones(len(table.lines)), columns["resistance"]
    else:
        missing = "current" if "voltage" in columns else "voltage"
        raise InputError(f"{table.path}: there is no column '{missing}', nor one 'resistance'.")
    if "voltage_imag" in columns:
        voltage = voltage + 1j * columns["voltage_imag"]
    elif "phase" in columns:
        voltage = voltage * np.exp(1j * np.radians(columns["phase"]))
    numbers, count = (
        table.stack(list("abmn")),
        request.electrodes or int(np.nanmax(table.stack(list("abmn")))),
    )
    table.refuse(
        ~((numbers == np.round(numbers)) & (numbers >= 1 - has_remote) & (numbers <= count)).all(
            axis=1
        ),
        f"a, b, m and n must be electrodes from 1 to {count}. Do yours start at 0, or is the "
        "count wrong?",
    )
    table.refuse(
        (numbers[:, 0] == numbers[:, 1]) | (numbers[:, 2] == numbers[:, 3]),
        "a and b must differ, and so must m and n.",
    )
    if request.is_ground and (is_open := current == 0).any() and not is_open.all():
        warn(f"{table.path}: no current flowed in {is_open.sum()} of its rows. They are left out.")
        current = np.where(is_open, np.nan, current)
    table.refuse(current == 0, "the current is zero.")
    frames = in_frames(table, numbers, voltage / current, apart)
    keys, which = frames.keys, frames.which
    known = np.isfinite(current)
    sums, counts = (
        np.bincount(which[known], each, len(keys)) for each in (abs(current[known]), None)
    )
    amplitudes = np.where(counts > 0, sums / counts.clip(1), 1.0)
    currents, weights = four_point(request, keys, amplitudes)
    rows = (
        frames.rows
        if valid.all() or len(frames.values) > 1
        else np.where(valid, which[among(valid)], -1)
    )
    return Raw(
        kind,
        frames.values * amplitudes,
        currents,
        weights,
        repeats=frames.repeats,
        times=frames.times,
        rows=rows,
        errors=_errors(table, voltage / current, which, len(keys)),
    )


def _errors(table: Table, resistances: Array, which: Array, count: int) -> Array | None:
    """Relative ones; of a reading that is repeated, the largest."""
    if "error" not in table.columns or not np.nan_to_num(table.columns["error"]).any():
        return None
    unit, errors = table.units.get("error", "").strip(" ()[]"), np.full(count, np.nan)
    stated = abs(table.columns["error"]) / (100 if unit == "%" else 1)
    if not unit and (typical := np.nanmedian(stated)) > PER_CENT:
        warn(
            f"{table.path}: its errors have no unit, so they were read as fractions, typically "
            f"{typical:.0%}. If they are in per cent or in ohms, say so in the column's header."
        )
    if unit not in ("", "%", "1"):
        stated = abs(table.in_units("error", "Ω")) / abs(resistances).clip(1e-300)
    np.fmax.at(errors, which, stated)
    return errors


def of_one_frequency(request: Request, table: Table) -> Array:
    """The rows of the frequency that `variable` picks, if the table has several."""
    if "frequency" not in table.columns:
        return np.ones(len(table.lines), dtype=bool)
    column = table.columns["frequency"]
    names = [f"{each:g}" for each in np.unique(column[np.isfinite(column)])]
    if len(names) > 1 and request.variable not in names:
        raise InputError(
            f"{table.path} has {len(names)} frequencies. Pick one with data.variable. "
            f"{suggestion(request.variable or '', names)}"
        )
    return np.array([len(names) < 2 or f"{each:g}" == request.variable for each in column])


@dataclass(frozen=True)
class Frames:
    keys: Array
    """The distinct readings, sorted."""
    values: Array
    """Theirs, in each frame."""
    which: Array
    """The reading of each of the table's rows."""
    rows: Array
    """The readings in the order of the table's first frame."""
    repeats: bool
    times: Array | None


def in_frames(table: Table, keys: Array, values: Array, apart: Array) -> Frames:
    """Without a column of frames, a table that repeats nearly all its readings holds several runs.

    Other repeats within a frame are averaged, unless some are to be kept `apart`.
    """
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    counts, repeats = np.bincount(which), False
    if "frame" in table.columns:
        frames = table.columns["frame"]
        table.refuse(~(frames == np.round(frames)), "a frame's number must be whole.")
        frames = (frames - frames.min()).astype(int)
        if frames.max() > 100 * len(np.unique(frames)):
            raise InputError(
                f"{table.path}: most frames are missing. Number them 1, 2, 3 and so on."
            )
    elif repeats := bool(np.mean(counts > 1) > 0.9):
        order = np.argsort(which, kind="stable")
        frames = np.empty(len(which), dtype=int)
        frames[order] = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
    else:
        frames = np.zeros(len(which), dtype=int)
    if not frames.any():
        distinct, which = np.unique(np.column_stack([keys, apart]), axis=0, return_inverse=True)
        distinct = distinct[:, :-1]
    rows = np.append(which[frames == 0], np.setdiff1d(which, which[frames == 0]))
    known = np.isfinite(values)
    check_size(table.path, 24 * (frames.max() + 1) * len(distinct))
    sums = np.zeros((frames.max() + 1, len(distinct)), dtype=values.dtype)
    present = np.zeros(sums.shape)
    np.add.at(sums, (frames[known], which[known]), values[known])
    np.add.at(present, (frames[known], which[known]), 1)
    times = None
    if "time" in table.columns and frames.any() and np.bincount(frames).all():
        times = np.bincount(frames, table.in_units("time", "s")) / np.bincount(frames)
        times = times - times[0] if (np.diff(times) > 0).all() else None
    means = np.where(present > 0, sums / present.clip(1), np.nan)
    return Frames(distinct, means, which, rows, repeats, times)
