"""Equations as UFL forms. Nothing here knows of solvers or files."""

from .base import Coefficient, Model
from .paper import Cardiac, Conductivity, ConductivityPotential, Nonsmooth, Potential

__all__ = [
    "Cardiac",
    "Coefficient",
    "Conductivity",
    "ConductivityPotential",
    "Model",
    "Nonsmooth",
    "Potential",
]
