"""Let the data decide how many inclusions there are: take any move that improves the evidence."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from ..errors import SolverError
from ..fitting.trial import Fitter, Trial
from ..fitting.tuning import fit
from ..parts.base import Part
from ..support.arrays import Array
from ..support.reporting import log, progress_bar
from . import moves
from .judge import uneven
from .sharpening import sharpenings

MOST_BLOBS = 12
BUDGET = 200  # forward solves in one search; a count, so that no result depends on the clock
WORTHWHILE = 1.0  # in evidence: within this, the simpler hypothesis stands
TRUSTED_SHAPE = 0.03  # a model error that doubles that, for a change of outline alone
UNFINISHED = 0.1  # a model error past which something is probably missing, so births come first

type Move = Callable[[Trial], Iterable[list[Part]]]
type Proposals = Callable[[Trial], Iterable[tuple[str, list[Part]]]]


@dataclass(frozen=True)
class Search:
    best: Trial
    rivals: tuple[tuple[str, Trial], ...] = ()
    """The proposals that lost to it."""
    is_finished: bool = True


def first_trial(fitter: Fitter, image: Array, certain: list[Part]) -> Trial:
    """From the sampled image's peaks. Collective."""
    starts, forward = [moves.seeds(fitter, image)], fitter.survey.forward
    if forward.empty_floats and not forward.always_floats:
        starts.append(moves.scan(fitter))
    fits = [fit(fitter.trial([*certain, *blobs]), steps=20, tolerance=1.0) for blobs in starts]
    fits += guessed(fitter)
    return min(fits, key=lambda trial: trial.evidence)


def guessed(fitter: Fitter) -> list[Trial]:
    """Fits from the measurement's own guesses: each alone, and the last two together."""
    starts = list(moves.guesses(fitter.trial([])))
    starts[2:] = [starts[1] + starts[2]] if len(starts) > 2 else []
    return [fit(fitter.trial(each), steps=10, tolerance=2.0) for each in starts]


def search(
    start: Trial, proposals: Proposals, budget: int = BUDGET, *, quiet: bool = False
) -> Search:
    """Collective."""
    fitter, found = start.fitter, Search(start)
    limit = next(fitter.serials) + budget
    with progress_bar("Fitting inclusions", quiet=quiet) as bar:
        pending = iter(proposals(start))
        while proposal := next(pending, None):
            (name, parts), best = proposal, found.best
            try:
                first = fitter.trial(parts, best)
                if first.solution.serial > limit:
                    return replace(found, is_finished=False)
                trial = fit(first, steps=15, tolerance=0.5, target=best.evidence)
            except SolverError as error:
                log.debug("%s: a trial with no solution is rejected: %s", name, error)
                continue
            bar.update()
            log.debug(
                "%s to %d: evidence %.1f against %.1f, error %.3f, solve %d",
                name,
                len(trial.blobs),
                trial.evidence,
                best.evidence,
                trial.weighing.error,
                trial.solution.serial,
            )
            if trial.evidence < best.evidence - _margin(trial, best):
                found = Search(trial if uneven(parts) else fit(trial, steps=10, tolerance=0.5))
                pending = iter(proposals(found.best))
            else:
                found = replace(found, rivals=(*found.rivals, (name, trial)))
    return found


def _margin(trial: Trial, best: Trial) -> float:
    """By how much a proposal must win. A mere change of outline must beat the model's error."""
    if len(trial.parts) == len(best.parts):
        return WORTHWHILE * (1 + min(best.weighing.error, trial.weighing.error) / TRUSTED_SHAPE)
    return WORTHWHILE if len(trial.parts) > len(best.parts) else -WORTHWHILE


def counting(best: Trial) -> Iterator[tuple[str, list[Part]]]:
    """Moves that change how many blobs there are, or what they are made of."""
    order: list[Move] = [moves.merges, moves.hollows, moves.removals, moves.exchanges]
    if len(best.blobs) < MOST_BLOBS:
        order.insert(0 if best.weighing.error > UNFINISHED else 3, moves.births)
        order[:0] = moves.guesses, moves.layerings
        order += [moves.twins, moves.splits]
    return _named([moves.releases, moves.enclosures, *order], best)


def shaping(best: Trial) -> Iterator[tuple[str, list[Part]]]:
    """Moves that give a blob corners or a core, first; then those that count."""
    if uneven(best.parts):
        yield from in_field(best)
    else:
        yield from _named([moves.corners, moves.nests], best)
        yield from counting(best)


def in_field(best: Trial) -> Iterator[tuple[str, list[Part]]]:
    """A field would take up whatever a birth could explain, so blobs come out of the field."""
    yield from _named([sharpenings] if len(best.blobs) < MOST_BLOBS else [], best)
    yield from _named([moves.merges, moves.removals], best)
    if best.blobs and not best.fitter.canvas.geometry.region.is_open:
        yield "evenings", best.without(*uneven(best.parts))


def _named(order: list[Move], best: Trial) -> Iterator[tuple[str, list[Part]]]:
    return ((move.__name__, parts) for move in order for parts in move(best))
