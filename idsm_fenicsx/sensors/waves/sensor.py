"""Antennas, as a kind of sensor."""

from dataclasses import replace

import numpy as np

from ...domains.geometry import Geometry
from ...domains.region import OpenSpace
from ...errors import InputError
from ...models.base import Model
from ...models.waves import Wave
from ...problem.assumptions import Assumptions, Regions, paint
from ...problem.calibration import Calibration
from ...problem.measurement import Measurement
from ...solvers.equations import Equations
from ...support.arrays import Array
from ..base import WAVES_ONLY, Load, Noise, Sensor
from .calibration import calibrate, ideal_field
from .data import WaveData
from .forward import WaveForward

HARMONICS, BANDS = 45, 6  # as usual on a mesh that resolves the waves; three, each complex


class Antennas(Sensor[WaveData]):
    region = OpenSpace()

    def calibrate(
        self, equations: Equations, given: Assumptions, known: Regions
    ) -> tuple[Measurement, Calibration]:
        paint(equations, known)
        return calibrate(equations, self.data)

    def simulate(
        self, equations: Equations, u: Array, added: Array | None, disturb: Noise
    ) -> WaveData:
        plan = self.data
        forward = WaveForward.at(equations, plan, np.unique(plan.frequencies))
        scattered, incident = np.zeros((2, len(plan.pairs)), dtype=complex)
        with forward.layout:
            for band, responses in zip(forward.bands, forward.solve(u).responses, strict=True):
                scattered[band.rows] = band.read(responses)
                incident[band.rows] = ideal_field(band, plan)
        # Each reading's two parts are drawn together, as a seed of any release expects.
        pairs = scattered.view(float).reshape(-1, 2)
        noisy = disturb(pairs, pairs + abs(scattered)[:, None]) @ [1, 1j]
        return replace(plan, values=incident + noisy, reference=incident)

    def model(self, geometry: Geometry, model: Model) -> Model:
        if not isinstance(model, Wave):
            raise InputError(WAVES_ONLY)
        return model

    @property
    def load(self) -> Load:
        count = len(self.data.pairs)
        return Load(HARMONICS, min(count, HARMONICS**2), f"{count:,} readings", components=BANDS)
