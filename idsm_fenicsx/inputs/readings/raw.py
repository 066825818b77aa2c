"""What a reader of any format returns, before a case gives it meaning."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ..text import check_size

MOST_ELECTRODES = 4096


@dataclass(frozen=True)
class Request:
    path: Path
    variable: str | None = None
    electrodes: int = 0
    """How many the case has; zero if it does not say."""
    is_reference: bool = False
    is_ground: bool = False
    """Whether a table may name a remote electrode, as 0."""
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
    is_apparent: bool = False
    """Whether the values come from apparent resistivities, by the factors of a half-space."""
    times: Array | None = None
    """Of the frames, in seconds from the first."""
    rows: Array | None = None
    """For each row of a frame in the file, its reading or −1; unless they are in order."""
    errors: Array | None = None
    """The relative error that the file gives each reading, such as the spread of its stacks."""
    unit: str | None = None
    """Of the positions, if the file says."""


def among(kept: Array) -> Array:
    """For each entry, its place among those that are kept, or −1."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def four_point(
    request: Request, numbers: Array, current: Array | float = 1.0
) -> tuple[Array, Array]:
    """Currents and weights, from rows of a, b, m and n that count from 1. A remote one is 0."""
    count = request.electrodes or int(np.nanmax(numbers))
    if count > MOST_ELECTRODES:
        raise InputError(
            f"{request.path}: reading {numbers.max(axis=1).argmax() + 1} names electrode {count}, "
            f"and at most {MOST_ELECTRODES} are supported. Is it mistyped?"
        )
    check_size(request.path, 16 * count * len(numbers))
    matrices, rows = np.zeros((2, len(numbers), count + 1)), np.arange(len(numbers))
    for column, electrodes in enumerate(numbers.astype(int).T):
        matrices[column // 2, rows, electrodes] += (-1) ** column
    return np.reshape(current, (-1, 1)) * matrices[0, :, 1:], matrices[1, :, 1:]
