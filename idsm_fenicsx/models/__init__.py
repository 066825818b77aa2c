"""Equations as UFL forms. Nothing here knows of solvers or files."""

from ..support.installation import require_stack

require_stack()

from .base import Coefficient, Model  # noqa: E402
from .paper import Cardiac, Conductivity, ConductivityPotential, Nonsmooth, Potential  # noqa: E402
from .physics import Admittivity, Heat, HeatNonsmooth, Optical  # noqa: E402
from .waves import Wave  # noqa: E402

__all__ = [
    "Admittivity",
    "Cardiac",
    "Coefficient",
    "Conductivity",
    "ConductivityPotential",
    "Heat",
    "HeatNonsmooth",
    "Model",
    "Nonsmooth",
    "Optical",
    "Potential",
    "Wave",
]
