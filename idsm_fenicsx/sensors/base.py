"""All that the rest of the package asks of a kind of sensor. Each kind has a folder."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..domains.geometry import Geometry
from ..domains.region import Region
from ..errors import InputError
from ..models.base import Model
from ..models.waves import Wave
from ..problem.assumptions import Assumptions, Regions
from ..problem.calibration import Calibration
from ..problem.measurement import Measurement
from ..solvers.equations import Equations
from ..support.arrays import Array
from ..support.parallel import anywhere

WAVES_ONLY = "The model 'wave' goes with [antennas], or WaveData, and they with it."

type Noise = Callable[[Array, Array], Array]
"""From exact readings and the empty body's to noisy ones."""


@dataclass(frozen=True)
class Load:
    """What time and memory grow with, besides the mesh."""

    patterns: int
    """Right-hand sides of each solve."""
    readings: int
    words: str
    is_absolute: bool = False
    is_paired: bool = True
    """Whether each reading is a mix of the products of two patterns."""
    components: int = 1
    """Of the state, for each of the model's own."""


@dataclass(frozen=True)
class Stretch[D]:
    """Some `rows` of the readings, as data. It answers for x from `start` to `end`."""

    data: D
    rows: Array
    start: float
    end: float


class Sensor[D](ABC):
    """Some data, and what their kind of instrument implies. Every method may be collective."""

    region: Region | None = None
    """What is imaged, if a part of the mesh is only padding."""
    field = "values"
    """The name of the data's readings."""

    def __init__(self, data: D) -> None:
        self.data = data

    @abstractmethod
    def calibrate(
        self, equations: Equations, given: Assumptions, known: Regions
    ) -> tuple[Measurement, Calibration]:
        """Those `known` regions become a part of the background."""

    @abstractmethod
    def simulate(self, equations: Equations, u: Array, added: Array | None, disturb: Noise) -> D:
        """The data of a body with the change `u` and the `added` cell matrices."""

    def model(self, geometry: Geometry, model: Model) -> Model:
        """The equation that these sensors see."""
        if isinstance(model, Wave):
            raise InputError(WAVES_ONLY)
        return model

    def fitted_names(self, model: Model, given: Assumptions) -> list[str]:
        """The coefficients whose background is left for the readings to tell."""
        return []

    def for_another_mesh(self) -> tuple[D, Array, float] | None:
        """The data, and the places and width of what a mesh must resolve; if another will do."""
        return None

    def recalibrated(self, measurement: Measurement) -> D:
        """The data with what was fitted on another mesh."""
        return self.data

    @property
    @abstractmethod
    def load(self) -> Load: ...

    def stretches(self) -> list[Stretch[D]]:
        """Overlapping parts that can be inverted apart, if the whole is too long for one fit."""
        return []

    def table(self, columns: dict[str, Array]) -> dict[str, Array]:
        """A measurement's columns, as the user's file has them."""
        used = columns["used"].astype(int)
        return {"reading": np.arange(1, len(used) + 1)} | columns | {"used": used}

    def with_readings(self, readings: Array, **others: Array) -> D:
        return replace(self.data, **{self.field: readings}, **others)  # type: ignore[type-var]


def solved(model: Any, u: Array, added: Array | None) -> tuple[Array, Array]:
    """The readings of that body, and of the empty one. The model's solvers are then freed."""
    with model.layout:
        states = model.empty_states()
        empty = model.read(states)
        if added is None and not anywhere(model.layout.comm, u):
            return empty, empty
        return model.read(model.forward.solve(u, states, added)), empty
