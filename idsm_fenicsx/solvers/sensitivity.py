"""How readings respond to the coefficients: every derivative in u, from B's cell vectors and
adjoint states.
"""

import numpy as np
import scipy.sparse

from ..support.arrays import Array, blocks
from ..support.parallel import total
from .forward import Forward


class Sensitivity:
    """The linearisation at (u, states) of the responses probesᵀ · states, flattened probe by probe."""

    def __init__(self, forward: Forward, u: Array, states: Array, probes: Array) -> None:
        layout = forward.layout
        self.geometry = layout.geometry
        self.adjoints = forward.adjoints(u, states, probes)
        self._local_adjoints = [layout.with_ghosts(block) for block in self.adjoints]
        self._b = forward.equations.b_vectors(layout.with_ghosts(states))
        self.size = probes.shape[1] * states.shape[1]

    def of_cells(self, row: int, cells: Array) -> Array:
        """The responses' derivatives in one coefficient on each of these cells, of shape (cells,
        responses).
        """
        b, corners = self._b[row][cells], self.geometry.cells[cells]
        if len(self._local_adjoints) == 1:
            products = self._local_adjoints[0][corners].mT @ b
        else:
            each = [
                block[corners].mT @ b[:, :, [i]] for i, block in enumerate(self._local_adjoints)
            ]
            products = np.concatenate(each, axis=2)
        return -products.reshape(len(cells), self.size)

    def along(self, row: int, cells: Array, directions: Array | scipy.sparse.csr_array) -> Array:
        """The derivatives along changes of one coefficient, given as columns of values on `cells`.

        Collective.
        """
        derivatives = np.zeros((directions.shape[1], self.size))
        for block in blocks(len(cells), 8 * self.size):
            derivatives += directions[block].T @ self.of_cells(row, cells[block])
        return total(self.geometry.comm, derivatives).T
