"""A calibrated problem, and the stages that take it to a result."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
from threadpoolctl import threadpool_limits

from . import __version__
from .assumptions import Assumptions
from .calibration.given import background_values
from .domains.coarse import coarser_mesh, to_coarser, to_finer
from .domains.geometry import Geometry
from .errors import SolverError
from .findings import verdict
from .findings.blind import blind_summary
from .findings.inclusion import Findings
from .findings.settings import cell_arrays, instrument_entries, medium_settings
from .findings.transfer import on_finer
from .method import Method
from .models.base import Model
from .outputs.snapshot import FORMAT, plain
from .parts.tensor import Tensors
from .parts.wall import Profile
from .problem import Problem, set_up
from .result import Result, cropped
from .sampling.classical import sample_classically
from .sampling.flaws import sample_flaws
from .sampling.image import SampledImage
from .sampling.loop import Callback, sample
from .sampling.pieces import Pieces
from .search.asked import weigh_all
from .sensors.change import ChangeMeasurement
from .sensors.data import (
    Data,
    ElectrodeData,
    is_tied_to_its_mesh,
    readings_table,
    region_of,
)
from .sensors.limits import announce_cost
from .sensors.placement import Facets, Patches, as_patches
from .support.arrays import Array
from .support.reporting import collected_warnings, inform, muted, warn

LISTED_WILD = 5
SLOW_CELLS = 200_000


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
        refining = method.name == "idsm" if method.refine is None else method.refine
        with collected_warnings() as warnings:
            cause = verdict.mismatch(problem)
            clock.append(time.perf_counter())
            image = _sampled(fine, problem, method, pieces, callback, cause)
            clock.append(time.perf_counter())
            findings, failure = self._findings(image, cause, refining=refining)
            clock.append(time.perf_counter())
            _warn_of_wild(findings.details["wild_readings"])
        chosen = method.model_dump() | image.settings | {"refine": refining and not failure}
        stages = dict(zip(("set_up", "sampling", "inclusions"), np.diff(clock), strict=True))
        summary = (
            instrument_entries(problem)
            | _summary(fine, image, findings)
            | {
                "notes": problem.calibration.notes + findings.details.get("notes", []),
                "fitted_cells": problem.geometry.cell_count,
                "warnings": list(dict.fromkeys(self.warnings + warnings)),
                "settings": medium_settings(fine, self.given, type(self.model).__name__)
                | _solving(fine, chosen),
                "seconds": stages | {"iterations": image.seconds},
            }
        )
        for note in findings.details.get("notes", []):
            inform(note)
        tables = findings.tables | {
            "readings": readings_table(self.data, findings.tables["readings"])
        }
        if isinstance(image.flaws, Profile) and "wall" in tables:
            tables["wall"]["sampled"] = image.flaws.profile()[0]
        fields, geometry = _fields(fine, problem, image, findings), fine.geometry
        result = Result(geometry.mesh, fields, findings.inclusions, plain(summary), tables)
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
            return _judged(problem, image, cause, refining=refining)
        start = np.array([to_coarser(fine.geometry, problem.geometry, row) for row in image.change])
        findings, failure = _judged(problem, replace(image, change=start), cause, refining=refining)
        findings = on_finer(findings, problem, fine)
        return findings if refining and not failure else replace(
            findings, change=image.change
        ), failure


@contextmanager
def prepared(
    mesh: dolfinx.mesh.Mesh, model: Model, data: Data, given: Assumptions
) -> Iterator[Job]:
    """Its solvers are freed on leaving. Collective."""
    # The dense matrices are small: threads only slow them, and compete with the other ranks.
    with threadpool_limits(1), ExitStack() as held:
        with collected_warnings() as warnings:
            start, geometry = time.perf_counter(), Geometry(mesh, region_of(data))
            announce_cost(geometry.comm, data)
            coarse = _coarser(geometry, model, data, given)
            fine = problem = held.enter_context(
                calibrated(*(coarse or (geometry, given, data)), model)
            )
            if coarse is not None:
                fine = held.enter_context(_refined(geometry, problem, model, data, given))
        yield Job(problem, fine, model, data, given, warnings, time.perf_counter() - start)


def _coarser(
    geometry: Geometry, model: Model, data: Data, given: Assumptions
) -> tuple[Geometry, Assumptions, Data] | None:
    """A very fine mesh serves the sampled image. All else is found on one that is fine enough."""
    sensors, width, mesh = np.zeros((0, geometry.dim)), np.inf, None
    if isinstance(data, ElectrodeData) and isinstance(data.electrodes, Facets):
        # The ratio to a reference cancels what the electrodes' shapes differ by.
        patches = None if data.reference is None else as_patches(data.electrodes)
        data = replace(data, electrodes=patches or data.electrodes)
    if isinstance(data, ElectrodeData) and isinstance(data.electrodes, Patches):
        sensors, width = np.array(data.electrodes.positions), data.electrodes.width
    is_tied = any(
        hasattr(each, "ufl_shape")
        and (each.ufl_shape or not isinstance(each, dolfinx.fem.Function))
        for each in given.background.values()
    )
    is_tied = is_tied or bool(given.known or given.wall)
    if not (is_tied or is_tied_to_its_mesh(data)):
        mesh = coarser_mesh(geometry, sensors, width)
    if mesh is None:
        if geometry.cell_count > SLOW_CELLS:
            minutes = geometry.cell_count * (1 if geometry.dim == 2 else 8) / SLOW_CELLS
            warn(
                f"No coarser mesh of this body could be made, so the fit may take {minutes:.0f} "
                "minutes. Give a coarser one."
            )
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
    if isinstance(data, ElectrodeData) and data.reference is None and not geometry.region.is_open:
        warn(
            "There is no reference measurement of the empty body, so an error of the model, such "
            "as a wrong outline, may look like an inclusion. Give data.reference if you can."
        )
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
    if isinstance(data, ElectrodeData):
        data = replace(data, contact=coarse.measurement.settings()["electrodes"]["contact"])
    given = replace(given, background=background | dict(given.background), is_calibrated=True)
    with ExitStack() as held:
        with muted():
            problem = held.enter_context(set_up(geometry, model, data, given))
        yield problem


def _sampled(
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


def _judged(
    problem: Problem, image: SampledImage, cause: str | None, *, refining: bool
) -> tuple[Findings, SolverError | None]:
    if cause:
        return verdict.unexplained(problem, cause), None
    if not refining:
        return verdict.without_fit(problem, image.change), None
    try:
        return verdict.with_fit(
            problem, weigh_all(problem, image.change, image.flaws or sample_flaws(problem))
        ), None
    except SolverError as error:
        warn(f"The fit failed, so the sampled image is all there is. {error}")
        return verdict.without_fit(problem, image.change), error


def _warn_of_wild(wild: list[str]) -> None:
    if wild:
        more = f" and {len(wild) - LISTED_WILD} more" if len(wild) > LISTED_WILD else ""
        warn(f"{len(wild)} wild reading(s) were set aside: {'; '.join(wild[:LISTED_WILD])}{more}.")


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
        "blind_radius": blind_summary(problem, findings.blind),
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
