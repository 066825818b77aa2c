"""Time-harmonic scattering in open space, for the time dependence exp(iωt)."""

import copy
import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from mpi4py import MPI  # noqa: F401

import dolfinx
import ufl

from ..errors import InputError
from ..support.arrays import Array
from .base import Coefficient, Expression, Fields, Form, Model
from .paper import POSITIVE

DAMPING = 3.5  # a wave falls by e to this power on its way through the absorbing layer
METAL = 100.0  # a loss past which no wave enters

DX = ufl.dx(degree=2)
# The exact mass matrix and the lumped one disperse by equal and opposite amounts.
CORNERS = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})

type Pair = tuple[Expression, Expression]


class Wave(Model):
    """TM: Δy + k² ε y = 0. TE: ∇·(∇y/ε) + k² y = 0. Here ε = permittivity − i loss, which is 1 far
    away, and k = 2π frequency / `speed`.

    The forms are the real parts of complex ones without a conjugate, so they are symmetric.
    """

    components, _is_definite = 2, False
    coefficients = (
        Coefficient("permittivity", background=1.0, limits=POSITIVE),
        Coefficient("loss", limits=POSITIVE, typical=1.0),
    )

    def __init__(self, polarisation: Literal["TM", "TE"] = "TM", *, speed: float) -> None:
        if polarisation not in ("TM", "TE"):
            raise InputError(f"model.polarisation must be 'TM' or 'TE', not {polarisation!r}.")
        if not 0 < speed < math.inf:
            raise InputError("model.speed must be positive.")
        self.polarisation, self.speed = polarisation, speed
        self._numbers = 1.0, 0.0, 0.0, math.inf, 1.0

    def absorbed(self, wavenumber: float, centre: Array, inner: float, thickness: float) -> Self:
        """At one frequency, with a perfectly matched layer outside the circle of radius `inner`."""
        other = copy.copy(self)
        other._numbers = wavenumber, centre[0], centre[1], inner, thickness
        return other

    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        """Empty space. In the layer, the radius r is stretched to r (1 − i across)."""
        k, cx, cy, inner, thickness = self._constants(background)
        offset = ufl.SpatialCoordinate(background["loss"].function_space.mesh) - ufl.as_vector(
            [cx, cy]
        )
        r = ufl.max_value(ufl.sqrt(ufl.dot(offset, offset)), ufl.min_value(inner, 1e100))
        depth = ufl.max_value(r - inner, 0) / thickness
        along, across = 3 * DAMPING * depth**2 / (k * thickness), DAMPING * depth**3 / (k * r)
        radial, angular = _ratio(across, along), _ratio(along, across)
        dy, dv = (ufl.dot(ufl.grad(each), offset / r) for each in (y, v))
        stiffness = _product(angular, ufl.grad(y), ufl.grad(v))
        stiffness += _product((radial[0] - angular[0], radial[1] - angular[1]), dy, dv)
        return stiffness * DX - _mass(
            (k**2 * (1 - along * across), -(k**2) * (along + across)), y, v
        )

    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        if self.polarisation == "TE":
            return _product((u["permittivity"], u["loss"]), ufl.grad(y), ufl.grad(v)) * DX
        k = self._constants(background)[0]
        return -_mass((k**2 * u["permittivity"], k**2 * u["loss"]), y, v)

    def terms(self, u: Mapping[str, Array], background: Mapping[str, Array]) -> Mapping[str, Array]:
        """The real and the imaginary part of the change of ε, or for TE of 1/ε, from 1."""
        real, loss = (background[name] + u[name] for name in ("permittivity", "loss"))
        if self.polarisation == "TM":
            return {"permittivity": real - 1, "loss": -loss}
        return {"permittivity": real / (real**2 + loss**2) - 1, "loss": loss / (real**2 + loss**2)}

    def _remark(self, name: str, value: float) -> str:
        return "metal: the value stands for very high" if name == "loss" and value > METAL else ""

    def _constants(self, background: Fields) -> list[Any]:
        mesh = background["loss"].function_space.mesh
        return [dolfinx.fem.Constant(mesh, float(each)) for each in self._numbers]


def _ratio(top: Expression, bottom: Expression) -> Pair:
    """(1 − i top) / (1 − i bottom)"""
    return (1 + top * bottom) / (1 + bottom**2), (bottom - top) / (1 + bottom**2)


def _product(factor: Pair, y: Expression, v: Expression) -> Expression:
    """Re(factor · y · v), of complex scalars or of their gradients."""

    def times(one: int, other: int) -> Expression:
        return y[one] * v[other] if len(y.ufl_shape) == 1 else ufl.dot(y[one, :], v[other, :])

    return factor[0] * (times(0, 0) - times(1, 1)) - factor[1] * (times(0, 1) + times(1, 0))


def _mass(factor: Pair, y: Expression, v: Expression) -> Form:
    half = _product(factor, y, v) / 2
    return half * DX + half * CORNERS
