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
    a, b, m, n = four_numbers(currents[None], weights[None])[0]
    return f"a={a} b={b} m={m} n={n}"


def four_numbers(currents: Array, weights: Array) -> Array:
    """Rows of a, b, m and n, from 1. A remote electrode is 0."""
    signed = [sign * rows for rows in (currents, weights) for sign in (1, -1)]
    return np.column_stack([(each.argmax(axis=1) + 1) * (each.max(axis=1) > 0) for each in signed])


def line_protocol(count: int) -> tuple[Array, Array]:
    """Dipole–dipole readings up to six dipoles apart, with dipoles that double; and Wenner's."""
    rows = [(0, 3 * a, a, 2 * a) for a in range(1, count // 3 + 1)]
    rows += [
        (0, a, a * n + a, a * n + 2 * a) for a in (1, 2, 4) for n in range(1 if a == 1 else 4, 7)
    ]
    numbers = np.array([np.add(row, first) for row in rows for first in range(count - max(row))])
    a, b, m, n = np.eye(count)[numbers.T]
    return a - b, m - n
