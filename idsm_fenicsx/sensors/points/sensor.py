"""Points, as a kind of sensor."""

from dataclasses import replace

import numpy as np

from ...domains.placement import Facets
from ...problem.assumptions import Assumptions, Regions, paint
from ...problem.calibration import Calibration
from ...problem.measurement import Measurement
from ...solvers.equations import Equations
from ...support.arrays import Array
from ..base import Load, Noise, Sensor, solved
from .calibration import check_points
from .data import BoundaryData
from .measurement import PointMeasurement
from .model import PointSensors, from_columns

MODES = 41  # of the boundary, which is all that is kept of an experiment


class Points(Sensor[BoundaryData]):
    def calibrate(
        self, equations: Equations, given: Assumptions, known: Regions
    ) -> tuple[Measurement, Calibration]:
        paint(equations, known)
        measurement = PointMeasurement(equations, self.data)
        return measurement, check_points(measurement)

    def simulate(
        self, equations: Equations, u: Array, added: Array | None, disturb: Noise
    ) -> BoundaryData:
        values = disturb(*solved(PointSensors(equations, self.data), u, added))
        return replace(self.data, values=from_columns(values, equations.components), reference=None)

    def for_another_mesh(self) -> tuple[BoundaryData, Array, float] | None:
        data = self.data
        fields = [
            field for each in (*data.experiments, *data.fixed) for field in vars(each).values()
        ]
        parts = [
            part for each in fields for part in (each if isinstance(each, list | tuple) else [each])
        ]
        if any(isinstance(each, Facets) or hasattr(each, "ufl_shape") for each in parts):
            return None
        return data, np.zeros(0), np.inf

    @property
    def load(self) -> Load:
        columns = self.data.values.size // len(self.data.points)
        words = f"{columns} columns of readings"
        return Load(MODES + columns, MODES * columns, words, is_paired=False)
