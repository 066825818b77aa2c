"""Tables of readings at points. Rows are sorted, so that their order never matters."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ...errors import InputError
from ...support.arrays import Array
from ..tables import read_table
from .pairing import check_pairing
from .raw import among


def read_points(
    path: Path, dim: int, columns: Sequence[str], unit: str | None = None
) -> tuple[Array, Array, Array]:
    """The points; a column of values for each experiment; and each row's point, or −1."""
    axes = list("xyz"[:dim])
    table = read_table(path, [*axes, *columns], ["z"] if dim == 2 and "z" not in columns else [])
    points, values = table.lengths(axes, unit), table.stack(columns)
    table.name_units(columns, "The case's fluxes and coefficients must be in units that agree.")
    used = ~np.isnan(values).all(axis=1)
    if not used.any():
        raise InputError(f"{path} holds no readings: all its cells are empty.")
    table.refuse(used & np.isnan(points).any(axis=1), "a coordinate is missing.")
    if dim == 2 and "z" in table.columns and "z" not in columns:
        heights = np.nan_to_num(table.columns["z"][used])
        if np.ptp(heights) > 1e-6 * np.ptp(points[used]):
            raise InputError(
                f"{path}: the points have different z, but the body is 2D. Give it three semi-axes."
            )
    order = np.lexsort(np.column_stack([values, points])[used].T)
    rows = np.where(used, np.argsort(order)[among(used)], -1)
    return points[used][order], values[used][order], rows


def reference_at_points(
    path: Path, points: Array, columns: Sequence[str], unit: str | None
) -> Array:
    own_points, values, _ = read_points(path, points.shape[1], columns, unit)
    gaps, nearest = KDTree(own_points).query(points)
    paired = gaps <= 1e-4 * np.ptp(points, axis=0).max()
    check_pairing(path, paired, "was taken at other points")
    return np.where(paired[:, None], values[nearest], np.nan)


def read_timed(
    path: Path, dim: int, columns: Sequence[str], unit: str | None = None
) -> tuple[Array, Array, Array]:
    """The points, the times, and values of the shape (times, points, experiments)."""
    axes = list("xyz"[:dim])
    table = read_table(path, ["t", *axes, *columns], names={"t": ("time",)})
    table.refuse(
        np.isnan(table.stack(["t", *axes])).any(axis=1), "a time or a coordinate is missing."
    )
    table.name_units(["t", *columns], "The case's formulas must be in units that agree.")
    times, when = np.unique(table.columns["t"], return_inverse=True)
    points, where = np.unique(table.lengths(axes, unit), axis=0, return_inverse=True)
    if len(times) * len(points) > 20 * len(when):
        raise InputError(f"{path}: the same points must be read at each time, and few here are.")
    values = np.full((len(times), len(points), len(columns)), np.nan)
    values[when, where] = table.stack(columns)
    return points, times, values
