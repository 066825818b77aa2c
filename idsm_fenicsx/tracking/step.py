"""One frame's fit, which usually costs a single solve."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..fitting.descent import descend, limited_step
from ..fitting.trial import Fitter, Trial
from ..parts.base import Part
from ..parts.blob import Blob
from ..parts.scene import prior_of
from ..search.blobs import merges
from ..search.loop import Move
from ..support.arrays import Array
from .motion import Motion

LINEAR = 0.03  # radii: a blob that is predicted as well as this needs no second solve


@dataclass(frozen=True)
class Step:
    """A trial and the last Gauss–Newton step from it, which is not solved."""

    trial: Trial
    blobs: list[Blob]
    residual: Array
    gain: float
    readings: Array

    @classmethod
    def fitted(cls, fitter: Fitter, motion: Motion, start: Trial | None = None) -> "Step":
        """Under the motion's prior, from its prediction unless there is a better start."""
        fitter = replace(fitter, prior=motion.prior)
        step = cls._after(fitter.trial(motion.blobs) if start is None else fitter.adopt(start))
        moves = (
            np.linalg.norm(new.outline.centre - old.outline.centre)
            + abs(new.outline.radius - old.outline.radius)
            for new, old in zip(step.blobs, step.trial.blobs, strict=True)
        )
        if max(moves, default=0) > LINEAR:
            return cls._after(descend(step.trial, steps=3, tolerance=8.0))
        return step

    @classmethod
    def _after(cls, trial: Trial) -> "Step":
        if not trial.blobs:
            return cls(trial, [], trial.residual, 0.0, trial.readings)
        step = trial.comm.bcast(
            trial.linear.to_step(limited_step(trial.linear, trial.limits, 0.5)[0])
        )
        shift = trial.jacobian @ step
        gain = trial.weights.cost - trial.weights_after(shift).cost
        blobs = [each for each in trial.stepped(step) if isinstance(each, Blob)]
        readings = (
            trial.readings
            + trial.fitter.survey.as_readings(trial.solution.jacobian @ step[:, None])[:, 0]
        )
        return cls(trial, blobs, trial.residual + shift, gain, readings)

    @property
    def surprise(self) -> float:
        """The mean squared residual, over what the errors allow."""
        weights = self.trial.weights_after(self.residual - self.trial.residual)
        return weights.noise * float(np.mean(weights(self.residual) ** 2))

    @cached_property
    def still(self) -> Trial:
        """The same trial without any memory, as its rivals have none."""
        return replace(self.trial.fitter, prior=prior_of).adopt(self.trial)

    def weakest(self) -> float:
        """The least χ² of a blob's effect that the other blobs cannot mimic."""
        trial, signals = self.trial, [np.inf]
        jacobian = trial.weights(trial.jacobian)
        for blob, own in zip(trial.blobs, trial.scene.slices, strict=True):
            effect = jacobian[:, own.start + blob.outline.dim] / blob.outline.dim
            others = np.delete(jacobian, own, axis=1)
            seen = others.T @ effect
            mimicked = seen @ np.linalg.solve(others.T @ others + 10 * np.eye(len(seen)), seen)
            signals.append(float(effect @ effect - mimicked))
        return min(signals)


def overlap(blobs: list[Blob]) -> bool:
    """Whether the middle of one lies in another of its kind."""
    pairs = itertools.permutations(blobs, 2)
    return any(one.kind == other.kind and one.contains(other) for one, other in pairs)


def joinings(trial: Trial) -> list[Move]:
    """Two near blobs as one ellipse, those that overlap first."""
    moves = [replace(each, parts=plain(each.parts)) for each in merges(trial)]
    return sorted(moves, key=lambda each: overlap(cast(list[Blob], each.parts)))


def plain(parts: list[Part]) -> list[Part]:
    return [each.plain() if isinstance(each, Blob) else each for each in parts]
