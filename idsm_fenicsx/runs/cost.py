"""What a job will cost, said before the work begins.

The formulas count the leading operations and arrays. How long a search goes on cannot be known, so
the time is rough.
"""

import resource
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..domains.distribute import BYTES_PER_CELL
from ..domains.geometry import Geometry
from ..errors import InputError
from ..models.base import Model
from ..sensors.base import Load
from ..support.parallel import Comm, machine_memory
from ..support.reporting import log
from ..support.team import ranks_here

NOTED, LONGEST = 60.0, 6 * 3600.0  # seconds: a job that is announced, and one that is refused
DENSE_RATE, SPARSE_RATE = 25e9, 4e9  # operations a second, on one core
AT_REST = 0.25e9  # bytes: the libraries
SOLVES, FIELD_STEPS = 120, {True: 30, False: 6}  # the latter without a reference, and with one
ERROR_PASSES, ERROR_SOURCES = 25, 600
SAMPLING_PER_CELL = 60e-6  # seconds


@dataclass(frozen=True)
class Cost:
    """On one core, and on each rank."""

    seconds: float
    memory: float

    def __str__(self) -> str:
        if self.seconds < 50:
            time = f"{max(self.seconds, 1):.0f} seconds"
        elif self.seconds < 7200:
            time = f"{max(self.seconds / 60, 2):.0f} minutes"
        else:
            time = f"{self.seconds / 3600:.0f} hours"
        return f"about {time}, and {self.memory / 1e9:.1f} GB of memory on each rank"


def cost_of(
    geometry: Geometry, model: Model, load: Load, sampled_cells: int = 0, *, fits: bool = True
) -> Cost:
    """Of a job on that mesh, and of sampling on so many cells of a finer one. Collective."""
    is_flat, cells, ranks = geometry.dim == 2, geometry.cell_count, geometry.comm.size
    own = getattr(model, "components", 1)
    components = load.components * (own if isinstance(own, int) else 1)
    vertices, patterns, readings = cells / (2 if is_flat else 5.5), load.patterns, load.readings
    lattice = geometry.fine_lattice if load.is_absolute else geometry.lattice
    sites = len(lattice.centres) * max(len(getattr(model, "coefficients", ())), 1)
    numbers = min(readings, sites, patterns * (patterns + 1) / 2 if load.is_paired else np.inf)
    factor = components * (3 * vertices * np.log2(vertices) if is_flat else 8 * vertices ** (4 / 3))
    solve = factor * (4 * patterns + factor / vertices / components) / SPARSE_RATE
    vectors = cells * (geometry.dim + 1) * components * patterns
    sources = min(numbers, ERROR_SOURCES) + 4 * patterns
    step = vectors * (40 / SPARSE_RATE + 3 * patterns / DENSE_RATE)
    step += numbers * (2 * sites**2 + 4 * sites * numbers + 8 * numbers**2) / DENSE_RATE
    errors = ERROR_PASSES * (readings * sources**2 + sources**3) / DENSE_RATE
    seconds = 2 + errors + (SOLVES * solve + FIELD_STEPS[load.is_absolute] * step if fits else step)
    dense = 5 * sites**2 + 12 * numbers * (sites + numbers) + readings * (5 * sources + 2 * sites)
    spread = 8 * 5 * vectors + 16 * factor + BYTES_PER_CELL * (cells + sampled_cells)
    return Cost(seconds + SAMPLING_PER_CELL * sampled_cells, AT_REST + 8 * dense + spread / ranks)


def announce(comm: Comm, cost: Cost, subject: str) -> None:
    """Say what a long job will take, or refuse it and say what would fit. Collective."""
    available = min(comm.allgather(_available(comm)))
    said = f"{subject} would take {cost}."
    # Memory grows as the square of a job's size, and time as its cube.
    if cost.memory > available:
        share, limit = (available / cost.memory) ** 0.5, f"Each may have {available / 1e9:.1f} GB."
    elif cost.seconds > LONGEST:
        share, limit = (
            (LONGEST / cost.seconds) ** (1 / 3),
            f"The limit is {LONGEST / 3600:g} hours.",
        )
    else:
        if cost.seconds > NOTED and comm.rank == 0:
            log.warning("%s", said)
        return
    raise InputError(
        f"{said} {limit} About {0.9 * share:.0%} of the sensors and readings would fit: take the "
        "survey in parts, leave out its longest readings, or give a larger domain.cell_size."
    )


def _available(comm: Comm) -> float:
    """This rank's share of the machine's memory, within the limits of its process."""
    limits = [machine_memory() / ranks_here(comm)]
    # The libraries have reserved far more addresses than they use.
    pages = [
        int(each) * resource.getpagesize() for each in Path("/proc/self/statm").read_text().split()
    ]
    for kind, reserved in ((resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5])):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(most - reserved + pages[1])
    return min(limits)
