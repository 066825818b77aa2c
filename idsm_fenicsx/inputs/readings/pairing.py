"""Files of readings, and their pairing with a reference.

Rows are sorted, so that their order never matters.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ...errors import InputError
from ...support.arrays import Array
from ...support.reporting import warn
from ..tables import read_table
from .matlab import read_matlab

ELECTRODE_COLUMNS = ("a", "b", "m", "n", "current", "voltage")
MOST_UNPAIRED = 0.1  # of the readings


def read_points(path: Path, dim: int, columns: Sequence[str]) -> tuple[Array, Array]:
    """The points, and a column of values for each experiment."""
    axes = list("xyz"[:dim])
    table = read_table(path, [*axes, *columns], ["z"] if dim == 2 and "z" not in columns else [])
    points, values = table.stack(axes), table.stack(columns)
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
    return points[used][order], values[used][order]


def reference_at_points(path: Path, points: Array, columns: Sequence[str]) -> Array:
    own_points, values = read_points(path, points.shape[1], columns)
    gaps, nearest = KDTree(own_points).query(points)
    paired = gaps <= 1e-4 * np.ptp(points, axis=0).max()
    _check_pairing(path, paired, "was taken at other points")
    return np.where(paired[:, None], values[nearest], np.nan)


def read_voltages(
    path: Path, electrodes: int, *, reference: bool = False
) -> tuple[Array, Array, Array]:
    """Currents, weights and voltages, with a row for each reading and a column for each electrode."""
    if path.suffix.lower() == ".mat":
        return read_matlab(path, electrodes, reference=reference)
    table = read_table(path, ELECTRODE_COLUMNS)
    numbers, (current, voltage) = (
        table.stack(ELECTRODE_COLUMNS[:4]),
        table.stack(ELECTRODE_COLUMNS[4:]).T,
    )
    table.refuse(
        ~np.isin(numbers, np.arange(1, electrodes + 1)).all(axis=1),
        f"a, b, m and n must be electrodes from 1 to {electrodes}. Do yours start at 0, or is the "
        "count wrong?",
    )
    a, b, m, n = numbers.astype(int).T - 1
    table.refuse((a == b) | (m == n), "a and b must differ, and so must m and n.")
    table.refuse(current == 0, "the current is zero.")
    voltage[np.isnan(current)] = np.nan
    unit, order = np.eye(electrodes), np.lexsort([voltage, n, m, b, a])
    currents = np.nan_to_num(current, nan=1.0)[:, None] * (unit[a] - unit[b])
    return currents[order], (unit[m] - unit[n])[order], voltage[order]


def reference_voltages(path: Path, currents: Array, weights: Array) -> Array:
    """The reference's voltages for those readings, scaled to their currents.

    An instrument's errors are not symmetric, so a reading pairs with its reverse only if it has no
    exact twin.
    """
    own_currents, own_weights, voltages = read_voltages(path, currents.shape[1], reference=True)
    own_keys, own_scales, own_signs = _normalised(own_currents, own_weights)
    keys, scales, signs = _normalised(currents, weights)
    unit_voltages = voltages / own_scales
    loose, paired = _mean_of_twins(own_keys, unit_voltages, keys)
    exact, _ = _mean_of_twins(
        np.hstack([own_keys, own_signs]), unit_voltages, np.hstack([keys, signs])
    )
    _check_pairing(path, paired, "was taken with another protocol")
    return np.where(np.isnan(exact), loose, exact) * scales


def _mean_of_twins(own_keys: Array, values: Array, keys: Array) -> tuple[Array, Array]:
    """For each of `keys`, the mean of the values that have the same key, and whether any has."""
    kinds = np.unique(np.vstack([own_keys, keys]), axis=0, return_inverse=True)[1].ravel()
    own_kinds, kinds, count = kinds[: len(own_keys)], kinds[len(own_keys) :], kinds.max() + 1
    present = np.isfinite(values)
    sums = np.bincount(own_kinds[present], values[present], minlength=count)
    repeats = np.bincount(own_kinds[present], minlength=count)
    return np.divide(sums, repeats, out=np.full(count, np.nan), where=repeats > 0)[kinds], np.isin(
        kinds, own_kinds
    )


def _normalised(currents: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Each reading's pattern, free of its size and signs; the factor that was taken out; and those
    signs.
    """
    keys, signs, scales = [], [], np.ones(len(currents))
    for rows in (currents, weights):
        peak = abs(rows).max(axis=1).clip(1e-300)
        first = (abs(rows) > 0.45 * peak[:, None]).argmax(axis=1)
        signs.append(np.where(rows[np.arange(len(rows)), first] < 0, -1, 1))
        keys.append(np.round(rows / (signs[-1] * peak)[:, None], 1) + 0.0)
        scales *= signs[-1] * abs(rows).sum(axis=1).clip(1e-300)
    return np.hstack(keys), scales, np.column_stack(signs)


def _check_pairing(path: Path, paired: Array, cause: str) -> None:
    unpaired = int((~paired).sum())
    if unpaired > MOST_UNPAIRED * len(paired):
        raise InputError(
            f"{path}: the reference {cause}: it lacks {unpaired} of the {len(paired)} readings in "
            "data.file. "
            "Measure both in the same way."
        )
    if unpaired:
        warn(f"{path} lacks {unpaired} of the readings in data.file. They were dropped.")
