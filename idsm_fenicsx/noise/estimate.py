"""Estimate noise from the readings themselves, by the evidence of a Bayesian linear model.

The readings are a sum of groups of features, each group with its own unknown spread, plus
independent noise whose variance is a sum of given terms. A reading that the others cannot predict
is wild.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..support.arrays import Array

DOUBTFUL, WILD = 3.0, 6.0  # standard deviations from the other readings' prediction
SLIGHT = 100.0  # floors; a smaller miss is the mesh's, and is only doubted
PASSES, WARM_PASSES = 7, 3
FAMILY_PRIOR = 4.0  # readings' worth of belief that a family is as noisy as the rest


@dataclass(frozen=True)
class NoiseEstimate:
    deviations: Array
    """Each reading's standard deviation; infinite if it is wild."""
    typical: Array
    """The same, before any single reading was doubted."""
    spreads: Array
    """The standard deviation of each group's coefficients."""
    parts: list[Array]
    """What each group explains of the readings."""
    sizes: Array
    """Of each term of the variance."""
    factors: Array
    """On each reading's variance, from each of its families."""

    @property
    def wild(self) -> Array:
        return np.isinf(self.deviations)


def estimate_noise(
    values: Array,
    groups: Sequence[Array],
    variance_terms: Sequence[Array],
    *,
    floor: float,
    families: Sequence[Array] = (),
    start: NoiseEstimate | None = None,
) -> NoiseEstimate:
    """`families` label readings that may be noisy together, such as those of one channel.

    No noise is under `floor`.

    `start` is an estimate for similar readings, with the same groups and terms.
    """
    features = np.hstack(groups)
    group = np.repeat(np.arange(len(groups)), [each.shape[1] for each in groups])
    terms = np.column_stack([term / term.mean() for term in variance_terms if term.any()])
    power = max(float(np.mean(values**2)), floor**2)
    column_power = np.bincount(group, np.mean(features**2, axis=0), minlength=len(groups)).clip(
        1e-300
    )
    # The first group is the signal; the others start small and grow if the evidence asks.
    spreads = np.where(np.arange(len(groups)) == 0, 1.0, 1e-3) * power / column_power
    sizes = np.full(terms.shape[1], 1e-2 * power / terms.shape[1])
    factors, trust = np.ones((len(families), len(values))), np.ones(len(values))
    if start is not None:
        spreads, sizes, factors = start.spreads**2, start.sizes.copy(), start.factors.copy()
        trust = (start.typical / start.deviations) ** 4
    variance = (terms @ sizes) * factors.prod(axis=0) + floor**2
    for step in range(PASSES - WARM_PASSES if start else 0, PASSES):
        weights = trust / variance
        scaled = features * np.sqrt(spreads[group])
        weighted = scaled * np.sqrt(weights)[:, None]
        root = scipy.linalg.cholesky(weighted.T @ weighted + np.eye(len(group)), lower=True)
        inverse = scipy.linalg.lapack.dtrtri(root, lower=True)[0]
        solved = scipy.linalg.blas.dtrmm(1.0, inverse, scaled.T, lower=True)
        coefficients = inverse.T @ (solved @ (weights * values))
        uncertainty = np.einsum("fn,fn->n", solved, solved)
        free = np.clip(1 - weights * uncertainty, 1e-3, 1)
        residual = values - scaled @ coefficients
        determined = np.bincount(
            group, 1 - np.einsum("ij,ij->j", inverse, inverse), minlength=len(groups)
        )
        explained = np.bincount(group, coefficients**2, minlength=len(groups))
        spreads = spreads * np.clip((explained + 1e-12) / (determined + 1e-12), 1e-4, 1e4)

        # Clipping keeps the wild readings from setting the scale that they are judged by.
        for _ in range(12):
            squares = np.minimum(
                residual**2, DOUBTFUL**2 * variance * free**2 / np.maximum(free, 1e-3) / 0.995
            )
            leverage = terms * (factors.prod(axis=0) / variance)[:, None]
            sizes *= np.clip((squares / variance) @ leverage / (free @ leverage), 0.1, 10)
            variance = (terms @ sizes) * factors.prod(axis=0) + floor**2
            for labels, factor in zip(families, factors, strict=True):
                excess = np.bincount(labels, factor * squares / variance) + FAMILY_PRIOR
                factor[:] = (excess / (np.bincount(labels, free) + FAMILY_PRIOR))[labels]
                variance = (terms @ sizes) * factors.prod(axis=0) + floor**2
        surprise = abs(residual) / free / np.sqrt(variance + uncertainty / free)
        doubt = np.maximum(surprise / DOUBTFUL, 1)
        trust = 1 / doubt ** (2 if step < 2 else 4)
    parts = [scaled[:, group == each] @ coefficients[group == each] for each in range(len(groups))]
    deviations = np.where(
        (surprise > WILD) & (abs(residual) > SLIGHT * floor), np.inf, np.sqrt(variance) * doubt
    )
    return NoiseEstimate(deviations, np.sqrt(variance), np.sqrt(spreads), parts, sizes, factors)
