"""How currents enter a body through electrodes, and how their potentials are read."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse

from ...domains.placement import Footprints, footprints
from ...errors import InputError
from ...solvers.equations import Equations
from ...solvers.forward import Forward
from ...solvers.layout import Elements, Layout
from ...solvers.sensitivity import Sensitivity
from ...support.arrays import Array, distinct_rows
from ...support.parallel import total
from ..ground.region import Ground
from .data import ElectrodeData
from .instrument import flat
from .rods import Rods

TYPICAL_CONTACT = 0.03  # z σ over the electrode's width


class ElectrodeModel(ABC):
    """Solves for independent current patterns only, however many readings there are.

    The responses are `probes`ᵀ · states, flattened. Complex readings are their real parts, then
    their imaginary ones.
    """

    layout: Layout
    parts: int
    """Two if the potentials are complex."""
    _terminals: scipy.sparse.csr_array
    """Takes a state to the electrodes' potentials, each with its parts."""

    def __init__(self, equations: Equations, data: ElectrodeData, prints: Footprints) -> None:
        self.equations, self.footprints, self.count = equations, prints, data.electrodes.count
        self.width = prints.width(equations.geometry.dim)
        self.currents, self.weights = _balanced(data.currents), _balanced(data.weights)
        self._used = data.currents.any(axis=0) | data.weights.any(axis=0)
        self.contacts: Array = np.ones(self.count)
        self._baseline: Array | float = 0.0
        self._depth, self._is_truncated = 1.0, False
        if data.tall is not None and not isinstance(equations.model, Rods):
            self._depth = data.tall.height
        self._attach()
        probe_basis = _orthonormal_basis(self.weights)
        if not equations.is_linear:
            self._choose(np.unique(self.currents, axis=0).T, probe_basis)
        else:
            patterns = _orthonormal_basis(self.currents)
            same = np.allclose(patterns @ patterns.T, probe_basis @ probe_basis.T)
            self._choose(patterns, patterns if same else probe_basis)

    @abstractmethod
    def _attach(self) -> None:
        """Make the layout and the terminals."""

    @abstractmethod
    def set_contacts(self, contacts: Array | float) -> None: ...

    @abstractmethod
    def contact_sensitivity(self, states: Array, sensitivity: Sensitivity) -> Array:
        """The readings' derivatives in each electrode's log contact impedance. Collective."""

    @property
    def only_conducts(self) -> bool:
        """Whether a factor on the conductivity and the contacts divides every reading."""
        return self.forward.always_floats or isinstance(self.equations.model, Rods)

    def typical_contact(self) -> float:
        """A contact impedance that is small but not negligible. Collective."""
        conductivity = self.equations.background.get("conductivity")
        mean = 1.0 if conductivity is None else float(self.equations.geometry.average(conductivity))
        return TYPICAL_CONTACT * self.width / mean

    def keep_smoothest(self, states: Array, most: int) -> Array:
        """Solve from now on for so many patterns only, and return their states.

        The others decay within a few electrodes of the wall, so the interior hardly changes what
        they do to each other. What they do to the smooth ones follows by reciprocity.
        """
        is_reciprocal = self.patterns is self.probe_basis and self.equations.is_symmetric
        if not (self.equations.is_linear and is_reciprocal) or self.patterns.shape[1] <= most:
            return states
        # They are chosen by the potential in the body: on the electrodes, the contacts dominate.
        inside = self.layout.with_ghosts(states)[self.equations.cell_dofs[:, 0]]
        gram = inside.T @ (self.equations.geometry.volumes[:, None] * inside)
        right = np.linalg.eigh(total(self.layout.comm, gram))[1][:, : -most - 1 : -1]
        whole, smooth, states = self.read(states), self.patterns @ right, states @ right
        self._choose(smooth, smooth)
        self.set_contacts(self.contacts)
        self._is_truncated = True
        self._baseline = whole - self.read(states)
        return states

    def transfer(self) -> Array:
        """The electrodes' potentials for any currents that add up to zero, in the empty body."""
        spokes = self._terminals[:: self.parts].T @ (np.eye(self.count) - 1 / self.count)
        states = self.forward.solve_with(self.equations.tangent(self.equations.zero()), spokes)
        return self._potentials(states) / self._depth

    def after_design(self, left: Array) -> Array:
        """`left` times the matrix that `readings_of` applies."""
        rows = left.reshape(-1, len(self.currents))
        spread = (self._picker.T @ rows.T).reshape(self.count, -1, len(rows))
        mixed = (self._distinct_mixtures.T @ spread).reshape(self.count, -1)
        shape = self.probe_basis.shape[1], self.patterns.shape[1], len(left), self.parts
        product = (self.probe_basis.T @ mixed).reshape(shape)
        return product.transpose(2, 0, 3, 1).reshape(len(left), -1)

    def readings_of(self, responses: Array) -> Array:
        """From columns of responses to columns of readings."""
        shaped = responses.reshape(self.probe_basis.shape[1], -1)
        potentials = (self.probe_basis @ shaped).reshape(
            self.count, self.parts, self.patterns.shape[1], -1
        )
        distinct = (self._distinct_mixtures @ potentials).transpose(1, 0, 2, 3)
        return np.vstack([self._picker @ part.reshape(-1, part.shape[2]) for part in distinct])

    def sensors(self) -> dict[str, Array]:
        """Where the electrodes are, and which of them any reading uses."""
        centres = self.footprints.centres(self.layout.geometry.surface)
        return {"electrodes": centres, "used": self._used}

    def empty_states(self) -> Array:
        return self.forward.solve(self.equations.zero())

    def responses(self, states: Array) -> Array:
        """The probes' values in each state. Collective."""
        return self._blend.T @ total(self.layout.comm, self._terminals @ states)

    def read(self, states: Array) -> Array:
        if not self._is_truncated:
            return self.readings_of(self.responses(states))[:, 0]
        potentials, smooth = self._potentials(states), self.patterns
        rough = potentials - smooth @ (smooth.T @ potentials)
        transfer = (potentials @ smooth.T + smooth @ rough.T) / self._depth
        values = self._picker @ (transfer @ self._distinct_currents.T).ravel()
        return flat(values, self.parts == 2) + self._baseline

    def _potentials(self, states: Array) -> Array:
        parts = total(self.layout.comm, self._terminals @ states)
        return parts if self.parts == 1 else parts[::2] + 1j * parts[1::2]

    def _choose(self, patterns: Array, probe_basis: Array) -> None:
        self.patterns, self.probe_basis = patterns, probe_basis
        first, which = distinct_rows(self.currents)
        if self.equations.is_linear:
            self._distinct_mixtures = self.currents[first] @ patterns / self._depth
            loads = self._terminals[:: self.parts].T @ patterns
        else:
            self._distinct_mixtures = (self.currents[first, None] == patterns.T).all(axis=2) * 1.0
            loads = self._terminals[:: self.parts].T @ patterns / self._depth
        self._distinct_currents = self.currents[first]
        reading, electrode = np.nonzero(self.weights)
        entries = (
            self.weights[reading, electrode],
            (reading, electrode * len(first) + which[reading]),
        )
        self._picker = scipy.sparse.csr_array(entries, shape=(len(which), self.count * len(first)))
        self._blend = np.kron(probe_basis, np.eye(self.parts))
        twins = patterns is probe_basis and self.parts == 1
        self.probes: Array = loads if twins else self._terminals.T @ self._blend
        self.forward = Forward(self.layout, loads)


class CompleteElectrodes(ElectrodeModel):
    """A gains Σ_e ∫_e (y − U_e)(v − V_e) / z_e, and each potential U_e is an unknown."""

    def _attach(self) -> None:
        equations, prints = self.equations, self.footprints
        geometry, self.parts = equations.geometry, equations.components
        if self.parts > 2:
            raise InputError("Electrodes need a scalar state, or a complex one as two components.")
        on_facets = np.column_stack([prints.electrodes, prints.places.facets])
        pairs, element = np.unique(on_facets, axis=0, return_inverse=True)
        self._electrode_of_element = pairs[:, 0]
        first_extra, surface = geometry.space.dofmap.index_map.size_global, geometry.surface
        nodes = np.column_stack(
            [surface.dofs[surface.facets[pairs[:, 1]]], first_extra + pairs[:, 0]]
        )
        self._dofs = equations.expanded(nodes)
        jumps = np.column_stack([prints.places.weights, -np.ones(len(element))])
        self._unit_matrices = np.zeros((len(pairs), geometry.dim + 1, geometry.dim + 1))
        squares = np.einsum("n,ni,nj->nij", prints.areas, jumps, jumps)
        np.add.at(self._unit_matrices, element.ravel(), squares)
        self.layout = Layout(equations, extra_nodes=self.count, extra_pattern=self._dofs)
        self._terminals = self.layout.rows(equations.expanded(first_extra + np.arange(self.count)))

    def set_contacts(self, contacts: Array | float) -> None:
        self.contacts = np.broadcast_to(contacts, self.count) * 1.0
        y = 1 / self.contacts[self._electrode_of_element]
        blocks = np.array([[y.real, -y.imag], [y.imag, y.real]])[: self.parts, : self.parts]
        matrices = np.einsum("nij,abn->niajb", self._unit_matrices, blocks)
        size = self._dofs.shape[1]
        self.forward.coupling = Elements(self._dofs, matrices.reshape(-1, size, size))

    def contact_sensitivity(self, states: Array, sensitivity: Sensitivity) -> Array:
        pick = self.layout.rows(self._dofs.ravel())

        def on_elements(block: Array) -> Array:
            return total(self.layout.comm, pick @ block).reshape(*self._dofs.shape, -1)

        assert self.forward.coupling is not None
        flows = self.forward.coupling.matrices @ on_elements(states)
        fields = [on_elements(block) for block in sensitivity.adjoints]
        columns = []
        for electrode in range(self.count):
            mine = self._electrode_of_element == electrode
            each = [np.tensordot(field[mine], flows[mine], ([0, 1], [0, 1])) for field in fields]
            own = (
                each[0] if len(each) == 1 else np.array([one[:, i] for i, one in enumerate(each)]).T
            )
            columns.append(own.ravel())
        return self.readings_of(np.column_stack(columns))


class RodElectrodes(ElectrodeModel):
    """The current is even over each face, which parts the wavenumbers. A contact is in series."""

    def _attach(self) -> None:
        rods, prints, surface = (
            self.equations.model,
            self.footprints,
            self.equations.geometry.surface,
        )
        assert isinstance(rods, Rods)
        self.layout, self.parts = Layout(self.equations), 1
        shares = prints.areas / np.bincount(prints.electrodes, prints.areas)[prints.electrodes]
        means = scipy.sparse.csr_array((shares, (prints.electrodes, np.arange(len(shares)))))
        at_nodes = means @ surface.interpolation(prints.places) @ self.layout.nodes(surface.dofs)
        self._terminals = scipy.sparse.kron(at_nodes, np.sqrt(rods.weights)[None], format="csr")
        self._in_series = self.currents * self.weights / (self.width * rods.electrode_height)

    def set_contacts(self, contacts: Array | float) -> None:
        self.contacts = np.broadcast_to(contacts, self.count) * 1.0

    def contact_sensitivity(self, states: Array, sensitivity: Sensitivity) -> Array:
        return self._in_series * self.contacts

    def read(self, states: Array) -> Array:
        return super().read(states) + self._in_series @ self.contacts


def electrode_model(
    equations: Equations, data: ElectrodeData, shifts: Array | None = None
) -> ElectrodeModel:
    """`shifts` move the electrodes along a 2D outline. Collective."""
    assert not isinstance(data.electrodes, Ground)
    kind = RodElectrodes if isinstance(equations.model, Rods) else CompleteElectrodes
    return kind(equations, data, footprints(equations.geometry, data.electrodes, shifts))


def _balanced(rows: Array) -> Array:
    """Spread each row's rounding error over the electrodes that it uses."""
    return rows - abs(rows) * (rows.sum(axis=1) / abs(rows).sum(axis=1))[:, None]


def _orthonormal_basis(rows: Array) -> Array:
    unit = rows / np.linalg.norm(rows, axis=1)[:, None]
    strengths, directions = np.linalg.eigh(unit.T @ unit)
    return directions[:, strengths > 1e-10 * strengths[-1]]
