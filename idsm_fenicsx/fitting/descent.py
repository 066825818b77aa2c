"""Levenberg–Marquardt on a fixed set of blobs."""

import numpy as np

from ..support.arrays import Array
from .scene import Blob
from .trial import Trial

CORRECTIONS = 2
LONGEST_STEP = {"centre": 0.15, "shape": 0.3, "ripple": 0.1, "value": 1.0}


def optimise(trial: Trial, *, steps: int, tolerance: float, target: float = np.inf) -> Trial:
    """Descend until a step gains under `tolerance`, or the evidence plainly will miss `target`."""
    reach = 1.0
    for step in range(steps if trial.blobs else 0):
        patience = 3 if step == 1 else 2 if step < 5 else 1
        if trial.promise < tolerance or (
            step and trial.evidence - patience * trial.promise > target
        ):
            break
        for _ in range(4):
            candidate, ratio, length = _attempt(trial, reach)
            reach = min(2 * reach, 1.0) if ratio > 0.6 else reach if ratio > 0.25 else length / 2.5
            if ratio > 0:
                break
        gained = trial.cost - candidate.cost
        trial = candidate if gained > 0 else trial
        if gained < (tolerance / 2 if step >= 2 else 0):
            break
    return trial


def limited_step(
    blobs: list[Blob], slope: Array, curvature: Array, reach: float
) -> tuple[Array, Array, Array]:
    """A damped step of at most `reach` times the limits; the damped curvature; and the limits."""
    limits, damping = np.concatenate([_step_limits(blob) for blob in blobs]), 0.1
    while True:
        damped = curvature + np.diag(damping / limits**2)
        step = -np.linalg.solve(damped, slope)
        if abs(step / limits).max() <= reach:
            return step, damped, limits
        damping *= 2.5


def _attempt(trial: Trial, reach: float) -> tuple[Trial, float, float]:
    """A step, its gain over the expected gain, and its length.

    The valley of the misfit is narrow and curved, so a straight step climbs its wall. What the
    linearisation missed is known once the step is solved, and the old Jacobian can take it back.
    """
    slope, curvature = trial.normal_equations
    straight, damped, limits = limited_step(trial.blobs, slope, curvature, reach)
    expected = max(-float(2 * slope @ straight + straight @ curvature @ straight), 1e-300)
    length, move, best = float(abs(straight / limits).max()), straight, None
    for _ in range(1 + CORRECTIONS):
        candidate = trial.fitter.trial(trial.scene.stepped(move), best or trial)
        if best is not None and candidate.cost >= best.cost:
            break
        best = candidate
        missed = trial.weighing(candidate.residual - trial.residual - trial.jacobian @ move)
        move = straight - np.linalg.solve(damped, trial.weighing(trial.jacobian).T @ missed)
        if (
            trial.cost - best.cost > 0.7 * expected
            or abs((move - straight) / limits).max() > 1.5 * length
        ):
            break
    assert best is not None
    return best, (trial.cost - best.cost) / expected, length


def _step_limits(blob: Blob) -> Array:
    outline, limits = blob.outline, np.full(len(blob.parameters), LONGEST_STEP["shape"])
    first_ripple = outline.dim + 1 + len(outline.stretch)
    limits[: outline.dim], limits[-1] = LONGEST_STEP["centre"], LONGEST_STEP["value"]
    limits[first_ripple : first_ripple + len(outline.ripples)] = LONGEST_STEP["ripple"]
    return limits
