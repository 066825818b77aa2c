"""The numerator ζ(r) = Σ_ℓ B_τ[y_ℓ]* lift(T y_∅,ℓ − r_ℓ), as cell averages."""

from collections.abc import Iterable

import numpy as np

from ..problem.measurement import DirichletToNeumann, Measurement
from ..sensors.waves.measurement import WaveMeasurement
from ..solvers.layout import Layout
from ..support.arrays import Array
from ..support.parallel import anywhere
from .channel_map import ChannelMap


class Numerator:
    """Holds the background y_∅ and the lift of the data.

    With a fixed A, they are computed once. Collective.

    """

    def __init__(self, measurement: Measurement, dirichlet_to_neumann: DirichletToNeumann) -> None:
        self._measurement, self._map = measurement, dirichlet_to_neumann
        self._forward = measurement.forward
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

    def _lift(self, readings: Array) -> tuple[Array, Array]:
        lifted, flux = self._map.lift(self._background_readings - readings)
        layout = self._forward.layout
        return layout.with_ghosts(lifted).take(layout.equations.cell_dofs, axis=0), flux

    def _adjoint_of_b(self, lifted: Array) -> Array:
        integrals = [np.einsum("ckl,ckl->c", vectors, lifted) for vectors in self._b]
        return integrals / self._forward.layout.geometry.volumes


class WaveNumerator:
    """The same in open space, where A⁻ᵀ T* of any readings is a known incident wave."""

    def __init__(self, measurement: WaveMeasurement, regularised: ChannelMap) -> None:
        self._measurement, self._map = measurement, regularised
        self._states = measurement.empty_states
        self._data_dual, self._data_flux = regularised.dual(measurement.empty - measurement.data)

    def set_states(self, states: Array) -> None:
        self._states = states

    def of_data(self) -> Array:
        return self._measurement.backprojected(self._states, self._data_dual)

    def of_readings(self, readings: Array) -> tuple[Array, float]:
        dual, flux = self._map.dual(self._measurement.empty - readings)
        misfit = float(np.linalg.norm(flux - self._data_flux))
        return self._measurement.backprojected(self._states, dual), misfit


def numerator_of(
    measurement: Measurement, regularised: DirichletToNeumann
) -> Numerator | WaveNumerator:
    if isinstance(measurement, WaveMeasurement):
        assert isinstance(regularised, ChannelMap)
        return WaveNumerator(measurement, regularised)
    return Numerator(measurement, regularised)


def smoothed(layout: Layout, integrals: Iterable[Array]) -> Array:
    """Integrals over cells, as means over each vertex's cells, taken back to the cells.

    Collective.
    """
    geometry = layout.geometry
    columns = np.column_stack([geometry.volumes, *integrals])
    sums = np.repeat(geometry.incidence @ columns, layout.components, axis=0)
    owned = layout.owned_sums(sums)
    sums = layout.with_ghosts(owned)[:: layout.components]
    return (geometry.incidence.T @ (sums[:, 1:] / sums[:, :1])).T / (geometry.dim + 1)
