"""The loss of a hidden wall, or its transfer coefficient: a Gaussian profile along it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from ..domains.wall import HiddenWall
from ..support.arrays import Array
from .base import Effect
from .gaussian import Gaussian, Kernel, matern
from .scene import Scene

LENGTHS = (0.4, 0.8, 1.6, 3.2, 6.4)  # of correlation, in thicknesses
FLAW_REACH = 0.2  # thicknesses: how far a flaw may reach beyond where it seems to end
# Of the worst flaw: the spread away from any, and that of an even loss.
ELSEWHERE, EVEN_SHARE = 0.06, 0.1
SPREADS = {"loss": (0.003, 0.5), "transfer": (0.01, 3.0)}  # between which the evidence chooses
DEEPEST = 0.95  # of the thickness


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile(Gaussian):
    layer, is_object = 1, True

    wall: HiddenWall
    localisings: int = 0

    def profile(self, values: Array | None = None) -> tuple[Array, Array]:
        """At the wall's points, for columns of values or its own; and the derivative of that."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class Loss(Profile):
    """The mesh recedes with the wall, so any condition on it moves along. Values are in
    thicknesses.
    """

    longest_step: ClassVar[float] = 0.2

    def profile(self, values: Array | None = None) -> tuple[Array, Array]:
        shares = (self.wall.basis @ (self.values if values is None else values)).T
        rates = (shares < DEEPEST) * self.wall.thickness
        return (np.minimum(shares, DEEPEST) * self.wall.thickness).T, rates.T

    def apply(self, scene: Scene) -> Effect:
        geometry, (loss, rates) = scene.body.geometry, self.profile()
        following, directions = self.wall.following
        corners = (geometry.vertices + (following @ loss)[:, None] * directions)[geometry.cells]
        slopes, stiffness = receded(corners)
        unit = scene.body.medium.equations.unit_matrices(0)
        scene.reshaped[0] = scene.reshaped.get(0, 0) + stiffness.reshape(unit.shape) - unit

        def changes() -> Iterator[tuple[Array, Array]]:
            """Moving a cell's corners by V changes K by tr(G) K − K G − Gᵀ K, with G = V · ∇φ."""
            values = (scene.body.background + scene.u)[0]
            along = np.einsum("cad,cbd->cab", directions[geometry.cells], slopes)
            for moves in (following @ (rates[:, None] * self.wall.basis)).T:
                cells = np.flatnonzero(geometry.incidence.T @ (moves != 0))
                transport, own = moves[geometry.cells[cells], None] * along[cells], stiffness[cells]
                turned = own @ transport
                change = np.einsum("caa->c", transport)[:, None, None] * own - turned - turned.mT
                yield cells, (values[cells, None, None] * change).reshape(len(cells), unit.shape[1])

        return Effect(lambda about: about.of_matrices(changes()))


@dataclass(frozen=True, eq=False, kw_only=True)
class Transfer(Profile):
    """h is `scale` times the exponential of the values, where the sound wall has `sound`."""

    sound: float
    scale: float

    def profile(self, values: Array | None = None) -> tuple[Array, Array]:
        transfer = self.scale * np.exp(
            self.wall.basis @ (self.values if values is None else values)
        )
        return transfer, transfer

    def apply(self, scene: Scene) -> Effect:
        transfer, (cells, masses, means) = self.profile()[0], self.wall.cells
        scene.matrices = self.wall.transfer_matrices(transfer - self.sound)
        rates = means @ (transfer[:, None] * self.wall.basis)
        return Effect(
            lambda about: about.of_matrices((cells, masses * each[:, None]) for each in rates.T)
        )


def receded(corners: Array) -> tuple[Array, Array]:
    """The gradients of each cell's basis functions, and its Laplacian's matrix."""
    edges, dim = corners[:, 1:] - corners[:, :1], corners.shape[2]
    inverse = np.linalg.inv(edges).mT
    slopes = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
    volumes = abs(np.linalg.det(edges)) / (2 if dim == 2 else 6)
    return slopes, volumes[:, None, None] * slopes @ slopes.mT


def localised(part: Profile) -> Profile:
    """The same profile, under a prior that expects flaws only about those that it has."""
    sites = part.wall.sites / part.wall.typical
    near = np.exp(-cdist(sites, sites, "sqeuclidean") / (2 * FLAW_REACH**2))
    sizes = near @ np.maximum(part.values - np.quantile(part.values, 0.25), 0) / near.sum(axis=1)
    sizes = np.hypot(sizes / (sizes.max() or 1.0), ELSEWHERE)

    def covariance(length: float) -> Array:
        return np.outer(sizes, sizes) * matern(sites, np.full(len(sites), length)) + EVEN_SHARE**2

    kernels = [Kernel(partial(covariance, each), each) for each in LENGTHS]
    return replace(part, kernels=kernels, localisings=part.localisings + 1)


def profile_of(wall: HiddenWall, unknown: str, sound: float, conductivity: float) -> Profile:
    sites, ones = wall.sites / wall.typical, np.ones(len(wall.sites))
    kernels = [Kernel(partial(matern, sites, each * ones), each) for each in LENGTHS]
    spreads = SPREADS[unknown]
    common: dict[str, Any] = {"wall": wall, "values": 0 * ones, "kernels": kernels, "choice": 1}
    common |= {"spread": spreads[0], "spreads": spreads}
    if unknown == "loss":
        return Loss(**common)
    return Transfer(**common, sound=sound, scale=sound or 0.1 * conductivity / wall.typical)
