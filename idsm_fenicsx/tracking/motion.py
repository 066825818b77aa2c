"""What the last frames say of the next: a Kalman filter over the blobs and their velocities."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from ..parts.base import Part, Prior
from ..parts.blob import Blob
from ..parts.blob_prior import STRETCH_SPREAD
from ..support.arrays import Array

# Standard changes from one frame to the next. Lengths are in radii of the body.
JOLT, ACCELERATION, FIRST_SPEED = 0.012, 0.008, 0.04
GROWTH, FADING = 0.015, 0.03  # of the log radius, and of p
SHAPE_MEMORY = 0.95  # a stretch relaxes towards round, about which it has its prior's spread


@dataclass(frozen=True)
class Motion:
    """The covariance is of each blob's parameters and then its velocity, blob after blob."""

    blobs: list[Blob] = field(default_factory=list)
    velocities: list[Array] = field(default_factory=list)
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def predicted(self) -> "Motion":
        if not self.blobs:
            return self
        dim, width = self.blobs[0].outline.dim, len(self.blobs[0].parameters)
        shape = width - dim - 2
        keeps = np.concatenate([np.ones(dim + 1), np.full(shape, SHAPE_MEMORY), np.ones(1 + dim)])
        transition = np.diag(keeps) + np.eye(width + dim, k=width)
        bending = STRETCH_SPREAD * np.sqrt(1 - SHAPE_MEMORY**2)
        noise = np.repeat([JOLT, GROWTH, bending, FADING, ACCELERATION], [dim, 1, shape, 1, dim])
        whole = np.kron(np.eye(len(self.blobs)), transition)
        covariance = whole @ self.covariance @ whole.T + np.diag(np.tile(noise**2, len(self.blobs)))
        states = [
            transition @ np.append(blob.parameters, speed)
            for blob, speed in zip(self.blobs, self.velocities, strict=True)
        ]
        blobs = [
            blob.with_parameters(state[:width])
            for blob, state in zip(self.blobs, states, strict=True)
        ]
        return Motion(blobs, self.velocities, covariance)

    def prior(self, parts: Sequence[Part]) -> Prior:
        """The prediction for blobs that have a track, and the usual prior for the others."""
        blobs = [part for part in parts if isinstance(part, Blob)]
        known = [blob for blob in blobs if blob.track is not None]
        own, offsets = self._rows(known)[0], self._offsets(known)
        covariance = self.covariance[np.ix_(own, own)]
        precision, volume = np.linalg.inv(covariance), float(np.linalg.slogdet(covariance)[1])
        predicted = Prior(
            float(offsets @ precision @ offsets),
            precision @ offsets,
            precision,
            volume,
            0 * offsets,
        )
        whole = Prior.independent(
            [predicted, *(each.prior() for each in blobs if each.track is None)]
        )
        is_new = np.repeat(
            [each.track is None for each in blobs], [len(each.parameters) for each in blobs]
        )
        order = np.argsort(np.argsort(is_new, kind="stable"))
        return replace(
            whole,
            gradient=whole.gradient[order],
            precision=whole.precision[np.ix_(order, order)],
            excess=whole.excess[order],
        )

    def updated(self, blobs: list[Blob], covariance: Array) -> "Motion":
        """Given the frame's fit. Velocities follow by their correlation with what was fitted."""
        if not blobs:
            return Motion()
        dim, width = blobs[0].outline.dim, len(blobs[0].parameters)
        known = [blob for blob in blobs if blob.track is not None]
        own, moving = self._rows(known)
        cross = self.covariance[np.ix_(own, moving)]
        gain = np.linalg.solve(self.covariance[np.ix_(own, own)], cross).T
        is_known = np.array([blob.track is not None for blob in blobs])
        fitted, speeds = (
            np.flatnonzero(np.repeat(is_known, width)),
            np.flatnonzero(np.repeat(is_known, dim)),
        )
        following = np.zeros((dim * len(blobs), len(covariance)))
        following[np.ix_(speeds, fitted)] = gain
        spread = FIRST_SPEED**2 * np.eye(dim * len(blobs))
        spread[np.ix_(speeds, speeds)] = self.covariance[np.ix_(moving, moving)] - gain @ cross
        velocities = np.zeros(dim * len(blobs))
        before = [self.velocities[self._index(blob)] for blob in known]
        velocities[speeds] = np.ravel(before) + gain @ self._offsets(known)
        lifted = np.vstack([np.eye(len(covariance)), following])
        joint = lifted @ covariance @ lifted.T + scipy.linalg.block_diag(0 * covariance, spread)
        parts = (
            np.arange(len(covariance)).reshape(-1, width),
            len(covariance) + np.arange(len(spread)).reshape(-1, dim),
        )
        order = np.hstack(parts).ravel()
        return Motion(blobs, list(velocities.reshape(-1, dim)), joint[np.ix_(order, order)])

    def named(self, tracks: list[int]) -> "Motion":
        return replace(
            self,
            blobs=[
                replace(blob, track=track) for blob, track in zip(self.blobs, tracks, strict=True)
            ],
        )

    def _index(self, blob: Blob) -> int:
        return [each.track for each in self.blobs].index(blob.track)

    def _offsets(self, known: list[Blob]) -> Array:
        return np.ravel(
            [blob.parameters - self.blobs[self._index(blob)].parameters for blob in known]
        )

    def _rows(self, known: list[Blob]) -> tuple[Array, Array]:
        """Where those blobs' parameters are in the covariance, and where their velocities."""
        if not known:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        rows = np.arange(len(self.covariance)).reshape(len(self.blobs), -1)[
            list(map(self._index, known))
        ]
        width = len(known[0].parameters)
        return rows[:, :width].ravel(), rows[:, width:].ravel()
