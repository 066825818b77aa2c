"""Fit a hypothesis, and choose each open prior by the evidence of the linearised fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..noise.likelihood import NOISE_TAIL, USUAL_ERROR, Weights
from ..parts.blob import Blob
from ..parts.gaussian import Gaussian, Kernel, is_open
from ..problem.measurement import Fitted
from ..support.arrays import Array
from .descent import descend
from .least_squares import LeastSquares
from .trial import Trial

SPREADS_TRIED = 37
NOISE_FACTORS = np.logspace(0, 6, 37)  # for what is not yet linear
SCALE_STEPS = 2  # of the fixed-point iteration between the scales and the leverage
KERNEL_EVERY = 3  # steps, since each kernel that is tried costs an eigendecomposition
BETTER = 1.0  # in cost, for which another kernel is taken
SETTLED_SHARE = 0.01  # of the count of numbers: as much of a field's cost is its scales' jitter


@dataclass(frozen=True)
class Choice:
    """A part with its best prior, and the marginal cost and factor on the noise that go with it."""

    part: Gaussian
    marginal_cost: float
    noise: float


def fit(trial: Trial, *, steps: int = 15, tolerance: float = 0.5, target: float = np.inf) -> Trial:
    """Descend, choosing the scales anew at each step.

    It gives up once the marginal cost plainly will miss the `target`. Collective.
    """
    if any(map(is_open, trial.parts)):
        tolerance = max(tolerance, SETTLED_SHARE * len(trial.residual))
    return descend(trial, steps=steps, tolerance=tolerance, target=target, adapt=tuned)


def tuned(trial: Trial, step: int = 0) -> Trial:
    """The same solution, with its leverage, and each open prior chosen while the others stand."""
    parts, errors = list(trial.parts), trial.fitter.errors
    if not any(map(is_open, parts)):
        return trial.retuned(leverage=trial.linear.system.leverage)
    # Priors are chosen under a good model's error, or that would stand in for them.
    effect = trial.effect - trial.fitter.effect(trial.residual)
    noise = trial.held.noise if trial.held else 1.0
    weights = errors.usual(effect, min(trial.weights.error, USUAL_ERROR) / np.sqrt(noise))
    roots, signal = trial.prior_columns()
    for index, part in enumerate(trial.gaussians):
        if is_open(part):
            # The factor on the noise would scale the others' priors too, so it is taken out.
            others = weights(np.hstack([*roots[:index], *roots[index + 1 :]])) / np.sqrt(noise)
            whiten = _without(others, weights)
            reach = int(step % KERNEL_EVERY == 0)
            choice = choose(part, partial(trial.coloured, index), whiten, signal, reach=reach)
            kernel, spread = trial.comm.bcast((choice.part.choice, choice.part.spread))
            parts[index] = part = replace(part, choice=kernel, spread=spread)
            roots[index], noise = spread * trial.coloured(index, part.kernel), choice.noise
    columns, weights = np.hstack(roots), replace(weights, scales=weights.scales / np.sqrt(noise))
    for _ in range(SCALE_STEPS):
        system = LeastSquares(weights(columns))
        left = signal + columns @ system.step(weights(signal))
        weights = errors.weigh(left, effect, system.leverage)
    held = replace(weights, cost=weights.cost - float(np.sum(weights(left) ** 2)))
    return trial.retuned(parts=parts, leverage=system.leverage, held=held)


def choose(
    part: Gaussian,
    coloured: Callable[[Kernel], Array],
    whiten: Callable[[Array], Array],
    signal: Array,
    *,
    reach: int,
) -> Choice:
    """For a signal that is the part's effect plus errors, which `whiten` makes white.

    `coloured` gives the part's Jacobian times the root of a kernel.
    From the present kernel it takes at most `reach` steps to a better neighbour; any number, if
    the part is still zero.
    """
    assert part.spreads is not None
    spreads, signal = np.geomspace(*part.spreads, SPREADS_TRIED), whiten(signal)

    @cache
    def best_with(index: int) -> Choice:
        kernel = part.kernels[index]
        strengths, squares = spectrum(whiten(coloured(kernel)), signal)
        unreached, rest = max(signal @ signal - squares.sum(), 0), len(signal) - len(squares)
        variances = NOISE_FACTORS[:, None, None] + spreads[:, None] ** 2 * strengths
        costs = (np.log(variances) + squares / variances).sum(axis=2)
        costs += ((rest + NOISE_TAIL) * np.log(NOISE_FACTORS) + unreached / NOISE_FACTORS)[:, None]
        costs[:, spreads > kernel.most] = np.inf
        noise, best = np.unravel_index(costs.argmin(), costs.shape)
        chosen = replace(part, choice=index, spread=float(spreads[best]))
        return Choice(chosen, float(costs.min()), float(NOISE_FACTORS[noise]))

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
        goal = best_with(here).marginal_cost - BETTER
        if (
            better := next((each for each in near if best_with(each).marginal_cost < goal), None)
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


def as_fitted(trial: Trial) -> Fitted:
    """What a measurement needs of it, to estimate its errors again.

    Its fields and its blobs' effects are left free, or a blob that stands for a sensor's fault
    would confirm itself.
    """
    blocks, amounts = list[Array](), list[Array]()
    for part in trial.parts:
        jacobian = trial.solution.jacobian[:, trial.slice_of(part)]
        if isinstance(part, Gaussian) and is_open(part):
            blocks.append(part.spread * part.kernel.coloured(jacobian))
            amounts.append(part.white)
        elif isinstance(part, Blob):
            blocks.append(jacobian[:, [part.outline.dim]] / part.outline.dim)
            amounts.append(np.ones(1))
    freedom = np.hstack(blocks) if blocks else None
    absorbed = 0.0 if freedom is None else freedom @ np.concatenate(amounts)
    return Fitted(
        trial.readings, freedom, absorbed, cache(lambda: trial.solution.linearisation().sensitivity)
    )


def _without(others: Array, weights: Weights) -> Callable[[Array], Array]:
    """A whitener with the other parts integrated out, as errors that the readings share."""
    system = LeastSquares(others)
    return lambda values: system.whitened(weights(values))
