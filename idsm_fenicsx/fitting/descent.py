"""The one optimiser: Gauss–Newton steps, damped as by Levenberg and Marquardt."""

from typing import Protocol, Self

import numpy as np
import scipy.linalg

from ..support.arrays import Array

LEAST_DAMPING = 0.1  # on a step as long as its limit, in units of χ²
MANY = 300  # parameters, past which a factorisation costs enough to try fewer dampings
RETREATS = 4  # shorter steps that are tried before a descent gives up

type Factor = tuple[Array, bool]


class Point(Protocol):
    """Some parameters, solved and compared with the readings. Costs are −2 log probabilities."""

    @property
    def cost(self) -> float: ...

    @property
    def evidence(self) -> float:
        """The cost by which it is compared with other hypotheses."""

    @property
    def promise(self) -> float:
        """How far the cost would fall if all were linear."""

    @property
    def normal_equations(self) -> tuple[Array, Array]:
        """Half the cost's gradient, and half its Gauss–Newton curvature."""

    @property
    def limits(self) -> Array:
        """The longest step of each parameter."""

    def moved(self, step: Array) -> Self: ...

    def missed_slope(self, there: Self, step: Array) -> Array:
        """Jᵀ times what the linearisation missed of the residual, at the end of that step."""


def descend[P: Point](
    point: P, *, steps: int, tolerance: float, target: float = np.inf, corrections: int = 2
) -> P:
    """Descend until a step gains under `tolerance`, or the evidence will miss `target`."""
    reach = 1.0
    for step in range(steps if len(point.limits) else 0):
        patience = 3 if step == 1 else 2 if step < 5 else 1
        if point.promise < tolerance or (
            step and point.evidence - patience * point.promise > target
        ):
            break
        for _ in range(RETREATS):
            candidate, ratio, length = _attempt(point, reach, corrections)
            reach = min(2 * reach, 1.0) if ratio > 0.6 else reach if ratio > 0.25 else length / 2.5
            if ratio > 0:
                break
        gained = point.cost - candidate.cost
        point = candidate if gained > 0 else point
        if gained <= (tolerance / 2 if step >= 2 else 0):
            break
    return point


def limited_step(
    slope: Array, curvature: Array, limits: Array, reach: float
) -> tuple[Array, Factor]:
    """A damped step of at most `reach` times the limits, and the damped curvature's factor."""
    damping = LEAST_DAMPING
    while True:
        factor = cholesky(curvature, damping / limits**2)
        step = -solve(factor, slope)
        if (excess := abs(step / limits).max() / reach) <= 1:
            return step, factor
        damping *= max(2.5, excess) * (1 + len(slope) / MANY)


def cholesky(matrix: Array, diagonal: Array | float = 0.0) -> Factor:
    """Of a positive definite matrix plus a diagonal, even if rounding has made it singular."""
    whole = matrix.copy()
    whole[np.diag_indices_from(whole)] += diagonal + 1e-12 * whole.diagonal()
    return scipy.linalg.cho_factor(whole.T, lower=True, overwrite_a=True, check_finite=False)


def solve(factor: Factor, right: Array) -> Array:
    return scipy.linalg.cho_solve(factor, right, check_finite=False)


def _attempt[P: Point](point: P, reach: float, corrections: int) -> tuple[P, float, float]:
    """A step, its gain over the expected gain, and its length.

    The valley of the misfit is narrow and curved, so a straight step climbs its wall. What the
    linearisation missed is known once the step is solved, and the old Jacobian can take it back.
    """
    (slope, curvature), limits = point.normal_equations, point.limits
    straight, factor = limited_step(slope, curvature, limits, reach)
    expected = max(-float(2 * slope @ straight + straight @ curvature @ straight), 1e-300)
    length, move, best = float(abs(straight / limits).max()), straight, point.moved(straight)
    for _ in range(corrections):
        if point.cost - best.cost > 0.7 * expected:
            break
        move = straight - solve(factor, point.missed_slope(best, move))
        if abs((move - straight) / limits).max() > 1.5 * length:
            break
        if (corrected := point.moved(move)).cost >= best.cost:
            break
        best = corrected
    return best, (point.cost - best.cost) / expected, length
