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


def reciprocity(currents: Array, weights: Array, voltages: Array) -> float | None:
    """The median relative gap between readings that exchange drive and reading, if any do."""
    sizes = abs(currents).sum(axis=1) * abs(weights).sum(axis=1)
    drive, read = np.split(labels(np.vstack([currents, weights])), 2)
    values = dict(zip(zip(drive, read, strict=True), voltages / sizes, strict=True))
    twins = [(one, values[b, a]) for (a, b), one in values.items() if a < b and (b, a) in values]
    gaps = [2 * abs(one - other) / abs(one + other) for one, other in twins if abs(one + other) > 0]
    return float(np.median(gaps)) if gaps else None


def describe(currents: Array, weights: Array) -> str:
    """One reading, by its electrodes."""
    a, b, m, n = (pick(row) + 1 for row in (currents, weights) for pick in (np.argmax, np.argmin))
    return f"a={a} b={b} m={m} n={n}"
