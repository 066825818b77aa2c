"""The numerator ζ(r) = Σ_ℓ B_τ[y_ℓ]* lift(T y_∅,ℓ − r_ℓ), as cell averages."""

import numpy as np

from ..sensors.base import DirichletToNeumann, Measurement
from ..support.arrays import Array
from ..support.parallel import anywhere


class Numerator:
    """Holds the background y_∅ and the lift of the data.

    With a fixed A, they are computed once. Collective.

    With `smooth`, ζ is averaged over each vertex's cells and back, which removes the mesh's own
    speckle.
    """

    def __init__(
        self, measurement: Measurement, dirichlet_to_neumann: DirichletToNeumann, *, smooth: bool
    ) -> None:
        self._measurement, self._map, self._forward = (
            measurement,
            dirichlet_to_neumann,
            measurement.forward,
        )
        geometry = self._forward.layout.geometry
        self._vertex_volumes = self._at_vertices(geometry.volumes) if smooth else None
        self._operators: list[Array] = []
        self._background = measurement.empty_states
        self.set_states(measurement.empty_states)

    def set_states(self, states: Array) -> None:
        """Take the newest states: B is linearised at them, and A is frozen at them."""
        forward = self._forward
        self._b = forward.equations.b_vectors(forward.layout.with_ghosts(states))
        if self._operators and forward.equations.a_is_fixed:
            return
        operators = forward.frozen_operators(states)
        if self._operators:
            pairs = zip(operators, self._operators, strict=True)
            if not anywhere(forward.layout.comm, [not np.array_equal(*pair) for pair in pairs]):
                return
            loads = np.split(forward.loads, len(operators), axis=1)
            self._background = np.hstack(
                [forward.solve_with(*pair) for pair in zip(operators, loads, strict=True)]
            )
        self._operators = operators
        self._map.set_operators(operators)
        self._background_readings = self._measurement.read(self._background)
        self._data_lift, self._data_flux = self._lift(self._measurement.data)

    def of_data(self) -> Array:
        """ζ(y_d)."""
        return self._adjoint_of_b(self._data_lift)

    def of_readings(self, readings: Array) -> tuple[Array, float]:
        """ζ(r), and the misfit ‖Λ_α (r − y_d)‖."""
        lifted, flux = self._lift(readings)
        return self._adjoint_of_b(lifted), float(np.linalg.norm(flux - self._data_flux))

    def misfit_of_background(self) -> float:
        return float(np.linalg.norm(self._data_flux))

    def _lift(self, readings: Array) -> tuple[Array, Array]:
        lifted, flux = self._map.lift(self._background_readings - readings)
        layout = self._forward.layout
        return layout.with_ghosts(lifted).take(layout.geometry.cells, axis=0), flux

    def _adjoint_of_b(self, lifted: Array) -> Array:
        geometry = self._forward.layout.geometry
        integrals = [np.einsum("ckl,ckl->c", vectors, lifted) for vectors in self._b]
        if self._vertex_volumes is None:
            return np.array(integrals) / geometry.volumes
        return np.array(
            [
                geometry.at_cells(self._at_vertices(each) / self._vertex_volumes)
                for each in integrals
            ]
        )

    def _at_vertices(self, cell_values: Array) -> Array:
        """The sum over the cells around each vertex."""
        layout = self._forward.layout
        return layout.with_ghosts(
            layout.accumulate(np.repeat(cell_values, layout.geometry.dim + 1))[:, None]
        )[:, 0]
