"""From a mesh, a model and data to a result."""

import time
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
from threadpoolctl import threadpool_limits

from . import __version__
from .calibration.background import FITTED
from .calibration.given import Background, Bounds
from .errors import SolverError
from .findings import verdict
from .findings.blind import blind_summary
from .findings.inclusion import Findings
from .findings.settings import cell_arrays, instrument_entries, medium_settings
from .fitting.hypotheses import compare
from .method import Method
from .models.base import Model
from .outputs.snapshot import FORMAT, plain
from .problem import Assumptions, Contrast, Problem, set_up
from .result import Result
from .sampling.classical import sample_classically
from .sampling.image import SampledImage
from .sampling.loop import sample
from .sensors.data import Data, ElectrodeData
from .support.arrays import Array
from .support.reporting import collected_warnings, inform, muted, warn

LISTED_WILD = 5


def reconstruct(
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    data: Data,
    *,
    background: Background | None = None,
    bounds: Bounds | None = None,
    contrast: Contrast = None,
    method: Method | None = None,
) -> Result:
    """Find the inclusions that explain `data`. Collective on the mesh's communicator.

    `background` maps a coefficient's name to a number, a formula, a function of (3, n) coordinates
    or a DOLFINx function. `bounds` maps it to the lowest and highest value that it may take; equal
    ones pin it. `contrast="high"` says that the objects are near-insulators or near-perfect
    conductors. If the fit fails, the `SolverError` has the sampled image as its `result`.
    """
    method, given = method or Method(), Assumptions(background or {}, bounds or {}, contrast)
    refining = method.name == "idsm" if method.refine is None else method.refine
    clock = [time.perf_counter()]
    # The dense matrices are small: threads only slow them, and compete with the other ranks.
    with threadpool_limits(1), collected_warnings() as warnings:
        known = None
        if isinstance(data, ElectrodeData) and data.reference is None:
            warn(
                "There is no reference measurement of the empty body, so an error of the model, "
                "such as a wrong outline, may look like an inclusion. Give data.reference if you "
                "can."
            )
            known = _first_change(mesh, model, data, given) if refining else None
        with set_up(mesh, model, data, given, known) as problem:
            for note in problem.calibration.notes:
                inform(note)
            cause = verdict.mismatch(problem)
            clock.append(time.perf_counter())
            image = _sampled(problem, method, is_pointless=cause is not None)
            clock.append(time.perf_counter())
            outcome = _judged(problem, image.change, cause, refining=refining)
            clock.append(time.perf_counter())
            _warn_of_wild(outcome.findings.details["wild_readings"])
            stages = dict(zip(("set_up", "sampling", "inclusions"), np.diff(clock), strict=True))
            chosen = (
                method.model_dump() | image.settings | {"refine": refining and not outcome.failure}
            )
            summary = _summary(problem, image, outcome.findings) | {
                "warnings": warnings,
                "settings": medium_settings(problem, given, type(model).__name__)
                | _solving(problem, chosen),
                "seconds": stages | {"iterations": image.seconds},
            }
            result = Result(
                mesh,
                _fields(problem, image, outcome.findings),
                outcome.findings.inclusions,
                plain(summary),
            )
    if outcome.failure:
        outcome.failure.result = result
        raise outcome.failure
    return result


@dataclass(frozen=True)
class _Outcome:
    findings: Findings
    failure: SolverError | None = None


def _first_change(
    mesh: dolfinx.mesh.Mesh, model: Model, data: Data, given: Assumptions
) -> Array | None:
    """Data without a reference are calibrated again once their inclusions are roughly known."""
    with muted(), set_up(mesh, model, data, given) as problem:
        if verdict.mismatch(problem):
            return None
        comparison = compare(problem, sample(problem, Method(iterations=8)).change, is_rough=True)
        change = (
            comparison.field.change
            if comparison.winner == "field"
            else comparison.inclusions.best.scene.u
        )
        return change / problem.equations.background.get(FITTED, 1.0)


def _sampled(problem: Problem, method: Method, *, is_pointless: bool) -> SampledImage:
    if is_pointless:
        zero = problem.equations.zero()
        return SampledImage(
            zero, dict.fromkeys(method.keep, zero), [], 0, "the readings do not fit the body", {}
        )
    return (sample if method.name == "idsm" else sample_classically)(problem, method)


def _judged(problem: Problem, image: Array, cause: str | None, *, refining: bool) -> _Outcome:
    if cause:
        return _Outcome(verdict.unexplained(problem, cause))
    if not refining:
        return _Outcome(verdict.without_fit(problem, image))
    try:
        return _Outcome(verdict.with_fit(problem, compare(problem, image)))
    except SolverError as error:
        warn(f"The fit failed, so the sampled image is all there is. {error}")
        return _Outcome(verdict.without_fit(problem, image), error)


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
        **instrument_entries(problem),
        **findings.details,
    }


def _fields(
    problem: Problem, image: SampledImage, findings: Findings
) -> dict[str, dolfinx.fem.Function]:
    arrays = {} if image.index is None else {"index": image.index}
    arrays |= cell_arrays(problem, findings, image.change)
    for iteration, change in image.kept.items():
        whole = zip(problem.equations.names, problem.background + change, strict=True)
        arrays |= {f"{name}_k{iteration}": values for name, values in whole}
    return {name: problem.geometry.function(values, name) for name, values in arrays.items()}


def _solving(problem: Problem, chosen: dict[str, Any]) -> dict[str, Any]:
    ksp = problem.measurement.forward.solver.ksp
    solver = {"ksp_type": ksp.getType(), "pc_type": ksp.getPC().getType()}
    return {"method": chosen, "solver": solver} | problem.measurement.settings()
