"""The five models of Ito, Jin, Wang and Zou."""

import math

from ufl import dx, grad, inner

from .base import Coefficient, Expression, Fields, Form, Model

POSITIVE = (0.0, math.inf)


def diffusion(conductivity: Expression, y: Expression, v: Expression) -> Form:
    """∫ σ ∇y·∇v"""
    return conductivity * inner(grad(y), grad(v)) * dx


def absorption(rate: Expression, y: Expression, v: Expression) -> Form:
    """∫ q y v"""
    return rate * y * v * dx


class Conductivity(Model):
    """Electrical impedance tomography: −∇·(σ∇y) = f."""

    coefficients = (Coefficient("conductivity", background=1.0, limits=POSITIVE),)

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        return diffusion(background["conductivity"], y, v)

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        return diffusion(u["conductivity"], y, v)


class ConductivityPotential(Model):
    """−∇·(σ∇y) + q y = f, with inclusions in both σ and q."""

    coefficients = (
        Coefficient("conductivity", background=1.0, limits=POSITIVE),
        Coefficient("potential", background=1.0, limits=POSITIVE),
    )

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        return diffusion(background["conductivity"], y, v) + absorption(
            background["potential"], y, v
        )

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        return diffusion(u["conductivity"], y, v) + absorption(u["potential"], y, v)


class Potential(ConductivityPotential):
    """Diffuse optical tomography: −∇·(σ∇y) + q y = f, with σ known."""

    coefficients = (
        Coefficient("conductivity", background=1.0, limits=POSITIVE, known=True),
        Coefficient("potential", background=0.0, limits=POSITIVE),
    )

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        return absorption(u["potential"], y, v)


class Cardiac(Model):
    """−∇·((1 − u + s u)∇y) + (1 − u) y³ = f: ischemic tissue (u = 1) hardly conducts and does not
    react.
    """

    coefficients = (Coefficient("ischemia", limits=(0.0, 1.0), typical=0.9),)
    initial_state = 1.0  # the Jacobian is singular at y = 0
    ischemic_conductivity = 1e-4

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        ischemia = background["ischemia"]
        conductivity = 1 + (self.ischemic_conductivity - 1) * ischemia
        return diffusion(conductivity, y, v) + absorption((1 - ischemia) * frozen**2, y, v)

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        ischemia = u["ischemia"]
        return diffusion((self.ischemic_conductivity - 1) * ischemia, y, v) - absorption(
            ischemia * y**2, y, v
        )


class Nonsmooth(Model):
    """−Δy + y + r |y| y = f."""

    coefficients = (Coefficient("reaction", limits=POSITIVE),)

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        return diffusion(1, y, v) + absorption(1 + background["reaction"] * abs(frozen), y, v)

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        return absorption(u["reaction"] * abs(y), y, v)
