"""From bare voltages and a protocol to labelled readings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...sensors.electrodes.protocols import OMISSIONS, pairs, regular, touches
from ...support.arrays import Array
from .raw import Raw, Request, among

LEFT_OUT = {
    "none": "",
    "driven": ", without the driven electrodes",
    "beside": ", without the driven electrodes or their neighbours",
}


def labelled(request: Request, raw: Raw, protocol: Mapping[str, Any]) -> Raw:
    """`protocol` has the case file's keys, with `currents` as a matrix.

    They override the file's.
    """
    if raw.currents is not None:
        if "current" not in protocol:
            return raw
        peaks = abs(raw.currents).max(axis=1, keepdims=True)
        return replace(raw, currents=raw.currents / peaks * protocol["current"])
    settings, count = raw.protocol | dict(protocol), request.electrodes
    if "drive" not in settings and "currents" not in settings:
        raise InputError(
            f"{request.path} holds bare numbers. Give protocol.drive and protocol.measure, or a "
            "header that names the columns a, b, m, n, current, voltage."
        )
    measure = settings.get("measure", settings.get("drive"))
    if measure is None or measure >= count or settings.get("drive", 1) >= count:
        raise InputError(
            f"protocol.measure must be given, and it and protocol.drive must be under {count}."
        )
    patterns = settings["currents"] if "currents" in settings else pairs(count, settings["drive"])
    patterns = patterns * settings.get("current", settings.get("nominal_current", 1.0))
    layouts = {
        omit: regular(patterns, measure, rotate=settings.get("rotate", False), omit=omit)
        for omit in OMISSIONS
    }
    for omit, (currents, weights) in layouts.items():
        frames = _as_frames(raw.values, len(currents), len(patterns), settings.get("frame_axis"))
        if frames is not None:
            gaps = _placeholders(frames, currents, weights)
            kind = raw.format + LEFT_OUT[omit]
            return replace(
                raw,
                format=kind,
                values=frames[:, ~gaps],
                currents=currents[~gaps],
                weights=weights[~gaps],
                rows=among(~gaps),
            )
    sizes = sorted({len(each[0]) for each in layouts.values()} - {0}, reverse=True)
    raise InputError(
        f"{request.path}: the voltages are {' × '.join(map(str, raw.values.shape))}, but a frame "
        f"of this protocol on {count} electrodes has "
        f"{' or '.join(map(str, sizes))}.{_other_count(raw.values)}"
    )


def against_neighbours(raw: Raw, excluded: Array) -> Raw:
    """Potentials against a ground, as differences along the electrodes that are in use."""
    assert raw.currents is not None and raw.weights is not None
    if (np.count_nonzero(raw.weights, axis=1) > 1).any():
        return raw
    electrode, count = abs(raw.weights).argmax(axis=1), raw.weights.shape[1]
    starts = np.flatnonzero(np.diff(raw.currents, axis=0).any(axis=1)) + 1
    firsts, seconds = [], []
    for rows in np.split(np.arange(len(electrode)), starts):
        rows = rows[~np.isin(electrode[rows], excluded)]
        rows = rows[np.argsort(electrode[rows], kind="stable")]
        steps = (np.roll(electrode[rows], -1) - electrode[rows]) % count
        kept = np.arange(len(rows)) != (
            len(rows) - 1 - steps[::-1].argmax()
        )  # the longest follows from the others
        firsts.append(rows[kept])
        seconds.append(np.roll(rows, -1)[kept])
    first, second = np.concatenate(firsts), np.concatenate(seconds)
    values, weights = (
        raw.values[:, first] - raw.values[:, second],
        raw.weights[first] - raw.weights[second],
    )
    return replace(raw, values=values, currents=raw.currents[first], weights=weights, rows=None)


def _as_frames(values: Array, size: int, patterns: int, frame_axis: int | None) -> Array | None:
    """A row for each frame, if the array's shape fits frames of that size."""
    if frame_axis is not None:
        return values if values.shape[1] == size else None
    values = np.atleast_1d(values.squeeze())
    if not size or values.size % size:
        return None
    if values.ndim == 1:
        return values.reshape(1, -1) if len(values) == size else None
    table = (patterns, size // patterns)
    candidates = [each for each in (values, values.T) if each.shape[1:] in ((size,), table)]
    candidates += [
        each[None] for each in (values, values.T) if each.shape == table and not candidates
    ]
    if values.ndim == 3 and not candidates:
        candidates = [each.mT for each in (values, values.T) if each.shape[1:] == table[::-1]]
    frames = [each.reshape(-1, size) for each in candidates]
    # If the shape allows both, frames are the ones that resemble each other.
    return min(frames, key=lambda each: np.nansum(abs(each - each[0])), default=None)


def _placeholders(frames: Array, currents: Array, weights: Array) -> Array:
    """Exact zeros on the driven electrodes, or beside them, are no readings."""
    blank = ((frames == 0) | np.isnan(frames)).all(axis=0)
    driven, beside = (touches(currents, weights, omit) for omit in ("driven", "beside"))
    # One reading that is always missing is still a reading.
    is_layout = blank[beside & ~driven].all() | (frames == 0).all(axis=0) | driven
    return blank & beside & is_layout


def _other_count(values: Array) -> str:
    for count in range(4, 257):
        if {count * (count - gone) for gone in (0, 3, 4)} & set(values.shape):
            return f" They would fit {count} electrodes."
    return ""
