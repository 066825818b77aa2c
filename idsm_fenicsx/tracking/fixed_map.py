"""One linear map from a recording's readings to the rise in log resistivity, for all its frames."""

import numpy as np
import scipy

from ..parts.gaussian import matern
from ..problem.problem import Problem
from ..sensors.electrodes.measurement import ElectrodeMeasurement
from ..support.arrays import Array

LENGTH = 0.5  # radii, of the image's correlation
MODEL_ERROR = 0.5  # of a typical change: a chest is not the body that is modelled
MOTION = 0.3  # of that change too: what the wall's motion with each breath may add
LOOSE = 8.0  # an electrode's mean squared miss over the others', past which it is loose
SETTLING = 0.4  # seconds, for which it is still left out on either side


class FixedMap:
    """`frames` has a row of readings for each. Collective.

    `changes` are relative to the readings' sizes. Where a reading is missing, or its electrode is
    loose, it holds what the rest of its frame predicts, so that every frame takes the same map.
    """

    def __init__(self, problem: Problem, frames: Array, rate: float) -> None:
        measurement, lattice = problem.measurement, problem.geometry.lattice
        assert isinstance(measurement, ElectrodeMeasurement)
        changes, self.sizes = measurement.changes(frames), measurement.sizes()
        self.used = used = np.isfinite(changes).mean(axis=0) > 0.5
        self.changes = (changes / self.sizes)[:, used]
        self.changes -= np.nanmedian(self.changes, axis=0)
        responses = measurement.as_readings(measurement.site_responses[0])
        self.jacobian = -(responses * lattice.average(problem.background[0]) / self.sizes[:, None])[
            used
        ]
        near = problem.geometry.region.changeable(lattice.depths)
        prior = np.outer(near, near) * matern(lattice.centres, np.full(len(near), LENGTH))
        spread = self.jacobian @ prior
        signal = spread @ self.jacobian.T

        # Medians, so that the frames of a loose electrode set none of these.
        power = float(np.nanmedian(np.nanmean(self.changes**2, axis=1))) + 1e-30
        jerks = np.nanmedian(abs(np.diff(self.changes, 3, axis=0)), axis=0) / (0.675 * np.sqrt(20))
        self.noise = np.nan_to_num(jerks)
        motion = (measurement.wall_motion() / self.sizes[:, None])[used]
        errors = MOTION**2 * power * _of_unit_size(motion @ motion.T)
        errors += np.diag(self.noise**2 + MODEL_ERROR**2 * power)
        scale = power / signal.diagonal().mean()
        covariance, model = scale * signal + errors, measurement.model
        self.loose = self._mend(
            covariance, ((model.currents != 0) | (model.weights != 0))[used], rate
        )
        """Of the shape (frames, electrodes)."""
        self.matrix = scale * scipy.linalg.solve(covariance, spread, assume_a="pos")
        """Changes times this are the rise at the lattice's sites."""

    def _mend(self, covariance: Array, uses: Array, rate: float) -> Array:
        """Find the loose electrodes of each frame, the worst first, and replace their readings."""
        is_missing, changes = np.isnan(self.changes), np.nan_to_num(self.changes)
        self.changes, loose = changes, np.zeros((len(changes), uses.shape[1]), dtype=bool)
        precision, width = np.linalg.inv(covariance), 2 * round(SETTLING * rate) + 1
        owns, counts = [np.flatnonzero(each) for each in uses.T], uses.sum(axis=0)
        roots = [np.linalg.inv(np.linalg.cholesky(precision[np.ix_(own, own)])) for own in owns]
        for _ in range(uses.shape[1] // 4 + 1):
            gaps = is_missing | (loose @ uses.T)
            filled = _filled(changes, gaps, covariance)
            pulls = filled @ precision
            # An F test of freeing each electrode's readings, since a deep breath raises every miss.
            gains = np.column_stack(
                [
                    np.sum((pulls[:, own] @ root.T) ** 2, axis=1)
                    for own, root in zip(owns, roots, strict=True)
                ]
            )
            rest = (np.sum(filled * pulls, axis=1)[:, None] - gains) / (len(uses) - counts + 1)
            ratios = gains / np.maximum(counts, 1) / np.maximum(rest, 1 / LOOSE) * ~loose
            worst = (ratios == ratios.max(axis=1)[:, None]) & (ratios > LOOSE)
            if not worst.any():
                break
            loose |= scipy.ndimage.maximum_filter1d(worst, width, axis=0)
        gaps = is_missing | (loose @ uses.T)
        whole = changes[~gaps.any(axis=1)]
        if len(whole) > 1:  # the recording's own patterns predict far better than the model's
            covariance = (
                MODEL_ERROR**2 * covariance + whole.T @ whole / len(whole) + np.diag(self.noise**2)
            )
        self.changes, self.gaps = _filled(changes, gaps, covariance), gaps.mean(axis=1)
        return loose


def _filled(changes: Array, gaps: Array, covariance: Array) -> Array:
    """With each gap as its mean, given the rest of its frame."""
    filled, rows = changes.copy(), np.flatnonzero(gaps.any(axis=1))
    patterns, which = np.unique(gaps[rows], axis=0, return_inverse=True)
    precision = np.linalg.inv(covariance) if len(rows) else covariance
    for number, lost in enumerate(patterns):
        own = rows[which.ravel() == number]
        pulls = precision[np.ix_(lost, ~lost)] @ changes[np.ix_(own, ~lost)].T
        filled[np.ix_(own, lost)] = -np.linalg.solve(precision[np.ix_(lost, lost)], pulls).T
    return filled


def _of_unit_size(covariance: Array) -> Array:
    return covariance / (covariance.diagonal().mean() or 1.0)
