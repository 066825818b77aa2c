"""The errors of readings at points of which some lie inside, where Γ's modes say nothing."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ...support.arrays import Array
from .errors import MESH_ERROR, PointNoise

MOST_MODES = 120
LENGTH = 0.6  # of a state's correlation, in radii
WAVES = 10.0  # the squared wavenumber, in radii, of a typical state


class ScatteredNoise(PointNoise):
    """The modes are those of a Matérn covariance between the points."""

    @cached_property
    def smooth(self) -> Array:
        apart = (
            cdist(self._positions, self._positions) * np.sqrt(5) / (LENGTH * self.geometry.radius)
        )
        variances, modes = np.linalg.eigh((1 + apart + apart**2 / 3) * np.exp(-apart))
        return (modes * np.sqrt(variances.clip(1e-12)))[:, -MOST_MODES:]

    @cached_property
    def _weights(self) -> Array:
        return np.ones(len(self._positions))

    @cached_property
    def _basis(self) -> Array:
        return self.smooth / np.linalg.norm(self.smooth, axis=0)

    def _mesh_errors(self, column: int, trace: Array) -> Array:
        size = MESH_ERROR * WAVES * self._resolution * np.std(self._empty[:, column])
        errors = (
            size * (0.1 if self._has_reference else 1.0) * np.hstack([self.smooth, self._basis / 3])
        )
        return self._with_offset(column, errors)
