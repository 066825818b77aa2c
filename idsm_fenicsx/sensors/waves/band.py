"""One frequency: its operator in open space, and the antennas' harmonics.

For an incident harmonic i, the scattered field s solves (A + B) s = −B i. The responses are the
matrix −iᵀ B (i + s), which is symmetric by reciprocity. Only what scatters meets the mesh's error.
"""

from functools import cached_property

import numpy as np
import scipy.sparse

from ...errors import InputError
from ...models.waves import Wave
from ...solvers.equations import Equations
from ...solvers.layout import Layout
from ...solvers.linear import LinearSolver
from ...support.arrays import Array
from .data import WaveData
from .harmonics import expansion, far_factor, harmonics, needed_order
from .surroundings import Surroundings

FIRMNESS = 3.5  # over the squared cell size: a metal disc then agrees with its series
SOLID = 1.002  # the share at which metal would be perfect
CLEARANCE = 1.15  # times the region's reach: nearer antennas would need too many harmonics


class Band:
    """`rows` are the data's readings at this frequency. Nothing here is collective."""

    def __init__(self, space: Surroundings, model: Wave, data: WaveData, frequency: float) -> None:
        self.space, self.frequency, self.k = space, frequency, 2 * np.pi * frequency / model.speed
        self.rows, whole = np.flatnonzero(data.frequencies == frequency), space.whole
        ends = (data.sources, data.plane_waves), (data.receivers, data.far_field)
        near = [np.hypot(*(each - space.centre).T).min() for each, is_far in ends if not is_far]
        if (nearest := min(near, default=np.inf)) < CLEARANCE * space.reach:
            raise InputError(
                f"An antenna is {nearest:.3g} from the domain's middle, and must be at least "
                f"{CLEARANCE * space.reach:.3g}. Check the units, or take a smaller domain."
            )
        self.order = needed_order(self.k, space.reach, nearest)
        self.sources, self.receivers = (self._expanded(*each) for each in ends)
        self.receivers = self.receivers * (far_factor(self.k) if data.far_field else 1)
        self.pairs = data.pairs[self.rows]
        self.angles = [np.arctan2(*(each - space.centre * (not far)).T[::-1]) for each, far in ends]
        self.between = self.angles[0][self.pairs[:, 0]] - self.angles[1][self.pairs[:, 1]]
        """The angle from each reading's receiver to its source."""
        self.incident = harmonics(whole.vertices - space.centre, self.k, self.order)
        self.model = model.absorbed(self.k, space.centre, space.inner, space.thickness)
        ones = np.ones(len(whole.cells))
        self.equations = Equations(whole, self.model, {"permittivity": ones, "loss": 0 * ones})
        self.unit = self.equations.dense(self.equations.unit_matrices(0))[:, ::2, ::2].copy()
        """B's cell matrices, for a unit of the complex term."""
        self._inertia = self.equations.a_matrices(None) - self.equations.unit_matrices(0)
        self._inertia *= (model.polarisation == "TE") / SOLID  # metal takes this term out too
        self.layout = Layout(self.equations)

    def term(self, u: Array) -> Array:
        """B's complex factor on each cell, and its derivatives in the three rows of `u`: the
        changes of the permittivity and the loss from empty space, and the share of metal.
        """
        permittivity, metal, ones = 1 + u[0] - 1j * u[1], u[2], np.ones(u.shape[1])
        if self.model.polarisation == "TM":
            firmness = FIRMNESS / (self.k * self.space.size) ** 2
            pinning, slope = metal / (SOLID - metal), SOLID / (SOLID - metal) ** 2
            return np.array(
                [permittivity - 1 - firmness * pinning, ones, -1j * ones, -firmness * slope]
            )
        passing, slope = (SOLID - metal) / (SOLID + metal), -2 * SOLID / (SOLID + metal) ** 2
        rate = -passing / permittivity**2
        return np.array([passing / permittivity - 1, rate, -1j * rate, slope / permittivity])

    def matrices(self, cells: Array, factors: Array, metal: Array) -> Array:
        """B's complex cell matrices, or their derivatives, from those of `term` and the metal."""
        inertia = self.equations.dense(self._inertia[cells])[:, ::2, ::2]
        return factors[:, None, None] * self.unit[cells] - metal[:, None, None] * inertia

    def solve(self, u: Array, own: Array) -> tuple[Array, Array]:
        """The total fields and the responses of the `own` harmonics, on the whole mesh.

        `u` is as in `term`.
        """
        factors, cells = self.term(u)[0], self.space.whole.cells
        if not len(active := np.flatnonzero(factors)):
            return self.incident[:, own] + 0j, np.zeros((self.incident.shape[1], len(own)), complex)
        entries = self.matrices(active, factors[active], u[2, active]).ravel()
        where = np.repeat(cells[active], 3, axis=1).ravel(), np.tile(cells[active], 3).ravel()
        loads = -(
            scipy.sparse.csr_array((entries, where), (len(self.incident),) * 2) @ self.incident
        )
        matrices = self.equations.a_matrices(None).copy()
        matrices[active] -= u[2, active, None] * self._inertia[active]
        for row, part in enumerate((factors.real, factors.imag)):
            matrices[active] += part[active, None] * self.equations.unit_matrices(row)[active]
        self.solver.set_matrix(matrices)
        pairs = np.stack([loads.real[:, own], -loads.imag[:, own]], axis=1)
        parts = self.solver.solve(pairs.reshape(-1, len(own)))
        fields, felt = self.incident[:, own] + parts[::2] + 1j * parts[1::2], np.unique(where[0])
        return fields, loads[felt].T @ fields[felt]

    def read(self, responses: Array) -> Array:
        """The scattered field of each of its readings."""
        return (self.sources @ responses @ self.receivers.T)[*self.pairs.T]

    @cached_property
    def solver(self) -> LinearSolver:
        return LinearSolver(self.layout, "fit")

    def _expanded(self, antennas: Array, is_far: bool) -> Array:
        if not is_far:
            return expansion(antennas - self.space.centre, self.k, self.order, is_far=False)
        delays = np.exp(1j * self.k * antennas @ self.space.centre / np.hypot(*antennas.T))
        return delays[:, None] * expansion(antennas, self.k, self.order, is_far=True)

    def destroy(self) -> None:
        self.layout.close()
