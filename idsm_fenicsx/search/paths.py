"""The moves of paths through a window of time: to begin, or to go."""

from collections.abc import Iterator

import numpy as np

from ..fitting.least_squares import LeastSquares
from ..fitting.trial import Trial
from ..parts.body import TYPICAL_RADIUS
from ..parts.path import VALUE, Path
from ..support.arrays import Array
from .loop import Move

MOST_PATHS = 6
PLACE_COST = 21.0  # about what a new path pays for its freedom
SHARED = 5.0  # the others make up for a path so many times better than their linearisation does


def path_births(
    trial: Trial, effects: Array, rows: list[int], sites: Array, since: float, knots: int
) -> Iterator[Move]:
    """`effects` are the whitened ones of a unit bump at those sites, for each of those rows."""
    body, dim = trial.fitter.body, trial.fitter.body.geometry.dim
    seen, novel = trial.matched(trial.weights(effects))
    typical = (
        3 * np.repeat(body.strengths[rows], len(sites)) * (dim + 1) * TYPICAL_RADIUS[dim] ** dim
    )
    amounts = seen / (novel + typical**-2.0)
    room = np.hstack([body.site_room[row][:, sites] for row in rows])
    gains = amounts * seen * np.where(amounts > 0, *room)
    best = int(gains.argmax())
    row, centre = rows[best // len(sites)], body.geometry.lattice.centres[sites[best % len(sites)]]
    material = body.material(row, 1 if amounts[best] > 0 else -1, centre)
    if material is not None and len(trial.objects) < MOST_PATHS:
        radius = (abs(amounts[best]) / material.strength(VALUE) / (dim + 1)) ** (1 / dim)
        knot = [*centre, np.log(np.clip(radius, 0.1, TYPICAL_RADIUS[dim])), VALUE]
        new = Path(material, np.tile(knot, (knots, 1)), since)
        yield Move(("birth", best), [*trial.parts, new], gains[best] - PLACE_COST)


def path_removals(trial: Trial) -> Iterator[Move]:
    for index, path in enumerate(trial.of_kind(Path)):
        own = np.r_[trial.slice_of(path)]
        effect = trial.weights(trial.jacobian[:, own[path.dim :: path.dim + 2]].sum(axis=1))
        others = LeastSquares(np.delete(trial.linear.system.columns, own, axis=1))
        unique = float(np.sum(others.whitened(effect / path.dim) ** 2))
        yield Move(("removal", index, len(trial.objects)), trial.without(path), -unique / SHARED)
