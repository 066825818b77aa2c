"""Surveys of the ground on one list of electrodes. Theirs are matched to it by place."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...errors import InputError
from ...sensors.ground.layout import remote
from ...support.arrays import Array
from ...support.reporting import warn
from ..lengths import conversion
from .raw import Raw, among

NEAR = 0.3  # of the spacing: a file's place that is so near a listed one is that one


def places_of(raw: Raw, unit: str | None) -> Array | None:
    """Its electrodes' x, y and z, in that unit."""
    if (own := raw.positions.get("electrodes")) is None:
        return None
    return in_space(own) * conversion(raw.unit, unit)


def in_space(points: Array) -> Array:
    return np.insert(points, 1, 0, axis=1) if points.shape[1] == 2 else points


def united(lists: Sequence[Array]) -> Array:
    """The first file's electrodes in its own order, then those that each later one adds."""
    whole = lists[0]
    for own in lists[1:]:
        whole = np.vstack([whole, own[_nearest(own, whole) < 0]])
    return whole


def on_listed(raw: Raw, listed: Array, unit: str | None, name: str, *, is_given: bool) -> Raw:
    """With the file's electrodes numbered as those that are `listed`.

    If that list `is_given` by the case, it may add heights or a map's coordinates to the file's
    places. Otherwise it is another file's, and readings on electrodes that it lacks are dropped.
    """
    if (own := places_of(raw, unit)) is None or raw.currents is None or raw.weights is None:
        return raw
    listed = in_space(listed)
    found = [_nearest(*pair) for pair in _views(own, listed)]
    numbers = max(found[: None if is_given else 2], key=lambda each: np.sum(each >= 0))
    is_lost = (numbers < 0) & ~remote(own)
    if is_given and is_lost.any() and len(own) == len(listed):
        numbers = np.arange(len(own))
        warn(
            f"The places in {name} are not those of electrodes.positions, so its electrodes were "
            "taken in their order. Check that."
        )
    elif is_lost.mean() > (0 if is_given else 0.5):
        x, y, _ = own[is_lost.argmax()]
        other = "electrodes.positions lists" if is_given else "the first file of data.file has"
        raise InputError(
            f"{name} has an electrode at ({x:g}, {y:g}), and {other} none there. Their places "
            "along the line must agree."
        )
    numbering = np.eye(len(listed) + 1)[numbers, :-1]  # a remote one that is not listed has none
    is_lost = (numbers < 0) & ~remote(own)
    kept = ~(abs(raw.currents) + abs(raw.weights))[:, is_lost].any(axis=1)
    rows = np.arange(len(kept)) if raw.rows is None else raw.rows
    return replace(
        raw,
        values=raw.values[:, kept],
        currents=raw.currents[kept] @ numbering,
        weights=raw.weights[kept] @ numbering,
        errors=None if raw.errors is None else raw.errors[kept],
        rows=np.where(rows >= 0, among(kept)[rows], -1),
    )


def as_one(raws: Sequence[Raw]) -> Raw:
    """The readings of one file after another. Runs within a file are averaged."""
    starts = np.cumsum([0, *(raw.values.shape[1] for raw in raws)])
    rows = [np.arange(raw.values.shape[1]) if raw.rows is None else raw.rows for raw in raws]
    errors = [np.zeros(raw.values.shape[1]) if raw.errors is None else raw.errors for raw in raws]
    return Raw(
        ", ".join(dict.fromkeys(raw.format for raw in raws)),
        np.concatenate([raw.values.mean(axis=0) for raw in raws])[None],
        np.vstack([np.asarray(raw.currents) for raw in raws]),
        np.vstack([np.asarray(raw.weights) for raw in raws]),
        rows=np.concatenate(
            [np.where(own >= 0, own + start, -1) for own, start in zip(rows, starts, strict=False)]
        ),
        errors=np.concatenate(errors) if any(map(np.any, errors)) else None,
    )


def _views(own: Array, listed: Array) -> Iterator[tuple[Array, Array]]:
    """Both as they are; in plan; and as distances along a tape, or along the line's plan."""
    yield own, listed
    yield own[:, :2], listed[:, :2]
    near, is_far = own[~remote(own), :1], remote(listed)
    for points in (listed, listed[:, :2]):
        along = np.full(len(listed), -1e30)
        steps = np.linalg.norm(np.diff(points[~is_far], axis=0), axis=1)
        along[~is_far] = np.append(0, np.cumsum(steps))
        for start in (near.min(), 0.0):
            yield own[:, :1], start + along[:, None]


def _nearest(own: Array, listed: Array) -> Array:
    """For each of the first, its number among the second, or −1."""
    tree = KDTree(listed)
    spacing = min(np.median(KDTree(each).query(each, k=[2])[0]) for each in (own, listed))
    gaps, numbers = tree.query(own)
    is_near = gaps < NEAR * spacing
    is_alone = np.bincount(numbers[is_near], minlength=len(listed))[numbers] == 1
    return np.where(is_near & is_alone, numbers, -1)
