"""Estimate errors from the readings themselves, by the evidence of a Bayesian linear model.

The readings are a sum of named sources, each with its own unknown spread, plus independent noise
whose variance is a sum of named terms. That noise has heavy tails: each reading is Gaussian, or
with a small probability Cauchy. Each is weighted by how well the others predict it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from ..support.reporting import tick
from .features import Columns, Features, Posterior

OUTLIER_SHARE, OUTLIER_WIDTH = 0.01, 3.0  # of the readings; and Cauchy's scale, in deviations
SET_ASIDE = 6.0  # deviations from the others' prediction, past which a weight is as good as none
SLIGHT = 100.0  # floors; a smaller miss is the mesh's, and is only weighted down
PASSES, WARM_PASSES = 7, 3
NEGLIGIBLE, FAINT = 0.3, 0.003  # the χ² of a whole source, and of one coefficient
FAMILY_PRIOR = 4.0  # readings' worth of belief that a family is as noisy as the rest
COLUMN_PRIOR = 2.0  # the same for one coefficient of an uneven source
FAMILY_CLIP = 4.0  # in χ², whose mean is then 0.92: so one outlier cannot make a small family noisy
MOST_STRETCH = 6.0  # times the spread of the others


@dataclass(frozen=True)
class Source(Columns):
    """A column of readings for each independent coefficient of one cause."""

    spread: float | None = None
    """The coefficients' standard deviation, if it is known."""
    least: float = 0.0
    most: float = np.inf
    """The range that is plausible, if it is not."""
    dominant: bool = False
    """Whether it starts large. The others start small, and grow if the evidence asks."""
    uneven: bool = False
    """Whether one coefficient may be far larger than the rest, as one bad electrode's is."""


@dataclass(frozen=True)
class NoiseEstimate:
    deviations: Array
    """Each reading's standard deviation; infinite if it is wild."""
    typical: Array
    """The same, before any single reading was doubted."""
    spreads: dict[str, float]
    stretches: dict[str, Array]
    """On the spread, for each of a source's coefficients."""
    coefficients: dict[str, Array]
    explained: Array
    """What the sources explain of the readings."""
    sizes: dict[str, float]
    """Of each term of the variance."""
    factors: Array
    """On each reading's variance, from each of its families."""

    @property
    def wild(self) -> Array:
        return np.isinf(self.deviations)


def estimate_noise(
    values: Array,
    sources: Mapping[str, Source],
    variance_terms: Mapping[str, Array],
    *,
    floor: float,
    families: Sequence[Array] = (),
    start: NoiseEstimate | None = None,
    passes: int = PASSES,
    expected: float = 0.0,
    least: Array | float = 0.0,
    rows: Array | slice = slice(None),
) -> NoiseEstimate:
    """`families` label readings that may be noisy together, such as those of one channel.

    No noise is under `floor`, and none is taken for less than `least`. `start` is an estimate for
    similar readings; without one, the search starts from the `expected` noise, if that is known.
    Only those `rows` of the sources have values.
    """
    listed = list(sources.values())
    features = Features(listed, rows)
    source = np.repeat(np.arange(len(listed)), [each.width for each in listed])
    named = {name: term / term.mean() for name, term in variance_terms.items() if term.any()}
    terms = np.column_stack(list(named.values()))
    power = max(float(np.mean(values**2)), floor**2)
    evenly = np.full(len(listed[0].columns), 1 / len(listed[0].columns))
    strength = np.clip([each.power(evenly) for each in listed], 1e-30 * power, None)
    variances = np.where([each.dominant for each in listed], 1.0, 1e-3) * power / strength
    sizes = np.full(len(named), (expected**2 or 1e-2 * power) / len(named))
    factors, trust = np.ones((len(families), len(values))), np.ones(len(values))
    is_uneven, stretch = np.array([each.uneven for each in listed])[source], np.ones(len(source))
    if start is not None:
        for index, name in enumerate(sources):
            if sources[name].uneven:
                stretch[source == index] = start.stretches.get(name, 1.0)
        variances = np.array(
            [
                start.spreads.get(*each) ** 2
                for each in zip(sources, np.sqrt(variances), strict=True)
            ]
        )
        sizes = np.array([start.sizes.get(*each) for each in zip(named, sizes, strict=True)])
        factors, trust = start.factors.copy(), (start.typical / start.deviations) ** 2
    lowest = np.square([each.spread or each.least for each in listed])
    most = np.square([each.spread or each.most for each in listed])
    variance = (terms @ sizes) * factors.prod(axis=0) + floor**2
    for step in range(2, 2 + WARM_PASSES) if start else range(passes):
        tick()
        variances = np.clip(variances, lowest, most)
        scales = np.sqrt(variances[source]) * stretch
        weights = (trust / variance).clip(1e-30 * np.max(trust / variance))
        gram = features.gram(weights)
        # A source that has shrunk far below the noise changes nothing, and costs as much as any.
        powers = gram.diagonal() * scales**2
        felt = np.bincount(source, powers, len(listed)) > NEGLIGIBLE
        active = (felt | (step < 2))[source] & (powers > FAINT)
        active[0] = True
        fit = Posterior(features, gram, active, scales[active], weights, values)
        determined = np.bincount(source[active], fit.determined, len(listed))
        explained = np.bincount(source[active], fit.coefficients**2, len(listed))
        variances = variances * np.clip((explained + 1e-12) / (determined + 1e-12), 1e-4, 1e4)

        own = (scales[active] * fit.coefficients) ** 2 / np.clip(variances, lowest, most)[
            source[active]
        ].clip(1e-300)
        stretch[active] = np.sqrt((COLUMN_PRIOR + own) / (COLUMN_PRIOR + fit.determined))
        stretch = np.where(is_uneven, np.clip(stretch, 1, MOST_STRETCH), 1)

        # Clipping keeps the wild readings from setting the scale that they are judged by.
        for _ in range(8):
            squares = np.minimum(fit.residual**2, OUTLIER_WIDTH**2 * variance * fit.free / 0.995)
            leverage = terms * (factors.prod(axis=0) / variance)[:, None]
            sizes *= np.clip((squares / variance) @ leverage / (fit.free @ leverage), 0.1, 10)
            variance = (terms @ sizes) * factors.prod(axis=0) + floor**2
            for labels, factor in zip(families, factors, strict=True):
                tamed = np.minimum(squares / variance, FAMILY_CLIP * fit.free) / 0.92
                excess = np.bincount(labels, factor * tamed) + FAMILY_PRIOR
                factor[:] = (excess / (np.bincount(labels, fit.free) + FAMILY_PRIOR))[labels]
                variance = (terms @ sizes) * factors.prod(axis=0) + floor**2
        variance = np.maximum(variance, np.square(least))
        surprise = abs(fit.residual) / fit.free / np.sqrt(variance + fit.uncertainty / fit.free)
        trust = tail_weights(surprise)
    coefficients = np.zeros(len(source))
    coefficients[active] = scales[active] * fit.coefficients
    found = {name: coefficients[source == i] for i, name in enumerate(sources)}
    wild = (surprise > SET_ASIDE) & (abs(fit.residual) > SLIGHT * floor)
    return NoiseEstimate(
        deviations=np.where(wild, np.inf, np.sqrt(variance / trust)),
        typical=np.sqrt(variance),
        spreads=dict(zip(sources, np.sqrt(np.clip(variances, lowest, most)).tolist(), strict=True)),
        stretches={name: stretch[source == i] for i, name in enumerate(sources)},
        coefficients=found,
        explained=values - fit.residual,
        sizes=dict(zip(named, sizes.tolist(), strict=True)),
        factors=factors,
    )


def tail_weights(misses: Array) -> Array:
    """The expected factor on the precision of a reading that misses by so many deviations."""
    core = (1 - OUTLIER_SHARE) * np.exp(-(misses**2) / 2) / np.sqrt(2 * np.pi)
    squares = OUTLIER_WIDTH**2 + misses**2
    tail = OUTLIER_SHARE * OUTLIER_WIDTH / np.pi / squares
    return (core + tail * 2 / squares) / (core + tail)
