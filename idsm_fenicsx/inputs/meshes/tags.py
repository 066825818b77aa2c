"""Which of a file's cell arrays number its regions."""

from collections.abc import Mapping

import numpy as np

from ...support.arrays import Array

NOT_GROUPS = ("geometrical", "original", "ghost", "vtk", "cellid", "elementid")
MOST_GROUPS = 1000


def region_numbers(arrays: Mapping[str, Array]) -> Array | None:
    """gmsh's physical tags, or else the first array that has a few whole values."""
    for name in sorted(arrays, key=lambda name: "physical" not in name.lower()):
        values = np.asarray(arrays[name])
        numeric = values.dtype.kind in "fiu" and values.size == len(values)
        if numeric and not any(word in name.lower() for word in NOT_GROUPS):
            distinct = np.unique(values)
            if len(distinct) <= MOST_GROUPS and (distinct == np.round(distinct)).all():
                return values.ravel().astype(int)
    return None


def groups_of(numbers: Array | None) -> dict[str, Array]:
    if numbers is None:
        return {}
    return {str(number): np.flatnonzero(numbers == number) for number in np.unique(numbers)}
