"""The complete electrode model: A gains Σ_e ∫_e (y − U_e)(v − V_e) / z_e, and T reads differences
of the U_e.
"""

import numpy as np

from ...solvers.equations import Equations
from ...solvers.forward import Forward
from ...solvers.layout import Elements, Layout
from ...support.arrays import Array
from ...support.parallel import total
from ..placement import Electrodes, footprints


class ElectrodeModel:
    """Solves for independent current patterns only, however many readings there are.

    The responses are `probes`ᵀ · states, flattened; the readings are `design` times the responses.
    """

    def __init__(
        self, equations: Equations, electrodes: Electrodes, currents: Array, weights: Array
    ) -> None:
        geometry, self.count = equations.geometry, electrodes.count
        surface = geometry.surface
        self.footprints = footprints(geometry, electrodes)
        self.width = float(self.footprints.areas.sum() / self.count) ** (1 / (geometry.dim - 1))
        pairs, element = np.unique(
            np.column_stack([self.footprints.electrodes, self.footprints.places.facets]),
            axis=0,
            return_inverse=True,
        )
        self._electrode_of_element = pairs[:, 0]
        first_extra = geometry.space.dofmap.index_map.size_global
        self._dofs = np.column_stack(
            [surface.dofs[surface.facets[pairs[:, 1]]], first_extra + pairs[:, 0]]
        )
        jumps = np.column_stack([self.footprints.places.weights, -np.ones(len(element))])
        self._unit_matrices = np.zeros((len(pairs), geometry.dim + 1, geometry.dim + 1))
        np.add.at(
            self._unit_matrices,
            element.ravel(),
            np.einsum("n,ni,nj->nij", self.footprints.areas, jumps, jumps),
        )

        self.layout = Layout(geometry, extra=self.count, extra_pattern=self._dofs)
        self._potentials = self.layout.rows(first_extra + np.arange(self.count))
        self._used = currents.any(axis=0) | weights.any(axis=0)
        currents, weights = _balanced(currents), _balanced(weights)
        self.probe_basis = _orthonormal_basis(weights)
        if equations.is_linear:
            self.patterns = _orthonormal_basis(currents)
            mixture = currents @ self.patterns
        else:
            distinct, which = np.unique(currents, axis=0, return_inverse=True)
            self.patterns, mixture = distinct.T, np.eye(len(distinct))[which.ravel()]
        self._mixture, self._blend = mixture, weights @ self.probe_basis
        self.response_count = self.probe_basis.shape[1] * self.patterns.shape[1]
        self.probes: Array = self._potentials.T @ self.probe_basis
        self.forward = Forward(equations, self.layout, self._potentials.T @ self.patterns)
        self.contacts = np.ones(self.count)

    @property
    def design(self) -> Array:
        return (self._blend[:, :, None] * self._mixture[:, None, :]).reshape(len(self._blend), -1)

    def set_contacts(self, contacts: Array | float) -> None:
        self.contacts = np.broadcast_to(contacts, self.count).astype(float)
        scaled = self._unit_matrices / self.contacts[self._electrode_of_element, None, None]
        self.forward.coupling = Elements(self._dofs, scaled)

    def sensors(self) -> dict[str, Array]:
        """Where the electrodes are, and which of them any reading uses."""
        return {
            "electrodes": self.footprints.centres(self.layout.geometry.surface),
            "used": self._used,
        }

    def empty_states(self) -> Array:
        return self.forward.solve(self.forward.equations.zero())

    def responses(self, states: Array) -> Array:
        """The probes' values in each state. Collective."""
        return self.probe_basis.T @ total(self.layout.comm, self._potentials @ states)

    def readings_of(self, responses: Array) -> Array:
        return np.einsum("rp,rp->r", self._blend @ responses, self._mixture)

    def read(self, states: Array) -> Array:
        return self.readings_of(self.responses(states))

    def contact_sensitivity(self, states: Array, adjoints: list[Array]) -> Array:
        """The readings' derivatives in each electrode's log contact impedance. Collective."""
        pick = self.layout.rows(self._dofs.ravel())

        def on_elements(block: Array) -> Array:
            return total(self.layout.comm, pick @ block).reshape(*self._dofs.shape, -1)

        assert self.forward.coupling is not None
        flows = self.forward.coupling.matrices @ on_elements(states)
        fields = [on_elements(block) for block in adjoints]
        columns = []
        for electrode in range(self.count):
            mine = self._electrode_of_element == electrode
            each = [
                np.tensordot(field[mine], flows[mine], axes=([0, 1], [0, 1])) for field in fields
            ]
            change = (
                each[0]
                if len(each) == 1
                else np.column_stack([one[:, i] for i, one in enumerate(each)])
            )
            columns.append(self.readings_of(change))
        return np.column_stack(columns)


def _balanced(rows: Array) -> Array:
    """Spread each row's rounding error over the electrodes that it uses."""
    return rows - abs(rows) * (rows.sum(axis=1) / abs(rows).sum(axis=1))[:, None]


def _orthonormal_basis(rows: Array) -> Array:
    unit = rows / np.linalg.norm(rows, axis=1)[:, None]
    strengths, directions = np.linalg.eigh(unit.T @ unit)
    return directions[:, strengths > 1e-10 * strengths[-1]]
