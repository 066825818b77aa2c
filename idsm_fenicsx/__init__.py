"""Find what is hidden inside a body from a few measurements on its surface.

The names in `__all__`, and those of `idsm_fenicsx.models`, are the public interface. They are imported on first
use, so that the command line starts at once.
"""

import sys

if sys.version_info < (3, 12):  # noqa: UP036
    raise SystemExit(
        f"idsm_fenicsx needs Python 3.12 or newer, and this is {sys.version.split()[0]}. "
        "In the project's folder, './run demo' finds or gets one."
    )

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import models
    from .case import Case
    from .domains.ring import Ring
    from .domains.shapes import ellipse
    from .errors import InputError, SetupError, SolverError
    from .inclusions.findings import Inclusion
    from .inputs.meshes import read_mesh
    from .measurements.data import BoundaryData, ElectrodeData, Experiment
    from .measurements.placement import Facets, Patches
    from .method import Method
    from .phantoms import Shape
    from .reconstruction import reconstruct
    from .result import Result, plot_grid
    from .simulation import simulate

__version__ = "0.1.0"
__all__ = [
    "BoundaryData",
    "Case",
    "ElectrodeData",
    "Experiment",
    "Facets",
    "Inclusion",
    "InputError",
    "Method",
    "Patches",
    "Result",
    "Ring",
    "SetupError",
    "Shape",
    "SolverError",
    "ellipse",
    "models",
    "plot_grid",
    "read_mesh",
    "reconstruct",
    "simulate",
]

# Searched in this order, the light ones first.
_LIGHT = ("errors", "method", "phantoms", "domains.ring", "inclusions.findings")
_HEAVY = ("domains.shapes", "measurements.placement", "measurements.data", "inputs.meshes", "result", "case")


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module(".models", __name__)
    for home in (*_LIGHT, *_HEAVY) if name in __all__ else ():
        if home == _HEAVY[0]:
            import_module(".environment", __name__).require_stack()
        if name in vars(module := import_module(f".{home}", __name__)):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
