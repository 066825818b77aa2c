"""Voltages on electrodes, and the currents that raise them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...domains.placement import Facets, Patches
from ...domains.ring import Ring
from ...errors import InputError, require
from ...support.arrays import Array, numbers, real
from ..data import store_readings
from ..ground.layout import pseudosection
from ..ground.region import Ground
from ..preview import axes_for, described, dots
from .rods import Tall

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Electrodes = Ring | Patches | Facets | Ground


@dataclass(frozen=True)
class ElectrodeData:
    """One row for each reading and one column for each electrode, in `currents` and in `weights`.

    Reading i is `weights[i]` times the electrodes' potentials while `currents[i]` enters through
    them; it may be complex. `reference` holds the voltages of the body without inclusions under
    the same currents. `contact` is the contact impedance, one value or one for each electrode; it
    is fitted if absent. `tall` gives a 2D body a height. Leave out `voltages` to plan a simulation.
    """

    electrodes: Electrodes
    currents: Array
    weights: Array
    voltages: Array = field(default_factory=lambda: np.zeros(0))
    _: KW_ONLY
    reference: Array | None = None
    contact: complex | Sequence[complex] | None = None
    tall: Tall | None = None
    ignore: Sequence[int] = ()
    """Readings that are only predicted, numbered from 1."""
    errors: Array | None = None
    """In the ground, the relative error that the instrument states for each reading."""

    def __post_init__(self) -> None:
        require(
            self.electrodes, Electrodes.__value__, "electrodes", "a Ring, Patches, Facets or Ground"
        )
        require(self.tall, Tall | None, "tall", "a Tall")
        for name in ("currents", "weights"):
            matrix, count = real(getattr(self, name), name), self.electrodes.count
            if matrix.shape != (len(self.currents), count) or not np.isfinite(matrix).all():
                raise InputError(
                    f"{name} must be finite, with a row for each reading and a column for each of "
                    f"the {count} electrodes; its shape is {matrix.shape}."
                )
            size = abs(matrix).sum(axis=1)
            net = abs(matrix.sum(axis=1)) * (not isinstance(self.electrodes, Ground))
            wrong = np.flatnonzero((net > 1e-2 * size) | (size == 0))
            if len(wrong):
                raise InputError(
                    f"The {name} of reading {wrong[0] + 1} must add up to zero, and not all be "
                    "zero. Only the ground has remote electrodes."
                )
            object.__setattr__(self, name, matrix)
        for name in ("voltages", "reference", "errors"):
            store_readings(self, name, (len(self.currents),))
        if self.contact is not None:
            contact = np.atleast_1d(numbers(self.contact, "contact"))
            passive = (contact.real > 0) & np.isfinite(contact)
            if len(contact) not in (1, self.electrodes.count) or not passive.all():
                raise InputError(
                    "electrodes.contact must be one positive number, or one for each electrode."
                )

    def __repr__(self) -> str:
        return described(self, electrode=self.electrodes.count)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """The voltages in their order; for a line on the ground's surface, a pseudosection.

        It draws on `axes`, or on a new pyplot figure, and returns the axes. Not collective.
        """
        ground = self.electrodes
        if isinstance(ground, Ground) and ground.dim == 2 and not ground.flattened[:, -1].any():
            axes = axes_for(self, axes, "x", "pseudodepth")
            readings = self.currents, self.weights, self.voltages
            x, depth, apparent = pseudosection(ground.points, ground.flattened, *readings).T
            marks = axes.scatter(x, depth, 14, apparent, norm="log", cmap="Spectral_r")
            axes.figure.colorbar(marks, ax=axes, label="apparent resistivity")
            axes.yaxis.set_inverted(True)
            return axes
        axes, series = axes_for(self, axes, "reading", "voltage"), {"data": self.voltages.real}
        if np.iscomplexobj(self.voltages):
            series = {"real part": self.voltages.real, "imaginary part": self.voltages.imag}
        reference = None if self.reference is None else self.reference.real
        dots(axes, np.arange(1, len(self.voltages) + 1), series, reference)
        return axes
