"""Let the data decide how many inclusions there are: accept a move whenever it improves the evidence."""

from collections.abc import Iterator

from tqdm import tqdm

from ..arrays import Array
from ..errors import SolverError
from ..reporting import log, progress_bar
from . import moves
from .fit import Fitter, Trial
from .scene import Blob
from .sites import Sites

MOST_BLOBS = 12
BUDGET = 220  # forward solves in each of the two rounds; a count, so that the result does not depend on the clock
WORTHWHILE = 1.0


def search(fitter: Fitter, image: Array) -> Trial:
    """Fit, estimate the noise again from what the fit leaves, and fit once more. Collective."""
    sites, forward = Sites(fitter.canvas), fitter.forward
    with progress_bar("Fitting inclusions") as bar:
        best = fitter.trial([])
        starts = [moves.seeds(fitter, sites, image)]
        if forward.empty_floats and not forward.always_floats:
            starts.append(moves.scan(fitter, sites))
        fits = [fitter.optimise(fitter.trial(blobs), steps=25, tolerance=0.5) for blobs in starts]
        best = _improve(min(fits, key=lambda trial: trial.evidence), sites, bar, thorough=False)
        fitter.channels = fitter.problem.measurement.channels(best.readings)
        best = _improve(fitter.optimise(best.renewed(), steps=20, tolerance=0.3), sites, bar, thorough=True)
        best = fitter.optimise(best, steps=20, tolerance=0.02)
        return min(fitter.trial([]), best, key=lambda trial: trial.evidence)


def _improve(best: Trial, sites: Sites, bar: tqdm, *, thorough: bool) -> Trial:
    fitter = best.fitter
    limit, improved = fitter.evaluations + BUDGET, True
    while improved:
        improved = False
        for name, blobs in _proposals(best, sites, thorough=thorough):
            if fitter.evaluations > limit:
                return best
            bar.update()
            try:
                trial = fitter.optimise(fitter.trial(blobs, best), steps=15, tolerance=0.5, target=best.evidence)
            except SolverError as error:
                log.debug("%s: a trial with no solution is rejected: %s", name, error)
                continue
            log.debug(
                "%s to %d blobs: evidence %.1f against %.1f (%d)",
                name,
                len(blobs),
                trial.evidence,
                best.evidence,
                fitter.evaluations,
            )
            if trial.evidence < best.evidence - WORTHWHILE:
                best, improved = fitter.optimise(trial, steps=10, tolerance=0.5), True
                break
    return best


def _proposals(best: Trial, sites: Sites, *, thorough: bool) -> Iterator[tuple[str, list[Blob]]]:
    may_grow = len(best.scene.blobs) < MOST_BLOBS
    if may_grow and best.weight < 0.5:
        yield from (("birth", blobs) for blobs in moves.births(best, sites, 2))
    yield from (("merge", blobs) for blobs in moves.merges(best))
    yield from (("removal", blobs) for blobs in moves.removals(best))
    if may_grow and best.weight >= 0.5:
        yield from (("birth", blobs) for blobs in moves.births(best, sites, 2))
    if may_grow and (thorough or best.weight < 0.5):
        yield from (("split", blobs) for blobs in moves.splits(best))
