"""Tables of places: of sensors, or of points on the ground's surface."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from ..support.reporting import warn
from .tables import bare_numbers, read_table

AXES = {
    "x": ("easting", "east", "distance", "dist", "chainage"),
    "y": ("northing", "north"),
    "z": ("height", "elevation", "altitude", "elev", "h"),
}
ON_A_MAP = 1e5  # no height is as large
IN_A_ROW = 3  # electrodes that share each x, from which they may be a grid's


def read_positions(path: Path, unit: str | None = None) -> Array:
    """A table of x and y or z, or of all three, with or without a header."""
    try:
        table = read_table(path, ["x"], ["y", "z"], AXES)
        numbers, is_bare = table.lengths(list(table.columns), unit), False
    except InputError:
        if (bare := bare_numbers(path, most_columns=3)) is None:
            raise
        numbers, is_bare = bare, True
    if is_bare and numbers.shape[1] == 3 and _is_counted(numbers):
        warn(
            f"{path} has no header, so its columns were taken as x, y and z. If the first only "
            "counts the rows, delete it, or name the columns."
        )
    if numbers.shape[1] not in (2, 3) or np.isnan(numbers).any():
        raise InputError(f"{path} must have x, y and perhaps z for every sensor.")
    return numbers


def on_the_ground(points: Array, name: object) -> Array:
    """Two coordinates are x and the height, unless the second cannot be one."""
    if points.shape[1] == 3:
        return points
    x, second = points.T
    is_grid = second.min() == 0 < second.max() and IN_A_ROW * len(np.unique(x)) <= len(x)
    if not (is_grid or abs(second).min() > ON_A_MAP):
        return points
    warn(
        f"{name} has two coordinates, which were taken as x and y on level ground. If the second "
        "is a height, give three, with y = 0. Heights count upwards."
    )
    return np.pad(points, ((0, 0), (0, 1)))


def _is_counted(numbers: Array) -> bool:
    counts, steps = np.arange(1, len(numbers) + 1), np.diff(numbers[:, 1])
    return np.array_equal(numbers[:, 0], counts) and bool((steps > 0).all() or (steps < 0).all())
