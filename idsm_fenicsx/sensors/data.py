"""What the user measured, as plain arrays. Every rank holds the same."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from .placement import Electrodes

type Load = str | float | Callable[[Array], Array] | Any


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """A flux into the body through its boundary, a source inside it, or both.

    Each is a formula in x, y and z, a number, a function of an array of shape (3, points), or a UFL
    expression.
    """

    flux: Load | None = None
    source: Load | None = None

    def __post_init__(self) -> None:
        if self.flux is None and self.source is None:
            raise InputError("An experiment needs a flux or a source.")


@dataclass(frozen=True)
class BoundaryData:
    """The state at `points` on the boundary: `values` has a column for each experiment, and NaN
    where missing.

    `reference` holds the same readings of the body without inclusions. Leave out `values` to plan a
    simulation.
    """

    points: Array
    experiments: Sequence[Experiment]
    values: Array = field(default_factory=lambda: np.zeros(0))
    _: KW_ONLY
    reference: Array | None = None

    def __post_init__(self) -> None:
        points = np.asarray(self.points, dtype=float)
        if points.ndim != 2 or not len(points) or not np.isfinite(points).all():
            raise InputError("points must be finite, with one row of coordinates for each.")
        if not self.experiments:
            raise InputError("Boundary data need at least one experiment.")
        object.__setattr__(self, "points", points)
        for name in ("values", "reference"):
            _store_readings(self, name, (len(points), len(self.experiments)))


@dataclass(frozen=True)
class ElectrodeData:
    """One row for each reading and one column for each electrode, in `currents` and in `weights`.

    Reading i is `weights[i]` times the electrodes' potentials while `currents[i]` enters through
    them. `reference` holds the voltages of the body without inclusions under the same currents.
    `contact` is the contact impedance, one value or one for each electrode; it is fitted if absent.
    Leave out `voltages` to plan a simulation.
    """

    electrodes: Electrodes
    currents: Array
    weights: Array
    voltages: Array = field(default_factory=lambda: np.zeros(0))
    _: KW_ONLY
    reference: Array | None = None
    contact: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        for name in ("currents", "weights"):
            matrix = np.asarray(getattr(self, name), dtype=float)
            if (
                matrix.shape != (len(self.currents), self.electrodes.count)
                or not np.isfinite(matrix).all()
            ):
                raise InputError(
                    f"{name} must be finite, with a row for each reading and a column for each of "
                    "the "
                    f"{self.electrodes.count} electrodes; its shape is {matrix.shape}."
                )
            size = abs(matrix).sum(axis=1)
            wrong = np.flatnonzero((abs(matrix.sum(axis=1)) > 1e-2 * size) | (size == 0))
            if len(wrong):
                raise InputError(
                    f"The {name} of reading {wrong[0] + 1} must add up to zero, and not all be "
                    "zero."
                )
            object.__setattr__(self, name, matrix)
        for name in ("voltages", "reference"):
            _store_readings(self, name, (len(self.currents),))
        if self.contact is not None:
            contact = np.atleast_1d(self.contact)
            if (
                len(contact) not in (1, self.electrodes.count)
                or not ((contact > 0) & np.isfinite(contact)).all()
            ):
                raise InputError(
                    "electrodes.contact must be one positive number, or one for each electrode."
                )


type Data = BoundaryData | ElectrodeData


def _store_readings(data: Data, name: str, shape: tuple[int, ...]) -> None:
    if getattr(data, name) is None:
        return
    values = np.asarray(getattr(data, name), dtype=float)
    if values.size == 0:
        values = np.full(shape, np.nan)
    if values.shape != shape and (values.shape, shape[1:]) != (shape[:1], (1,)):
        raise InputError(f"{name} must have the shape {shape}, not {values.shape}.")
    if np.isinf(values).any():
        raise InputError(f"{name} holds an infinite reading. Mark a missing one with NaN.")
    object.__setattr__(data, name, values.reshape(shape))
