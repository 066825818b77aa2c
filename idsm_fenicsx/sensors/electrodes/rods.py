"""A tall body whose inclusions run through it, as a few 2D problems.

With insulating ends the state is Σ_k cos(κ_k z) y_k(x, y), and each y_k solves −∇·(σ∇y) + σκ² y =
f. Electrodes whose current is even over their face see Σ_k c_k (L + κ_k²)⁻¹, with L the 2D
operator. A few other wavenumbers and weights give the same sum on all of L's spectrum.
"""

from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import scipy

from ...errors import InputError
from ...models.base import Expression, Fields, Form
from ...models.paper import Conductivity, absorption, diffusion
from ...support.arrays import Array

WAVES = 4  # they meet the full sum to a fraction of a per cent
LONG = 100.0  # radii, which stand for an endless body
FULL = 0.95  # of the height: electrodes as tall as this make the body flat


@dataclass(frozen=True)
class Tall:
    """A 2D outline that is a prism from z = 0 to `height`, which may be infinite.

    The electrodes' middles are at `level`, by default half way. They are `electrode_height` tall,
    by default as tall as wide.
    """

    height: float
    level: float | None = None
    electrode_height: float | None = None

    def __post_init__(self) -> None:
        if not self.height > 0 or not (self.electrode_height or 1) > 0:
            raise InputError("domain.height and electrodes.height must be positive.")
        if np.isfinite(self.height) and not 0 <= (self.level or 0) <= self.height:
            raise InputError(
                f"electrodes.level is {self.level:g}, outside the body, which runs from z = 0 to "
                f"{self.height:g}."
            )

    def span(self, width: float, radius: float) -> tuple[float, float, float]:
        """The body's height, and the ends of the electrodes within it."""
        height = min(self.height, LONG * radius)
        level = height / 2 if self.level is None or height < self.height else self.level
        half = (self.electrode_height or width) / 2
        return height, max(level - half, 0.0), min(level + half, height)

    def is_flat(self, width: float, radius: float) -> bool:
        height, bottom, top = self.span(width, radius)
        return top - bottom >= FULL * height


class Rods(Conductivity):
    """One component for each wavenumber."""

    components, couples_components = WAVES, False

    def __init__(self, tall: Tall, width: float, radius: float) -> None:
        height, bottom, top = tall.span(width, radius)
        self.electrode_height = top - bottom
        self.wavenumbers, self.weights = _quadrature(height, bottom, top, width, radius)

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        return self._energy(background["conductivity"], y, v)

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        return self._energy(u["conductivity"], y, v)

    def _energy(self, conductivity: Expression, y: Expression, v: Expression) -> Form:
        squares = dolfinx.fem.Constant(conductivity.function_space.mesh, self.wavenumbers**2)
        decay = (absorption(conductivity * squares[k], y[k], v[k]) for k in range(WAVES))
        return sum(decay, diffusion(conductivity, y, v))


def _quadrature(
    height: float, bottom: float, top: float, width: float, radius: float
) -> tuple[Array, Array]:
    """Wavenumbers κ and weights w with Σ w/(λ + κ²) near the exact sum, for every λ that counts."""
    waves = np.pi / height * np.arange(min(int(30 * height / (top - bottom)) + 2, 100_000))
    profile = np.cos(waves * (top + bottom) / 2) * np.sinc(waves * (top - bottom) / (2 * np.pi))
    spectrum = np.geomspace(0.8 / radius, max(3 / width, 40 / radius), 40) ** 2
    exact = (np.where(waves > 0, 2, 1) * profile**2 / height) @ (
        1 / np.add.outer(waves**2, spectrum)
    )

    def misses(logs: Array) -> Array:
        wavenumbers, weights = np.exp(logs.reshape(2, WAVES)) / radius
        return weights @ (1 / np.add.outer(wavenumbers**2, spectrum)) / exact - 1

    guess = np.log(np.geomspace(0.5, 20, WAVES))
    start = np.concatenate([guess, guess - 1])
    logs = scipy.optimize.least_squares(misses, start, bounds=(np.repeat([-3, -20], WAVES), 8)).x
    wavenumbers, weights = np.exp(logs.reshape(2, WAVES)) / radius
    return wavenumbers, weights
