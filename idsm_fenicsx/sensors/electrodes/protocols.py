"""Regular protocols, as the currents and weights of their readings."""

from typing import Literal

import numpy as np

from ...support.arrays import Array, distinct_rows

type Omission = Literal["none", "driven", "beside"]
OMISSIONS: tuple[Omission, ...] = ("none", "driven", "beside")


def pairs(count: int, step: int) -> Array:
    """Row k is +1 at electrode k and −1 at electrode k + step; with no step, +1 alone."""
    unit = np.eye(count)
    return unit - np.roll(unit, step, axis=1) if step else unit


def regular(patterns: Array, measure: int, *, rotate: bool, omit: Omission) -> tuple[Array, Array]:
    """Every pattern against every reading, pattern after pattern."""
    count = patterns.shape[1]
    pattern, reading = np.divmod(np.arange(len(patterns) * count), count)
    currents, weights = (
        patterns[pattern],
        pairs(count, measure)[(reading + rotate * pattern) % count],
    )
    kept = ~touches(currents, weights, omit)
    return currents[kept], weights[kept]


def touches(currents: Array, weights: Array, omit: Omission) -> Array:
    """Which readings use a driven electrode, or also one beside it."""
    busy = (currents != 0) & (omit != "none")
    if omit == "beside":
        busy = busy | np.roll(busy, 1, axis=1) | np.roll(busy, -1, axis=1)
    return (busy & (weights != 0)).any(axis=1)


def adjacent_protocol(count: int) -> tuple[Array, Array]:
    """Unit currents and readings between neighbours, on electrodes that carry no current."""
    return regular(pairs(count, 1), 1, rotate=False, omit="driven")


def labels(rows: Array) -> Array:
    """The same number for rows that use the same electrodes in the same way."""
    shapes = np.round(10 * rows / abs(rows).max(axis=1)[:, None]).astype(np.int8)
    return distinct_rows(shapes)[1]


def reciprocal_gaps(currents: Array, weights: Array, voltages: Array) -> Array:
    """Each reading's relative gap from the one that exchanges drive and reading; or NaN."""
    both = np.vstack([currents, weights])
    signs = np.sign(both[np.arange(len(both)), (both != 0).argmax(axis=1)])
    drive, read = np.split(labels(both * signs[:, None]), 2)
    values = voltages / np.prod(np.split(signs * abs(both).max(axis=1), 2), axis=0)
    known = dict(zip(zip(drive, read, strict=True), values, strict=True))
    twins = np.array(
        [known.get((b, a), np.nan) if a != b else np.nan for a, b in zip(drive, read, strict=True)]
    )
    is_unsigned = np.isrealobj(voltages) and (voltages >= 0).all()
    values, twins = (abs(values), abs(twins)) if is_unsigned else (values, twins)
    return 2 * abs(values - twins) / (abs(values) + abs(twins)).clip(1e-300)


def reciprocity(currents: Array, weights: Array, voltages: Array) -> float | None:
    """The median of those gaps, if there are any."""
    gaps = reciprocal_gaps(currents, weights, voltages)
    return None if np.isnan(gaps).all() else float(np.nanmedian(gaps))


def describe(currents: Array, weights: Array) -> str:
    """One reading, by its electrodes."""
    a, b, m, n = four_numbers(currents[None], weights[None])[0]
    return f"a={a} b={b} m={m} n={n}"


def four_numbers(currents: Array, weights: Array) -> Array:
    """Rows of a, b, m and n, from 1. A remote electrode is 0."""
    signed = [sign * rows for rows in (currents, weights) for sign in (1, -1)]
    return np.column_stack([(each.argmax(axis=1) + 1) * (each.max(axis=1) > 0) for each in signed])
