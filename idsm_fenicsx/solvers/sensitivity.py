"""The Jacobian of the responses, from B's cell vectors and the adjoint states."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..support.arrays import BLOCK_ENTRIES, Array, blocks
from ..support.parallel import total
from .forward import Forward

RUN = 12  # columns of a basis, whose loads then stay in the cache
# From so many states, assembling a matrix is cheaper than keeping each cell's vectors: with one
# component, and with several.
MANY_STATES = 20, 50


class Sensitivity:
    """The linearisation at (u, states) of the responses probesᵀ · states, probe after probe.

    `added` holds cell matrices that the operator has besides A and B[u].
    """

    def __init__(
        self, forward: Forward, u: Array, states: Array, probes: Array, added: Array | None = None
    ) -> None:
        layout = forward.layout
        self.geometry, self._equations = layout.geometry, forward.equations
        self.adjoints = forward.adjoints(u, states, probes, added)
        self.local_adjoints = [layout.with_ghosts(block) for block in self.adjoints]
        self.states, self.local_states, self.u = states, layout.with_ghosts(states), u
        self.size = probes.shape[1] * states.shape[1]
        self.reshaped: dict[int, Array] = {}
        """For a coefficient, cell matrices that B has besides its own, for each unit of it."""
        self._vectors: dict[int, Array] = {}
        if not self._is_plain:
            _ = self._b  # assembly is collective, so it cannot wait for a rank that has cells

    def products(self, cells: Array, vectors: Array) -> Array:
        """Each adjoint against each experiment's vector, on each of these cells."""
        dofs = self._equations.cell_dofs[cells]
        if len(self.local_adjoints) == 1:
            return (self.local_adjoints[0][dofs].mT @ vectors).reshape(len(cells), self.size)
        each = [block[dofs].mT @ vectors[:, :, [i]] for i, block in enumerate(self.local_adjoints)]
        return np.concatenate(each, axis=2).reshape(len(cells), self.size)

    def summed(self, cells: Array, vectors: Array) -> Array:
        """`products`, added over the cells."""
        dofs = self._equations.cell_dofs[cells].ravel()
        return self._paired(dofs, vectors.reshape(len(dofs), vectors.shape[2]))

    def of_matrices(self, cells: Array, matrices: Array) -> Array:
        """This rank's share of the derivative along a change of those cells' matrices."""
        local = self.local_states[self._equations.cell_dofs[cells]]
        return -self.summed(cells, self._equations.dense(matrices) @ local)

    def along(self, row: int, cells: Array, directions: Array) -> Array:
        """The derivatives along a few changes of one coefficient, each a column on `cells`.

        Collective.
        """
        derivatives = np.zeros((directions.shape[1], self.size))
        # Most parameters of an outline move only its edge; the last, its value, fills it.
        is_edge = directions[:, :-1].any(axis=1)
        derivatives[-1] = -self._along_one(row, cells[~is_edge], directions[~is_edge, -1])
        cells, directions = cells[is_edge], directions[is_edge]
        for block in blocks(len(cells), 8 * self.size):
            own = cells[block]
            derivatives -= directions[block].T @ self.products(own, self._b_on(row, own))
        return total(self.geometry.comm, derivatives).T

    def along_basis(
        self,
        row: int,
        basis: scipy.sparse.csr_array,
        rates: Array | None = None,
        convert: Callable[[Array], Array] = np.asarray,
    ) -> Array:
        """The derivatives along many local changes: `rates` times each column of `basis`.

        `convert` is a linear map from columns of responses, applied block by block to save
        memory. The cost is linear in the cells. Collective.
        """
        count, width = self._equations.cell_dofs.shape
        rates, columns = np.repeat(np.ones(count) if rates is None else rates, width), []
        runs, step = self._gathering(basis), max(1, BLOCK_ENTRIES // (self.size * RUN))
        for first in range(0, len(runs), step):
            derivatives = []
            for gather, dofs, spans in runs[first : first + step]:
                entries = gather.data * rates[gather.indices], gather.indices, gather.indptr
                loads = self._loads(row, scipy.sparse.csr_array(entries, shape=gather.shape))
                derivatives += [self._paired(dofs[i:j], loads[i:j]) for i, j in spans]
            columns.append(-convert(np.array(derivatives).T))
        return total(self.geometry.comm, np.hstack(columns))

    def _along_one(self, row: int, cells: Array, amounts: Array) -> Array:
        """`summed`, for B's vectors times those amounts."""
        dofs, size = self._equations.cell_dofs, len(self.local_states)
        if len(cells) * (width := dofs.shape[1]) < size:
            return self.summed(cells, self._b_on(row, cells) * amounts[:, None, None])
        where = dofs[cells].ravel(), (cells[:, None] * width + np.arange(width)).ravel()
        gather = scipy.sparse.csr_array((np.repeat(amounts, width), where), (size, dofs.size))
        return self._paired(np.arange(size), self._loads(row, gather))

    def _loads(self, row: int, gather: scipy.sparse.csr_array) -> Array:
        """That matrix times B's cell vectors, for each experiment."""
        is_many = self.states.shape[1] >= MANY_STATES[self._equations.components > 1]
        if is_many and self._is_bare(row):
            return (gather @ self._equations.unit_operator(row)) @ self.local_states
        return gather @ self._on_all(row)

    def _paired(self, dofs: Array, loads: Array) -> Array:
        """Each adjoint against each experiment's load on those unknowns."""
        if len(self.local_adjoints) == 1:
            return (self.local_adjoints[0].take(dofs, axis=0).T @ loads).ravel()
        pairs = zip(self.local_adjoints, loads.T, strict=True)
        return np.column_stack([load @ block[dofs] for block, load in pairs]).ravel()

    def _gathering(self, basis: scipy.sparse.csr_array) -> list[Any]:
        """`gathering`, for each run of a few columns."""
        cache = self._equations.gatherings
        if id(basis) not in cache:
            (gather, dofs, starts), runs = gathering(basis, self._equations.cell_dofs), []
            for first in range(0, basis.shape[1], RUN):
                ends = starts[first : first + RUN + 1]
                own, spans = slice(ends[0], ends[-1]), itertools.pairwise((ends - ends[0]).tolist())
                runs.append((gather[own], dofs[own], list(spans)))
            cache[id(basis)] = basis, runs  # the basis is kept, so that its id is no other's
        return list(cache[id(basis)][1])

    @property
    def _is_plain(self) -> bool:
        return self._equations.is_linear and not self._equations.is_mapped

    def _is_bare(self, row: int) -> bool:
        return self._is_plain and row not in self.reshaped

    @cached_property
    def _b(self) -> list[Array]:
        return self._equations.b_vectors(self.local_states, self.u)

    def _on_all(self, row: int) -> Array:
        """B's cell vectors, one under the other."""
        if row not in self._vectors:
            if self._is_bare(row):
                self._vectors[row] = self._equations.unit_operator(row) @ self.local_states
            else:
                shape = self._equations.cell_dofs.size, self.states.shape[1]
                self._vectors[row] = self._b_on(row, slice(None)).reshape(shape)
        return self._vectors[row]

    def _b_on(self, row: int, cells: Array | slice) -> Array:
        if not self._is_plain:
            return self._b[row][cells]
        equations = self._equations
        matrices = equations.unit_matrices(row)[cells]
        if row in self.reshaped:
            matrices = matrices + self.reshaped[row][cells]
        return equations.dense(matrices) @ self.local_states[equations.cell_dofs[cells]]


def gathering(
    basis: scipy.sparse.csr_array, cell_dofs: Array
) -> tuple[scipy.sparse.csr_array, Array, Array]:
    """The matrix that adds cell vectors into one load for each column, on its own unknowns.

    Also those unknowns, and where each column's begin.
    """
    entries, width, count = basis.tocoo(), cell_dofs.shape[1], cell_dofs.max(initial=0) + 1
    keys = entries.col[:, None].astype(np.int64) * count + cell_dofs[entries.row]
    pairs, rows = np.unique(keys.ravel(), return_inverse=True)
    columns = (entries.row[:, None] * width + np.arange(width)).ravel()
    gather = scipy.sparse.csr_array(
        (np.repeat(entries.data, width), (rows, columns)), shape=(len(pairs), cell_dofs.size)
    )
    return gather, pairs % count, np.searchsorted(pairs, np.arange(basis.shape[1] + 1) * count)
