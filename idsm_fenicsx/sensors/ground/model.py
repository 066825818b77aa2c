"""A unit current at each electrode, and the potentials that it raises at all the others."""

from typing import Any

import numpy as np
import scipy.sparse

from ...errors import InputError
from ...solvers.equations import Equations
from ...solvers.forward import Forward
from ...solvers.layout import Layout
from ...support.arrays import Array
from ...support.parallel import total
from ..electrodes.data import ElectrodeData
from ..electrodes.instrument import joined
from .equation import Earth
from .layout import half_space
from .region import Ground

NEAR_ZERO = 2e-4  # of its terms' sizes: a smaller reading is all cancellation


class GroundModel:
    """Complex readings are their real parts, then their imaginary ones. Collective."""

    def __init__(self, equations: Equations, data: ElectrodeData) -> None:
        earth, ground = equations.model, data.electrodes
        assert isinstance(earth, Earth) and isinstance(ground, Ground)
        if (shared := (data.currents * data.weights).any(axis=1)).any():
            raise InputError(
                f"Reading {shared.argmax() + 1} is taken on an electrode that carries current. In "
                "the ground, electrodes are points, where that has no finite value."
            )
        self.equations, self.ground, self.parts = equations, ground, earth.parts
        self.currents, self.weights, self.layout = data.currents, data.weights, Layout(equations)
        blend = np.kron(np.sqrt(earth.weights)[None], np.eye(self.parts))
        terminals = scipy.sparse.kron(self.layout.at(ground.points), blend, format="csr")
        self.probes: Array = terminals.T.toarray(order="F")
        self._touched = np.unique(terminals.indices)
        self._terminals = terminals[:, self._touched]
        loads = self.probes if self.parts == 1 else self.probes[:, ::2]
        self.forward = Forward(self.layout, loads, role="fit")
        pairs = zip(
            *(map(np.flatnonzero, each) for each in (data.weights, data.currents)), strict=True
        )
        row, read, driven = np.array(
            [(row, m, a) for row, (ms, sources) in enumerate(pairs) for m in ms for a in sources]
        ).T
        entries = data.weights[row, read] * data.currents[row, driven]
        self.design = scipy.sparse.vstack(
            [
                scipy.sparse.csr_array(
                    (entries, (row, (read * self.parts + part) * ground.count + driven)),
                    shape=(len(data.currents), self.parts * ground.count**2),
                )
                for part in range(self.parts)
            ]
        )
        """The matrix from responses to readings."""
        self.uniform, self.gross = half_space(
            ground.flattened, data.currents, data.weights, is_buried=True
        )
        """The readings in flat ground of unit conductivity, and the sizes of their terms."""
        self.design = (
            scipy.sparse.diags_array(np.tile(self._corrections(), self.parts)) @ self.design
        )

    def empty_states(self) -> Array:
        return self.forward.solve(self.equations.zero())

    def read(self, states: Array) -> Array:
        potentials = self._terminals @ states[self._touched]
        return self.design @ total(self.layout.comm, potentials).ravel()

    def sensors(self) -> dict[str, Any]:
        used = self.currents.any(axis=0) | self.weights.any(axis=0)
        return {"electrodes": self.ground.points, "used": used} | self.ground.on_the_map

    def _corrections(self) -> Array:
        """A point source is singular, and the mesh misses each reading by a share of it.

        That share is known in a uniform half-space, so this mesh is laid flat and solved as one.
        """
        equations, dim = self.equations, self.ground.dim
        nodes, background = equations.geometry.mesh.geometry.x, equations.background
        heights, ones = nodes[:, dim - 1].copy(), np.ones(len(equations.geometry.cells))
        try:
            nodes[:, dim - 1] = self.ground.centre[-1] - self.ground.burial(nodes[:, :dim])
            equations.set_background({name: ones * (name == "conductivity") for name in background})
            rough = joined(self.read(self.empty_states()), self.parts == 2).real
        finally:
            nodes[:, dim - 1] = heights
            equations.set_background(background)
        return 1 + (self.uniform - rough) * rough / (rough**2 + (NEAR_ZERO * self.gross) ** 2)
