"""The rival explanation: a coefficient that varies smoothly, with no inclusions at all."""

import numpy as np

from ..errors import SolverError
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array
from .fit import Fitter, tempered
from .sites import Sites

SPACING = 0.25
CORRELATION_LENGTH = 0.5
STEPS = 5


def smooth_evidence(fitter: Fitter) -> float:
    """The evidence for a Gaussian random field, comparable with a trial's. Collective."""
    canvas, problem, channels = fitter.canvas, fitter.problem, fitter.channels
    measurement, cells = problem.measurement, np.arange(len(canvas.centres))
    knots = Sites(canvas, SPACING, least_depth=0).centres
    variances, axes = np.linalg.eigh(_kernel(knots, knots))
    kept = variances > 1e-4 * variances[-1]
    basis = _kernel(canvas.centres, knots) @ (axes[:, kept] / np.sqrt(variances[kept]))
    strengths, (lower, upper) = problem.scales.strengths, problem.box(20)
    amplitudes, best = np.zeros(len(strengths) * basis.shape[1]), np.inf
    u, states = problem.equations.zero(), measurement.empty_states
    residual = channels.residual(measurement.read(states))
    for _ in range(STEPS):
        sensitivity = Sensitivity(fitter.forward, u, states, measurement.probes)
        parts = [
            strength * sensitivity.along(row, cells, basis)
            for row, strength in enumerate(strengths)
        ]
        jacobian = channels.response @ np.hstack(parts)
        weight = min(1.0, 3 * channels.count / float(residual @ residual))
        left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
        target = left.T @ (jacobian @ amplitudes - residual)
        spreads = np.logspace(-5, 0, 21)[:, None]
        gains = 1 + spreads * sizes**2
        spread = spreads[(np.log(gains) + target**2 / gains).sum(axis=1).argmin(), 0]
        amplitudes = right.T @ (sizes * target / (1 / (spread * weight) + sizes**2))
        u = np.clip(
            strengths[:, None] * (amplitudes.reshape(len(strengths), -1) @ basis.T), lower, upper
        )
        try:
            states = fitter.forward.solve(u, states)
        except SolverError:
            break  # a field with no solution explains nothing
        residual = channels.residual(measurement.read(states))
        cost = (
            tempered(float(residual @ residual), channels.count) + amplitudes @ amplitudes / spread
        )
        best = min(best, float(cost + np.log1p(spread * sizes**2).sum()))
    return best


def _kernel(points: Array, knots: Array) -> Array:
    squares = (points**2).sum(axis=1)[:, None] + (knots**2).sum(axis=1) - 2 * points @ knots.T
    return np.exp(-squares / (2 * CORRELATION_LENGTH**2))
