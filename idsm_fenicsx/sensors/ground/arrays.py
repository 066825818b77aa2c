"""The usual arrays on a line, for planning a survey or simulating one."""

from collections.abc import Callable, Sequence

import numpy as np

from ...errors import InputError
from ...support.arrays import Array

FAR = -1


def _levels(count: int) -> list[tuple[int, int]]:
    """Dipoles that double, each up to six of its lengths from the other."""
    lengths = [2**power for power in range(max(int(np.log2(count / 5)), 0) + 1)]
    return [(s, n) for s in lengths for n in range(1 if s == 1 else 4, 7)]


# For a line of so many electrodes: a, b, m and n of the readings at its start.
ARRAYS: dict[str, Callable[[int], list[tuple[int, int, int, int]]]] = {
    "wenner": lambda count: [(0, 3 * s, s, 2 * s) for s in range(1, count // 3 + 1)],
    "schlumberger": lambda count: [
        (0, s * (2 * n + 1), s * n, s * (n + 1)) for s, n in _levels(count)
    ],
    "dipole-dipole": lambda count: [(s, 0, s * (n + 1), s * (n + 2)) for s, n in _levels(count)],
    "pole-dipole": lambda count: [(0, FAR, s * n, s * (n + 1)) for s, n in _levels(count)],
    "gradient": lambda count: [
        (0, 9 * s, s * k, s * (k + 1)) for s in range(1, count // 9 + 1) for k in range(1, 8)
    ],
}


def line_protocol(count: int, names: Sequence[str] | None = None) -> tuple[Array, Array]:
    """Currents and weights; by default of Wenner's and of dipole–dipole readings."""
    rows = [row for name in names or ("wenner", "dipole-dipole") for row in ARRAYS[name](count)]
    numbers = [
        [each if each == FAR else each + first for each in row]
        for row in rows
        for first in range(count - max(row))
    ]
    if not numbers:
        raise InputError(f"{count} electrodes are too few for that array.")
    a, b, m, n = np.eye(count + 1)[np.transpose(numbers), :-1]
    return a - b, m - n
