"""Λ_α for readings at points: one Robin solve, with the points' shares of Γ as the boundary mass
matrix M.
"""

import numpy as np
import scipy.sparse

from ...domains.surface import Places
from ...solvers.forward import Forward
from ...solvers.layout import Elements
from ...solvers.linear import LinearSolver
from ...support.arrays import Array
from ...support.parallel import total


class RobinMap:
    """extend(v) = (A + M/α)⁻¹ M v/α, and Λ_α v = (v − T extend(v))/α.

    Experiments with the same A and the same measured points share one factorisation.
    """

    def __init__(
        self,
        forward: Forward,
        trace: scipy.sparse.csr_array,
        places: Places,
        shares: Array,
        alpha: float,
    ) -> None:
        self.alpha, self._trace, self._shares, layout = alpha, trace, shares, forward.layout
        self._comm = layout.comm
        kind = np.arange(shares.shape[1])
        if forward.equations.a_is_fixed:
            kind = np.unique(shares.T, axis=0, return_inverse=True)[1].ravel()
        self._groups = [np.flatnonzero(kind == each) for each in np.unique(kind)]
        surface = layout.geometry.surface
        dofs = surface.dofs[surface.facets[places.facets]]
        products = places.weights[:, :, None] * places.weights[:, None, :] / alpha
        self._masses = [
            layout.assemble(Elements(dofs, shares[:, g[0], None, None] * products))
            for g in self._groups
        ]
        self._springs, lagged = forward.coupling, not forward.equations.a_is_fixed
        self._solvers = [LinearSolver(layout, "robin", lagged=lagged) for _ in self._groups]

    def set_operators(self, matrices: list[Array]) -> None:
        for group, mass, solver in zip(self._groups, self._masses, self._solvers, strict=True):
            solver.set_matrix(matrices[group[0] if len(matrices) > 1 else 0], self._springs, mass)

    def apply(self, values: Array) -> Array:
        """Λ_α v."""
        return (
            values - total(self._comm, self._trace @ self._extend(values, transpose=False))
        ) / self.alpha

    def lift(self, difference: Array) -> tuple[Array, Array]:
        fluxes = self.apply(difference)
        return self._extend(fluxes, transpose=True), np.sqrt(self._shares) * fluxes

    def _extend(self, values: Array, *, transpose: bool) -> Array:
        loads = self._trace.T @ (self._shares * values / self.alpha)
        for group, solver in zip(self._groups, self._solvers, strict=True):
            loads[:, group] = solver.solve(loads[:, group], transpose=transpose)
        return loads
