"""A result against a truth."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from scipy.spatial.distance import cdist

from ..domains.geometry import Geometry
from ..errors import require
from ..problem.background import check_names, on_cells
from ..shapes.phantoms import Shape
from ..support.arrays import Array
from ..support.parallel import largest, total
from .inclusion import Inclusion


def scores(
    geometry: Geometry,
    arrays: Mapping[str, Array],
    names: list[str],
    inclusions: Sequence[Inclusion],
    truth: Sequence[Shape] | Mapping[str, Any],
) -> dict[str, dict[str, Any]]:
    """`Result.score` describes them. Collective."""
    require(truth, list | tuple | Mapping, "The truth", "a list of Shape, or a dict of fields")
    fields, shapes = (truth, []) if isinstance(truth, Mapping) else ({}, truth)
    check_names("The truth", fields, names)
    found = {}
    for name in names:
        background, own = (
            arrays[f"{name}_background"],
            [each for each in shapes if each.coefficient in (None, name)],
        )
        true = on_cells(geometry, fields[name]) - background if name in fields else 0 * background
        classes = _past_half(geometry, true, (-1, 1))
        for shape in own:
            true = np.where(shape.contains(geometry.centres), shape.value - background, true)
            classes = np.sign(true)
        signs = [sign for sign in (-1, 1) if largest(geometry.comm, sign * classes) > 0]
        images = {
            key.removeprefix(name): _compared(
                geometry,
                values - background,
                _past_half(geometry, values - background, signs),
                true,
                classes,
            )
            for key, values in arrays.items()
            if re.fullmatch(rf"{re.escape(name)}_(sampled|k\d+)", key)
        }
        found[name] = _compared(
            geometry, arrays[name] - background, arrays[f"{name}_class"], true, classes
        ) | {
            "offsets": _offsets([each for each in inclusions if each.coefficient == name], own),
            "sampled": images.pop("_sampled"),
            "iterations": {int(key[2:]): each for key, each in images.items()},
        }
    return found


def _past_half(geometry: Geometry, change: Array, signs: Sequence[int]) -> Array:
    halves = [max(largest(geometry.comm, sign * change) / 2, 0) for sign in signs]
    return sum(
        (sign * (sign * change > half) for sign, half in zip(signs, halves, strict=True)),
        0 * change,
    )


def _compared(
    geometry: Geometry, change: Array, found: Array, true: Array, classes: Array
) -> dict[str, Any]:
    both = (found == classes) * abs(classes)
    integrands = [both, abs(found) + abs(classes) - both, (change - true) ** 2, true**2]
    shared, either, missed, whole = total(geometry.comm, integrands @ geometry.volumes).tolist()
    return {
        "iou": shared / either if either else 1.0,
        "error": (missed / whole) ** 0.5 if whole else np.nan,
    }


def _offsets(found: Sequence[Inclusion], true: Sequence[Shape]) -> list[float]:
    """NaN for a shape that has no inclusion of its own."""
    offsets = np.full(len(true), np.nan)
    if found and true:
        distances = cdist([each.centre for each in true], [each.centroid for each in found])
        pairs = scipy.optimize.linear_sum_assignment(distances)
        offsets[pairs[0]] = distances[pairs]
    return offsets.tolist()
