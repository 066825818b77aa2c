"""Names for array types, and the largest block of work that NumPy is handed at once."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

type Array = NDArray[Any]

BLOCK_ENTRIES = 2_000_000


def blocks(rows: int, entries_per_row: int) -> Iterator[slice]:
    """Cut `rows` into slices small enough that temporaries stay a few megabytes."""
    step = max(1, BLOCK_ENTRIES // max(1, entries_per_row))
    return (slice(start, start + step) for start in range(0, rows, step))
