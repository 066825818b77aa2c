"""Names for array types and common numbers, and the blocks of work that NumPy is handed."""

from collections.abc import Iterator
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

type Array = NDArray[Any]

BLOCK_ENTRIES = 2_000_000
NORMAL_95 = 1.96  # standard deviations on each side, which hold 95 %


def blocks(rows: int, entries_per_row: int) -> Iterator[slice]:
    """Cut `rows` into slices small enough that temporaries stay a few megabytes."""
    step = max(1, BLOCK_ENTRIES // max(1, entries_per_row))
    return (slice(start, start + step) for start in range(0, rows, step))


def numbers(values: Any, name: str) -> Array:
    """As real or complex floats. NumPy itself would iterate for ever over a UFL function."""

    def check(each: Any) -> None:
        if isinstance(each, list | tuple | range):
            for inner in each:
                check(inner)
        elif not (isinstance(each, Number) or hasattr(each, "__array__")):
            raise InputError(f"{name} must hold numbers, not {type(each).__name__}.")

    check(values)
    try:
        array = np.asarray(values)
        return array.astype(complex if np.iscomplexobj(array) else float, copy=False)
    except (ValueError, TypeError):
        raise InputError(f"{name} must be an array of numbers, with rows of one length.") from None


def real(values: Any, name: str) -> Array:
    """As floats, where NumPy would drop an imaginary part with only a warning."""
    array = numbers(values, name)
    if array.imag.any():
        raise InputError(f"{name} must be real, not complex.")
    return array.real


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first stands, and which of them each row is. Quick for wide rows."""
    keys = np.ascontiguousarray(rows + 0).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return first, which
