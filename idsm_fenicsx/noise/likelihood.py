"""The one likelihood of every hypothesis.

A whitener takes readings to numbers in which the estimated errors are white. Number i then has the
variance t + s·λᵢ, where λ is the known shape of the model's error. Every hypothesis fits the two
scales t and s, and pays for them.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..support.arrays import Array
from .features import JITTER, Columns, Features

USUAL_ERROR = 0.02  # of an effect: what a good model of a real body misses
LEAST_ERROR = 0.005  # of an effect: no model of a real body is trusted further
EDGE_ERROR = 6.0  # times the squared cell size, in radii: what a blurred edge misses of an effect
KINK_ERROR = 0.6  # times the cell size itself: the same, if a complex material fills part of a cell
ERROR_TAIL = 1.5  # the power by which larger errors become rarer
LARGE_ERROR = 0.1  # past this they become rare quickly
USELESS_ERROR = 5.0  # times the square of that: a model that errs by so much more says nothing
NOISE_TAIL = 10.0  # the estimate of the noise counts as so many readings against a larger one
SHARES = np.logspace(-8, 0, 33)  # of s, over its limit
NOISE_STEPS = 5  # of the fixed-point iteration for t


@dataclass(frozen=True)
class Weights:
    """The two scales that suit a residual. `cost` is −2 log of its probability, and of theirs."""

    cost: float
    scales: Array
    """The reciprocal of each whitened number's standard deviation."""
    noise: float = 1.0
    """t, the factor on the variance of the estimated errors."""
    error: float = 0.0
    """The size of the model's error, over that of the effect."""

    def __call__(self, values: Array) -> Array:
        """Whitened numbers, along the first axis, in units of their whole error."""
        return (values.T * self.scales).T


class Errors:
    """The instrument's errors alone: independent noise, and errors that readings share.

    Calling it takes a difference of readings to channels, whose errors are white. `weights` are
    the reciprocals of the noise. Each column of `shared` is one standard deviation of a shared
    error, over the noise. `target` is the readings to match.
    """

    def __init__(self, target: Array, weights: Array, shared: Array) -> None:
        self.target, self._weights = target, weights
        self._discounted = discounted(shared, shared.T @ shared)
        self._shapes, self._unevenness, self.least_error = np.zeros(len(target)), 0.0, 0.0
        self._roughness = 0.0

    def __call__(self, difference: Array) -> Array:
        scaled = (difference.T * self._weights).T
        return scaled - self._discounted @ (self._discounted.T @ scaled)

    def of_derivatives(self, columns: Array) -> Array:
        """The channels' derivatives, from those that a survey gives."""
        return self(columns)

    def residual(self, readings: Array) -> Array:
        return self(readings - self.target)

    def usual(self, effect: Array, error: float) -> Weights:
        """For a model that misses that share of the effect. It costs its normalisation."""
        error = max(error, self.least_error)
        variances = 1 + error**2 * (effect @ effect) * self._shapes
        return Weights(float(np.log(variances).sum()), variances**-0.5, 1.0, error)

    def tolerated(self, effect: Array, error: float) -> Weights:
        """The same, with the unevenness that any real body has."""
        size = max(error, self.least_error) ** 2 * (effect @ effect) + self._unevenness
        return Weights(0.0, (1 + size * self._shapes) ** -0.5, 1.0, error)

    def weigh(self, residual: Array, effect: Array, leverage: Array | float = 0.0) -> Weights:
        """The likeliest scales for a hypothesis that has that `effect` and leaves that residual.

        The model's error grows with the effect, and never passes it. So it cannot explain away a
        change where the hypothesis makes none. A number that the fit has used up, as its `leverage`
        tells, says nothing of the scales.
        """
        power, squares = float(effect @ effect), residual**2
        free, limit = 1 - leverage + 0 * squares, power + self._unevenness + 1e-300
        typical, large = USUAL_ERROR + self._roughness, LARGE_ERROR + self._roughness
        usual = typical**2 * power + self._unevenness / 10 + 1e-300

        def tried(shares: Array, noise: Array) -> tuple[Array, Array, Array]:
            sizes = shares * limit + self.least_error**2 * power
            model = sizes[:, None] * self._shapes
            for _ in range(NOISE_STEPS):
                inverse = 1 / (noise[:, None] + model)
                wanted = (inverse**2 @ squares) / (inverse @ free + NOISE_TAIL / noise)
                noise = np.maximum(noise * wanted, 1)
            variances, ratios = noise[:, None] + model, sizes / usual * self._shapes.any()
            costs = (1 / variances) @ squares + np.log(variances) @ free
            costs += NOISE_TAIL * np.log(noise) + ERROR_TAIL * np.log1p(ratios)
            larges = ratios * (typical / large) ** 2
            return costs + larges + (larges / USELESS_ERROR) ** 2, noise, sizes

        shares = SHARES if self._shapes.any() else SHARES[:1]
        costs, noises, _ = tried(shares, np.full(len(shares), max(squares.mean(), 1)))
        best = int(costs.argmin())
        share = shares[best] * (SHARES[1] / SHARES[0]) ** _vertex(costs, best)
        (cost,), (noise,), (size,) = tried(np.array([share]), noises[[best]])
        scales = (noise + size * self._shapes) ** -0.5
        return Weights(float(cost), scales, float(noise), float(np.sqrt(size / limit)))


class Whitener(Errors):
    """With the model's errors too, in as few numbers as hold all that a body can change.

    `whiten` takes a difference of readings to numbers with unit white noise, and the `weights` on
    the rows of any columns take those to the same numbers. `span` holds every effect that a body
    can have; without one, all the numbers are kept. Each column of the `instrument`'s errors is one
    standard deviation of a shared error. The columns of the `model`'s errors give their shape
    alone, and the first of them, times `unevenness`, are those that even an empty body has. A model
    that is known to have some `roughness` is expected to err by so much more. `respond` takes a
    matrix on those numbers to one on the survey's derivatives.
    """

    used: Array
    """Which readings count."""

    def __init__(
        self,
        whiten: Callable[[Array], Array],
        respond: Callable[[Array], Array],
        *,
        weights: Array,
        span: Array | None,
        instrument: Mapping[str, Columns],
        model: Sequence[Columns],
        unevenness: float,
        least_error: float,
        target: Array,
        noise: float,
        wild: list[str],
        unbodily: tuple[float, float] = (0.0, 0.0),
        roughness: float = 0.0,
    ) -> None:
        self.noise_over_readings, self.noise_over_change = unbodily
        self._whiten, self.target, self.noise, self.wild = whiten, target, noise, wild
        self.causes, self._weights = dict(instrument), weights
        if span is None:
            reduce, errors, gram = _all_numbers(list(instrument.values()), model, weights)
        else:
            reduce, errors, gram = _in_span(span, list(instrument.values()), model, weights)
        self._factor = scipy.linalg.cho_factor(gram, check_finite=False)
        shapes, turn = np.linalg.eigh(errors @ errors.T)
        self._shapes = np.maximum(shapes, 0) / max(shapes.sum(), 1e-300)
        self._reduce = reduce(turn).T
        self.response, self.count = respond(self._reduce), len(turn)
        self._unevenness = unevenness**2 * float(np.sum(errors[:, : model[0].width] ** 2))
        self.least_error, self._roughness = least_error, roughness

    def __call__(self, difference: Array) -> Array:
        return self._reduce @ self._whiten(difference)

    def of_derivatives(self, columns: Array) -> Array:
        return self.response @ columns

    def at_least(self, error: float) -> "Whitener":
        """With a model that misses no less than that share of an effect."""
        other = copy.copy(self)
        other.least_error = max(self.least_error, error)
        return other

    def padded(self, count: int) -> "Whitener":
        """With so many more whitened numbers, which are zero whatever the readings."""
        other, rows = copy.copy(self), ((0, count), (0, 0))
        other._reduce, other.response = np.pad(self._reduce, rows), np.pad(self.response, rows)
        other._shapes, other.count = np.pad(self._shapes, rows[0]), self.count + count
        return other

    def retargeted(self, target: Array) -> "Whitener":
        other = copy.copy(self)
        other.target = target
        return other

    def chi_squared(self, readings: Array) -> float:
        """The mean square of what those readings miss, over the noise and the shared errors."""
        left = self._whiten(self.target - readings)
        seen = self._seen(left)
        taken = seen @ scipy.linalg.cho_solve(self._factor, seen)
        return float(max(left @ left - taken, 0) / (int(np.count_nonzero(left)) or 1))

    def instrument_errors(self, readings: Array) -> dict[str, Array]:
        """For each shared error, its likeliest coefficients in standard deviations."""
        seen = self._seen(self._whiten(self.target - readings))
        ends = np.cumsum([each.width for each in self.causes.values()])
        found = np.split(scipy.linalg.cho_solve(self._factor, seen), ends[:-1])
        return dict(zip(self.causes, found, strict=True))

    def _seen(self, numbers: Array) -> Array:
        weighted = self._weights * numbers
        return np.concatenate([each.against(weighted) for each in self.causes.values()])


type Reduction = tuple[Callable[[Array], Array], Array, Array]
"""Of white numbers r to fewer, Rᵀ r: R times a matrix; the model's errors in those; I + Eᵀ E."""


def _in_span(
    span: Array, shared: Sequence[Columns], model: Sequence[Columns], weights: Array
) -> Reduction:
    """With Σ = I + E Eᵀ the covariance and G the span, Gᵀ Σ⁻¹ r holds all that r says."""
    features = Features([*shared, *model, Columns(span)])
    gram, own = features.gram(weights**2), features.spans[-1]
    first = slice(features.spans[len(shared)].start)
    precision = _plus_one(gram[first, first])
    taken = scipy.linalg.cho_solve(scipy.linalg.cho_factor(precision), gram[first, own])
    left = gram[own, first.stop :] - taken.T @ gram[first, first.stop :]
    errors, seen = np.hsplit(left, [own.start - first.stop])
    root, order, rank, _ = scipy.linalg.lapack.dpstrf(seen, 1e-11 * seen.max(), lower=True)
    mix = np.zeros((len(seen), rank))
    mix[order[:rank] - 1] = np.tril(scipy.linalg.lapack.dtrtri(root[:rank, :rank], lower=True)[0]).T

    def reduce(matrix: Array) -> Array:
        amounts = np.zeros((len(gram), matrix.shape[1]))
        amounts[own] = mix @ matrix
        amounts[first] = -taken @ amounts[own]
        return weights[:, None] * features.times(amounts)

    return reduce, mix.T @ errors, precision


def _all_numbers(shared: Sequence[Columns], model: Sequence[Columns], weights: Array) -> Reduction:
    rows = np.flatnonzero(weights)
    columns, errors = (Features(each).rows(rows) * weights[rows, None] for each in (shared, model))
    root = discounted(columns, gram := columns.T @ columns)

    def reduce(matrix: Array) -> Array:
        whole = np.zeros((len(weights), matrix.shape[1]))
        whole[rows] = matrix - root @ (root.T @ matrix)
        return whole

    return reduce, errors - root @ (root.T @ errors), _plus_one(gram)


def _plus_one(gram: Array) -> Array:
    return gram + np.diag(1 + JITTER * gram.diagonal())


def _vertex(values: Array, best: int) -> float:
    """Of the parabola through the least value and its neighbours, in steps from that one."""
    if best in (0, len(values) - 1):
        return 0.0
    before, middle, after = values[best - 1 : best + 2]
    return float((before - after) / max(2 * (before + after - 2 * middle), 1e-300))


def discounted(columns: Array, gram: Array) -> Array:
    """D for which I − D Dᵀ is the root of (I + E Eᵀ)⁻¹, from E and Eᵀ E."""
    strengths, mixes = significant_eigenpairs(gram, 1e-15)
    return columns @ (mixes * np.sqrt((1 - (1 + strengths) ** -0.5) / strengths))


def orthonormal_range(matrix: Array) -> Array:
    strengths, mixes = significant_eigenpairs(matrix.T @ matrix)
    return matrix @ (mixes / np.sqrt(strengths))


def principal_columns(matrix: Array, tolerance: float = 1e-9) -> Array:
    """As few columns as give the same M Mᵀ."""
    if matrix.shape[1] > len(matrix):
        strengths, directions = significant_eigenpairs(matrix @ matrix.T, tolerance)
        return directions * np.sqrt(strengths)
    return matrix @ significant_eigenpairs(matrix.T @ matrix, tolerance)[1]


def significant_eigenpairs(matrix: Array, tolerance: float = 1e-11) -> tuple[Array, Array]:
    """Without the directions that only rounding gives."""
    strengths, directions = np.linalg.eigh(matrix)
    kept = strengths > tolerance * strengths.max(initial=0)
    return strengths[kept], directions[:, kept]
