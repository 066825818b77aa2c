"""A calibrated problem, and the stages that take it to a result."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
from threadpoolctl import threadpool_limits

from .. import __version__
from ..domains.coarse import coarser_mesh, to_coarser, to_finer
from ..domains.geometry import Geometry
from ..errors import SolverError
from ..findings import verdict
from ..findings.detection import detection_summary
from ..findings.inclusion import Findings
from ..findings.settings import cell_arrays, instrument_entries, medium_settings
from ..findings.transfer import on_finer
from ..findings.trust import mismatch, trust_entries
from ..models.base import Model
from ..outputs.snapshot import FORMAT, plain
from ..parts.tensor import Tensors
from ..parts.wall import Profile
from ..problem.assumptions import Assumptions
from ..problem.background import background_values
from ..problem.method import Method
from ..problem.problem import Problem
from ..sampling.classical import sample_classically
from ..sampling.flaws import sample_flaws
from ..sampling.image import SampledImage
from ..sampling.loop import Callback, sample
from ..sampling.pieces import Pieces
from ..search.hypotheses import explain, narrowed, question_interfaces, question_known
from ..sensors.change import ChangeMeasurement
from ..sensors.kinds import Data, sensor_of
from ..sensors.set_up import set_up
from ..support.arrays import Array
from ..support.reporting import (
    collected_warnings,
    counted,
    doubt,
    inform,
    muted,
    progress_bar,
    warn,
)
from .cost import announce, cost_of
from .result import Result, cropped

LISTED_WILD = 5


@dataclass(frozen=True)
class Job:
    """A calibrated problem. It is sampled on `fine`, and fitted on `problem`, whose mesh may be
    coarser. `warnings` and `seconds` are those of its preparation. Every method is collective.
    """

    problem: Problem
    fine: Problem
    model: Model
    data: Data
    given: Assumptions
    warnings: list[str]
    seconds: float

    def with_readings(self, readings: Array) -> "Job":
        """Another still from the same instrument, which must have a reference."""

        def taken(problem: Problem) -> Problem:
            assert isinstance(problem.measurement, ChangeMeasurement)
            measurement = problem.measurement.with_readings(readings, may_move=False)
            return replace(problem, measurement=measurement)

        with collected_warnings() as warnings:
            problem = taken(self.problem)
            fine = problem if self.fine is self.problem else taken(self.fine)
        return replace(
            self, problem=problem, fine=fine, warnings=self.warnings + warnings, seconds=0.0
        )

    def result(self, method: Method, pieces: Pieces, callback: Callback | None = None) -> Result:
        problem, fine, clock = self.problem, self.fine, [time.perf_counter() - self.seconds]
        refining = method.fits
        with collected_warnings() as warnings:
            with progress_bar("Estimating the errors", unit=" steps"):
                cause = mismatch(problem)
            clock.append(time.perf_counter())
            image = sampled(fine, problem, method, pieces, callback, cause)
            clock.append(time.perf_counter())
            findings, failure = self._findings(image, cause, refining=refining)
            clock.append(time.perf_counter())
            _warn_of_wild(findings.details["wild_readings"])
        warnings = list(dict.fromkeys(self.warnings + warnings))
        chosen = method.model_dump() | image.settings | {"refine": refining and not failure}
        stages = dict(zip(("set_up", "sampling", "inclusions"), np.diff(clock), strict=True))
        summary: dict[str, Any] = (
            instrument_entries(problem)
            | _summary(fine, image, findings)
            | {
                "notes": problem.calibration.notes + findings.details.get("notes", []),
                "fitted_cells": problem.geometry.cell_count,
                "warnings": list(map(str, warnings)),
                **trust_entries(findings.verdict, warnings),
                "settings": medium_settings(fine, self.given, type(self.model).__name__)
                | _solving(fine, chosen),
                "seconds": stages | {"iterations": image.seconds},
            }
        )
        for note in findings.details.get("notes", []):
            inform(note)
        tables = findings.tables | {
            "readings": sensor_of(self.data).table(findings.tables["readings"])
        }
        if "pseudosection" in (sensors := summary["sensors"]):
            table = tables["readings"]
            misses = np.where(table["used"], table["measured"] / table["predicted"] - 1, np.nan)
            sensors["pseudosection"] = np.column_stack([sensors["pseudosection"], misses])
        if isinstance(image.flaws, Profile) and "wall" in tables:
            tables["wall"]["sampled"] = image.flaws.profile()[0]
        fields, geometry = _fields(fine, problem, image, findings), fine.geometry
        result = Result(
            geometry.mesh, fields, findings.inclusions, plain(summary), tables, findings.candidates
        )
        result = cropped(result, geometry.imaged) if geometry.region.is_open else result
        if failure:
            failure.result = result
            raise failure
        return result

    def _findings(
        self, image: SampledImage, cause: str | None, *, refining: bool
    ) -> tuple[Findings, SolverError | None]:
        problem, fine = self.problem, self.fine
        if fine is problem:
            return judged(problem, image, cause, refining=refining)
        start = np.array([to_coarser(fine.geometry, problem.geometry, row) for row in image.change])
        findings, failure = judged(problem, replace(image, change=start), cause, refining=refining)
        findings = on_finer(findings, problem, fine)
        return findings if refining and not failure else replace(
            findings, change=image.change
        ), failure


@contextmanager
def prepared(
    mesh: dolfinx.mesh.Mesh, model: Model, data: Data, given: Assumptions, method: Method
) -> Iterator[Job]:
    """Its solvers are freed on leaving. Collective."""
    # The dense matrices are small: threads only slow them, and compete with the other ranks.
    with threadpool_limits(1), ExitStack() as held:
        with collected_warnings() as warnings, progress_bar("Calibrating", unit=" steps"):
            start, geometry = time.perf_counter(), Geometry(mesh, sensor_of(data).region)
            coarse = _coarser(geometry, model, data, given)
            load, finer = sensor_of(data).load, geometry.cell_count if coarse else 0
            cost = cost_of(coarse[0] if coarse else geometry, model, load, finer, fits=method.fits)
            announce(geometry.comm, cost, f"{load.words} on {geometry.cell_count:,} cells")
            fine = problem = held.enter_context(
                calibrated(*(coarse or (geometry, given, data)), model)
            )
            if coarse is not None:
                fine = held.enter_context(_refined(geometry, problem, model, data, given))
        yield Job(problem, fine, model, data, given, warnings, time.perf_counter() - start)


def despite_failed_fit(run: Callable[[], Result]) -> Result:
    """For one job of many: if only the fit fails, its doubt says so, and the others go on."""
    try:
        return run()
    except SolverError as error:
        if error.result is None:
            raise
        result: Result = error.result
        return result


def _coarser(
    geometry: Geometry, model: Model, data: Data, given: Assumptions
) -> tuple[Geometry, Assumptions, Data] | None:
    """A very fine mesh serves the sampled image. All else is found on one that is fine enough."""
    movable, mesh = sensor_of(data).for_another_mesh(), None
    is_tied = any(
        hasattr(each, "ufl_shape")
        and (each.ufl_shape or not isinstance(each, dolfinx.fem.Function))
        for each in given.background.values()
    )
    is_tied = is_tied or bool(given.known or given.wall)
    if movable is not None and not is_tied:
        data, sensors, width = movable
        mesh = coarser_mesh(geometry, sensors.reshape(-1, geometry.dim), width)
    if mesh is None:
        return None
    coarse, background = Geometry(mesh), dict(given.background)
    values = background_values(geometry, model, background)
    for name in (
        name for name, each in given.background.items() if isinstance(each, dolfinx.fem.Function)
    ):
        background[name] = coarse.function(to_coarser(geometry, coarse, values[name]), name)
    return coarse, replace(given, background=background), data


@contextmanager
def calibrated(
    geometry: Geometry, given: Assumptions, data: Data, model: Model
) -> Iterator[Problem]:
    with set_up(geometry, model, data, given) as problem:
        for note in problem.calibration.notes:
            inform(note)
        yield problem


@contextmanager
def _refined(
    geometry: Geometry, coarse: Problem, model: Model, data: Data, given: Assumptions
) -> Iterator[Problem]:
    """The same problem on the fine mesh, with the background and contacts of the coarse one."""
    fitted = {
        name: each
        for name, each in coarse.equations.background.items()
        if name not in given.background
    }
    background = {
        name: geometry.function(to_finer(coarse.geometry, geometry, each), name)
        for name, each in fitted.items()
    }
    data = sensor_of(data).recalibrated(coarse.measurement)
    given = replace(given, background=background | dict(given.background), is_calibrated=True)
    with ExitStack() as held:
        with muted():
            problem = held.enter_context(set_up(geometry, model, data, given))
        yield problem


def sampled(
    problem: Problem,
    coarse: Problem,
    method: Method,
    pieces: Pieces,
    callback: Callback | None,
    cause: str | None,
) -> SampledImage:
    if cause:
        zero = problem.equations.zero()
        return SampledImage(
            zero, dict.fromkeys(method.keep, zero), [], 0, "the readings do not fit the body", {}
        )
    if method.name == "dsm":
        return sample_classically(problem, method, coarse)
    return replace(sample(problem, method, coarse, pieces, callback), flaws=sample_flaws(coarse))


def judged(
    problem: Problem, image: SampledImage, cause: str | None, *, refining: bool
) -> tuple[Findings, SolverError | None]:
    if cause:
        return verdict.unexplained(problem, cause), None
    if not refining:
        return verdict.without_fit(problem, image.change), None
    try:
        flaws = image.flaws or sample_flaws(problem)
        found = explain(problem, image.change, flaws)
        if problem.given.interfaces is not None:
            found = question_interfaces(found, image.change, flaws)
        if problem.known:
            question_known(found, image.change, flaws)
        found = narrowed(found) if problem.given.narrows_inclusions else found
        return verdict.with_fit(problem, found), None
    except SolverError as error:
        doubt("failed", f"The fit failed, so the sampled image is all there is. {error}")
        return verdict.without_fit(problem, image.change), error


def _warn_of_wild(wild: list[str]) -> None:
    if wild:
        more = f" and {len(wild) - LISTED_WILD} more" if len(wild) > LISTED_WILD else ""
        warn(f"Set aside {counted(len(wild), 'outlier')}: {'; '.join(wild[:LISTED_WILD])}{more}.")


def _summary(problem: Problem, image: SampledImage, findings: Findings) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": __version__,
        "verdict": findings.verdict,
        "cells": problem.geometry.cell_count,
        "ranks": problem.geometry.comm.size,
        "coefficients": problem.equations.names,
        "iterations": len(image.misfit),
        "misfit": image.misfit,
        "best_iteration": image.best_iteration,
        "stop_reason": image.stop_reason,
        "inclusions": len(findings.inclusions),
        "blind_radius": detection_summary(problem, findings.blind),
        **findings.details,
    }


def _fields(
    problem: Problem, coarse: Problem, image: SampledImage, findings: Findings
) -> dict[str, dolfinx.fem.Function]:
    arrays = {} if image.index is None else {"index": image.index}
    arrays |= cell_arrays(problem, findings, image.change)
    if isinstance(image.flaws, Tensors):
        cut = -np.linalg.eigvalsh(image.flaws.matrices(image.flaws.values))[:, 0]
        cut = coarse.geometry.lattice.bumps @ cut
        arrays["crack_sampled"] = (
            cut if coarse is problem else to_finer(coarse.geometry, problem.geometry, cut)
        )
    for iteration, change in image.kept.items():
        whole = zip(problem.equations.names, problem.background + change, strict=True)
        arrays |= {f"{name}_k{iteration}": values for name, values in whole}
    return {name: problem.geometry.function(values, name) for name, values in arrays.items()}


def _solving(problem: Problem, chosen: dict[str, Any]) -> dict[str, Any]:
    forward = problem.measurement.forward
    ksp = getattr(forward, "bands", [forward])[0].solver.ksp
    solver = {"ksp_type": ksp.getType(), "pc_type": ksp.getPC().getType()}
    return {"method": chosen, "solver": solver} | problem.measurement.settings()
