"""Surveys of the ground on one list of electrodes. Theirs are matched to it by place."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ...errors import InputError
from ...sensors.ground.layout import off_the_spread
from ...support.arrays import Array
from ...support.reporting import warn
from ..lengths import conversion
from .pairing import paired_voltages
from .raw import Raw, among

NEAR = 0.3  # of the spacing: a file's place that is so near a listed one is that one
REPEATABLE = 0.1  # a reading that is taken twice in one survey differs far less
LABELS = ("currents", "weights")


def places_of(raw: Raw, unit: str | None) -> Array | None:
    """Its electrodes' x, y and z, in that unit."""
    if (own := raw.positions.get("electrodes")) is None:
        return None
    return in_space(own) * conversion(raw.unit, unit)


def in_space(points: Array) -> Array:
    return np.insert(points, 1, 0, axis=1) if points.shape[1] == 2 else points


def united(lists: Mapping[str, Array]) -> Array:
    """The first file's electrodes in its own order, then those that each later one adds."""
    (_, whole), *others = lists.items()
    for name, own in others:
        numbers = _among_filed(own, whole)
        shared = numbers >= 0
        rises = whole[numbers[shared], 2] - own[shared, 2]
        if (abs(rises) > NEAR * _spacing(whole)).any():
            warn(
                f"{name} gives its electrodes other heights than the files before it, whose "
                "heights are kept. To set them all, give electrodes.heights."
            )
            own = own + np.array([0, 0, np.median(rises)])
        whole = np.vstack([whole, own[~shared]])
    return whole


def among_listed(filed: Array, listed: Array) -> Array:
    """For each electrode of a survey's files, its number among those that the case lists, or −1.

    That list may add heights or a map's coordinates to the files' places. Only a remote electrode
    may be absent from it.
    """
    listed, is_far = in_space(listed), off_the_spread(filed)
    found = [_nearest(*pair) for pair in _views(filed, listed)]
    whole = [each for each in found if (each[~is_far] >= 0).all()]
    if whole:
        is_by_tape = not any(whole[0] is each for each in found[:2])
        is_open = len(listed) > len(filed) and len({each[~is_far].min() for each in whole}) > 1
        if is_by_tape and is_open:
            warn(
                "electrodes.positions lists more electrodes than the survey uses, in other "
                "coordinates. Its first was taken for the file's x = 0. Check that."
            )
        return whole[0]
    if len(listed) in (len(filed), np.sum(~is_far)):
        warn(
            "The places in data.file are not those of electrodes.positions, so its electrodes "
            "were taken in their order. Check that."
        )
        return np.arange(len(filed)) if len(listed) == len(filed) else among(~is_far)
    best = max(found, key=lambda each: np.sum(each >= 0))
    x, y, _ = filed[((best < 0) & ~is_far).argmax()]
    raise InputError(
        f"data.file has an electrode at ({x:g}, {y:g}), and electrodes.positions lists none there. "
        "Their places along the line must agree."
    )


@dataclass(frozen=True)
class Numbering:
    """The places in a survey's own files, and each one's number among the case's electrodes."""

    filed: Array
    numbers: Array
    count: int
    unit: str | None

    def __call__(self, raw: Raw, name: str) -> Raw:
        """In the case's numbers. Readings on electrodes that the survey lacks are dropped."""
        if (own := places_of(raw, self.unit)) is None or raw.currents is None:
            return raw
        assert raw.weights is not None
        found = _among_filed(own, self.filed)
        is_lost = (found < 0) & ~off_the_spread(own)
        if is_lost.mean() > 0.5:
            x, y, _ = own[is_lost.argmax()]
            raise InputError(
                f"{name} has an electrode at ({x:g}, {y:g}), and the first file of data.file has "
                "none there. Their places along the line must agree."
            )
        # A remote electrode that is not listed has no column.
        columns = np.eye(self.count + 1)[np.append(self.numbers, -1)[found], :-1]
        kept = ~(abs(raw.currents) + abs(raw.weights))[:, is_lost].any(axis=1)
        rows = np.arange(len(kept)) if raw.rows is None else raw.rows
        return replace(
            raw,
            values=raw.values[:, kept],
            currents=raw.currents[kept] @ columns,
            weights=raw.weights[kept] @ columns,
            errors=None if raw.errors is None else raw.errors[kept],
            rows=np.where(rows >= 0, among(kept)[rows], -1),
        )


def as_one(first: Raw, later: Raw, name: str) -> Raw:
    """The readings of one file after another's. Runs within a file are averaged."""
    raws = first, later
    if any(len(raw.values) > 1 and not raw.repeats for raw in raws):
        raise InputError(
            f"{name} or a file before it has several frames, but a list of files is one survey."
        )
    currents, weights = ([np.asarray(getattr(raw, k)) for raw in raws] for k in LABELS)
    values = [np.ma.masked_invalid(raw.values).mean(axis=0).filled(np.nan) for raw in raws]
    if np.iscomplexobj(values[0]) != np.iscomplexobj(values[1]):
        warn(f"Of {name} and the files before it, only some have phases. No phase is used.")
        values = [each.real for each in values]
    twins = paired_voltages((currents[0], weights[0], values[0]), currents[1], weights[1])[0]
    gaps = abs(twins - values[1]) / (abs(twins) + abs(values[1])).clip(1e-300) * 2
    if (gaps := gaps[np.isfinite(gaps)]).size and (gap := np.median(gaps)) > REPEATABLE:
        warn(
            f"{name} repeats readings of a file before it, but differs from them by {gap:.0%}. "
            "If it is of a roll-along, its places must go on from theirs. If it is of another "
            "day, make it data.reference."
        )
    rows = [np.arange(raw.values.shape[1]) if raw.rows is None else raw.rows for raw in raws]
    errors = [np.full(len(each), np.nan) for each in values]
    errors = [
        own if raw.errors is None else raw.errors for raw, own in zip(raws, errors, strict=True)
    ]
    return Raw(
        ", ".join(dict.fromkeys([*first.format.split(", "), later.format])),
        np.concatenate(values)[None],
        np.vstack(currents),
        np.vstack(weights),
        rows=np.append(rows[0], np.where(rows[1] >= 0, rows[1] + len(values[0]), -1)),
        errors=None if first.errors is later.errors is None else np.concatenate(errors),
    )


def _among_filed(own: Array, filed: Array) -> Array:
    """In space; or in plan, since one file may have heights that another lacks."""
    found = _nearest(own, filed), _nearest(own[:, :2], filed[:, :2])
    return max(found, key=lambda each: np.sum(each >= 0))


def _views(own: Array, listed: Array) -> Iterator[tuple[Array, Array]]:
    """Both as they are; in plan; and as distances along a tape, or along the line's plan."""
    yield own, listed
    yield own[:, :2], listed[:, :2]
    near, is_far = own[~off_the_spread(own), :2], off_the_spread(listed)
    taped = own[:, [np.ptp(near, axis=0).argmax()]]
    as_listed = np.flatnonzero(~is_far)
    plan = listed[as_listed, :2] - listed[as_listed, :2].mean(axis=0)
    ahead = plan @ np.linalg.svd(plan, full_matrices=False)[2][0]
    in_line = as_listed[np.argsort(ahead if ahead[0] < 0 else -ahead)]
    for order, points in product((as_listed, in_line), (listed, listed[:, :2])):
        along = -1e30 * np.arange(1, len(listed) + 1)
        steps = np.linalg.norm(np.diff(points[order], axis=0), axis=1)
        along[order] = np.append(0, np.cumsum(steps))
        for start in (0.0, taped[~off_the_spread(own)].min()):
            yield taped, start + along[:, None]


def _spacing(points: Array) -> float:
    return float(np.median(KDTree(points).query(points, k=[2])[0]))


def _nearest(own: Array, listed: Array) -> Array:
    """For each of the first, its number among the second, or −1."""
    gaps, numbers = KDTree(listed).query(own)
    is_near = gaps < NEAR * min(_spacing(own), _spacing(listed))
    is_alone = np.bincount(numbers[is_near], minlength=len(listed))[numbers] == 1
    return np.where(is_near & is_alone, numbers, -1)
