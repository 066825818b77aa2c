"""A field through the frames: its linear estimate in each, and the regions where it is active."""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg

from ..findings.inclusion import Findings, Inclusion
from ..findings.regions import describe_region, region_cells
from ..fitting.trial import Trial
from ..fitting.tuning import MOST_NOISE, choose
from ..noise.likelihood import USUAL_ERROR
from ..parts.field import Field
from ..parts.gaussian import Kernel
from ..parts.scene import Scene
from ..problem.medium import Medium
from ..search.fields import fields_of
from ..search.inversion import Inversion
from ..support.arrays import Array

FACTORS = np.logspace(-4, 2, 19)  # on the variance of the field, over that of the errors
NOISE_FACTORS = np.geomspace(1, MOST_NOISE, 37)
SHORTEST = 0.5  # radii, of correlation: to first order, finer detail is the geometry's error
MEMORY, MEAN_MEMORY = 0.995, 0.9  # of the pattern of activity and of the mean field, frame to frame
# Frames in which the pattern must show the same regions, before the first are reported, and others.
SETTLING, RESETTLING = 5, 30
TURNED = 0.9  # a correlation with the pattern that gave the regions, under which they are redrawn
STEADY = 0.9  # the share of the mean field that is not counted as activity


class LinearField:
    """The fields to first order, under the priors that one frame chose. Collective."""

    def __init__(self, fitter: Inversion) -> None:
        empty, fields, self._body = fitter.trial([]), fields_of(fitter), fitter.body
        fields = [_plainest(each) for each in fields]
        columns = [each.columns(empty.site_effects, fitter.body) for each in fields]
        usual, self._parts = fitter.errors.usual(empty.residual, USUAL_ERROR), list[Field]()
        for part, each in zip(fields, columns, strict=True):
            choice = choose(
                part, partial(Kernel.coloured, jacobian=each), usual, -empty.residual, reach=0
            )
            self._parts.append(
                replace(
                    part,
                    choice=choice.part.choice,
                    spread=choice.part.spread / np.sqrt(choice.noise),
                )
            )
        self.jacobian, self.odds = np.hstack(columns), fitter.odds(fields)
        responses = [each.columns(fitter.survey.site_responses, fitter.body) for each in fields]
        self._responses = fitter.survey.as_readings(np.hstack(responses))
        self._root = scipy.linalg.block_diag(
            *(each.spread * each.kernel.root for each in self._parts)
        )
        errors, change = fitter.errors, -empty.residual
        weights = errors.usual(change, USUAL_ERROR)
        self._scales, self._price = weights.scales, weights.cost + self.odds
        basis = self._scales[:, None] * self.jacobian @ self._root
        strengths, self._directions = np.linalg.eigh(basis @ basis.T)
        self._strengths = np.maximum(strengths, 0)
        self._solver = self._root @ basis.T @ (self._directions / (1 + self._strengths))
        self.built_for = float(np.linalg.norm(fitter.survey.data - fitter.survey.empty))

    def estimate(self, change: Array) -> tuple[float, Array]:
        """The evidence, and the fields' values, for a change of the channels.

        The values keep their prior, so that a curve of them is proportional to the change.
        """
        seen, gains = (
            self._scales * change @ self._directions,
            1 + FACTORS[:, None] * self._strengths,
        )
        misfits = (seen**2 / gains).sum(axis=1) / NOISE_FACTORS[:, None]
        costs = misfits + np.log(gains).sum(axis=1) + len(seen) * np.log(NOISE_FACTORS[:, None])
        return float(costs.min()) + self._price, self._solver @ seen

    def surprise(self, empty: Trial) -> float:
        """The mean square of what the field leaves, over what the errors allow."""
        left = empty.residual + self.jacobian @ self.estimate(-empty.residual)[1]
        weights = empty.fitter.errors.weigh(left, empty.residual)
        return weights.noise * float(np.mean(weights(left) ** 2))

    def readings(self, values: Array) -> Array:
        """The change that those values make."""
        return self._responses @ values

    def on_cells(self, values: Array) -> Array:
        pieces = np.split(values, len(self._parts))
        parts = [replace(part, values=each) for part, each in zip(self._parts, pieces, strict=True)]
        return Scene(self._body, parts).u


def _plainest(field: Field) -> Field:
    """One faint frame cannot choose a texture for all, so only the last family's lengths stay."""
    family = field.kernels[-1].family
    kernels = [each for each in field.kernels if each.family == family and each.length > SHORTEST]
    return replace(field, kernels=kernels, choice=0)


class Activity:
    """A field that swings about its reference has no steady peak, but it has a steady pattern."""

    def __init__(self) -> None:
        self._pattern: Array | float = 0.0
        self._mean: Array | float = 0.0
        self._usual = 0.0
        self._drawn: Array | None = None
        self._regions: list[tuple[int, int, Array]] = []
        self._kinds: deque[list[tuple[int, int]]] = deque(maxlen=RESETTLING)

    def add(self, logs: Array) -> None:
        """Every frame counts, also one that is too faint to be called a field by itself."""
        swing = logs - STEADY * self._mean
        self._mean = MEAN_MEMORY * self._mean + (1 - MEAN_MEMORY) * logs
        size = float(np.linalg.norm(swing)) or 1.0
        self._usual = max(MEMORY * self._usual, min(size, 1.2 * self._usual or size))
        weight = min(size, self._usual) ** 2 / size  # a jolt counts no more than a breath
        self._pattern = (
            MEMORY * self._pattern
            + (np.sign(np.sum(self._pattern * swing)) or 1.0) * weight * swing
        )

    def regions(
        self, problem: Medium, field: LinearField, logs: Array
    ) -> tuple[list[Inclusion], Findings]:
        """The pattern's regions, each with this frame's mean value. Collective."""
        self._redraw(problem, field)
        change, classes, found = field.on_cells(logs), problem.equations.zero(), []
        for row, _, cells in self._regions:
            region = describe_region(problem, row, cells, change, "a region of a field")
            classes[row, cells] = np.sign(
                region.value - describe_region(problem, row, cells, 0 * change, "").value
            )
            found.append(region)
        return found, Findings("field", found, change, classes, classes)

    def _redraw(self, problem: Medium, field: LinearField) -> None:
        """The regions stand while the pattern does, unless it comes to show others."""
        pattern = np.asarray(self._pattern) / (np.linalg.norm(self._pattern) or 1.0)
        shape = field.on_cells(0.1 * pattern / (np.abs(pattern).max() or 1.0))
        regions = list(region_cells(problem, shape, is_fitted=True, is_steady=True))
        self._kinds.append([each[:2] for each in regions])
        has_turned = self._drawn is None or abs(pattern @ self._drawn) < TURNED
        needed = SETTLING if self._drawn is None else RESETTLING
        is_steady = list(self._kinds)[-needed:].count(self._kinds[-1]) == needed
        if is_steady and (has_turned or len(regions) != len(self._regions)):
            self._drawn, self._regions = pattern, regions
            self._kinds.clear()
