"""How readings respond to the coefficients, from B's cell vectors and adjoint states."""

from functools import cached_property

import numpy as np
import scipy.sparse

from ..support.arrays import Array, blocks
from ..support.parallel import total
from .forward import Forward


class Sensitivity:
    """The linearisation at (u, states) of the responses probesᵀ · states, probe after probe."""

    def __init__(self, forward: Forward, u: Array, states: Array, probes: Array) -> None:
        layout = forward.layout
        self.geometry, self._equations = layout.geometry, forward.equations
        self.adjoints = forward.adjoints(u, states, probes)
        self.local_adjoints = [layout.with_ghosts(block) for block in self.adjoints]
        self.local_states, self._u = layout.with_ghosts(states), u
        self.size = probes.shape[1] * states.shape[1]
        if not self._is_plain:
            _ = self._b  # assembly is collective, so it cannot wait for a rank that has cells

    def of_cells(self, row: int, cells: Array) -> Array:
        """The derivatives in one coefficient on each of these cells: (cells, responses)."""
        return -self.products(cells, self._b_on(row, cells))

    def products(self, cells: Array, vectors: Array) -> Array:
        """Each adjoint against each experiment's vector, on each of these cells."""
        dofs = self._equations.cell_dofs[cells]
        if len(self.local_adjoints) == 1:
            return (self.local_adjoints[0][dofs].mT @ vectors).reshape(len(cells), self.size)
        each = [block[dofs].mT @ vectors[:, :, [i]] for i, block in enumerate(self.local_adjoints)]
        return np.concatenate(each, axis=2).reshape(len(cells), self.size)

    def summed(self, cells: Array, vectors: Array) -> Array:
        """`products`, added over the cells."""
        if len(self.local_adjoints) > 1:
            return self.products(cells, vectors).sum(axis=0)
        adjoints = self.local_adjoints[0][self._equations.cell_dofs[cells].ravel()]
        return (adjoints.T @ vectors.reshape(len(adjoints), vectors.shape[2])).ravel()

    def along(self, row: int, cells: Array, directions: Array | scipy.sparse.csr_array) -> Array:
        """The derivatives along changes of one coefficient, each a column on `cells`.

        Collective.
        """
        derivatives = np.zeros((directions.shape[1], self.size))
        if isinstance(directions, np.ndarray):
            # Most parameters of an outline move only its edge; its value fills it.
            counts = np.count_nonzero(directions[:, :-1], axis=1)
            inner = np.flatnonzero(counts == 0)
            derivatives[-1] = -self.summed(
                cells[inner], self._b_on(row, cells[inner]) * directions[inner, -1, None, None]
            )
            cells, directions = cells[counts > 0], directions[counts > 0]
        for block in blocks(len(cells), 8 * self.size):
            derivatives += directions[block].T @ self.of_cells(row, cells[block])
        return total(self.geometry.comm, derivatives).T

    def on_lattice(self, bumps: scipy.sparse.csr_array) -> list[Array]:
        """`along` for every coefficient, with directions that cover all cells. Collective."""
        cells = np.arange(bumps.shape[0])
        return [self.along(row, cells, bumps) for row in range(len(self._equations.names))]

    @property
    def _is_plain(self) -> bool:
        return self._equations.is_linear and not self._equations.is_mapped

    @cached_property
    def _b(self) -> list[Array]:
        return self._equations.b_vectors(self.local_states, self._u)

    def _b_on(self, row: int, cells: Array) -> Array:
        if self._is_plain:
            return self._equations.b_on_cells(self.local_states, row, cells)
        return self._b[row][cells]
