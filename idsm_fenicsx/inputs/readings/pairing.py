"""Pair the readings of a reference with those of the data."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.arrays import Array, distinct_rows
from ...support.reporting import warn

MOST_UNPAIRED = 0.1  # of the readings


def reference_light(path: Path | str, own_pairs: Array, light: Array, pairs: Array) -> Array:
    values, paired = _mean_of_twins(own_pairs, light, pairs)
    check_pairing(path, paired, "has other sources and detectors")
    return values


def reference_voltages(
    path: Path | str,
    own: tuple[Array, Array, Array],
    currents: Array,
    weights: Array,
    most_unpaired: float = MOST_UNPAIRED,
) -> Array:
    values, paired = paired_voltages(own, currents, weights)
    check_pairing(path, paired, "was taken with another protocol", most_unpaired)
    return values


def paired_voltages(
    own: tuple[Array, Array, Array], currents: Array, weights: Array
) -> tuple[Array, Array]:
    """Another file's voltages for those readings, scaled to their currents; and which it has.

    An instrument's errors are not symmetric, so a reading pairs with its reverse only if it has no
    exact twin.
    """
    own_currents, own_weights, voltages = own
    if np.array_equal(own_currents, currents) and np.array_equal(own_weights, weights):
        return voltages, np.ones(len(voltages), dtype=bool)
    own_keys, own_scales, own_signs = _normalised(own_currents, own_weights)
    keys, scales, signs = _normalised(currents, weights)
    unit_voltages = voltages / own_scales
    loose, paired = _mean_of_twins(own_keys, unit_voltages, keys)
    exact, _ = _mean_of_twins(
        np.hstack([own_keys, own_signs]), unit_voltages, np.hstack([keys, signs])
    )
    return np.where(np.isnan(exact), loose, exact) * scales, paired


def _mean_of_twins(own_keys: Array, values: Array, keys: Array) -> tuple[Array, Array]:
    """For each of `keys`, the mean of the values that have the same key, and whether any has."""
    kinds = distinct_rows(np.vstack([own_keys, keys]))[1]
    own_kinds, kinds, count = kinds[: len(own_keys)], kinds[len(own_keys) :], kinds.max() + 1
    present = np.isfinite(values)
    sums = np.zeros(count, dtype=values.dtype)
    np.add.at(sums, own_kinds[present], values[present])
    repeats = np.bincount(own_kinds[present], minlength=count)
    means = np.where(repeats > 0, sums / repeats.clip(1), np.nan)
    return means[kinds], np.isin(kinds, own_kinds)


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


def check_pairing(path: Path | str, paired: Array, cause: str, most: float = MOST_UNPAIRED) -> None:
    unpaired = int((~paired).sum())
    if unpaired > most * len(paired):
        raise InputError(
            f"{path}: the reference {cause}: it lacks {unpaired} of the {len(paired)} readings in "
            "data.file. "
            "Measure both in the same way."
        )
    if unpaired:
        warn(f"{path} lacks {unpaired} of the readings in data.file. They were dropped.")
