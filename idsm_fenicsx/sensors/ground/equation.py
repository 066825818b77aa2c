"""Conduction in an endless ground, on a mesh that ends.

Under a line, the ground does not vary across it, and the potential of a point source is a sum of
2D solutions of −∇·(σ∇y) + σk²y = δ, one for each wavenumber k. Far away, each falls as K₀(kr),
which gives the outer boundary its Robin condition. In 3D the potential falls as 1/r.
"""

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import scipy
import ufl
from scipy.special import k0, k0e, k1, k1e

from ...errors import InputError
from ...models.base import Expression, Fields, Form, Model
from ...models.paper import Conductivity
from ...models.physics import Admittivity
from ...support.arrays import Array
from .region import Ground

WAVES = 6  # they meet 1/r to about a thousandth


class Earth(Model):
    """A component for each wavenumber; or two, its real and its imaginary part."""

    couples_components = False

    def __init__(self, model: Model, ground: Ground) -> None:
        if type(model) not in (Conductivity, Admittivity):
            raise InputError("domain.ground needs the model 'conductivity' or 'admittivity'.")
        self.coefficients, self._ground = model.coefficients, ground  # type: ignore[misc]
        self.parts = self._coupled_in = model.components
        self.wavenumbers, self.weights, self._decays = (
            np.zeros(1),
            np.ones(1),
            np.array([1 / ground.reach]),
        )
        if ground.dim == 2:
            self.wavenumbers, self.weights = quadrature(0.7 * ground.spacing, 3 * ground.width)
            far = self.wavenumbers * ground.reach
            self._decays = self.wavenumbers * k1e(far) / k0e(far)
        self.components = self.parts * len(self.weights)

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        return self.b(y, v, background, background)

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        mesh, ground = u["conductivity"].function_space.mesh, self._ground
        numbers = (self.wavenumbers**2, self._decays, ground.centre, 0.7 * ground.reach)
        squares, decays, centre, least = (dolfinx.fem.Constant(mesh, each) for each in numbers)
        outwards = ufl.dot(ufl.FacetNormal(mesh), ufl.SpatialCoordinate(mesh) - centre)
        is_far = ufl.conditional(ufl.gt(outwards, least), 1.0, 0.0)
        y, v = ([each] if self.components == 1 else each for each in (y, v))
        terms = [(u["conductivity"], part, part) for part in range(self.parts)]
        terms += [] if self.parts == 1 else [(-u["susceptance"], 1, 0), (u["susceptance"], 0, 1)]
        inside = outside = 0
        for wave in range(len(self.weights)):
            for value, column, row in terms:
                trial, test = y[self.parts * wave + column], v[self.parts * wave + row]
                inside += value * (
                    ufl.dot(ufl.grad(trial), ufl.grad(test)) + squares[wave] * trial * test
                )
                outside += value * decays[wave] * trial * test
        return inside * ufl.dx + is_far * outside * ufl.ds(degree=2)


def quadrature(nearest: float, farthest: float) -> tuple[Array, Array]:
    """Wavenumbers k and weights w with Σ w K₀(kr) = 1/2r, in value and slope, between those r."""
    distances = np.geomspace(1, farthest / nearest, 40)

    def misses(logs: Array) -> Array:
        wavenumbers, weights = np.exp(logs.reshape(2, WAVES))
        phases = np.outer(distances, wavenumbers)
        return np.concatenate(
            [2 * distances * (each @ weights) - 1 for each in (k0(phases), phases * k1(phases))]
        )

    guess = np.log(np.geomspace(0.3 / distances[-1], 2.0, WAVES))
    logs = scipy.optimize.least_squares(misses, np.concatenate([guess, guess - 1]), max_nfev=60).x
    wavenumbers, weights = np.exp(logs.reshape(2, WAVES)) / nearest
    return wavenumbers, weights
