"""From a mesh, a model and data to a result."""

import time
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
from threadpoolctl import threadpool_limits

from . import __version__
from .findings.inclusion import Findings
from .findings.regions import threshold
from .findings.verdict import refine
from .method import Method
from .models.base import Model
from .outputs.snapshot import FORMAT, plain
from .problem import Background, Bounds, Contrast, Problem, set_up
from .result import Result
from .sampling.classical import sample_classically
from .sampling.image import SampledImage
from .sampling.loop import sample
from .sensors.data import Data
from .support.arrays import Array
from .support.parallel import largest
from .support.reporting import collected_warnings, warn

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
    or a DOLFINx function. `bounds` maps it to the lowest and highest value that it may take.
    `contrast="high"` says that the objects are near-insulators or near-perfect conductors.
    """
    method = method or Method()
    refining = method.name == "idsm" if method.refine is None else method.refine
    clock = [time.perf_counter()]
    # The dense matrices are small: threads only slow them, and compete with the other ranks.
    with (
        threadpool_limits(1),
        collected_warnings() as warnings,
        set_up(mesh, model, data, background or {}, bounds or {}, contrast) as problem,
    ):
        clock.append(time.perf_counter())
        image = (sample if method.name == "idsm" else sample_classically)(problem, method)
        clock.append(time.perf_counter())
        findings = (refine if refining else threshold)(problem, image.change)
        clock.append(time.perf_counter())
        channels = problem.measurement.channels
        details: dict[str, Any] = {
            "noise": channels.noise,
            "wild_readings": channels.wild,
        } | findings.details
        if wild := details["wild_readings"]:
            more = f" and {len(wild) - LISTED_WILD} more" if len(wild) > LISTED_WILD else ""
            warn(
                f"{len(wild)} wild reading(s) were set aside: "
                f"{'; '.join(wild[:LISTED_WILD])}{more}."
            )
        stages = dict(zip(("set_up", "sampling", "inclusions"), np.diff(clock), strict=True))
        summary = {
            "format": FORMAT,
            "version": __version__,
            "cells": problem.geometry.cell_count,
            "ranks": problem.geometry.comm.size,
            "coefficients": problem.equations.names,
            "iterations": len(image.misfit),
            "misfit": image.misfit,
            "best_iteration": image.best_iteration,
            "stop_reason": image.stop_reason,
            "inclusions": len(findings.inclusions),
            **details,
            "warnings": warnings,
            "settings": _settings(
                problem, method, bounds or {}, image.settings | {"refine": refining}
            ),
            "seconds": stages | {"iterations": image.seconds},
            "sensors": problem.measurement.sensors(),
        }
        arrays = _arrays(problem, image, findings)
        fields = {name: problem.geometry.function(values, name) for name, values in arrays.items()}
        return Result(mesh, fields, findings.inclusions, plain(summary))


def _arrays(problem: Problem, image: SampledImage, findings: Findings) -> dict[str, Array]:
    arrays = {} if image.index is None else {"index": image.index}
    for row, (name, background) in enumerate(
        zip(problem.equations.names, problem.background, strict=True)
    ):
        arrays[name] = background + findings.change[row]
        arrays[f"{name}_sampled"] = background + image.change[row]
        arrays |= {
            f"{name}_k{iteration}": background + change[row]
            for iteration, change in image.kept.items()
        }
        arrays[f"{name}_class"] = findings.classes[row]
        arrays[f"{name}_fraction"] = findings.fractions[row]
        arrays[f"{name}_background"] = background
    return arrays


def _settings(
    problem: Problem, method: Method, bounds: Bounds, chosen: dict[str, Any]
) -> dict[str, Any]:
    geometry, equations = problem.geometry, problem.equations
    background = {}
    for name, values in equations.background.items():
        low, high = -largest(geometry.comm, -values), largest(geometry.comm, values)
        background[name] = low if low == high else [low, high]
    solver = problem.measurement.forward.solver.ksp
    settings = {
        "domain": {
            "dimension": geometry.dim,
            "radius": geometry.radius,
            "mean_cell_size": geometry.cell_size,
        },
        "model": {
            "name": type(equations.model).__name__,
            "background": background,
            "bounds": {
                each.name: list(bounds.get(each.name, each.limits)) for each in equations.unknowns
            },
            "contrast": problem.contrast,
        },
        "method": method.model_dump() | chosen,
        "solver": {"ksp_type": solver.getType(), "pc_type": solver.getPC().getType()},
    }
    return settings | problem.measurement.settings()
