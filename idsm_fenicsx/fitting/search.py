"""Let the data decide how many inclusions there are: accept a move whenever it improves the
evidence.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from ..errors import SolverError
from ..noise.channels import Channels
from ..support.arrays import Array
from ..support.reporting import log, progress_bar
from . import moves
from .fit import BLOB_COST, Fitter, Trial
from .scene import Blob
from .sites import Sites

MOST_BLOBS = 12
# Forward solves in each of the two rounds; a count, so that the result does not depend on the
# clock.
BUDGET = 200
WORTHWHILE = 1.0
MOST_CAUTION = 4.0
DOUBTFUL = 30.0
POLISHES = 6
DRIFT_COST = 12.0  # −2 log of the prior odds against a background that is not the one given


def search(fitter: Fitter, image: Array) -> tuple[Trial, float]:
    """The best trial, and its misfit over the noise. Collective.

    Each round estimates the noise again from what the last one left. The last takes what is still
    unexplained for an error of the model, which removes blobs that only fitted that error and
    widens the error bars.
    """
    sites, forward, measurement = Sites(fitter.canvas), fitter.forward, fitter.problem.measurement
    with progress_bar("Fitting inclusions") as bar:
        starts = [moves.seeds(fitter, sites, image)]
        if forward.empty_floats and not forward.always_floats:
            starts.append(moves.scan(fitter, sites))
        fits = [fitter.optimise(fitter.trial(blobs), steps=20, tolerance=1.0) for blobs in starts]
        best = min(fits, key=lambda trial: trial.evidence)
        best = _improve(_with_new_noise(best, forgiving=False)[0], sites, bar, thorough=True)
        best = _with_drift_if_shown(best)
        best = _improve(_with_new_noise(best, forgiving=True)[0], sites, bar, thorough=False)
        while (lesser := _without_doubtful_blob(best)) is not None:
            best = lesser
        for _ in range(POLISHES):
            before, (best, strict) = best, _with_new_noise(best, forgiving=True, tolerance=0.005)
            if np.sum(fitter.channels(best.readings - before.readings) ** 2) < measurement.settled:
                break
        best = min(fitter.trial([]), best, key=lambda trial: trial.evidence)
    return best, float(np.sqrt(np.mean(strict.residual(best.readings) ** 2)))


def _with_new_noise(
    trial: Trial, *, forgiving: bool, tolerance: float = 0.3
) -> tuple[Trial, Channels]:
    """The trial, fitted again under the noise that it leaves; and the channels that forgive
    nothing.
    """
    fitter, measurement = trial.fitter, trial.fitter.problem.measurement
    strict = measurement.estimate_channels(trial.readings)
    strict = strict.drifting() if fitter.drifts else strict
    fitter.channels = strict.forgiving() if forgiving else strict
    # Errors beyond the noise are correlated, and mimic a small inclusion more easily than noise
    # does.
    excess = (
        min(float(np.mean(strict.residual(trial.readings) ** 2)), MOST_CAUTION)
        if forgiving
        else 1.0
    )
    fitter.blob_cost = BLOB_COST * max(measurement.caution, excess)
    return fitter.optimise(trial.renewed(), steps=20, tolerance=tolerance), strict


def _with_drift_if_shown(best: Trial) -> Trial:
    """Without a reference, freedom to drift would waste the most exact of the data.

    So it must earn its place.
    """
    fitter, steady, best = best.fitter, best.fitter.channels, best.renewed()
    if steady.drift is None:
        return best
    target = best.evidence - DRIFT_COST - float(np.log1p(steady.drift @ steady.drift))
    fitter.channels = steady.drifting()
    starts = [
        best.renewed(),
        fitter.trial([]),
        *(fitter.trial(blobs, best) for blobs in moves.removals(best)),
    ]
    rival = min(
        (fitter.optimise(each, steps=12, tolerance=0.5, target=target) for each in starts),
        key=lambda each: each.evidence,
    )
    fitter.drifts = rival.evidence < target + DRIFT_COST * (
        len(rival.scene.blobs) < len(best.scene.blobs)
    )
    fitter.channels = fitter.channels if fitter.drifts else steady
    return rival if fitter.drifts else best


def _without_doubtful_blob(best: Trial) -> Trial | None:
    """A false blob hides the error that it fits, and so shrinks the noise that it is judged by.

    So the weakest blob must also hold up under the noise that would be estimated without it.
    """
    fitter, best = best.fitter, best.renewed()
    doubtful = best.evidence + DOUBTFUL * fitter.problem.measurement.caution
    trials = (fitter.trial(blobs, best) for blobs in itertools.islice(moves.removals(best), 2))
    fits = [fitter.optimise(trial, steps=12, tolerance=0.5, target=doubtful) for trial in trials]
    lesser = min(fits, key=lambda trial: trial.evidence, default=None)
    if lesser is None or lesser.evidence > doubtful:
        return None
    lesser = _with_new_noise(lesser, forgiving=True)[0]
    rival = fitter.optimise(best.renewed(), steps=8, tolerance=0.5)
    return lesser if lesser.evidence < rival.evidence else None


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
                trial = fitter.optimise(
                    fitter.trial(blobs, best), steps=15, tolerance=0.5, target=best.evidence
                )
            except SolverError as error:
                log.debug("%s: a trial with no solution is rejected: %s", name, error)
                continue
            log.debug(
                "%s to %d blobs: evidence %.1f against %.1f",
                name,
                len(blobs),
                trial.evidence,
                best.evidence,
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
    yield from (("hollow", blobs) for blobs in moves.hollows(best))
    yield from (("removal", blobs) for blobs in moves.removals(best))
    if may_grow and best.weight >= 0.5:
        yield from (("birth", blobs) for blobs in moves.births(best, sites, 2))
    if may_grow and (thorough or best.weight < 0.5):
        yield from (("split", blobs) for blobs in moves.splits(best))
