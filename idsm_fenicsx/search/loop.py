"""The one loop that accepts or rejects: rank the moves, fit the best few, and keep the best."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import SolverError
from ..fitting.trial import Trial
from ..fitting.tuning import fit, tuned
from ..parts.base import Part
from ..parts.body import TYPICAL_RADIUS
from ..support.arrays import Array
from ..support.parallel import agreed
from ..support.reporting import log

CLOSE = 12.0  # in cost, odds of 400 to one: a hypothesis that is farther behind is no rival
WORTHWHILE = 1.0  # in cost: a smaller gain is the descent's own tolerance
FORBIDDEN = 1e6  # the prior cost of what the user has ruled out


@dataclass(frozen=True)
class Move:
    """Other parts for a hypothesis. `name` says what kind of move it is, and where.

    `gain` is the predicted fall of the marginal cost, prior odds aside. A move without one is
    tried when those that promise something have been.
    """

    name: Hashable
    parts: list[Part]
    gain: float | None = None
    undo: Hashable = None
    """The name of the move that would take it back, which then need not be fitted."""

    @property
    def kind(self) -> Hashable:
        return self.name[0] if isinstance(self.name, tuple) else self.name


type Proposer = Callable[[Trial], Iterable[Move]]


@dataclass(frozen=True)
class Search:
    """`rivals` are all the other hypotheses that were fitted. They share the winner's fitter."""

    best: Trial
    rivals: list[Trial] = field(default_factory=list)
    is_finished: bool = True
    lost: dict[Hashable, float] = field(default_factory=dict)
    """By how much each move that was rejected would still lose, at the least."""

    @property
    def trials(self) -> list[Trial]:
        return [self.best, *self.rivals]


def search(
    starts: Sequence[Trial],
    proposers: Sequence[Proposer],
    budget: int,
    lost: Mapping[Hashable, float] | None = None,
    margin: float = CLOSE,
) -> Search:
    """From the best of those fitted hypotheses, until no move gains or `budget` solves are spent.

    A move is dropped once it seems to lose by more than the `margin`. Collective.
    """
    best, *rivals = sorted(starts, key=lambda each: each.marginal_cost)
    fitter, losses = best.fitter, dict(lost or {})
    limit = next(fitter.serials) + budget
    while True:
        leader, disappointing, undo = best, set[Hashable](), None
        for hope, move in _ranked(best, proposers, margin):
            if leader is not best and hope < 2 * (best.marginal_cost - leader.marginal_cost):
                break
            # If the most promising of a kind has failed, those that promise a loss will too.
            if losses.get(move.name, 0.0) > margin:
                disappointing.add(move.kind)
                continue
            if hope < 0 and move.kind in disappointing:
                continue
            if next(fitter.serials) > limit:
                return Search(leader, rivals + [best] * (leader is not best), False, losses)
            try:
                trial = fit(fitter.trial(move.parts, best), target=leader.marginal_cost + margin)
            except SolverError as error:
                log.debug("%s has no solution, and is rejected: %s", move.name, error)
                continue
            losses[move.name] = trial.marginal_cost - best.marginal_cost
            disappointing |= {move.kind} if losses[move.name] > margin else set()
            log.debug("%s: hoped %.1f, gained %.1f; %s", move.name, hope, -losses[move.name], trial)
            if trial.marginal_cost < leader.marginal_cost - WORTHWHILE:
                # If a field found a better kernel on the way, the gain may be the kernel's.
                undo = move.undo if _kernels(trial) == _kernels(best) else None
                leader, trial = trial, leader
            rivals += [trial] * (trial is not best)
        if leader is best:  # a gain that is too small to go on from still decides who wins
            best, *rivals = sorted([best, *rivals], key=lambda each: each.marginal_cost)
            return Search(best, rivals, True, losses)
        gained = best.marginal_cost - leader.marginal_cost
        losses = {name: loss - gained for name, loss in losses.items()} | {undo: gained}
        rivals, best = [*rivals, best], leader


def _kernels(trial: Trial) -> list[int]:
    return [each.choice for each in trial.gaussians]


def _ranked(best: Trial, proposers: Sequence[Proposer], margin: float) -> list[tuple[float, Move]]:
    odds, hoped = best.fitter.odds, []
    moves, paid = [move for propose in proposers for move in propose(best)], odds(best.parts)
    for move in moves:
        price = odds(move.parts) - paid
        is_ranked = move.gain is not None or abs(price) > FORBIDDEN / 2
        hoped.append((move.gain or 0.0) - price if is_ranked else 0.0)
    hoped = agreed(best.comm, hoped)
    order = np.argsort(-np.array(hoped), kind="stable")
    return [(hoped[index], moves[index]) for index in order if hoped[index] > -margin]


def linear_move(name: Hashable, trial: Trial, parts: list[Part]) -> Move:
    """With the gain of one Gauss–Newton step, which costs a solve and a Jacobian. Collective."""
    start = tuned(trial.fitter.trial(parts, trial))
    odds = trial.fitter.odds(parts) - trial.fitter.odds(trial.parts)
    gain = trial.marginal_cost - (start.marginal_cost - start.predicted_reduction)
    return Move(name, start.parts, gain + odds)


def place_of(centre: Array) -> tuple[int, ...]:
    """For a move's name: places that are about an inclusion's radius apart differ."""
    return tuple(np.round(centre / TYPICAL_RADIUS[len(centre)]).astype(int).tolist())
