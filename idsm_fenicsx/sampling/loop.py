"""Run the paper's algorithm on a problem: restart it, stop it, and keep its best image."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..problem.method import Method
from ..problem.problem import Problem
from ..support.arrays import Array
from ..support.parallel import anywhere, largest
from ..support.reporting import doubt, progress_bar
from .algorithm import Step, iterations
from .cells import DIFFUSION_RATIO, FIRST_STEP, POWER, CellOperators
from .image import SampledImage
from .pieces import Iterate, Pieces

TOLERATED = 3.0  # times the misfit before a restart: a sharper image may fit a little worse

type Callback = Callable[[Iterate], Any]


def steps(cells: CellOperators) -> Iterator[tuple[Step, bool]]:
    """Each step, and whether R started again before it. Collective."""
    restart, R, is_fresh = cells.pieces.restart, cells.R, False
    assert restart is not None
    for step in iterations(cells, R, cells.project):
        yield step, is_fresh
        factor = restart(step.k, cells.image(step.s))
        # A user's piece sees one rank's cells, and the ranks must restart together.
        if is_fresh := anywhere(cells.comm, factor is not None):
            R.rows(R.weight)[:] = cells.first * (1.0 if factor is None else factor)
            R.forget(0, 1.0)
            R.rescale(step.zeta_tilde, step.s)
            R.correct(step.zeta_tilde, step.s)


def shown(problem: Problem, cells: CellOperators, step: Step) -> Iterate:
    image, zeta = (
        {
            name: problem.geometry.function(row, name)
            for name, row in zip(problem.equations.names, rows, strict=True)
        }
        for rows in (problem.background + cells.u, cells.R.rows(step.zeta))
    )
    return Iterate(step.k, image, zeta, step.misfit)


def _is_flat(problem: Problem, image: Array) -> bool:
    """Whether each coefficient has one value throughout. Collective."""
    comm = problem.geometry.comm
    return all(
        largest(comm, row) + largest(comm, -row) <= 1e-9 * strength
        for row, strength in zip(image, problem.scales.strengths, strict=True)
    )


def sample(
    problem: Problem, method: Method, coarse: Problem, pieces: Pieces, callback: Callback | None
) -> SampledImage:
    """Collective. Only numbers and readings pass between the ranks, besides PETSc's own traffic."""
    cells, misfit, kept = CellOperators(problem, method, pieces, coarse), list[float](), {}
    best, best_iteration, least, clock = cells.u, 0, np.inf, [time.perf_counter()]
    assert cells.pieces.stop is not None
    with progress_bar("Sampling", method.iterations) as bar:
        for step, is_fresh in steps(cells):
            misfit.append(step.misfit)
            least *= TOLERATED if is_fresh else 1
            if step.misfit < least:
                best, best_iteration, least = cells.u, step.k, step.misfit
            if step.k in method.keep:
                kept[step.k] = cells.u
            bar.update()
            clock.append(time.perf_counter())
            if callback is not None:
                callback(shown(problem, cells, step))
            reason = cells.pieces.stop(list(misfit))
            if anywhere(problem.geometry.comm, bool(reason)):
                break
    reason = reason if isinstance(reason, str) else "the stopping rule said so"
    if pieces.projection is not None and not cells.is_admissible(best):
        doubt(
            "bounds",
            "The piece 'projection' gives an image outside the bounds. It takes and returns the "
            "change from the background, not the coefficient: subtract the background from its "
            "limits.",
        )
    if pieces.projection is not None and _is_flat(problem, best):
        doubt(
            "bounds",
            "The piece 'projection' gives a flat image. It takes and returns the change from the "
            "background, not the coefficient: subtract the background from its limits.",
        )
    settings: dict[str, Any] = {
        "alpha": cells.map.alpha,
        "power": method.power or POWER,
        "iterations": len(misfit),
    }
    if method.gain is None:
        settings |= {"first_step": FIRST_STEP, "diffusion_ratio": DIFFUSION_RATIO}
    if replaced := [name for name, each in vars(pieces).items() if each is not None]:
        settings["pieces"] = replaced
    seconds = np.diff(clock).tolist()
    problem.measurement.forward.layout.free(*cells.owned)  # a batch goes on with this layout
    return SampledImage(best, kept, misfit, best_iteration, reason, settings, seconds)
