"""What the user measured, as plain arrays. Every rank holds the same."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ..domains.ground import Ground
from ..domains.region import OpenSpace, Region
from ..errors import InputError, require
from ..support.arrays import Array, numbers, real
from .electrodes.rods import Tall
from .placement import Electrodes, Facets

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
        _store_points(self, "points")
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
            _store_readings(self, name, (len(self.points), len(self.experiments), *components))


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
        _store_points(self, "points")
        _check_experiments(self.experiments)
        times = real(self.times, "times")
        if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all():
            raise InputError("times must rise, and be two or more.")
        object.__setattr__(self, "times", times)
        real(self.values, "values")
        _store_readings(self, "values", (len(times), len(self.points), len(self.experiments)))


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
        for name in ("voltages", "reference"):
            _store_readings(self, name, (len(self.currents),))
        if self.contact is not None:
            contact = np.atleast_1d(numbers(self.contact, "contact"))
            passive = (contact.real > 0) & np.isfinite(contact)
            if len(contact) not in (1, self.electrodes.count) or not passive.all():
                raise InputError(
                    "electrodes.contact must be one positive number, or one for each electrode."
                )


@dataclass(frozen=True)
class OptodeData:
    """Light from `sources` to `detectors`, which are rows of positions on the boundary.

    `pairs` has a source and a detector, from 0, for each reading. Modulated light is complex:
    its amplitude times exp(−i · lag). `frequency` is in Hz, and lengths are then in millimetres.
    Leave out `values` to plan a simulation.
    """

    sources: Array
    detectors: Array
    pairs: Array
    values: Array = field(default_factory=lambda: np.zeros(0))
    _: KW_ONLY
    reference: Array | None = None
    frequency: float = 0.0
    ignore: Sequence[int] = ()
    """Readings that are only predicted, numbered from 1."""

    def __post_init__(self) -> None:
        _store_points(self, "sources")
        _store_points(self, "detectors")
        _store_pairs(self, len(self.sources), len(self.detectors), "detectors")
        require(self.frequency, Real, "frequency", "a number")
        if not 0 <= self.frequency < np.inf:
            raise InputError("optodes.frequency must be zero or positive.")
        for name in ("values", "reference"):
            _store_readings(self, name, (len(self.pairs),))


@dataclass(frozen=True)
class WaveData:
    """Complex fields at `receivers` from line `sources`, for the time dependence exp(iωt).

    Each reading has a row of `pairs`, its source and its receiver from 0, and one of `frequencies`.
    `values` are total fields, and `reference` the incident ones. With `plane_waves`, the sources
    are the directions that the waves come from. With `far_field`, the receivers are directions,
    and a value is the factor on exp(−ikr)/√r in the scattered field of a unit source.
    """

    sources: Array
    receivers: Array
    pairs: Array
    frequencies: Array
    values: Array = field(default_factory=lambda: np.zeros(0))
    _: KW_ONLY
    reference: Array | None = None
    plane_waves: bool = False
    far_field: bool = False
    ignore: Sequence[int] = ()
    """Readings that are only predicted, numbered from 1."""

    def __post_init__(self) -> None:
        for name in ("sources", "receivers"):
            _store_points(self, name)
            if getattr(self, name).shape[1] != 2:
                raise InputError(f"The {name} of waves must have two coordinates.")
        _store_pairs(self, len(self.sources), len(self.receivers), "receivers")
        frequencies = real(self.frequencies, "frequencies")
        if frequencies.shape not in ((), (len(self.pairs),)) or not np.all(
            (frequencies > 0) & (frequencies < np.inf)
        ):
            raise InputError("frequencies must be positive: one for all, or one for each reading.")
        object.__setattr__(self, "frequencies", frequencies + np.zeros(len(self.pairs)))
        for name in ("values", "reference"):
            _store_readings(self, name, (len(self.pairs),))


type Data = BoundaryData | ElectrodeData | OptodeData | WaveData
DATA_KINDS = "BoundaryData, ElectrodeData, OptodeData or WaveData"


def readings_of(data: Data) -> Array:
    return data.voltages if isinstance(data, ElectrodeData) else data.values


def region_of(data: object) -> Region | None:
    """What is imaged, if the sensors leave a part of the mesh for padding."""
    sensors = OpenSpace() if isinstance(data, WaveData) else getattr(data, "electrodes", None)
    return sensors if isinstance(sensors, Region) else None


def ignored_of(data: Data) -> Array:
    """Which readings are only predicted, in their own shape."""
    values = readings_of(data)
    return ignored_among(data.ignore, values.size).reshape(values.shape)


def ignored_among(ignore: Sequence[int], count: int) -> Array:
    for number in ignore:
        if not isinstance(number, int | np.integer) or not 1 <= number <= count:
            raise InputError(
                f"data.ignore names reading {number!r}, but they are numbered from 1 to {count}."
            )
    return np.isin(np.arange(1, count + 1), ignore)


def readings_table(data: Data, columns: dict[str, Array]) -> dict[str, Array]:
    """Numbered; and where one current flows between two electrodes, as resistances."""
    currents: Array | float = 1.0
    if isinstance(data, ElectrodeData) and (np.count_nonzero(data.currents, axis=1) <= 2).all():
        currents = abs(data.currents).max(axis=1)
    table = {name: each / currents for name, each in columns.items()}
    used = columns["used"].astype(int)
    return {"reading": np.arange(1, len(used) + 1)} | table | {"used": used}


def is_tied_to_its_mesh(data: Data) -> bool:
    """Whether it names facets, or has UFL expressions, which another mesh would not have."""
    if not isinstance(data, BoundaryData):
        return isinstance(data, WaveData) or isinstance(
            getattr(data, "electrodes", None), Facets | Ground
        )
    fields = [field for each in (*data.experiments, *data.fixed) for field in vars(each).values()]
    parts = [
        part for each in fields for part in (each if isinstance(each, list | tuple) else [each])
    ]
    return any(isinstance(each, Facets) or hasattr(each, "ufl_shape") for each in parts)


def _check_experiments(experiments: Sequence[Experiment]) -> None:
    require(experiments, list | tuple, "experiments", "a list of Experiment")
    if not experiments:
        raise InputError("Boundary data need at least one experiment.")
    for each in experiments:
        require(each, Experiment, "Each of the experiments", "an Experiment")


def _store_points(data: object, name: str) -> None:
    points = real(getattr(data, name), name)
    if points.ndim != 2 or not len(points) or not np.isfinite(points).all():
        raise InputError(f"{name} must be finite, with one row of coordinates for each.")
    object.__setattr__(data, name, points)


def _store_pairs(data: Any, sources: int, others: int, name: str) -> None:
    numbers(data.pairs, "pairs")
    pairs = np.asarray(data.pairs)
    is_shaped = pairs.shape[1:] == (2,) and pairs.dtype.kind in "iu" and len(pairs)
    if not is_shaped or ((pairs < 0) | (pairs >= (sources, others))).any():
        raise InputError(
            f"Each reading must pair one of the {sources} sources with one of the {others} {name}."
        )
    object.__setattr__(data, "pairs", pairs)


def _store_readings(data: object, name: str, shape: tuple[int, ...]) -> None:
    if (values := getattr(data, name)) is None:
        return
    values = numbers(values, name)
    if values.size == 0:
        values = np.full(shape, np.nan)
    if values.shape != shape and (values.shape, shape[-1]) != (shape[:-1], 1):
        raise InputError(f"{name} must have the shape {shape}, not {values.shape}.")
    if np.isinf(values).any():
        raise InputError(f"{name} holds an infinite reading. Mark a missing one with NaN.")
    object.__setattr__(data, name, values.reshape(shape))
