"""A change of the conductivity's tensor, which is what a crack looks like from afar."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from .base import Effect
from .body import ScaledBody
from .gaussian import Gaussian, Kernel
from .scene import Scene
from .wall import receded


@dataclass(frozen=True, eq=False, kw_only=True)
class Tensors(Gaussian):
    """σ becomes σ (I + U), with a symmetric U at each site of the lattice."""

    layer = 1
    units: Array
    """An orthonormal basis of the symmetric matrices."""

    @classmethod
    def on(cls, body: ScaledBody) -> "Tensors":
        dim, sites = body.geometry.dim, len(body.geometry.lattice.centres)
        units = np.eye(dim * dim).reshape(dim, dim, dim, dim)[np.triu_indices(dim)]
        units = (units + units.mT) / np.linalg.norm(units + units.mT, axis=(1, 2), keepdims=True)
        count = sites * len(units)
        return cls(units=units, values=np.zeros(count), kernels=[Kernel.white(count)])

    def matrices(self, values: Array) -> Array:
        return np.tensordot(values.reshape(-1, len(self.units)), self.units, 1)

    def apply(self, scene: Scene) -> Effect:
        geometry, bumps = scene.body.geometry, scene.body.geometry.lattice.bumps
        slopes = receded(geometry.corners(slice(None)))[0][:, None]
        each = geometry.volumes[:, None, None, None] * slopes @ self.units @ slopes.mT
        each = each.reshape(len(each), len(self.units), (geometry.dim + 1) ** 2)
        amounts = bumps @ self.values.reshape(-1, len(self.units))
        scene.reshaped[0] = scene.reshaped.get(0, 0) + np.einsum("cu,cuk->ck", amounts, each)

        def changes() -> Iterator[tuple[Array, Array]]:
            columns, values = bumps.tocsc(), (scene.body.background + scene.u)[0]
            for own in map(slice, columns.indptr[:-1], columns.indptr[1:]):
                cells, heights = columns.indices[own], columns.data[own]
                for unit in each[cells].swapaxes(0, 1):
                    yield cells, (values[cells] * heights)[:, None] * unit

        return Effect(lambda about: about.of_matrices(changes()))
