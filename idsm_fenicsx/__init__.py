"""Find what is hidden inside a body from a few measurements on its surface.

The names in `__all__`, and those of `idsm_fenicsx.models`, are the public interface. They are
imported on first use, so that the command line starts at once.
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
    from .cases.case import Case
    from .domains.ellipse import ellipse
    from .domains.placement import Facets, Patches
    from .domains.ring import Ring
    from .errors import InputError, SetupError, SolverError
    from .findings.inclusion import Inclusion
    from .inputs.meshes.body import read_mesh
    from .inputs.readings.recording import read_recording
    from .outputs.stored import Series
    from .problem.knowledge import Chest, Known, Log, Wall
    from .problem.method import Method
    from .runs.following import Tracker, track
    from .runs.reconstruction import iterate, reconstruct
    from .runs.result import Result, plot_grid
    from .runs.simulation import simulate
    from .sampling.pieces import Pieces
    from .sensors.electrodes.data import ElectrodeData
    from .sensors.electrodes.rods import Tall
    from .sensors.ground.region import Ground
    from .sensors.optodes.data import OptodeData
    from .sensors.points.data import BoundaryData, Dirichlet, Experiment, TimedData
    from .sensors.waves.data import WaveData
    from .shapes.phantoms import Shape

__version__ = "0.4.0"
__all__ = [
    "BoundaryData",
    "Case",
    "Chest",
    "Dirichlet",
    "ElectrodeData",
    "Experiment",
    "Facets",
    "Ground",
    "Inclusion",
    "InputError",
    "Known",
    "Log",
    "Method",
    "OptodeData",
    "Patches",
    "Pieces",
    "Result",
    "Ring",
    "Series",
    "SetupError",
    "Shape",
    "SolverError",
    "Tall",
    "TimedData",
    "Tracker",
    "Wall",
    "WaveData",
    "ellipse",
    "iterate",
    "models",
    "plot_grid",
    "read_mesh",
    "read_recording",
    "reconstruct",
    "simulate",
    "track",
]

# Searched in this order, those that need no FEniCSx first.
_LIGHT = (
    "errors",
    "problem.knowledge",
    "problem.method",
    "shapes.phantoms",
    "domains.ring",
    "findings.inclusion",
    "outputs.stored",
)
_HEAVY = (
    "domains.ellipse",
    "domains.placement",
    "sensors.kinds",
    "sensors.points.data",
    "sensors.electrodes.data",
    "inputs.meshes.body",
    "inputs.readings.recording",
    "runs.result",
    "runs.reconstruction",
    "cases.case",
    "runs.following",
)


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module(".models", __name__)
    for home in (*_LIGHT, *_HEAVY) if name in __all__ else ():
        if home == _HEAVY[0]:
            import_module(".support.installation", __name__).require_stack()
        if name in vars(module := import_module(f".{home}", __name__)):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
