"""From fitted fields to the background, and the standard error of each cell's value."""

import itertools
from dataclasses import replace

import numpy as np
import scipy.sparse
import scipy.special

from ..fitting.trial import Trial
from ..noise.likelihood import LEAST_ERROR
from ..parts.field import Field, natural_sizes, uneven
from ..parts.interface import Interface
from ..parts.known import KnownRegion
from ..parts.scene import Scene
from ..problem.problem import Problem
from ..support.arrays import Array, blocks
from .interfaces import distance_errors
from .posterior import Hypothesis

# Of what the readings cannot see: its least spread, over a section's own; and its greatest length.
UNSEEN, UNSEEN_LENGTH = 0.6, 0.16


def field_errors(hypotheses: list[Hypothesis]) -> Array:
    """Of the values that the winner's inclusions stand in: its own, and its rivals' departures."""
    winner = hypotheses[0].trial.scene
    variances = _laplace_errors(hypotheses[0].trial) ** 2
    for rival, row in itertools.product(hypotheses[1:], range(len(variances))):
        ours, theirs = winner.beneath[row], rival.trial.scene.beneath[row]
        sizes = natural_sizes(winner.body, row, ours)[0]
        others, is_factor = natural_sizes(winner.body, row, theirs)
        # A factor's error is read as one of its logarithm.
        ratios = np.maximum(others, 1e-100) / np.maximum(sizes, 1e-100)
        departures = np.where(is_factor, sizes * np.log(ratios), theirs - ours)
        variances[row] += rival.weight * departures**2
    return np.sqrt(variances)


def _laplace_errors(trial: Trial) -> Array:
    body, errors = trial.scene.body, np.zeros(trial.scene.u.shape)
    if body.geometry.region.is_open:
        trial = _as_varied_as_seen(trial)
    for row in {each.row for each in trial.of_kind(Field)}:
        own = [each for each in trial.of_kind(Field) if each.row == row]
        basis = scipy.sparse.hstack([each.basis for each in own], format="csr")
        indices = np.r_[*map(trial.slice_of, own)]
        # An interface's place is no linear matter: a cell lies on one side of it or the other.
        steps = [each for each in own if isinstance(each, Interface)]
        is_linear = ~np.isin(indices, np.r_[-1, *(_shape_of(trial, each) for each in steps)])
        basis, indices = basis[:, is_linear], indices[is_linear]
        covariance = trial.covariance[np.ix_(indices, indices)]
        for block in blocks(basis.shape[0], len(indices)):
            errors[row, block] = basis[block].multiply(basis[block] @ covariance).sum(axis=1)
        for each in steps:
            distances, spreads = distance_errors(trial, each, body.centres)
            spreads = np.hypot(spreads, body.cell_reach / 2)
            errors[row] += each.values[-1] ** 2 * scipy.special.ndtr(-abs(distances) / spreads)
        errors[row] = (
            np.sqrt(errors[row] + LEAST_ERROR**2)
            * natural_sizes(body, row, trial.scene.beneath[row])[0]
        )
    return errors


def _as_varied_as_seen(trial: Trial) -> Trial:
    """The evidence takes a field's prior from where the readings see, and knows no other place."""
    geometry, parts = trial.scene.body.geometry, list(trial.parts)
    for index, part in enumerate(parts):
        if isinstance(part, Field) and part.kind == "heterogeneity":
            logs = np.sum([each.logs for each in uneven(parts) if each.row == part.row], axis=0)
            mean, square = (
                geometry.average(geometry.imaged * each) / geometry.average(1.0 * geometry.imaged)
                for each in (logs, logs**2)
            )
            least = UNSEEN * float(np.sqrt(np.maximum(square - mean**2, 0)))
            fine = sum(each.length <= UNSEEN_LENGTH for each in part.kernels) - 1
            choice = min(part.choice, max(fine, 0))
            parts[index] = replace(part, spread=max(part.spread, least), choice=choice)
    return trial.retuned(parts=parts)


def _shape_of(trial: Trial, part: Interface) -> slice:
    return slice(trial.slice_of(part).start, trial.slice_of(part).stop - 1)


def fitted_background(problem: Problem, best: Trial) -> dict[str, dict[str, float]]:
    """The mean of each background that the readings gave, with its standard error. Collective."""
    geometry, found = problem.geometry, {}
    relative = problem.calibration.level_errors | {
        problem.equations.names[each.row]: float(
            np.sqrt(best.covariance[best.slice_of(each)][:, best.slice_of(each)].item())
        )
        for each in best.of_kind(Field)
        if each.kind == "level" and not uneven(best.parts)
    }
    known = best.of_kind(KnownRegion)
    around = (Scene(best.scene.body, best.without(*known)) if known else best.scene).beneath
    for name, error in relative.items():
        values = problem.equations.background[name]
        if name in problem.calibration.levels:
            values = values + around[problem.equations.names.index(name)]
        mean = float(geometry.average(values))
        found[name] = {"value": mean, "error": abs(mean) * error}
    return found


def fitted_regions(problem: Problem, best: Trial) -> list[str]:
    """A note of the value of each known region that was given none. Collective."""
    regions = zip(best.of_kind(KnownRegion), problem.known, strict=True)
    return [
        f"Known region {number} was fitted with a {problem.equations.names[row]} of about "
        f"{part.mean_value(best.scene.body):.2g}."
        for number, (part, (row, _, stated)) in enumerate(regions, start=1)
        if stated is None
    ]
