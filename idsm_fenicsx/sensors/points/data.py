"""Readings at points, and the experiments that drive them."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ...domains.placement import Facets
from ...errors import InputError, require
from ...support.arrays import Array, numbers, real
from ..data import store_points, store_readings
from ..preview import axes_for, described, dots, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROUND = 0.1  # of their length: points that spread less across it lie on a line, and have no angle

type Load = str | float | Callable[[Array], Array] | Sequence[Any] | Any


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """A flux into the body through its boundary, a source inside it, or both.

    Each is a formula in x, y and z, a number, a function of an array of shape (3, points), or a UFL
    expression; for a state with components, a list of those. `state` prescribes the state on the
    boundary instead of the flux, and the flux is then read. `initial` is the first state of a model
    with time, whose formulas may use t.
    """

    flux: Load | None = None
    source: Load | None = None
    state: Load | None = None
    initial: Load | None = None

    def __post_init__(self) -> None:
        if all(each is None for each in (self.flux, self.source, self.state, self.initial)):
            raise InputError("An experiment needs a flux or a source, or a state to prescribe.")
        if self.flux is not None and self.state is not None:
            raise InputError("An experiment prescribes the flux or the state, not both.")


@dataclass(frozen=True)
class Dirichlet:
    """The state is `value` on a part of the boundary, in every experiment.

    `where` is a formula or a function that is positive on that part, or its `Facets`.
    """

    where: str | Callable[[Array], Array] | Facets
    value: Load = 0.0


@dataclass(frozen=True)
class BoundaryData:
    """Readings at `points` on the boundary: `values` has a column for each experiment.

    NaN marks a missing one. A state's components are along a third axis; two may be one complex
    number. `reference` holds the same readings of the body without inclusions. Leave out `values`
    to plan a simulation.
    """

    points: Array
    experiments: Sequence[Experiment]
    values: Array = field(default_factory=lambda: np.zeros(0))
    _: KW_ONLY
    reference: Array | None = None
    fixed: Sequence[Dirichlet] = ()
    ignore: Sequence[int] = ()
    """Readings that are only predicted, numbered from 1 along each row of `values` in turn."""

    def __post_init__(self) -> None:
        store_points(self, "points")
        _check_experiments(self.experiments)
        require(self.fixed, Sequence, "fixed", "a list of Dirichlet")
        for each in self.fixed:
            require(each, Dirichlet, "Each of fixed", "a Dirichlet")
        if len({each.state is None for each in self.experiments}) > 1:
            raise InputError("Either every experiment prescribes the state, or none does.")
        for name in ("values", "reference"):
            if (values := getattr(self, name)) is None:
                continue
            if np.iscomplexobj(values := numbers(values, name)):
                values = np.stack([np.real(values), np.imag(values)], axis=-1)
                values = values[:, None] if values.ndim == 2 else values
                object.__setattr__(self, name, values)
            components = np.shape(values)[2:3]
            store_readings(self, name, (len(self.points), len(self.experiments), *components))

    def __repr__(self) -> str:
        return described(self, point=len(self.points), experiment=len(self.experiments))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Each experiment's readings, by the point's angle round a 2D body or else its number.

        It draws on `axes`, or on a new pyplot figure, and returns the axes. Not collective.
        """
        count, offsets = len(self.points), self.points - self.points.mean(axis=0)
        spreads = np.linalg.svd(offsets, compute_uv=False)
        if len(spreads) == 2 and spreads[1] > ROUND * spreads[0]:
            across, places = "angle (°)", np.degrees(np.arctan2(offsets[:, 1], offsets[:, 0])) % 360
        else:
            across, places = "point", np.arange(1, count + 1)
        axes = axes_for(self, axes, across, "reading")
        series = {
            ", component ".join(str(each + 1) for each in index): self.values[:, *index]
            for index in np.ndindex(self.values.shape[1:])
        }
        reference = None if self.reference is None else self.reference.reshape(count, -1)
        dots(axes, places, {f"experiment {key}": each for key, each in series.items()}, reference)
        return axes


@dataclass(frozen=True)
class TimedData:
    """Readings at `points` through time, for a model that has time.

    `values` has the shape (times, points, experiments). Leave it out to plan a simulation.
    """

    points: Array
    experiments: Sequence[Experiment]
    times: Array
    values: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        store_points(self, "points")
        _check_experiments(self.experiments)
        times = real(self.times, "times")
        if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all():
            raise InputError("times must rise, and be two or more.")
        object.__setattr__(self, "times", times)
        real(self.values, "values")
        store_readings(self, "values", (len(times), len(self.points), len(self.experiments)))

    def __repr__(self) -> str:
        points, experiments = len(self.points), len(self.experiments)
        return described(self, point=points, experiment=experiments, time=len(self.times))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """A curve through time for each point, in its experiment's colour.

        It draws on `axes`, or on a new pyplot figure, and returns the axes. Not collective.
        """
        axes = axes_for(self, axes, "time", "reading")
        for index, values in enumerate(np.moveaxis(self.values, 2, 0)):
            curves = axes.plot(self.times, values, color=f"C{index}", linewidth=0.5)
            curves[0].set_label(f"experiment {index + 1}")
        legend(axes)
        return axes


def _check_experiments(experiments: Sequence[Experiment]) -> None:
    require(experiments, list | tuple, "experiments", "a list of Experiment")
    if not experiments:
        raise InputError("Boundary data need at least one experiment.")
    for each in experiments:
        require(each, Experiment, "Each of the experiments", "an Experiment")
