"""Point sources one scattering length inside the boundary, and detectors on it."""

import numpy as np
from scipy.spatial import KDTree

from ...domains.geometry import Geometry
from ...domains.locating import locate
from ...domains.placement import on_surface
from ...errors import InputError
from ...solvers.equations import Equations
from ...solvers.forward import Forward
from ...solvers.layout import Layout
from ...support.arrays import Array
from ...support.parallel import total
from .data import OptodeData


class OptodeModel:
    """Collective."""

    def __init__(self, equations: Equations, data: OptodeData) -> None:
        geometry, surface = equations.geometry, equations.geometry.surface
        if "scattering" not in equations.background:
            raise InputError("Optodes need the model 'optical'.")
        self.equations, self.pairs, self.layout = equations, data.pairs, Layout(equations)
        self.sources = surface.positions(on_surface(geometry, data.sources, "optodes.sources"))
        places = on_surface(geometry, data.detectors, "optodes.detectors")
        self.detectors = surface.positions(places)
        self._trace = surface.interpolation(places) @ self.layout.nodes(surface.dofs)
        self.probes = self.layout.for_each_component(self._trace.T.toarray())
        self.forward = Forward(self.layout, self.loads())

    def loads(self) -> Array:
        geometry, count = self.equations.geometry, self.equations.components
        depth = 1 / float(geometry.average(self.equations.background["scattering"]))
        if not depth < geometry.radius / 2:
            raise InputError(
                f"The scattering length, {depth:.3g}, is as large as the body. Check the units."
            )
        at_nodes = self.layout.at(
            self.sources + depth * _inwards(geometry, self.sources)
        ).T.toarray()
        return self.layout.for_each_component(at_nodes)[:, ::count]

    def empty_states(self) -> Array:
        return self.forward.solve(self.equations.zero())

    def fields(self, states: Array) -> Array:
        """At every detector, from every source."""
        parts = total(self.layout.comm, self._trace @ self.layout.by_node(states))
        parts = parts.reshape(len(parts), self.equations.components, -1)
        return parts[:, 0] + 1j * parts[:, 1] if parts.shape[1] == 2 else abs(parts[:, 0])

    def read(self, states: Array) -> Array:
        return self.fields(states)[self.pairs[:, 1], self.pairs[:, 0]]

    def sensors(self) -> dict[str, Array]:
        return {"sources": self.sources, "detectors": self.detectors}


def _inwards(geometry: Geometry, points: Array) -> Array:
    """Normals that are smoothed over a few facets, so that a vertex has one too."""
    surface = geometry.surface
    near = KDTree(surface.vertices).query(
        points, k=min(3**geometry.dim // 2 + 1, len(surface.vertices))
    )[1]
    around = surface.vertices[near] - surface.vertices[near].mean(axis=1, keepdims=True)
    normals = np.linalg.eigh(around.mT @ around)[1][:, :, 0]
    ahead, behind = (
        locate(geometry, points + side * surface.spacing * normals)[1].min(axis=1)
        for side in (1, -1)
    )
    return normals * np.where(ahead > behind, 1, -1)[:, None]
