"""The one test of fit, which every answer meets, and the trust that follows from all doubts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.special

from ..fitting.trial import Trial
from ..fitting.tuning import fit
from ..noise.likelihood import LARGE_ERROR
from ..parts.interface import Interface
from ..parts.known import KnownRegion
from ..problem.measurement import Measurement
from ..problem.problem import Problem
from ..search.cracks import crackings
from ..search.inversion import Inversion, inversion_of, is_thin, own_effects, shadows
from ..search.loop import CLOSE, Search
from ..support.arrays import Array
from ..support.reporting import Doubt, doubt, warn
from .blobs import place_in_words
from .inclusion import trust_of

NOISIEST = 0.15  # of the readings: no working instrument is noisier
BODILY = 0.45  # of the change: the most noise with which ratios alone can vouch for a body
UNEXPLAINED = 0.85  # of the change: a hypothesis that leaves more explains nothing
TRUSTED_MODEL = 0.01  # the roughness of a model that fits its reference
TOLERATED = 0.05  # of an effect: the model error under which an answer is tested
MOST_MISFIT = 2.0  # times those errors
EVEN_ERROR = 0.2  # under so large a model error, depths count alike, as they do in an image
SLENDER = 2.4  # a length over a width, from which an insulator may be a crack
OVERLAP = 0.2  # of a known region: an inclusion that covers less is an object inside or beside it
SIGNIFICANT = 3.0  # standard deviations of χ²


def mismatch(problem: Problem) -> str | None:
    """Why the readings cannot be this body's, whatever is inside, if they cannot. Collective."""
    calibration = problem.calibration
    if cause := calibration.mismatch or problem.measurement.fault:
        return cause
    whitener = problem.measurement.whitener
    if calibration.doubt and whitener.noise_over_change > BODILY:
        return calibration.doubt
    measurement = problem.measurement
    if problem.is_ground:  # a noisy line is still imaged
        return None
    if whitener.noise_over_readings > NOISIEST and not measurement.has_reference:
        return (
            f"The noise would be {whitener.noise_over_readings:.0%} of the readings. Check their "
            "protocol and order, and that the instrument was connected."
        )
    if whitener.noise_over_readings > NOISIEST:
        return (
            "The data differ from the reference as no body could make them: the noise would be "
            f"{whitener.noise_over_readings:.0%} of the readings. Check that both have the same "
            "protocol and order, and that the instrument was connected."
        )
    return None


@dataclass(frozen=True)
class Misfit:
    """What an answer leaves. `over_errors` allows for a good model's error, as well as the noise.

    `share` is of the measured change, beyond the noise.
    """

    over_noise: float
    over_errors: float
    share: float

    @classmethod
    def of(cls, fitter: Inversion, readings: Array) -> "Misfit":
        errors, is_remote = fitter.errors, fitter.body.geometry.region.is_remote
        residual, change = errors.residual(readings), errors.residual(fitter.survey.empty)
        allowed = errors.tolerated(
            fitter.effect(residual - change), TOLERATED + fitter.survey.roughness
        )
        even = errors.usual(change, 0.0 if is_remote else EVEN_ERROR)
        beyond = np.sum(even(residual) ** 2) - np.sum(even.scales**2)
        beyond -= SIGNIFICANT * np.sqrt(2 * np.sum(even.scales**4))
        share = np.sqrt(max(beyond, 0) / max(np.sum(even(change) ** 2), 1e-300))
        sizes = (np.sqrt(np.mean(each**2)) for each in (residual, allowed(residual)))
        return cls(*fitter.body.geometry.comm.bcast([*map(float, sizes), float(share)]))

    @property
    def passes(self) -> bool:
        return self.over_errors < MOST_MISFIT

    @property
    def explains_nothing(self) -> bool:
        return self.share > UNEXPLAINED and not self.passes

    def in_words(self, measurement: Measurement) -> str:
        advice = "Check the model, the background, model.bounds and the body's shape."
        if measurement.has_reference and measurement.roughness < TRUSTED_MODEL:
            advice = (
                "The model fits the reference, so the objects may be more, thinner or of other "
                "shapes than those fitted, or beyond model.bounds; or the body or a sensor moved."
            )
        return (
            f"The best fit leaves {self.share:.0%} of the change, {self.over_noise:.1f} times the "
            f"noise. {advice}"
        )


def explaining(found: Search) -> Search:
    """If the winner explains nothing, it gives way to the best rival that passes the test of fit.

    The readings are refused only if no hypothesis can explain them. Collective.
    """
    fitter = inversion_of(found.best)
    if not Misfit.of(fitter, found.best.readings).explains_nothing:
        return found
    passing = [each for each in found.rivals if Misfit.of(fitter, each.readings).passes]
    passing.sort(key=lambda each: each.marginal_cost)
    return replace(found, best=passing[0], rivals=passing[1:]) if passing else found


def examine(problem: Problem, found: Search, misfit: Misfit) -> None:
    """Raise a doubt for each test that the winner fails. Collective."""
    best, measurement = found.best, problem.measurement
    if not found.is_finished:
        doubt(
            "unfinished",
            "The search ran out of solves while it was still gaining, so there may be more "
            "inside than was found.",
        )
    for code, text in measurement.causes(best, is_poor=not misfit.passes):
        doubt(code, text)
    if not misfit.passes and not misfit.explains_nothing:
        doubt("misfit", problem.calibration.doubt or misfit.in_words(measurement))
    if best.blobs and best.weights.error > LARGE_ERROR + measurement.roughness:
        sizes = best.comm.bcast(own_effects(best) / np.linalg.norm(best.effect))
        if sizes.min() < best.weights.error / 2:
            place = place_in_words(problem.geometry, best.blobs[sizes.argmin()].outline.centre)
            doubt(
                "rival",
                f"The inclusion near ({place}) may be an error of the model, which is "
                f"{best.weights.error:.0%} of the change: it explains only {sizes.min():.0%}.",
            )
    for part in best.of_kind(Interface) if problem.given.interfaces else []:
        last = best.slice_of(part).stop - 1
        if best.comm.bcast(part.values[-1] ** 2 < SIGNIFICANT**2 * best.covariance[last, last]):
            doubt(
                "contradicted",
                "The readings show no clear contrast across an interface that was asked for, "
                f"whose sides differ by a factor of {np.exp(abs(part.values[-1])):.1f}. Do not "
                "rely on its place. Check model.interfaces and any logs, or try without them.",
            )
    for blob in best.blobs:
        shares = [each.share_under(blob, best.scene.body) for each in best.of_kind(KnownRegion)]
        if max(shares, default=0) > OVERLAP:
            doubt(
                "contradicted",
                f"The inclusion near ({place_in_words(problem.geometry, blob.outline.centre)}) "
                "overlaps a known region, and may be that region itself. Check the place, size "
                "and value that [[known]] gives it.",
            )
    for blob in shadows(best.blobs) if problem.is_ground else []:
        doubt(
            "short",
            f"The body near ({place_in_words(problem.geometry, blob.outline.centre)}) may not be "
            "there: a section shows such a one under any body that is short across the line.",
        )
    if logs := best.fitter.logs:
        _compare_with_logs(best, logs.count, logs.depths)
    may_crack = not (problem.given.cracks or problem.geometry.region.is_open)
    if may_crack and (move := next(crackings(best), None)):
        *_, blob = (each for each in best.blobs if each not in move.parts)  # a core comes last
        if blob.outline.slenderness > SLENDER or blob.is_nested:
            target = best.marginal_cost + (CLOSE if is_thin(blob) or blob.is_nested else -CLOSE)
            if (
                fit(best.fitter.trial(move.parts, best), steps=8, target=target).marginal_cost
                < target
            ):
                doubt(
                    "crack",
                    "A thin crack would explain the readings as well. Set model.cracks = true "
                    "to find it.",
                )


def _compare_with_logs(best: Trial, count: int, depths: int) -> None:
    """The logs' residuals are the last `count`, and those of interfaces the last of those."""
    last = len(best.residual)
    for rows, is_depth in (
        (range(last - count, last - depths), False),
        (range(last - depths, last), True),
    ):
        if not rows:
            continue
        # The χ² of these against what all the rest predicts of them.
        spread = best.linear.system.whitened(np.eye(last, len(rows), -rows.start))
        left = best.weights(best.residual)[rows]
        chi2 = best.comm.bcast(left @ np.linalg.solve(spread.T @ spread, left))
        if chi2 < scipy.special.chdtri(len(rows), 2 * scipy.special.ndtr(-SIGNIFICANT)):
            continue
        text = (
            f"The readings disagree with the logged {'depths' if is_depth else 'resistivities'}, "
            f"by {np.sqrt(chi2 / len(rows)):.1f} standard errors, and the section is a compromise. "
            "Check the logs' places and errors. Anisotropic ground does this too."
        )
        # A probe reads a far smaller volume than a survey does, so their values often differ.
        warn(Doubt.of("contradicted", text) if is_depth else text)


def trust_entries(verdict: str, warnings: Sequence[str]) -> dict[str, Any]:
    doubts = [
        {"code": each.code, "text": str(each)} for each in warnings if isinstance(each, Doubt)
    ]
    return {"trust": trust_of(verdict, bool(doubts)), "doubts": doubts}


def fit_entries(
    table: dict[str, Array], chi2: float | None, *, is_relative: bool
) -> dict[str, Any]:
    """Unless each reading `is_relative`, one that is under the mean counts as of that size."""
    used = table["used"] > 0
    measured, predicted = (
        table[name][used] + 1j * table.get(f"{name}_imag", 0 * used)[used]
        for name in ("measured", "predicted")
    )
    if not used.any():
        return {"rms": None, "chi2": None, "used": 0}
    sizes = np.maximum(abs(measured), 0.0 if is_relative else np.mean(abs(measured)))
    misses = abs(predicted - measured) / sizes.clip(1e-150)
    found = {"rms": float(np.sqrt(np.nanmean(misses**2))), "chi2": chi2, "used": int(used.sum())}
    return found | {"median": float(np.nanmedian(misses)), "worst": float(np.nanmax(misses))}
