"""Electrode readings in MATLAB files, from version 4 to 7.3, in the layouts of the Kuopio tanks."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ..text import require_file

NAMES = {
    "currents": ("Inj", "Injref", "CurrentPattern"),
    "weights": ("Mpat", "MeasPattern"),
    "voltages": ("Uel", "Uelref"),
}


def read_matlab(
    path: Path, electrodes: int, *, reference: bool = False
) -> tuple[Array, Array, Array]:
    """Currents, weights and voltages, with a row for each reading."""
    variables, found = _variables(path), {}
    for role, names in NAMES.items():
        present = sorted(
            (name for name in names if name in variables),
            key=lambda name: name.endswith("ref") != reference,
        )
        if not present:
            raise InputError(
                f"{path}: no variable {' or '.join(names)} holds the {role}. Is the file cut short?"
            )
        matrix = variables[present[0]]
        matrix = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        if matrix.dtype.kind not in "fiu" or matrix.ndim != 2 or np.isinf(matrix).any():
            raise InputError(f"{path}: {present[0]} must be a matrix of real, finite numbers.")
        if role != "voltages" and len(matrix) != electrodes:
            raise InputError(
                f"{path}: {present[0]} has {len(matrix)} rows, one for each electrode, but the "
                f"case has {electrodes}."
            )
        found[role] = matrix.astype(float)
    currents, weights, voltages = found.values()
    shape = (weights.shape[1], currents.shape[1])
    if voltages.shape not in (shape, (shape[0] * shape[1], 1), (1, shape[0] * shape[1])):
        raise InputError(
            f"{path}: the voltages are {voltages.shape[0]} × {voltages.shape[1]}, but there are "
            f"{shape[0]} readings "
            f"for each of {shape[1]} patterns."
        )
    return (
        np.repeat(currents.T, shape[0], axis=0),
        np.tile(weights.T, (shape[1], 1)),
        voltages.ravel(order="F"),
    )


def _variables(path: Path) -> dict[str, Any]:
    require_file(path)
    wanted = [name for names in NAMES.values() for name in names]
    try:
        with path.open("rb") as file:
            start = file.read(520)
        if b"\x89HDF" in (start[:4], start[512:516]):
            import h5py

            with h5py.File(path) as file:  # MATLAB stores columns first
                return {name: np.atleast_2d(file[name][()]).T for name in wanted if name in file}
        from scipy.io import loadmat

        variables: dict[str, Any] = loadmat(path)
    except Exception as error:  # both libraries raise many kinds for a damaged file
        raise InputError(
            f"{path} is cut short, or is not a MATLAB file ({error}). Copy or save it again."
        ) from None
    return variables
