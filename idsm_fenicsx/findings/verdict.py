"""The verdict: which hypothesis the readings favour, and whether even that one explains them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..fitting.trial import Trial
from ..noise.channels import Channels
from ..parts.blob_prior import belief, precision_with_tails
from ..parts.crack import Crack
from ..parts.known import KnownRegion
from ..parts.scene import Scene
from ..problem import Problem
from ..search.hypotheses import Comparison
from ..search.judge import craggedness, judge_of, uneven
from ..sensors.change import ChangeMeasurement
from ..support.arrays import Array
from ..support.reporting import warn
from .blind import blind_radii, blind_without_fit
from .blobs import Uncertainty, blob_findings
from .cracks import unseen_directions, with_cracks
from .doubts import CLOSE_CALL, allowed_for, warn_of_exchange, warn_of_rivals
from .fields import field_errors, fitted_background
from .inclusion import Findings
from .regions import regions_of
from .wall import with_wall

NOISIEST = 0.15  # of the readings: no working instrument is noisier
BODILY = 0.45  # of the change: the most noise with which ratios alone can vouch for a body
UNEXPLAINED = 0.85  # of the change: a hypothesis that leaves more explains nothing
ROUGH = 0.5  # of the change: one that leaves more gets a warning
TRUSTED_MODEL = 0.01  # a roughness under which the reference vouches for the model
SEEN = 0.8  # the blind radius, over the body's, within which a field has regions
SIGNIFICANT = 4.0  # standard deviations of χ²
PLOTTED = 2500


def mismatch(problem: Problem) -> str | None:
    """Why the readings cannot be this body's, whatever is inside, if they cannot. Collective."""
    calibration = problem.calibration
    if cause := calibration.mismatch or problem.measurement.fault:
        return cause
    channels = problem.measurement.channels
    if calibration.doubt and channels.noise_over_change > BODILY:
        return calibration.doubt
    if channels.noise_over_readings > NOISIEST:
        return (
            "The data differ from the reference as no body could make them: the noise would be "
            f"{channels.noise_over_readings:.0%} of the readings. Check that both have the same "
            "protocol and order, and that the instrument was connected."
        )
    return None


def unexplained(problem: Problem, cause: str) -> Findings:
    warn(f"The readings do not fit this body and protocol. {cause}")
    zero, measurement = problem.equations.zero(), problem.measurement
    details: dict[str, Any] = {
        "readings": _readings(problem, measurement.empty),
        "noise": None,
        "wild_readings": [],
    }
    return replace(
        Findings.nothing("unexplained", zero),
        details=details,
        blind=zero + problem.geometry.radius,
        tables={"readings": measurement.table(measurement.empty, None)},
    )


def without_fit(problem: Problem, image: Array) -> Findings:
    """The sampled image's regions, unless the empty body explains the data. Collective."""
    measurement = problem.measurement
    residual = measurement.channels.residual(measurement.empty)
    # What may mimic an inclusion in a real instrument is allowed for, as it is in the fit.
    is_real = measurement.caution > 1
    scaled = measurement.channels.weigh(residual, 0 * residual)(residual) if is_real else residual
    findings = Findings.nothing("empty", problem.equations.zero())
    if scaled @ scaled > len(scaled) + SIGNIFICANT * np.sqrt(2 * len(scaled)):
        findings = regions_of(problem, image, is_fitted=False)
    fitted = measurement.read(measurement.forward.solve(image, measurement.empty_states))
    details = _errors(measurement.channels) | {"readings": _readings(problem, fitted)}
    tables = {"readings": measurement.table(fitted, measurement.channels)}
    blind = blind_without_fit(problem)
    return replace(findings, change=image, details=details, blind=blind, tables=tables)


def with_fit(problem: Problem, comparison: Comparison) -> Findings:
    """Collective."""
    winner, best, field = comparison.winner, comparison.best, comparison.field.trial
    judge, measurement, weighing = judge_of(best), problem.measurement, best.weighing
    channels = judge.errors
    blind = blind_radii(problem, list(map(weighing, comparison.empty.site_effects)))
    misfit, left = float(np.sqrt(np.mean(best.residual**2))), judge.shortfall(best.readings)
    is_section = measurement.is_absolute and problem.geometry.region.is_open
    is_model_right = measurement.has_reference and measurement.roughness < TRUSTED_MODEL
    findings = Findings.nothing("empty", problem.equations.zero())
    findings = replace(findings, change=best.scene.u, beneath=best.scene.u)
    if winner != "empty" and min(left, judge.shortfall((field or best).readings)) > UNEXPLAINED:
        findings = unexplained(
            problem,
            f"Neither inclusions nor a field explain the change: the best leaves {misfit:.1f} "
            f"times the noise. {what_to_check(is_model_right)}",
        )
    elif winner == "field":
        # Where the sensors see nothing, the field is only its prior.
        known = Scene(best.fitter.canvas, best.of_kind(KnownRegion)).u
        # A whole body's model error grows with all its unevenness, and would hide all of that.
        radii = (
            blind_radii(problem, comparison.empty.site_effects)
            if measurement.is_absolute
            else blind
        )
        seen = (known == 0) & (radii < SEEN * problem.geometry.radius) & problem.geometry.imaged
        findings = regions_of(
            problem, best.scene.u * seen, is_fitted=True, is_rough=craggedness(best.parts) > 1
        )
        findings = replace(findings, change=best.scene.u, beneath=known, errors=field_errors(best))
    if winner == "field" and findings.verdict == "field" and is_section:
        zero = problem.equations.zero()  # layers and lumps are what any ground has
        findings = replace(findings, inclusions=[], classes=zero, fractions=zero)
    elif winner == "field" and findings.verdict == "field":
        warn(
            "A smooth field explains the readings better than sharp inclusions do. The rows are "
            "its regions: they are blurred, and have no error bars."
        )
    elif problem.wall is not None and findings.verdict != "unexplained":
        findings = with_wall(findings, comparison.inclusions.best, is_sound=winner == "empty")
    elif winner == "inclusions" and findings.verdict != "unexplained":
        findings = _inclusions(problem, best) if best.blobs else findings
        if best.of_kind(Crack):
            findings = with_cracks(findings, best)
        else:
            warn_of_rivals(comparison.inclusions, findings)
        if findings.inclusions and comparison.evidences["field"] < best.evidence + CLOSE_CALL:
            warn("A smooth field explains the readings almost as well, so these may not be sharp.")
    if findings.verdict in ("inclusions", "field", "wall"):
        warn_of_exchange(best)
        if left > ROUGH or (left > ROUGH / 2 and is_model_right):
            warn(left_over(left, misfit, is_model_right=is_model_right))
    details = findings.details | _errors(channels)
    details |= {
        "misfit_over_noise": misfit,
        "model_error": left,
        "notes": allowed_for(best)
        + (unseen_directions(comparison.empty) if problem.given.cracks else []),
        "background": fitted_background(problem, best),
        "smooth": winner == "field",
        "evidence": comparison.evidences,
        "forward_solves": next(judge.serials),
        "readings": _readings(problem, measurement.explained(best.readings, channels)),
    }
    tables = findings.tables | {"readings": measurement.table(best.readings, channels)}
    return replace(findings, details=details, blind=blind, tables=tables)


def left_over(share: float, misfit: float, *, is_model_right: bool) -> str:
    return (
        f"The fit leaves {share:.0%} of the change, {misfit:.1f} times the noise, so treat it "
        f"with caution. {what_to_check(is_model_right)}"
    )


def what_to_check(is_model_right: bool) -> str:
    if is_model_right:
        return (
            "The model fits the reference, so the objects may be more, thinner or of other shapes "
            "than those fitted, or beyond model.bounds; or the body or a sensor moved."
        )
    return "Check the model, the background, model.bounds and the body's shape."


def _inclusions(problem: Problem, best: Trial) -> Findings:
    findings = blob_findings(best.scene, uncertainty_of(problem, best))
    if not uneven(best.parts):
        return replace(findings, errors=None)
    assert findings.errors is not None
    return replace(
        findings, errors=np.where(findings.errors > 0, findings.errors, field_errors(best))
    )


def uncertainty_of(problem: Problem, best: Trial) -> Uncertainty:
    """By Laplace's approximation, with the blobs' priors as wide as their tails."""
    calibration, geometry = problem.calibration, problem.geometry
    curvature, own = best.normal_equations[1].copy(), np.r_[*best.scene.blob_slices]
    prior = replace(belief(best.blobs), precision=precision_with_tails(best.blobs))
    curvature[np.ix_(own, own)] += prior.precision - best.belief.precision[np.ix_(own, own)]
    return Uncertainty(
        np.linalg.inv(curvature),
        calibration.place_error,
        calibration.size_error,
        geometry.cell_size / geometry.radius,
        best.weighing.error,
        calibration.radial_error,
        prior,
    )


def _errors(channels: Channels) -> dict[str, Any]:
    return {"noise": channels.noise, "wild_readings": channels.wild}


def _readings(problem: Problem, fitted: Array) -> dict[str, Array]:
    """The measured change and the fitted one, thinned to what a picture can show."""
    measurement = problem.measurement
    missing = measurement.missing if isinstance(measurement, ChangeMeasurement) else False
    changes = {
        "measured": np.where(missing, np.nan, measurement.data - measurement.empty),
        "fitted": fitted - measurement.empty,
    }
    changes |= measurement.arrangement()
    stride = -(-fitted.size // PLOTTED)
    return {name: each.T.ravel()[::stride].astype(np.float32) for name, each in changes.items()}
