"""Instruments that are read as a change from a reference, each with its own sources of error."""

import copy
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..noise.estimate import NEGLIGIBLE, NoiseEstimate, Source, estimate_noise
from ..noise.features import Columns
from ..noise.likelihood import EDGE_ERROR, LEAST_ERROR, Whitener, principal_columns
from ..problem.measurement import UNEVENNESS, Fitted, Measurement
from ..support.arrays import Array

VISIBLE = 1e-10  # of the variance of the strongest change that an interior makes
ROUGHNESS, MOST_ROUGH = 0.8, 0.3  # of the reference's miss, and at most: the error of a change
FEWEST_SHARING = 5
MOST_MISSING = 0.9
MOST_CHANNELS = {True: 600, False: 2500}  # with a reference and without; past these, the smoothest
FLOOR = 1e-6  # of the readings: no instrument is quieter


class ChangeMeasurement(Measurement):
    """A subclass lists the sources of error by name. Their sizes are found here."""

    families: list[Array]
    """Labels of the readings that may be noisy together."""
    _may_move = False
    """Whether these errors will serve later frames too, in which the effect is elsewhere."""
    _latest: NoiseEstimate | None = None
    _was_linear, _kink_error = True, 0.0
    _least_noise: Array | float = 0.0
    _visible = VISIBLE
    softness = 0.0
    """The size under which a reading is mostly the instrument's added noise, as on a thin plate."""
    design: Any
    """The matrix from responses to readings, unless `of_responses` does without one."""
    missing: Array
    ignored: Array
    """The readings that are only predicted."""

    @property
    @abstractmethod
    def response_count(self) -> int: ...

    def on_derivatives(self, matrix: Array) -> Array:
        """The matrix, times the one that `as_readings` applies."""
        return matrix

    @abstractmethod
    def normalised(self, readings: Array) -> Array:
        """The instrument's readings in the model's terms, with NaN where they are of no use."""

    @abstractmethod
    def instrument_errors(self, fit: Fitted | None) -> dict[str, Source]:
        """What may differ between the reference and the data, whatever is inside."""

    @abstractmethod
    def noise_terms(self, effect: Array) -> dict[str, Array]:
        """What the variance of a reading may be proportional to."""

    @abstractmethod
    def describe(self, row: int) -> str: ...

    def take(self, readings: Array) -> None:
        data = self.normalised(readings)
        self.given, self.missing = readings, ~np.isfinite(data) | self.ignored
        self.data = np.where(self.missing, self.empty, data)
        self.fault = (
            "Nearly all its readings are missing." if self.missing.mean() > MOST_MISSING else None
        )

    def with_readings(self, readings: Array, *, may_move: bool = True) -> Self:
        """The same calibrated instrument, with another frame's readings."""
        _ = self._shapes, self._span, self.fitting_forward, self.scales  # made once, for all
        other = copy.copy(self)
        other.__dict__.pop("whitener", None)
        other._latest, other._may_move = None, may_move
        other.take(readings)
        return other

    def of_responses(self, whitener: Whitener) -> Array:
        return whitener.response @ self.design

    def explained(self, fitted: Array, whitener: Whitener | None) -> Array:
        if whitener is None:
            return fitted
        return fitted + sum(
            whitener.causes[name].times(each)
            for name, each in whitener.instrument_errors(fitted).items()
            if name != "roughness" and _is_shared(whitener.causes[name].columns)
        )

    def comparable(self, readings: Array) -> Array:
        relative = readings / self.sizes() * ~self.missing
        gain = self.empty / self.sizes() if self.empty.any() else np.ones(len(relative))
        for labels in 2 * self.families:
            shared = np.bincount(labels, gain * relative) / np.bincount(labels, gain**2).clip(
                1e-300
            )
            relative = (
                relative - gain * shared[labels] * (np.bincount(labels) >= FEWEST_SHARING)[labels]
            )
        return relative

    def allowances(self, fitted: Array, whitener: Whitener) -> dict[str, float]:
        shares, level = {}, self.empty / self.sizes()
        for name, each in whitener.instrument_errors(fitted).items():
            error = whitener.causes[name].times(each) / self.sizes()
            common = level * (level @ error) / (level @ level or 1.0)  # which counts as drift
            shares[name] = float(np.median(abs(error - common)))
        return shares

    def estimate_errors(self, fit: Fitted | None) -> Whitener:
        return self._estimated(fit, self.data)

    def _estimated(self, fit: Fitted | None, data: Array) -> Whitener:
        expected, freedom = (self.empty, None) if fit is None else (fit.readings, fit.freedom)
        effect, seen, absorbed = expected - self.empty, ~self.missing, np.zeros(1)
        instrument = self.instrument_errors(fit)
        if not self.forward.layout.geometry.region.is_open or not self.is_absolute:
            rough = self._rough(self.data - self.empty)
            instrument["roughness"] = Source(
                self._shapes[0], least=self.roughness, most=MOST_ROUGH, mix=rough
            )
        model = {"interior": self._shapes[1]}
        if effect.any():
            gains = [members(labels) * effect[:, None] for labels in self.families]
            model["gains on the effect"] = Source(np.hstack(gains))
        sources = instrument | model
        if freedom is not None:
            sizes = self.sizes()[:, None]
            assert fit is not None
            columns = sizes * principal_columns(self.as_readings(freedom) / sizes, 1e-7)
            absorbed = self.as_readings(np.asarray(fit.absorbed)[:, None])[:, 0]
            sources["fitted"] = Source(columns, least=0.5, most=2.0, dominant=True)
        start = self._latest
        if start is not None and (freedom is None) != self._was_linear:
            # Until now the interior stood for all that is inside.
            spreads = {name: each for name, each in start.spreads.items() if name != "interior"}
            start = replace(start, spreads=spreads)
        estimate = estimate_noise(
            (data - expected + absorbed)[seen],
            sources,
            {name: term[seen] for name, term in self.noise_terms(effect).items()},
            floor=FLOOR * float(np.sqrt(np.mean(self.sizes() ** 2))),
            expected=self.stated_noise * float(np.median(self.sizes())),
            least=(self._least_noise * self.sizes())[seen],
            rows=slice(None) if seen.all() else seen,
            families=[labels[seen] for labels in self.families],
            start=start,
        )
        self._latest, self._was_linear = estimate, freedom is None
        weights = np.zeros(len(effect))
        weights[seen] = 1 / estimate.deviations

        # A drift has one coefficient, whose size says how far it may still go.
        spreads = dict(estimate.spreads)
        if "drift" in instrument:
            seen_drift = 2 * float(abs(estimate.coefficients["drift"]).max())
            spreads["drift"] = min(spreads["drift"], max(seen_drift, spreads["drift"] / 5))

        causes = {
            name: each.scaled(spreads[name] * estimate.stretches[name])
            for name, each in sources.items()
            if name != "fitted"  # that is the hypothesis's own to explain
        }
        shapes, squares = [causes.pop(name) for name in model], weights**2
        for name, each in causes.items():  # one that is far under the noise only costs time
            if each.width > 2 and each.power(squares) < NEGLIGIBLE:
                causes[name] = Columns(each.times(np.eye(each.width, 1)))
        # The interior's share never vanishes, so a hypothesis that lacks an object can say so.
        powers = [each.power(squares) or 1.0 for each in shapes]
        shapes[0] = shapes[0].scaled(lift := np.sqrt(max(powers) / powers[0]))
        geometry = self.forward.layout.geometry
        size = geometry.cell_size / geometry.radius
        whitener = Whitener(
            lambda difference: weights * difference,
            lambda matrix: self.on_derivatives(matrix * weights),
            weights=weights,
            span=self._span,
            instrument=causes,
            model=shapes,
            unevenness=UNEVENNESS / (lift * spreads["interior"]),
            least_error=max(LEAST_ERROR, EDGE_ERROR * size**2, self._kink_error * size),
            target=data,
            noise=float(np.sqrt(np.mean(estimate.typical**2))),
            wild=[self.describe(row) for row in np.flatnonzero(seen)[estimate.wild].tolist()],
            unbodily=self._unbodily(estimate, seen),
            roughness=self.roughness,
        )
        whitener.used = weights > 0
        return whitener

    @cached_property
    def _span(self) -> Array | None:
        """The changes that the channels keep, or None for all."""
        count = len(self.empty)
        is_few = count <= min(self.response_count / 2, MOST_CHANNELS[self.has_reference])
        return None if is_few else self._shapes[0]

    @cached_property
    def _interior(self) -> tuple[Array, Array]:
        """The readings that an interior can change, and an orthonormal basis of them, relative."""
        sizes = self.sizes()[:, None]
        relative = principal_columns(
            self.as_readings(np.hstack(self.likely_changes())) / sizes, self._visible
        )
        return sizes * relative, relative / np.linalg.norm(relative, axis=0)

    @cached_property
    def _shapes(self) -> tuple[Array, Source]:
        """That basis in the readings' units, and the interior as a mix of it."""
        columns = self.sizes()[:, None] * self._interior[1]
        strengths = np.linalg.norm(self._interior[0] / self.sizes()[:, None], axis=0)
        return columns, Source(columns, dominant=True, mix=strengths)

    def _rough(self, effect: Array) -> Array:
        """A wrong geometry misses each reading by a share of the effect, reciprocal ones alike.

        This is the mix of `_shapes` that does so.
        """
        sizes, basis = self.sizes(), self._interior[1]
        shares = (effect / sizes) ** 2
        shares = np.full(len(shares), np.quantile(shares, 0.8)) if self._may_move else shares
        weighted = basis * np.sqrt(shares + shares.mean() + 1e-300)[:, None]
        covariance = weighted.T @ weighted
        return np.linalg.cholesky(covariance)

    def sizes(self) -> Array:
        """What a change of each reading is compared with."""
        return abs(self.empty) + 0.2 * np.median(abs(self.empty))

    def _unbodily(self, estimate: NoiseEstimate, seen: Array) -> tuple[float, float]:
        """The typical noise over the typical reading, and over the change that is no drift."""
        sizes = self.sizes()[seen]
        noise = float(np.median(estimate.typical / sizes))
        felt = float(np.median(estimate.typical / np.maximum(sizes, self.softness)))
        change, level = (self.data - self.empty)[seen] / sizes, self.empty[seen] / sizes
        uneven = change - level * (level @ change) / max(level @ level, 1e-300)
        return felt, noise / max(float(np.sqrt(np.mean(uneven**2))), 1e-300)


def _is_shared(columns: Array) -> bool:
    """Whether each of those errors shows in so many readings that none of them decides it."""
    sizes = abs(columns)
    return bool(np.median((sizes > 0.05 * sizes.max(axis=0)).sum(axis=0)) >= FEWEST_SHARING)


def members(labels: Array) -> Array:
    """A column for each label, which is one on its readings."""
    return np.eye(labels.max() + 1)[labels]
