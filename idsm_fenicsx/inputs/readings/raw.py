"""What a reader of any format returns, before a case gives it meaning."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.arrays import Array


@dataclass(frozen=True)
class Request:
    path: Path
    variable: str | None = None
    electrodes: int = 0
    """How many the case has; zero if it does not say."""
    is_reference: bool = False
    ignore: Sequence[int] = ()
    """Rows of a frame, from 1, that must not be averaged with a repeat of their reading."""


@dataclass(frozen=True)
class Raw:
    """With `currents` or `pairs`, `values` has a row for each frame. Otherwise they are bare."""

    format: str
    values: Array
    currents: Array | None = None
    weights: Array | None = None
    """A row of one electrode each means against a common ground."""
    pairs: Array | None = None
    """For light: each reading's source and detector, from 0."""
    protocol: dict[str, Any] = field(default_factory=dict)
    """What the file says of its bare values' protocol, in the case file's keys."""
    rate: float | None = None
    positions: dict[str, Array] = field(default_factory=dict)
    """Of the "electrodes", or the "sources" and "detectors"."""
    frequency: float | None = None
    repeats: bool = False
    """Whether the frames are only runs of the same readings, in a table that has no frames."""
    rows: Array | None = None
    """For each row of a frame in the file, its reading or −1; unless they are in order."""


def among(kept: Array) -> Array:
    """For each entry, its place among those that are kept, or −1."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def four_point(
    request: Request, numbers: Array, current: Array | float = 1.0
) -> tuple[Array, Array]:
    """Currents and weights, from rows of a, b, m and n that count from 1."""
    count = request.electrodes or int(np.nanmax(numbers))
    wrong = ~np.isin(numbers, np.arange(1, count + 1)).all(axis=1)
    wrong |= (numbers[:, 0] == numbers[:, 1]) | (numbers[:, 2] == numbers[:, 3])
    if wrong.any():
        raise InputError(
            f"{request.path}: reading {wrong.argmax() + 1} must use electrodes from 1 to {count}, "
            "with a ≠ b and m ≠ n. Remote electrodes are not supported."
        )
    a, b, m, n = np.eye(count)[numbers.astype(int).T - 1]
    return np.reshape(current, (-1, 1)) * (a - b), m - n
