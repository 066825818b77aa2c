"""Electrodes on a closed body, as a kind of sensor."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...domains.geometry import Geometry
from ...domains.placement import Facets, Patches, as_patches, footprints
from ...domains.ring import Ring
from ...errors import InputError
from ...models.base import Model
from ...models.paper import Conductivity
from ...problem.assumptions import Assumptions, Regions, paint
from ...problem.background import FITTED
from ...problem.calibration import Calibration
from ...problem.measurement import Measurement
from ...solvers.equations import Equations
from ...support.arrays import Array
from ..base import Load, Noise, Sensor, solved
from ..ground.region import Ground
from .calibration import calibrate
from .data import ElectrodeData
from .instrument import joined
from .model import electrode_model
from .rods import Rods

RODS = 4  # wavenumbers, as usual along a tall body


class SurfaceElectrodes(Sensor[ElectrodeData]):
    field = "voltages"

    def calibrate(
        self, equations: Equations, given: Assumptions, known: Regions
    ) -> tuple[Measurement, Calibration]:
        is_fitted = bool(self.fitted_names(equations.model, given))
        if not is_fitted:
            paint(equations, known)
        return self._calibrated(equations, given, is_fitted, known if is_fitted else ())

    def _calibrated(
        self, equations: Equations, given: Assumptions, is_fitted: bool, known: Regions
    ) -> tuple[Measurement, Calibration]:
        return calibrate(
            equations,
            self.data,
            fit_background=is_fitted,
            is_quick=given.is_calibrated,
            known=known,
        )

    def simulate(
        self, equations: Equations, u: Array, added: Array | None, disturb: Noise
    ) -> ElectrodeData:
        exact, empty = solved(self._forward_model(equations), u, added)
        is_complex = len(empty) > len(self.data.currents)
        voltages, reference = (joined(each, is_complex) for each in (disturb(exact, empty), empty))
        return replace(self.data, voltages=voltages, reference=reference)

    def _forward_model(self, equations: Equations) -> Any:
        model, contact = electrode_model(equations, self.data), self.data.contact
        model.set_contacts(model.typical_contact() if contact is None else np.asarray(contact))
        return model

    def model(self, geometry: Geometry, model: Model) -> Model:
        model, tall = super().model(geometry, model), self.data.tall
        if tall is None:
            return model
        if geometry.dim != 2:
            raise InputError("domain.height goes with a 2D outline; this mesh is 3D already.")
        assert not isinstance(self.data.electrodes, Ground)
        width = footprints(geometry, self.data.electrodes).width(2)
        if tall.is_flat(width, geometry.radius):
            return model
        if type(model) is not Conductivity:
            raise InputError(
                "With one ring of electrodes, domain.height needs the model 'conductivity'. For "
                "another, give a 3D mesh."
            )
        return Rods(tall, width, geometry.radius)

    def fitted_names(self, model: Model, given: Assumptions) -> list[str]:
        names = {each.name for each in model.coefficients} - set(given.background)
        return [FITTED] if FITTED in names else []

    def for_another_mesh(self) -> tuple[ElectrodeData, Array, float] | None:
        electrodes: Any = self.data.electrodes
        if isinstance(electrodes, Facets) and self.data.reference is not None:
            electrodes = as_patches(electrodes)  # the reference cancels their shapes
        if isinstance(electrodes, Patches):
            data = replace(self.data, electrodes=electrodes)
            return data, np.array(electrodes.positions), electrodes.width
        return (self.data, np.zeros(0), np.inf) if isinstance(electrodes, Ring) else None

    @property
    def load(self) -> Load:
        data, count = self.data, self.data.electrodes.count
        words, is_absolute = (
            f"{count} electrodes and {len(data.currents):,} readings",
            data.reference is None,
        )
        return Load(
            count, len(data.currents), words, is_absolute, components=RODS if data.tall else 1
        )

    def recalibrated(self, measurement: Measurement) -> ElectrodeData:
        return replace(self.data, contact=measurement.settings()["electrodes"]["contact"])

    def table(self, columns: dict[str, Array]) -> dict[str, Array]:
        """Where one current flows between two electrodes, as resistances."""
        currents = self.data.currents
        if (np.count_nonzero(currents, axis=1) <= 2).all():
            sizes = abs(currents).max(axis=1)
            columns = {name: each / sizes for name, each in columns.items()} | {
                "used": columns["used"]
            }
        return super().table(columns)
