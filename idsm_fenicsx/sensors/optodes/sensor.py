"""Optodes, as a kind of sensor."""

from dataclasses import replace

import numpy as np

from ...domains.geometry import Geometry
from ...models.base import Model
from ...models.physics import Optical
from ...problem.assumptions import Assumptions, Regions, paint
from ...problem.calibration import Calibration
from ...problem.measurement import Measurement
from ...solvers.equations import Equations
from ...support.arrays import Array
from ..base import Load, Noise, Sensor, solved
from .calibration import calibrate
from .data import OptodeData
from .model import OptodeModel


class Optodes(Sensor[OptodeData]):
    def calibrate(
        self, equations: Equations, given: Assumptions, known: Regions
    ) -> tuple[Measurement, Calibration]:
        paint(equations, known)
        return calibrate(equations, self.data, free=self.fitted_names(equations.model, given))

    def simulate(
        self, equations: Equations, u: Array, added: Array | None, disturb: Noise
    ) -> OptodeData:
        exact, empty = solved(OptodeModel(equations, self.data), u, added)
        return replace(self.data, values=disturb(exact, empty), reference=empty)

    def model(self, geometry: Geometry, model: Model) -> Model:
        model = super().model(geometry, model)
        return model.modulated(self.data.frequency) if isinstance(model, Optical) else model

    def fitted_names(self, model: Model, given: Assumptions) -> list[str]:
        stated = {*given.background, *given.pins}
        return [each.name for each in model.coefficients if each.name not in stated]

    @property
    def load(self) -> Load:
        fibres, count = len(self.data.sources) + len(self.data.detectors), len(self.data.pairs)
        parts, words = 2 if self.data.frequency else 1, f"{fibres} fibres and {count:,} readings"
        return Load(fibres, parts * count, words, self.data.reference is None, components=parts)

    def for_another_mesh(self) -> tuple[OptodeData, Array, float]:
        return self.data, np.zeros(0), np.inf
