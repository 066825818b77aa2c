"""A series of surveys of the ground. They are few and far apart, so each is fitted as a still."""

from dataclasses import replace

import numpy as np

from ..findings.trust import mismatch
from ..problem.method import Method
from ..problem.problem import Problem
from ..sampling.pieces import Pieces
from ..sensors.change import ChangeMeasurement
from ..support.arrays import Array
from ..support.reporting import Doubt, collected_warnings, muted, warn
from ..tracking.frame import Frame
from ..tracking.names import Names
from .job import judged, sampled


class SurveyFollower:
    """Collective."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._names = problem, Names()
        self._blind: Array | None = None

    def blind(self) -> Array | None:
        return self._blind

    def follow(self, readings: Array, number: int, time: float) -> Frame:
        assert isinstance(self.problem.measurement, ChangeMeasurement)
        measurement = self.problem.measurement.with_readings(readings, may_move=False)
        problem = replace(self.problem, measurement=measurement)
        with muted(), collected_warnings() as warnings:
            cause = mismatch(problem)
            image = sampled(problem, problem, Method(), Pieces(), None, cause)
            findings, _ = judged(problem, image, cause, refining=True)
        doubts = [each for each in warnings if isinstance(each, Doubt)]
        for each in doubts:
            warn(Doubt.of(each.code, f"Frame {number}: {each}"))
        self._blind = self._blind if cause else findings.blind
        return Frame(
            number,
            time,
            findings.verdict,
            self._names.of_regions(findings.inclusions, problem.geometry),
            findings.details.get("misfit_over_noise", np.nan),
            lambda: (replace(findings, errors=None, probability=None), image.change),
            findings.details["readings"],
            bool(doubts),
        )
