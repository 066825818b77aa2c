"""A thin insulating crack, which cuts the mesh's edges that cross it. It needs no new mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..shapes.fracture import Fracture
from ..solvers.equations import Equations
from ..support.arrays import Array
from ..support.parallel import anywhere
from .base import Effect, Part, Prior
from .body import ScaledBody
from .scene import Scene

TYPICAL_HALF, SIZE_SPREAD = 0.25, 0.7  # of its extent, in radii; and of that logarithm
BEND_SPREADS, STRETCH_SPREAD = (0.4, 0.2), 0.2
HALO = 0.3  # cells: an edge that passes as near is partly cut, which keeps the misfit continuous
LEAK = 1e-5  # of a cut edge's conductance, so that no vertex floats
MOST_BOOST = 10.0  # of a cut cell's remaining edges
SECANT = 0.6  # cells, to either side: long enough to average out the mesh's own ripple


@dataclass(frozen=True, eq=False)
class Crack(Part):
    layer, is_object = 1, True

    shape: Fracture

    @property
    def parameters(self) -> Array:
        return self.shape.parameters

    @property
    def limits(self) -> Array:
        return np.repeat([0.15, 0.35], [self.shape.dim, len(self.parameters) - self.shape.dim])

    def stepped(self, step: Array) -> Self:
        return replace(self, shape=replace(self.shape, parameters=self.parameters + step))

    def prior(self) -> Prior:
        dim, offsets = self.shape.dim, self.parameters.copy()
        offsets[dim] -= np.log(TYPICAL_HALF)
        offsets[:dim] = offsets[dim + 1 : 2 * dim] = 0  # any place and direction is as likely
        shape = BEND_SPREADS if dim == 2 else (STRETCH_SPREAD,) * 2
        return Prior.normal(
            offsets, np.array([*[0.6] * dim, SIZE_SPREAD, *[1.2] * (dim - 1), *shape])
        )

    def apply(self, scene: Scene) -> Effect:
        """A cut changes conductances by orders of magnitude, so its derivatives are secants."""
        body, shape = scene.body, self.shape
        reach = np.linalg.norm(shape.points - shape.centre, axis=1).max()
        near = np.flatnonzero(
            np.linalg.norm(body.centres - shape.centre, axis=1) < reach + 3 * body.cell_reach
        )
        cuts = edge_cuts(body.vertices[body.geometry.cells[near]], shape.coordinates, shape.half)
        for row in diffusive_rows(body):
            scene.reshaped[row] = cut(
                body.medium.equations, row, near, cuts, scene.reshaped.get(row)
            )
        length = SECANT * body.geometry.cell_size / body.geometry.radius
        steps = np.where(
            np.arange(len(self.parameters)) < shape.dim, length, min(length / shape.half, 0.4)
        )
        return Effect(lambda about: about.of_secants(self, steps))


def diffusive_rows(body: ScaledBody) -> list[int]:
    """The coefficients that carry a flux, which a crack stops. Collective."""
    equations = body.medium.equations
    if not equations.is_linear or equations.is_mapped:
        return []
    rows = [row for row, each in enumerate(body.mixing) if anywhere(body.geometry.comm, each)]
    return rows + [row for row, name in enumerate(equations.names) if name == "susceptance"]


def edge_cuts(
    corners: Array, coordinates: Callable[[Array], tuple[Array, Array]], half: float
) -> Array:
    """For those cells, the share by which the edge between each two corners is cut; and the square
    of its length along the crack. The two are stacked.
    """
    count, corner_count, dim = corners.shape
    across, along = coordinates(corners.reshape(-1, dim))
    one = across.reshape(count, corner_count, 1)
    along, other = along.reshape(count, corner_count, 1, dim - 1), one.mT
    share = np.where(
        one * other < 0, abs(one) / (abs(one) + abs(other) + 1e-300), abs(one) > abs(other)
    )
    place = along + share[..., None] * (along.swapaxes(1, 2) - along)
    lengths = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3) + 1e-300
    beside = 1 - abs(one + share * (other - one)) / (HALO * lengths)
    within = 0.5 + (1 - np.linalg.norm(place, axis=3)) * half / lengths
    heights = np.clip([beside, within], 0, 1)
    cuts = (1 - LEAK) * (heights**2 * (3 - 2 * heights)).prod(axis=0) * (1 - np.eye(corner_count))
    return np.array([cuts, np.maximum(lengths**2 - (one - other) ** 2, 0)])


def cut(equations: Equations, row: int, cells: Array, edges: Array, before: Array | None) -> Array:
    """What those cuts add to a coefficient's unit matrices, with what was added `before`."""
    unit, corners, parts = equations.unit_matrices(row), edges.shape[2], equations.components
    added = np.zeros(unit.shape) if before is None else before
    is_cut = edges[0].any(axis=(1, 2))
    cells, (cuts, along) = cells[is_cut], edges[:, is_cut]
    whole = equations.dense(unit[cells] + added[cells]).reshape(-1, corners, parts, corners, parts)
    most = cuts.max(axis=(1, 2), keepdims=True, initial=0)
    # A cut cell keeps only its edges of positive conductance, or it could become indefinite.
    leading = whole[:, :, 0, :, :].sum(axis=3)
    conducts = leading * np.sign(leading[:, :1, :1]) < 0
    kept = 1 - most + (most - cuts) * conducts
    # A crack stops no current along itself, so the edges that are left take that over.
    energies, spared = -leading * np.sign(leading[:, :1, :1]) * along, (1 - cuts) * conducts
    lost, left = (
        np.sum(energies * each, axis=(1, 2), keepdims=True) for each in (1 - kept, spared)
    )
    kept += spared * np.maximum(lost, 0) / (left + np.maximum(lost, 0) / MOST_BOOST + 1e-300)
    change = whole * ((kept - 1) * (1 - np.eye(corners)))[:, :, None, :, None]
    change[:, np.arange(corners), :, np.arange(corners)] = -change.sum(axis=3).swapaxes(0, 1)
    added[cells] += change.reshape(len(cells), corners * parts, corners * parts)[
        :, *equations.pairs
    ]
    return added
