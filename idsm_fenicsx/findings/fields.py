"""From fitted fields to the background, and the standard error of each cell's value."""

import numpy as np
import scipy.sparse

from ..fitting.trial import Trial
from ..noise.likelihood import LEAST_ERROR
from ..parts.field import Field, natural_sizes, uneven
from ..problem.problem import Problem
from ..support.arrays import Array, blocks


def field_errors(trial: Trial) -> Array:
    """By Laplace's approximation, for the values that the inclusions stand in."""
    body, errors = trial.scene.body, np.zeros(trial.scene.u.shape)
    for row in {each.row for each in trial.of_kind(Field)}:
        own = [each for each in trial.of_kind(Field) if each.row == row]
        basis = scipy.sparse.hstack([each.basis for each in own], format="csr")
        indices = np.r_[*map(trial.slice_of, own)]
        covariance = trial.covariance[np.ix_(indices, indices)]
        for block in blocks(basis.shape[0], len(indices)):
            errors[row, block] = basis[block].multiply(basis[block] @ covariance).sum(axis=1)
        errors[row] = (
            np.sqrt(errors[row] + LEAST_ERROR**2)
            * natural_sizes(body, row, trial.scene.beneath[row])[0]
        )
    return errors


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
    for name, error in relative.items():
        values = problem.equations.background[name]
        if name in problem.calibration.levels:
            values = values + best.scene.beneath[problem.equations.names.index(name)]
        mean = float(geometry.average(values))
        found[name] = {"value": mean, "error": abs(mean) * error}
    return found
