"""Names for array types, and the largest block of work that NumPy is handed at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

type Array = NDArray[Any]

BLOCK_ENTRIES = 2_000_000


def blocks(rows: int, entries_per_row: int) -> Iterator[slice]:
    """Cut `rows` into slices small enough that temporaries stay a few megabytes."""
    step = max(1, BLOCK_ENTRIES // max(1, entries_per_row))
    return (slice(start, start + step) for start in range(0, rows, step))


def real(values: Any, name: str) -> Array:
    """As floats, where NumPy would drop an imaginary part with only a warning."""
    if np.iscomplexobj(values) and np.imag(values).any():
        raise InputError(f"{name} must be real, not complex.")
    return (
        np.real(values).astype(float)
        if np.iscomplexobj(values)
        else np.asarray(values, dtype=float)
    )


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first stands, and which of them each row is. Quick for wide rows."""
    keys = np.ascontiguousarray(rows + 0).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return first, which
