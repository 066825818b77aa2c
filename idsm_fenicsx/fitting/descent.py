"""The one optimiser: Gauss–Newton steps, damped as by Levenberg and Marquardt."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from ..support.arrays import Array
from ..support.parallel import Comm
from .least_squares import LeastSquares

LEAST_DAMPING = 0.1  # on a step as long as its limit, in units of χ²
RETREATS = 4  # shorter steps that are tried before a descent gives up
GOOD, POOR = 0.6, 0.25  # a step's gain over the expected one, for a longer or a shorter next


@dataclass(frozen=True)
class Linear:
    """A fit about one point: its system, its r and z, and the map from δ to a step.

    `reaches` holds each parameter's prior spread, over its longest step.
    """

    system: LeastSquares
    residual: Array
    offsets: Array
    to_step: Callable[[Array], Array]
    reaches: Array

    def reduction(self, white: Array) -> float:
        """Of the cost, by that δ."""
        shift = self.system.columns @ white
        return -float(shift @ (2 * self.residual + shift) + white @ (2 * self.offsets + white))


class Point(Protocol):
    """Some parameters, solved and compared with the readings.

    Costs are −2 log probabilities, and are the same on every rank to the last digit.
    """

    @property
    def comm(self) -> Comm: ...

    @property
    def cost(self) -> float: ...

    @property
    def marginal_cost(self) -> float:
        """The cost by which it is compared with other hypotheses."""

    @property
    def predicted_reduction(self) -> float:
        """How far the cost would fall if all were linear."""

    @property
    def linear(self) -> Linear: ...

    @property
    def limits(self) -> Array:
        """The longest step of each parameter."""

    def moved(self, step: Array) -> Self: ...

    def residual_at(self, there: Self) -> Array:
        """The other's residual, weighted as this one's is."""


def descend[P: Point](
    point: P,
    *,
    steps: int,
    tolerance: float,
    target: float = np.inf,
    corrections: int = 2,
    adapt: Callable[[P, int], P] = lambda point, _: point,
) -> P:
    """Descend until a step gains under `tolerance`, or the marginal cost will miss `target`.

    Before each step, the point may `adapt` its scales. Collective.
    """
    reach, gained = 1.0, 0.0
    for step in range(steps if len(point.limits) else 0):
        point, patience = adapt(point, step), 3 if step == 1 else 2 if step < 5 else 1
        if point.predicted_reduction < tolerance or (
            step
            and point.marginal_cost - max(patience * point.predicted_reduction, gained) > target
        ):
            break
        for _ in range(RETREATS):
            candidate, ratio, length = _attempt(point, reach, corrections)
            reach = min(2 * reach, 1.0) if ratio > GOOD else reach if ratio > POOR else length / 2.5
            if ratio > 0:
                break
        gained = point.cost - candidate.cost
        point = candidate if gained > 0 else point
        if gained <= (tolerance / 2 if step >= 2 else 0):
            break
    return point


def limited_step(linear: Linear, limits: Array, reach: float) -> tuple[Array, LeastSquares]:
    """A damped δ whose step is at most `reach` times the limits, and the damped system."""
    damping = LEAST_DAMPING
    while True:
        system = linear.system.damped(damping * linear.reaches**2)
        white = system.step(linear.residual, linear.offsets)
        if (excess := abs(linear.to_step(white) / limits).max() / reach) <= 1:
            return white, system
        damping *= 3 * excess


def _attempt[P: Point](point: P, reach: float, corrections: int) -> tuple[P, float, float]:
    """A step, its gain over the expected gain, and its length.

    The valley of the misfit is narrow and curved, so a straight step climbs its wall. What the
    linearisation missed is known once the step is solved, and the old Jacobian can take it back.
    """
    linear, limits = point.linear, point.limits
    white, system = limited_step(linear, limits, reach)
    # Ranks may round differently, so rank 0 decides.
    straight, expected = point.comm.bcast((linear.to_step(white), linear.reduction(white)))
    length, move, best = float(abs(straight / limits).max()), white, point.moved(straight)
    for _ in range(corrections):
        if point.cost - best.cost > GOOD * expected:
            break
        move = white + system.step(
            point.residual_at(best) - linear.residual - system.columns @ move
        )
        step = point.comm.bcast(linear.to_step(move))
        if abs((step - straight) / limits).max() > 1.5 * length:
            break
        if (corrected := point.moved(step)).cost >= best.cost:
            break
        best = corrected
    return best, (point.cost - best.cost) / max(expected, 1e-300), length
