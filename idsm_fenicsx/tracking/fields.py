"""A field through the frames: its linear estimate in each, and the regions where it is active."""

import numpy as np

from ..findings.inclusion import Findings, Inclusion
from ..findings.regions import describe_region, region_cells
from ..fitting.field import SPREADS, Field, choose_prior, field_change, field_odds, slopes
from ..fitting.trial import Fitter, Trial
from ..sensors.change import ChangeMeasurement
from ..support.arrays import Array

MEMORY, MEAN_MEMORY = 0.995, 0.9  # of the pattern of activity and of the mean field, frame to frame
STEADY = 0.9  # the share of the mean field that is not counted as activity


class LinearField:
    """The field's prior as chosen for one frame. The following ones choose only its spread."""

    def __init__(self, fitter: Fitter) -> None:
        problem, measurement = fitter.problem, fitter.problem.measurement
        zero = np.zeros((len(problem.lower), len(problem.geometry.lattice.masses)))
        empty = Field(
            zero, problem.equations.zero(), measurement.empty_states, measurement.empty, np.inf
        )
        parts = slopes(fitter, empty)
        prior = choose_prior(fitter, parts, -fitter.channels.residual(measurement.empty))
        self.jacobian, self.odds = np.hstack(parts), field_odds(fitter)
        self._root, self._scales, self._fitter = prior.root / prior.spread, prior.scales, fitter
        self._rates = np.array(
            list(map(problem.geometry.lattice.average, field_change(fitter, zero)[1]))
        )
        basis = prior.scales[:, None] * np.hstack([each @ self._root for each in parts])
        strengths, self._mixes = np.linalg.eigh(basis.T @ basis)
        self._projection = self._mixes.T @ basis.T
        self._gains = 1 + SPREADS[:, None] ** 2 * np.maximum(strengths, 0)
        self._chosen = abs(SPREADS - prior.spread).argmin()
        self.built_for = float(np.linalg.norm(measurement.data - measurement.empty))
        occam = np.log(self._gains).sum(axis=1)
        self._prices = occam + prior.price - occam[self._chosen]

    def estimate(self, change: Array) -> tuple[float, Array]:
        """The evidence, and the logs at the sites, for a change of the channels."""
        scaled = self._scales * change
        seen = self._projection @ scaled
        costs = (
            self._prices
            + scaled @ scaled
            - (SPREADS[:, None] ** 2 * seen**2 / self._gains).sum(axis=1)
        )
        best = self._chosen  # a steady spread keeps a curve proportional to the change
        amplitudes = self._mixes @ (SPREADS[best] ** 2 * seen / self._gains[best])
        return float(costs.min()), amplitudes.reshape(len(self._rates), -1) @ self._root.T

    def surprise(self, empty: Trial) -> float:
        """The mean square of what the field leaves, over what the errors allow."""
        left = empty.residual + self.jacobian @ self.estimate(-empty.residual)[1].ravel()
        return float(np.mean(empty.fitter.channels.weigh(left, empty.residual)(left) ** 2))

    def readings(self, logs: Array) -> Array:
        """The change that those logs make, to first order."""
        measurement = self._fitter.problem.measurement
        assert isinstance(measurement, ChangeMeasurement)
        return measurement.design @ sum(
            map(np.matmul, measurement.site_responses, self._rates * logs)
        )


class Activity:
    """A field that swings about its reference has no steady peak, but it has a steady pattern."""

    def __init__(self) -> None:
        self._pattern: Array | float = 0.0
        self._mean: Array | float = 0.0
        self._usual = 0.0

    def regions(self, fitter: Fitter, logs: Array) -> tuple[list[Inclusion], Findings]:
        """The pattern's regions, each with this frame's mean value. Collective."""
        problem, swing = fitter.problem, logs - STEADY * self._mean
        self._mean = MEAN_MEMORY * self._mean + (1 - MEAN_MEMORY) * logs
        size = float(np.linalg.norm(swing)) or 1.0
        self._usual = max(MEMORY * self._usual, min(size, 1.2 * self._usual or size))
        weight = min(size, self._usual) ** 2 / size  # a jolt counts no more than a breath
        self._pattern = (
            MEMORY * self._pattern
            + (np.sign(np.sum(self._pattern * swing)) or 1.0) * weight * swing
        )
        shape = field_change(fitter, 0.1 * self._pattern / (np.abs(self._pattern).max() or 1.0))[0]
        change, classes, found = field_change(fitter, logs)[0], problem.equations.zero(), []
        for row, _, cells in region_cells(problem, shape, is_fitted=True, is_steady=True):
            region = describe_region(problem, row, cells, change, "a region of a field")
            classes[row, cells] = np.sign(
                region.value - describe_region(problem, row, cells, 0 * change, "").value
            )
            found.append(region)
        return found, Findings("field", found, change, classes, classes)
