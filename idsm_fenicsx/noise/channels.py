"""Readings reduced to independent numbers, blind to the instrument's errors.

In these channels the instrument's errors are white, with unit variance. The model's errors add a
variance s · λ to each, where λ is known and every hypothesis pays for the size s that it needs.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from ..support.arrays import Array

USUAL_ERROR = 0.02  # of an effect: what a good model of a real body misses
LEAST_ERROR = 0.005  # of an effect: no model of a real body is trusted further
SMOOTH_SHARE = 0.1  # of what a mesh misses of a sharp edge's effect, for a smooth change
ERROR_TAIL = 1.5  # the power by which larger errors become rarer
LARGE_ERROR = 0.1  # past this they become rare quickly
DRIFT_COST = 12.0  # −2 log of the prior odds against a background that is not the one given
SIZES = np.logspace(-8, 0, 65)  # of s, over its limit


@dataclass(frozen=True)
class Weighing:
    """How well a residual is explained. `cost` is −2 log of its probability."""

    cost: float
    scales: Array
    error: float
    """The size of the model's error, over that of the effect."""
    drift: Array | None
    """If the readings have drifted: the direction that is discounted, and by how much."""

    def __call__(self, values: Array) -> Array:
        """Channels, along the first axis, in units of their whole error."""
        scaled = (values.T * self.scales).T
        return (
            scaled
            if self.drift is None
            else scaled - np.multiply.outer(self.drift, self.drift @ scaled)
        )


class Errors:
    """The instrument's errors alone: independent noise, and errors that readings share.

    Calling it takes a difference of readings to channels, whose errors are white. `weights` are
    the reciprocals of the noise. Each column of `shared` is one standard deviation of a shared
    error, over the noise. `target` is the readings to match.
    """

    def __init__(self, target: Array, weights: Array, shared: Array) -> None:
        self.target, self._weights = target, weights
        strengths, mixes = significant_eigenpairs(shared.T @ shared)
        self._discounted = shared @ (mixes * np.sqrt((1 - (1 + strengths) ** -0.5) / strengths))
        self._shapes, self._least_error = np.zeros(len(target)), 0.0

    def __call__(self, difference: Array) -> Array:
        scaled = (difference.T * self._weights).T
        return scaled - self._discounted @ (self._discounted.T @ scaled)

    def of_derivatives(self, columns: Array) -> Array:
        """The channels' derivatives, from those that a survey gives."""
        return self(columns)

    @property
    def beside_field(self) -> "Errors":
        """For a hypothesis with a field, which has no edge to blur and is its own unevenness."""
        return self

    def residual(self, readings: Array) -> Array:
        return self(readings - self.target)

    def scales(self, error: float, effect: Array) -> Array:
        """The reciprocals of the channels' whole errors, if the model misses that share."""
        return 1 / np.sqrt(1 + error**2 * (effect @ effect) * self._shapes)

    def weigh(self, residual: Array, effect: Array) -> Weighing:
        return Weighing(float(residual @ residual), np.ones(len(residual)), 0.0, None)

    def usual(self, effect: Array, error: float) -> Weighing:
        """With that model error, or a good model's if it is more. It costs its normalisation."""
        scales = self.scales(error := max(min(error, USUAL_ERROR), self._least_error), effect)
        return Weighing(-2 * float(np.log(scales).sum()), scales, error, None)


class Channels(Errors):
    """With the model's errors too, in as few channels as hold all that a body can change.

    `whiten` takes a difference of readings to numbers with unit white noise. In those numbers,
    `span` holds every effect that a body can have, and `response` gives the effect of the survey's
    derivatives: a matrix, or a diagonal. Each column of the `instrument`'s errors is one standard
    deviation of a shared error. The columns of the `model`'s errors give their shape alone.
    `unevenness` is the size of those that even an empty body has. `drift` is an error that must
    earn its place. Without a span, the numbers are already as few as can be, and share no error.
    """

    causes: dict[str, Array]
    """The instrument's errors in the readings' own units, where the measurement keeps them."""
    used: Array
    """Which readings count."""
    most_beside_field = 0.3
    """The largest model error for a hypothesis with a field, as a share of its effect."""
    _most_error = 1.0

    def __init__(
        self,
        whiten: Callable[[Array], Array],
        response: Array | scipy.sparse.sparray,
        *,
        span: Array | None,
        instrument: Mapping[str, Array],
        model: Mapping[str, Array],
        unevenness: Array,
        least_error: float,
        target: Array,
        noise: float,
        wild: list[str],
        drift: Array | None = None,
        unbodily: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.noise_over_readings, self.noise_over_change = unbodily
        self._whiten, self.target, self.noise, self.wild = whiten, target, noise, wild
        # With Σ = I + E Eᵀ the covariance and G the span, Gᵀ Σ⁻¹ r holds all that r says.
        self._shared = shared = np.hstack(list(instrument.values()))
        self._names = np.repeat(list(instrument), [each.shape[1] for each in instrument.values()])
        gram = shared.T @ shared
        gram[np.diag_indices_from(gram)] += 1 + 1e-13 * gram.diagonal()
        self._factor = scipy.linalg.cho_factor(gram)
        errors = np.hstack(list(model.values()))
        if span is not None:
            weighted = span - shared @ scipy.linalg.cho_solve(self._factor, shared.T @ span)
            strengths, directions = significant_eigenpairs(span.T @ weighted)
            mix = (directions / np.sqrt(strengths)).T
            errors = mix @ (weighted.T @ errors)
        shapes, turn = np.linalg.eigh(errors @ errors.T)
        self._shapes = np.maximum(shapes, 0) / max(shapes.sum(), 1e-300)
        self._reduce: Array = turn.T if span is None else (turn.T @ mix) @ weighted.T
        self.response = self._reduce @ response if response.ndim == 2 else self._reduce * response
        self.count = len(self.response)
        self._unevenness = float(np.sum((self._reduce @ unevenness) ** 2))
        self._least_error = least_error
        self._drift = None if drift is None else self._reduce @ drift

    def __call__(self, difference: Array) -> Array:
        return self._reduce @ self._whiten(difference)

    def of_derivatives(self, columns: Array) -> Array:
        return self.response @ columns

    @property
    def beside_field(self) -> "Channels":
        other = copy.copy(self)
        other._most_error, other._unevenness = self.most_beside_field, 0.0
        other._least_error = min(
            self._least_error, max(SMOOTH_SHARE * self._least_error, LEAST_ERROR)
        )
        return other

    def at_least(self, error: float) -> "Channels":
        """With a model that misses no less than that share of an effect."""
        other = copy.copy(self)
        other._least_error = max(self._least_error, error)
        return other

    def retargeted(self, target: Array) -> "Channels":
        other = copy.copy(self)
        other.target = target
        return other

    def instrument_errors(self, readings: Array) -> dict[str, Array]:
        """For each shared error, its likeliest coefficients in standard deviations."""
        left = self._whiten(self.target - readings)
        found = scipy.linalg.cho_solve(self._factor, self._shared.T @ left)
        return {name: found[self._names == name] for name in dict.fromkeys(self._names.tolist())}

    def weigh(self, residual: Array, effect: Array) -> Weighing:
        """The likeliest errors for a hypothesis that has that `effect` and leaves that residual.

        The model's error grows with the effect, and never passes it. So it cannot explain away a
        change where the hypothesis makes none.
        """
        power = float(effect @ effect)
        limit = power + self._unevenness + 1e-300
        sizes = (
            SIZES * (limit - (1 - self._most_error**2) * power + 1e-300)
            + self._least_error**2 * power
        )
        variances = 1 + sizes[:, None] * self._shapes
        usual = USUAL_ERROR**2 * power + self._unevenness / 10 + 1e-300
        costs = (residual**2 / variances + np.log(variances)).sum(axis=1)
        costs += _rarity(sizes / usual)
        drifts = np.zeros(len(sizes), dtype=bool)
        if self._drift is not None:
            lengths = (self._drift**2 / variances).sum(axis=1)
            taken = ((self._drift * residual) / variances).sum(axis=1) ** 2 / (1 + lengths)
            gains = taken - np.log1p(lengths) - DRIFT_COST
            costs, drifts = costs - np.maximum(gains, 0), gains > 0
        best = int(costs.argmin())
        offset, cost = _parabola(costs, best)
        size = (sizes[best] - self._least_error**2 * power) * (SIZES[1] / SIZES[0]) ** offset
        size += self._least_error**2 * power
        scales, drift = 1 / np.sqrt(1 + size * self._shapes), None
        if self._drift is not None and drifts[best]:
            length = float(np.linalg.norm(scales * self._drift))
            drift = scales * self._drift / length * np.sqrt(1 - 1 / np.hypot(1, length))
        return Weighing(cost, scales, float(np.sqrt(size / limit)), drift)


def _rarity(ratios: Array) -> Array:
    """−2 log of the prior of a model error, given as its variance over the usual one."""
    return ERROR_TAIL * np.log1p(ratios) + ratios * (USUAL_ERROR / LARGE_ERROR) ** 2


def _parabola(values: Array, best: int) -> tuple[float, float]:
    """The place and value of the minimum, between the grid's points."""
    if best in (0, len(values) - 1):
        return 0.0, float(values[best])
    before, middle, after = values[best - 1 : best + 2]
    offset = (before - after) / max(2 * (before + after - 2 * middle), 1e-300)
    return float(offset), float(middle - offset * (before - after) / 4)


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
