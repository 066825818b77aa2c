"""Electrodes on the ground, as a kind of sensor."""

from dataclasses import replace

import numpy as np

from ...domains.geometry import Geometry
from ...errors import InputError
from ...models.base import Model
from ...problem.assumptions import Assumptions, Regions
from ...problem.calibration import Calibration
from ...problem.measurement import Measurement
from ...solvers.equations import Equations
from ...support.arrays import Array
from ...support.parallel import anywhere
from ..base import Load, Stretch
from ..electrodes.data import ElectrodeData
from ..electrodes.protocols import four_numbers
from ..electrodes.sensor import SurfaceElectrodes
from .calibration import calibrate
from .equation import WAVES, Earth
from .layout import inverse_factors
from .model import GroundModel
from .region import Ground
from .stretches import stretches_of


class GroundElectrodes(SurfaceElectrodes):
    region: Ground

    def __init__(self, data: ElectrodeData) -> None:
        assert isinstance(data.electrodes, Ground)
        self.data, self.region = data, data.electrodes

    def _calibrated(
        self, equations: Equations, given: Assumptions, is_fitted: bool, known: Regions
    ) -> tuple[Measurement, Calibration]:
        return calibrate(equations, self.data, fit_background=is_fitted, known=known)

    def _forward_model(self, equations: Equations) -> GroundModel:
        return GroundModel(equations, self.data)

    @property
    def load(self) -> Load:
        waves = WAVES if self.region.dim == 2 else 1
        return replace(
            super().load, is_absolute=True, components=waves
        )  # a reference is fitted too

    def table(self, columns: dict[str, Array]) -> dict[str, Array]:
        data, reasons = self.data, columns.pop("reason")
        table, numbers = super().table(columns), four_numbers(data.currents, data.weights)
        if (own := self.region._numbers) is not None:
            numbers = np.append(0, own + 1)[numbers]
        places = self.region.points, self.region.flattened
        apparent = columns["measured"] / inverse_factors(*places, data.currents, data.weights)
        apparent = np.where(reasons == "negative", -1, 1) * abs(apparent)
        return (
            table
            | dict(zip("abmn", numbers.T, strict=True))
            | {"apparent_resistivity": apparent, "reason": reasons}
        )

    def stretches(self) -> list[Stretch[ElectrodeData]]:
        return stretches_of(self.data)

    def model(self, geometry: Geometry, model: Model) -> Model:
        if geometry.dim != self.region.dim or not anywhere(geometry.comm, ~geometry.imaged):
            raise InputError("A survey of the ground needs the mesh that Ground.mesh makes.")
        return Earth(model, self.region)
