"""Let the data decide how many inclusions there are: take any move that improves the evidence."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from ..errors import SolverError
from ..support.arrays import Array
from ..support.reporting import log, progress_bar
from . import moves
from .descent import optimise
from .scene import Blob
from .trial import Fitter, Trial

MOST_BLOBS = 12
BUDGET = 200  # forward solves in one search; a count, so that no result depends on the clock
WORTHWHILE = 1.0
UNFINISHED = 0.1  # a model error past which something is probably missing, so births come first

type Proposals = Callable[[Trial], Iterable[tuple[str, list[Blob]]]]


@dataclass(frozen=True)
class Search:
    best: Trial
    rivals: tuple[tuple[str, Trial], ...] = ()
    """The proposals that lost to it."""
    is_finished: bool = True


def first_trial(fitter: Fitter, image: Array) -> Trial:
    """From the sampled image's peaks. Collective."""
    starts = [moves.seeds(fitter, image)]
    if fitter.forward.empty_floats and not fitter.forward.always_floats:
        starts.append(moves.scan(fitter))
    fits = [optimise(fitter.trial(blobs), steps=20, tolerance=1.0) for blobs in starts]
    return min(fits, key=lambda trial: trial.evidence)


def search(
    start: Trial, proposals: Proposals, budget: int = BUDGET, *, quiet: bool = False
) -> Search:
    """Collective."""
    fitter, found = start.fitter, Search(start)
    limit = next(fitter.serials) + budget
    with progress_bar("Fitting inclusions", quiet=quiet) as bar:
        pending = iter(proposals(start))
        while proposal := next(pending, None):
            (name, blobs), best = proposal, found.best
            try:
                first = fitter.trial(blobs, best)
                if first.solution.serial > limit:
                    return replace(found, is_finished=False)
                trial = optimise(first, steps=15, tolerance=0.5, target=best.evidence)
            except SolverError as error:
                log.debug("%s: a trial with no solution is rejected: %s", name, error)
                continue
            bar.update()
            log.debug(
                "%s to %d: evidence %.1f against %.1f, error %.3f, solve %d",
                name,
                len(blobs),
                trial.evidence,
                best.evidence,
                trial.weighing.error,
                trial.solution.serial,
            )
            if trial.evidence < best.evidence - WORTHWHILE:
                found = Search(optimise(trial, steps=10, tolerance=0.5))
                pending = iter(proposals(found.best))
            else:
                found = replace(found, rivals=(*found.rivals, (name, trial)))
    return found


def counting(best: Trial) -> Iterator[tuple[str, list[Blob]]]:
    """Moves that change how many blobs there are, or what they are made of."""
    order = [moves.merges, moves.hollows, moves.removals, moves.exchanges]
    if len(best.blobs) < MOST_BLOBS:
        order.insert(0 if best.weighing.error > UNFINISHED else 3, moves.births)
        order += [moves.twins, moves.splits]
    return ((move.__name__, blobs) for move in order for blobs in move(best))


def shaping(best: Trial) -> Iterator[tuple[str, list[Blob]]]:
    """Moves that give a blob corners, first; then those that count."""
    yield from (("corners", blobs) for blobs in moves.corners(best))
    yield from counting(best)
