"""Models beyond the paper's five: complex admittivity, diffusing light, and heat."""

import copy
from collections.abc import Mapping
from typing import Any, Self

from mpi4py import MPI  # noqa: F401

import dolfinx
from ufl import as_vector, ds, dx, grad, inner

from ..errors import InputError
from ..support.arrays import Array
from .base import Coefficient, Expression, Fields, Form, Model
from .paper import POSITIVE, ConductivityPotential, absorption, diffusion

LIGHT_SPEED = 299_792_458e3  # mm/s


def times_i(y: Expression) -> Expression:
    """A complex state is the pair of its real and imaginary parts."""
    return as_vector([-y[1], y[0]])


class Admittivity(Model):
    """−∇·((σ + iβ)∇y) = f."""

    components = 2
    coefficients = (
        Coefficient("conductivity", background=1.0, limits=POSITIVE),
        Coefficient("susceptance"),
    )

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        return self.b(y, v, background, background)

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        return diffusion(u["conductivity"], y, v) + diffusion(u["susceptance"], times_i(y), v)


class Optical(Model):
    """Photon diffusion: −∇·(D∇y) + (μa + iωn/c) y = f, with D = 1/(3(μa + μs′)).

    On Γ, D ∂y/∂ν + y (1 − R)/(2(1 + R)) = 0, where R is the share that the surface reflects.
    """

    coefficients = (
        Coefficient("absorption", background=0.01, limits=POSITIVE),
        Coefficient("scattering", background=1.0, limits=POSITIVE),
    )

    def __init__(self, refractive_index: float = 1.33) -> None:
        if not 1 <= refractive_index <= 3:
            raise InputError("model.refractive_index must lie between 1 and 3.")
        self.refractive_index, self._frequency = refractive_index, 0.0

    def modulated(self, frequency: float) -> Self:
        """The same medium, for light of that frequency in Hz."""
        other = copy.copy(self)
        other._frequency, other.components = frequency, 2 if frequency else 1
        return other

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        def constant(value: float) -> Any:  # so that another value compiles nothing
            return dolfinx.fem.Constant(background["absorption"].function_space.mesh, float(value))

        n = self.refractive_index
        reflected = -1.440 / n**2 + 0.710 / n + 0.668 + 0.0636 * n
        form = diffusion(_diffusivity(background["absorption"], background["scattering"]), y, v)
        form += background["absorption"] * inner(y, v) * dx
        form += constant((1 - reflected) / (2 * (1 + reflected))) * inner(y, v) * ds
        if self._frequency:
            form += (
                constant(6.283185307179586 * self._frequency * n / LIGHT_SPEED)
                * inner(times_i(y), v)
                * dx
            )
        return form

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        return (u["absorption"] * inner(y, v) + u["scattering"] * inner(grad(y), grad(v))) * dx

    def terms(self, u: Mapping[str, Array], background: Mapping[str, Array]) -> Mapping[str, Array]:
        """The change of μa itself, and the change of D."""
        before = [background[name] for name in ("absorption", "scattering")]
        after = _diffusivity(before[0] + u["absorption"], before[1] + u["scattering"])
        return {"absorption": u["absorption"], "scattering": after - _diffusivity(*before)}


def _diffusivity(absorbing: Any, scattering: Any) -> Any:
    return 1 / (3 * (absorbing + scattering))


class Heat(ConductivityPotential):
    """∂y/∂t − ∇·(σ∇y) + q y = f."""

    has_time = True
    coefficients = (
        Coefficient("conductivity", background=1.0, limits=POSITIVE),
        Coefficient("potential", limits=POSITIVE),
    )


class HeatNonsmooth(Model):
    """∂y/∂t − Δy + r |y| y = f."""

    has_time = True
    coefficients = (Coefficient("reaction", limits=POSITIVE),)

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        return diffusion(1, y, v) + absorption(background["reaction"] * abs(frozen), y, v)

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        return absorption(u["reaction"] * abs(y), y, v)
