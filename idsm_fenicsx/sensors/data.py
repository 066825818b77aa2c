"""Checks that every kind of data shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.arrays import Array, numbers, real


def store_points(data: object, name: str) -> None:
    points = real(getattr(data, name), name)
    if points.ndim != 2 or not len(points) or not np.isfinite(points).all():
        raise InputError(f"{name} must be finite, with one row of coordinates for each.")
    object.__setattr__(data, name, points)


def store_pairs(data: Any, sources: int, others: int, name: str) -> None:
    numbers(data.pairs, "pairs")
    pairs = np.asarray(data.pairs)
    is_shaped = pairs.shape[1:] == (2,) and pairs.dtype.kind in "iu" and len(pairs)
    if not is_shaped or ((pairs < 0) | (pairs >= (sources, others))).any():
        raise InputError(
            f"Each reading must pair one of the {sources} sources with one of the {others} {name}."
        )
    object.__setattr__(data, "pairs", pairs)


def store_readings(data: object, name: str, shape: tuple[int, ...]) -> None:
    if (values := getattr(data, name)) is None:
        return
    values = numbers(values, name)
    if values.size == 0:
        values = np.full(shape, np.nan)
    if values.shape != shape and (values.shape, shape[-1]) != (shape[:-1], 1):
        raise InputError(f"{name} must have the shape {shape}, not {values.shape}.")
    if np.isinf(values).any():
        raise InputError(f"{name} holds an infinite reading. Mark a missing one with NaN.")
    object.__setattr__(data, name, values.reshape(shape))


def ignored_among(ignore: Sequence[int], count: int) -> Array:
    for number in ignore:
        if not isinstance(number, int | np.integer) or not 1 <= number <= count:
            raise InputError(
                f"data.ignore names reading {number!r}, but they are numbered from 1 to {count}."
            )
    return np.isin(np.arange(1, count + 1), ignore)


def ignored_of(data: Any) -> Array:
    """Which readings are only predicted, in their own shape."""
    values = readings_of(data)
    return ignored_among(data.ignore, values.size).reshape(values.shape)


def readings_of(data: Any) -> Array:
    return data.voltages if hasattr(data, "voltages") else data.values
