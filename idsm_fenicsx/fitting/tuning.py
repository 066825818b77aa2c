"""Choose the covariance and spread of each Gaussian part by the evidence of the linearised fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.linalg

from ..noise.channels import USUAL_ERROR, Weighing
from ..parts.base import Part
from ..parts.gaussian import Gaussian, is_open
from ..support.arrays import Array
from ..support.reporting import log
from .descent import descend
from .trial import Trial

SPREADS_TRIED = 37
TEMPERINGS = np.logspace(0, 6, 37)  # factors on the errors' variance, for what is not yet linear
BETTER = 1.0  # in evidence, for which another kernel is taken
SETTLED_SHARE = 0.01  # of the count of channels, by which the evidence itself is unsure
SETTLED = 3.0  # in evidence: less than any choice between two hypotheses turns on


@dataclass(frozen=True)
class Choice:
    """A part with its best prior, and −2 log of the linear evidence that it then has."""

    part: Gaussian
    evidence: float
    tempering: float


def fit(trial: Trial, *, steps: int, tolerance: float, target: float = np.inf) -> Trial:
    """Descend, choosing the open priors anew at each step.

    It gives up once the evidence plainly will miss the `target`. Collective.
    """
    if not any(map(is_open, trial.parts)):
        return descend(trial, steps=steps, tolerance=tolerance, target=target)
    best = None
    for step in range(steps):
        trial = tuned(trial, widely=step % 2 == 0)
        promised = trial.evidence - (2 if step < 4 else 1) * trial.promise
        before, trial = trial.cost, descend(trial, steps=1, tolerance=tolerance)
        gained = np.inf if best is None else best.evidence - trial.evidence
        best = trial if best is None or gained > 0 else best
        priors = [(each.kernel.length, f"{each.spread:.3f}") for each in trial.of_kind(Gaussian)]
        log.debug(
            "  evidence %.1f, tempering %.1f, priors %s", trial.evidence, trial.tempering, priors
        )
        if max(gained, before - trial.cost) < max(SETTLED, SETTLED_SHARE * len(trial.residual)) or (
            step > 1 and promised > target
        ):
            break
    return best or trial


def tuned(trial: Trial, *, widely: bool = True) -> Trial:
    """The same solution, with each open prior chosen in turn while the others stand.

    Unless it is done `widely`, only the spreads are chosen.
    """
    weighing, tempering = trial.errors.usual(trial.effect, trial.weighing.error), trial.tempering
    parts, jacobian = list(trial.parts), weighing(trial.jacobian)
    signal, roots = _linear_model(trial, weighing)
    for index, (part, own) in enumerate(zip(trial.parts, trial.scene.slices, strict=True)):
        if isinstance(part, Gaussian) and is_open(part):
            # The tempering would scale the others' priors too, so they are scaled back first.
            others = np.hstack([np.zeros((len(signal), 0)), *roots[:index], *roots[index + 1 :]])
            whitened = _whitened(others / np.sqrt(tempering), jacobian[:, own], signal)
            choice = choose(part, *whitened, reach=int(widely))
            parts[index], tempering = choice.part, choice.tempering
            roots[index] = choice.part.spread * choice.part.kernel.coloured(jacobian[:, own])
    return Trial(trial.fitter, trial.solution, parts, tempering)


def freedom_of(trial: Trial) -> Array | None:
    """Columns of the readings' changes that the open priors allow, if the trial has any."""
    columns = [
        part.spread * part.kernel.coloured(trial.solution.jacobian[:, trial.slice_of(part)])
        for part in filter(is_open, trial.of_kind(Gaussian))
    ]
    return np.hstack(columns) if columns else None


def foreseen(
    trial: Trial, parts: Sequence[Gaussian], columns: list[Array]
) -> tuple[float, list[Part]]:
    """The evidence, to first order, if those parts were added; and the parts with their priors.

    Their values must be zero, and `columns` holds the channels' derivatives in each one's.
    """
    errors, chosen = trial.errors.beside_field, list[Part]()
    measured = trial.effect - trial.residual
    weighing = errors.usual(measured, USUAL_ERROR)
    signal, roots = _linear_model(trial, weighing)
    others = np.hstack([np.zeros((len(signal), 0)), *roots])
    for part, each in zip(parts, columns, strict=True):
        choice = choose(part, *_whitened(others, weighing(each), signal), reach=0)
        others = np.hstack(
            [others, weighing(each) @ (choice.part.spread * choice.part.kernel.root)]
        )
        chosen.append(replace(choice.part, spread=choice.part.spread / np.sqrt(choice.tempering)))
    return choice.evidence + weighing.cost + trial.fitter.odds([*trial.parts, *chosen]), chosen


def choose(
    part: Gaussian, jacobian: Array, signal: Array, volume: float = 0.0, *, reach: int
) -> Choice:
    """For signal = jacobian @ values + white noise, whose whitener has the log `volume`.

    From the present kernel it takes at most `reach` steps to a better neighbour; any number, if
    the part is still zero.
    """
    assert part.spreads is not None
    spreads = np.geomspace(*part.spreads, SPREADS_TRIED)

    @cache
    def best_with(index: int) -> Choice:
        kernel = part.kernels[index]
        strengths, squares = spectrum(kernel.coloured(jacobian), signal)
        unreached, rest = max(signal @ signal - squares.sum(), 0), len(signal) - len(squares)
        variances = TEMPERINGS[:, None, None] + spreads[:, None] ** 2 * strengths
        costs = (np.log(variances) + squares / variances).sum(axis=2)
        costs += (rest * np.log(TEMPERINGS) + unreached / TEMPERINGS)[:, None]
        costs[:, spreads > kernel.most] = np.inf
        tempering, best = np.unravel_index(costs.argmin(), costs.shape)
        chosen = replace(part, choice=index, spread=float(spreads[best]))
        return Choice(chosen, float(costs.min()) + volume, float(TEMPERINGS[tempering]))

    here = part.choice
    for _ in range(reach if part.values.any() else len(part.kernels)):
        lengths = [
            abs(np.log((each.length + 1e-9) / (part.kernels[here].length + 1e-9)))
            for each in part.kernels
        ]
        family = part.kernels[here].family
        near = [
            index
            for index, (each, gap) in enumerate(zip(part.kernels, lengths, strict=True))
            if gap < 1e-6 or (each.family == family and abs(index - here) == 1)
        ]
        # The first that is better is taken, since each costs an eigendecomposition.
        goal = best_with(here).evidence - BETTER
        if (
            better := next((each for each in near if best_with(each).evidence < goal), None)
        ) is None:
            break
        here = better
    return best_with(here)


def spectrum(matrix: Array, signal: Array) -> tuple[Array, Array]:
    """The matrix's squared singular values, and the signal's squares along their directions."""
    is_wide = matrix.shape[1] >= len(matrix)
    strengths, directions = np.linalg.eigh(matrix @ matrix.T if is_wide else matrix.T @ matrix)
    kept = strengths > 1e-14 * strengths[-1]
    strengths, directions = strengths[kept], directions[:, kept]
    if is_wide:
        return strengths, (signal @ directions) ** 2
    return strengths, (signal @ matrix @ directions) ** 2 / strengths


def _linear_model(trial: Trial, weighing: Weighing) -> tuple[Array, list[Array]]:
    """What the parts have to explain, counted from their priors' means; and for each part,
    columns whose products give the covariance of what it could explain.
    """
    jacobian, signal, roots = weighing(trial.jacobian), -weighing(trial.residual), []
    for part, own in zip(trial.parts, trial.scene.slices, strict=True):
        if isinstance(part, Gaussian):
            root, offset = part.spread * part.kernel.root, part.values
        else:
            covariance = np.linalg.inv(trial.belief.precision[own, own])
            root, offset = np.linalg.cholesky(covariance), covariance @ trial.belief.slope[own]
        signal = signal + jacobian[:, own] @ offset
        roots.append(jacobian[:, own] @ root)
    return signal, roots


def _whitened(others: Array, jacobian: Array, signal: Array) -> tuple[Array, Array, float]:
    """With the other parts integrated out, as errors of covariance I + others othersᵀ."""
    if not others.size:
        return jacobian, signal, 0.0
    covariance = others @ others.T
    covariance[np.diag_indices_from(covariance)] += 1 + 1e-13 * covariance.diagonal().max()
    root = scipy.linalg.cholesky(covariance, lower=True, check_finite=False)
    both = scipy.linalg.solve_triangular(
        root, np.column_stack([jacobian, signal]), lower=True, check_finite=False
    )
    return both[:, :-1], both[:, -1], 2 * float(np.log(root.diagonal()).sum())
