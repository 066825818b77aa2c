"""The verdict: what the winning hypothesis says, in rows, fields and tables."""

from dataclasses import replace

import numpy as np

from ..noise.likelihood import Whitener
from ..parts.crack import Crack
from ..parts.field import uneven, unevenness
from ..parts.known import KnownRegion
from ..parts.scene import Scene
from ..problem.measurement import UNEVENNESS, Measurement
from ..problem.problem import Problem
from ..search.hypotheses import kind_of
from ..search.inversion import inversion_of
from ..search.loop import Search
from ..support.arrays import Array
from ..support.parallel import quantiles
from ..support.reporting import doubt, warn
from .cracks import unseen_directions, with_cracks
from .detection import detection_limits, limits_without_fit
from .doubts import allowed_for, warn_of_exchange
from .fields import field_errors, fitted_background, fitted_regions
from .inclusion import Findings
from .interfaces import drawn_interfaces, drawn_logs, interface_table
from .posterior import Hypothesis, blob_findings, doubt_interfaces, weighted
from .regions import regions_of
from .trust import SIGNIFICANT, Misfit, examine, explaining, fit_entries
from .wall import wall_findings

SEEN = 0.8  # the detection limit, over the body's radius, within which a field has regions
PLOTTED = 2500


def unexplained(problem: Problem, cause: str) -> Findings:
    doubt("mismatch", f"The readings do not fit this body and protocol. {cause}")
    zero = problem.equations.zero()
    findings = replace(Findings.nothing("unexplained", zero), blind=zero + problem.geometry.radius)
    return _with_readings(findings, problem.measurement, problem.measurement.empty, None)


def without_fit(problem: Problem, image: Array) -> Findings:
    """The sampled image's regions, unless the empty body explains the data. Collective."""
    measurement, findings = problem.measurement, Findings.nothing("empty", problem.equations.zero())
    residual = measurement.whitener.residual(measurement.empty)
    if measurement.roughness:  # a real body is never quite even, as the fit allows too
        residual = measurement.whitener.tolerated(residual, 0.0)(residual)
    if residual @ residual > len(residual) + (1 + SIGNIFICANT) * np.sqrt(2 * len(residual)):
        findings = regions_of(problem, image, is_fitted=False)
        doubt(
            "unfitted",
            "Nothing was fitted: the rows are the sampled image's regions, and no test has been "
            "made of them.",
        )
    fitted = measurement.read(measurement.forward.solve(image, measurement.empty_states))
    findings = replace(findings, change=image, blind=limits_without_fit(problem))
    return _with_readings(findings, measurement, fitted, measurement.whitener)


def with_fit(problem: Problem, found: Search) -> Findings:
    """Collective."""
    found = explaining(found)
    best, measurement = found.best, problem.measurement
    fitter = inversion_of(best)
    empty, misfit = fitter.trial([]), Misfit.of(fitter, best.readings)
    examine(problem, found, misfit)
    blind = detection_limits(problem, list(map(best.weights, empty.site_effects)))
    if misfit.explains_nothing:
        findings = unexplained(problem, problem.calibration.doubt or misfit.in_words(measurement))
    elif problem.wall is not None:
        findings = wall_findings(problem, found)
    else:
        findings = blob_findings(problem, hypotheses := weighted(found))
        findings = with_cracks(findings, best) if best.of_kind(Crack) else findings
        if uneven(best.parts):
            # A whole body's model error grows with all its unevenness, and would hide all of that.
            limits = (
                detection_limits(problem, empty.site_effects) if measurement.is_absolute else blind
            )
            findings = _with_field(problem, findings, hypotheses, limits)
        else:
            findings = replace(findings, errors=None)
    if findings.verdict in ("inclusions", "field", "wall"):
        warn_of_exchange(best)
    costs = dict.fromkeys(("empty", "inclusions", "field"), np.inf)
    for each in found.trials:
        costs[kind_of(each)] = min(costs[kind_of(each)], each.marginal_cost)
    details = findings.details | {
        "misfit_over_noise": misfit.over_noise,
        "misfit_over_errors": misfit.over_errors,
        "model_error": misfit.share,
        "notes": allowed_for(best)
        + fitted_regions(problem, best)
        + (unseen_directions(empty) if problem.given.cracks else []),
        "background": fitted_background(problem, best),
        "smooth": findings.verdict == "field",
        "evidence": costs,
        "forward_solves": next(fitter.serials),
    }
    details |= {"logs": drawn_logs(problem)} if problem.given.logs else {}
    findings = replace(findings, details=details, blind=blind)
    return _with_readings(findings, measurement, best.readings, fitter.errors)


def _with_field(
    problem: Problem, findings: Findings, hypotheses: list[Hypothesis], limits: Array
) -> Findings:
    """A field is the background of any objects. Without them, its regions are the rows."""
    best = hypotheses[0].trial
    errors, geometry, field = field_errors(hypotheses), problem.geometry, best.scene.beneath
    if findings.errors is not None:
        errors = np.where(findings.errors > 0, findings.errors, errors)
    findings = replace(findings, errors=errors)
    if problem.is_ground:
        doubt_interfaces(hypotheses)
        relative = (errors[0] / (problem.background + findings.change)[0])[geometry.imaged]
        typical = {"section_error": float(quantiles(geometry.comm, relative, [0.5])[0])}
        findings = replace(findings, details=findings.details | typical)
    if table := interface_table(best):
        details = findings.details | {"interfaces": drawn_interfaces(table)}
        findings = replace(findings, details=details, tables={"interfaces": table})
    if findings.verdict == "inclusions":
        return findings
    if unevenness(best.scene) < UNEVENNESS and not problem.measurement.level:
        return findings
    known = Scene(best.fitter.body, best.of_kind(KnownRegion)).u
    findings = replace(findings, verdict="field", beneath=known)
    if problem.is_ground:
        return findings  # layers and heterogeneity are what any ground has
    warn(
        "A smooth field explains the readings better than sharp inclusions do. The rows are "
        "its regions: they are blurred, and have no error bars."
    )
    # Where the sensors see nothing, the field is only its prior.
    seen = (known == 0) & (limits < SEEN * geometry.radius) & geometry.imaged
    regions = regions_of(problem, field * seen, is_fitted=True)
    return replace(
        findings, inclusions=regions.inclusions, classes=regions.classes, fractions=regions.classes
    )


def _with_readings(
    findings: Findings, measurement: Measurement, fitted: Array, errors: Whitener | None
) -> Findings:
    """With their table, the fit's figures, and as many of the changes as a picture can show."""
    table = measurement.table(fitted, errors)
    changes = {
        "measured": np.where(measurement.missing, np.nan, measurement.data - measurement.empty),
        "fitted": measurement.explained(fitted, errors) - measurement.empty,
    } | measurement.arrangement()
    stride = -(-fitted.size // PLOTTED)
    details = {
        "noise": errors and errors.noise,
        "wild_readings": errors.wild if errors else [],
        "fit": fit_entries(
            table,
            errors.chi_squared(fitted) if errors else None,
            is_relative=measurement.is_relative,
        ),
        "readings": {
            name: each.T.ravel()[::stride].astype(np.float32) for name, each in changes.items()
        },
    }
    return replace(
        findings, details=findings.details | details, tables=findings.tables | {"readings": table}
    )
