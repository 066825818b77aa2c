"""A field through the frames: its linear estimate in each, and the regions where it is active."""

import numpy as np

from ..findings.inclusion import Findings, Inclusion
from ..findings.regions import describe_region, region_cells
from ..fitting.field import SPREADS, Field, choose_prior, field_change, field_odds, slopes
from ..fitting.trial import Fitter
from ..sensors.change import ChangeMeasurement
from ..support.arrays import Array

MEMORY = 0.98  # of the pattern of activity, from one frame to the next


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
        occam = np.log(self._gains).sum(axis=1)
        self._prices = occam + prior.price - occam[abs(SPREADS - prior.spread).argmin()]

    def estimate(self, change: Array) -> tuple[float, Array]:
        """The evidence, and the logs at the sites, for a change of the channels."""
        scaled = self._scales * change
        seen = self._projection @ scaled
        costs = (
            self._prices
            + scaled @ scaled
            - (SPREADS[:, None] ** 2 * seen**2 / self._gains).sum(axis=1)
        )
        best = costs.argmin()
        amplitudes = self._mixes @ (SPREADS[best] ** 2 * seen / self._gains[best])
        return float(costs[best]), amplitudes.reshape(len(self._rates), -1) @ self._root.T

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

    def regions(self, fitter: Fitter, logs: Array) -> tuple[list[Inclusion], Findings]:
        """The pattern's regions, each with this frame's mean value. Collective."""
        problem, sign = fitter.problem, np.sign(np.sum(self._pattern * logs)) or 1.0
        self._pattern = MEMORY * self._pattern + sign * np.linalg.norm(logs) * logs
        shape = field_change(
            fitter, self._pattern * (abs(logs).max() / np.abs(self._pattern).max())
        )[0]
        change, classes, found = field_change(fitter, logs)[0], problem.equations.zero(), []
        for row, _, cells in region_cells(problem, shape, is_fitted=True):
            region = describe_region(problem, row, cells, change, "a region of a field")
            classes[row, cells] = np.sign(
                region.value - describe_region(problem, row, cells, 0 * change, "").value
            )
            found.append(region)
        return found, Findings("field", found, change, classes, classes)
