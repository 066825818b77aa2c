"""Fit a hypothesis, and choose each open prior by the evidence of the linearised fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import scipy.linalg

from ..noise.features import JITTER
from ..noise.likelihood import NOISE_TAIL, USUAL_ERROR, Weights
from ..parts.blob import Blob
from ..parts.gaussian import Gaussian, Kernel, is_open
from ..problem.measurement import Fitted
from ..support.arrays import Array
from ..support.reporting import tick
from .descent import descend
from .least_squares import LeastSquares
from .trial import Trial

RATIOS_TRIED = 73
MOST_NOISE = 1e6  # the factor on the noise's variance, for what is not yet linear
SCALE_STEPS = 2  # of the fixed-point iteration between the scales and the leverage
KERNEL_STEPS = (1, 4)  # at which another kernel is tried: each is costly, and unsettles the descent
BETTER = 1.0  # in cost, for which another kernel is taken
SETTLED_SHARE = 0.01  # of the count of numbers: as much of a field's cost is its scales' jitter


@dataclass(frozen=True)
class Choice:
    """A part with its best prior, and the marginal cost and factor on the noise that go with it."""

    part: Gaussian
    marginal_cost: float
    noise: float


def fit(
    trial: Trial,
    *,
    steps: int = 15,
    tolerance: float = 0.5,
    target: float = np.inf,
    is_tuned: bool = False,
) -> Trial:
    """Descend, choosing the scales anew at each step.

    It gives up once the marginal cost plainly will miss the `target`. Collective.
    """
    if any(map(is_open, trial.parts)):
        tolerance = max(tolerance, SETTLED_SHARE * len(trial.residual))

    def adapt(point: Trial, step: int) -> Trial:
        return point if is_tuned and not step else tuned(point, step)

    return descend(trial, steps=steps, tolerance=tolerance, target=target, adapt=adapt)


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
            reach = int(step in KERNEL_STEPS)
            choice = choose(part, partial(trial.coloured, index), whiten, signal, reach=reach)
            kernel, spread = trial.comm.bcast((choice.part.choice, choice.part.spread))
            parts[index] = part = replace(part, choice=kernel, spread=spread)
            roots[index], noise = spread * trial.coloured(index, part.kernel), choice.noise
    columns, weights = np.hstack(roots), replace(weights, scales=weights.scales / np.sqrt(noise))
    system = LeastSquares(weights(columns))
    for count in range(1, 1 + SCALE_STEPS):
        left = signal + columns @ system.step(weights(signal))
        before, weights = weights, errors.weigh(left, effect, system.leverage)
        if count == SCALE_STEPS or np.allclose(weights.scales, before.scales, 0.1, 0):
            break
        system = system.rescaled(weights.scales / before.scales)
    held = replace(weights, cost=weights.cost - float(np.sum(weights(left) ** 2)))
    trial = trial.retuned(parts=parts, leverage=system.leverage, held=held)
    vars(trial)["linear"] = trial.linear_under(trial.weights, (system, before))
    return trial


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
    (least, most), signal = part.spreads, whiten(signal)
    ratios = np.geomspace(
        least**2 / MOST_NOISE, most**2, RATIOS_TRIED
    )  # of spread², over the factor

    @cache
    def best_with(index: int) -> Choice:
        tick()
        kernel, count = part.kernels[index], len(signal) + NOISE_TAIL
        volumes, misfits = ridge_path(whiten(coloured(kernel)), signal, ratios)
        lowest, highest = np.maximum(least**2 / ratios, 1), min(most, kernel.most) ** 2 / ratios
        noises = np.clip(misfits / count, lowest, np.minimum(highest, MOST_NOISE))
        costs = volumes + misfits / noises + count * np.log(noises)
        best = np.where(noises < 0.999 * lowest, np.inf, costs).argmin()
        chosen = replace(part, choice=index, spread=float(np.sqrt(ratios[best] * noises[best])))
        return Choice(chosen, float(costs[best]), float(noises[best]))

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
        # The first that is better is taken, since each is costly.
        goal = best_with(here).marginal_cost - BETTER
        if (
            better := next((each for each in near if best_with(each).marginal_cost < goal), None)
        ) is None:
            break
        here = better
    return best_with(here)


def ridge_path(matrix: Array, signal: Array, ratios: Array) -> tuple[Array, Array]:
    """log det C and sᵀ C⁻¹ s, where C = I + ρ A Aᵀ, for each ratio ρ.

    One reduction to tridiagonal form serves them all, at a third of the cost of eigenvectors.
    """
    is_wide = matrix.shape[1] >= len(matrix)
    start = signal if is_wide else signal @ matrix
    bordered = np.zeros((len(start) + 2,) * 2, order="F")  # LAPACK's wrappers want two rows
    bordered[1:-1, 0], bordered[1:-1, 1:-1] = (
        start,
        matrix @ matrix.T if is_wide else matrix.T @ matrix,
    )
    _, diagonal, below, _, _ = scipy.linalg.lapack.dsytrd(
        bordered, lower=True, lwork=64 * len(bordered), overwrite_a=True
    )
    # From the last row up, so that the last pivot is that of the signal's direction.
    diagonal, below = diagonal[:0:-1] + JITTER * diagonal.max(), below[:0:-1]
    pivots = [scipy.linalg.lapack.dpttrf(1 + each * diagonal, each * below)[0] for each in ratios]
    forms = start @ start / np.array(pivots)[:, -1]
    misfits = forms if is_wide else np.maximum(signal @ signal - ratios * forms, 0)
    return np.log(pivots).sum(axis=1), misfits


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
