"""Read all of a case and say what was understood, without looking for inclusions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..domains.geometry import Geometry
from ..findings.detection import detection_limits, detection_summary
from ..findings.trust import mismatch
from ..outputs.snapshot import Snapshot
from ..problem.assumptions import Assumptions
from ..problem.background import span
from ..problem.problem import Problem
from ..runs.cost import Cost, cost_of
from ..runs.result import gather_cells
from ..runs.simulation import simulate
from ..runs.stretches import cost_of_stretches
from ..sensors.change import ChangeMeasurement
from ..sensors.data import readings_of
from ..sensors.electrodes.protocols import describe
from ..sensors.kinds import sensor_of
from ..sensors.optodes.data import OptodeData
from ..sensors.points.data import BoundaryData, TimedData
from ..sensors.points.timed import TimedSensors
from ..sensors.set_up import checked_equations, set_up
from ..sensors.waves.data import WaveData
from ..support.arrays import Array
from ..support.reporting import muted, warn
from .body import build_background
from .case import Case

SLOW = 90.0  # seconds, of the whole job: its calibration then takes too long for a check
ASSUMED_NOISE = 0.005  # of each reading, where none has been taken yet


@dataclass(frozen=True)
class Check:
    lines: dict[str, str]
    is_usable: bool
    body: Snapshot | None
    """On rank 0: the mesh with its blind map, and a summary that has the sensors and readings."""


def check_case(case: Case) -> Check:
    """Collective."""
    body, section = case.body, case.file.model
    given = case.assumptions(body)
    with case.reading():
        data = case.plan(body)
        geometry = Geometry(body.mesh, sensor_of(data).region)
        equations = checked_equations(geometry, case.model, data, given)
        corners = getattr(geometry.region, "box", geometry.surface.vertices)
        extent = " × ".join(f"{each:.4g}" for each in np.ptp(corners, axis=0))
        cells = f"{geometry.cell_count:,} cells of size {geometry.cell_size:.3g}"
        lines = {
            "Body": f"{geometry.dim}D, {extent}, {cells}",
            "Model": f"{section.name}, {'linear' if equations.is_linear else 'nonlinear'}",
        }
        if getattr(data, "tall", None):
            lines["Body"] += f"; {data.tall.height:g} tall, with inclusions as rods"
        for each in case.model.coefficients:
            low, high = section.bounds.get(each.name, each.limits)
            sought = (
                "known" if each.known or low == high else f"sought between {low:g} and {high:g}"
            )
            is_fitted = each.name in sensor_of(data).fitted_names(case.model, given)
            background = (
                "to be fitted" if is_fitted else span(geometry, equations.background[each.name])
            )
            lines[f"  {each.name}"] = f"background {background}, {sought}"
        lines |= _file_lines(case, data)
        summary: dict[str, Any] = {
            "coefficients": equations.names,
            "settings": {
                "domain": {
                    "radius": geometry.radius,
                    "unit": case.file.domain.unit,
                    "is_open": geometry.region.is_open,
                }
            },
        }
        arrays, cause, cost = {}, None, _cost(geometry, case, data, given)
        lines["Cost"] = str(cost)
        if isinstance(data, TimedData):
            with TimedSensors(equations, data).layout:
                summary["sensors"] = {"points": data.points}
        elif cost.seconds > SLOW:
            lines["Calibration"] = "left to the reconstruction, since it would not be quick"
            summary["sensors"] = (
                {"electrodes": geometry.region.points} if hasattr(geometry.region, "points") else {}
            )
        else:
            with set_up(
                geometry, case.model, data if case.has_readings else _assumed(case, data), given
            ) as problem:
                cause, blind = mismatch(problem), _blind(problem)
                arrays = {
                    f"{name}_blind": radii
                    for name, radii in zip(equations.names, blind, strict=True)
                }
                summary |= {
                    "sensors": problem.measurement.sensors(),
                    "blind_radius": detection_summary(problem, blind),
                }
                if case.has_readings:
                    lines |= _calibration_lines(problem)
                    found = problem.calibration.found
                    summary["readings"] = {
                        "measured": found["measured"],
                        "fitted": found["modelled"],
                        "quantity": "reading",
                        "legend": "the empty body's model",
                    }
        if cause:
            warn(f"The readings do not fit this body and protocol. {cause}")
    assumed = "" if case.has_readings else f", assuming {_noise(case):.2%} of noise"
    for name, radii in ({} if cause else summary.get("blind_radius", {})).items():
        lines[f"Blind to {name}"] = (
            f"below a radius of {radii['mean']:.2g} on average, {radii['largest']:.2g} at "
            f"worst{assumed}"
        )
    chosen = case.method.model_dump(exclude_defaults=True)
    lines["Method"] = ", ".join(f"{key} = {value}" for key, value in chosen.items()) or "automatic"
    whole = gather_cells(body.mesh, arrays | {" imaged": geometry.imaged}, body.height)
    whole = whole and whole.of_cells(whole.arrays.pop(" imaged"))
    return Check(
        lines,
        cause is None,
        whole and replace(whole, summary=summary | {"warnings": case.warnings}),
    )


def _cost(geometry: Geometry, case: Case, data: Any, given: Assumptions) -> Cost:
    sensor = sensor_of(data)
    if given.is_local and case.has_readings and (stretches := sensor.stretches()):
        return cost_of_stretches(case.model, stretches, geometry.comm.size)
    return cost_of(geometry, case.model, sensor.load)


def _noise(case: Case) -> float:
    return (case.file.data and case.file.data.noise) or ASSUMED_NOISE


def _assumed(case: Case, plan: Any) -> Any:
    """The empty body's readings, twice, each with its own noise."""
    with muted():
        exact = simulate(
            case.mesh, case.model, plan, [], background=build_background(case.file, case.body)
        )
    values, rng = readings_of(exact), np.random.default_rng(0)
    sizes = _noise(case) * np.where(values == 0, 1, abs(values))  # a far field has no incident one
    noisy, reference = (values + sizes * rng.normal(size=values.shape) for _ in range(2))
    if isinstance(exact, BoundaryData):
        return replace(exact, values=noisy)
    return sensor_of(exact).with_readings(noisy, reference=reference)


def _blind(problem: Problem) -> Array:
    measurement = problem.measurement
    if problem.calibration.mismatch or measurement.fault:
        return problem.equations.zero() + problem.geometry.radius
    # A check is of the sensors, so it shows what they would see on any mesh.
    effects = [measurement.whitener.response @ each for each in measurement.site_responses]
    return detection_limits(problem, effects, least_cells=0.0)


def _file_lines(case: Case, data: Any) -> dict[str, str]:
    if not case.has_readings:
        return {"Readings": "none yet"}
    present = np.isfinite(readings_of(data))
    if isinstance(data, BoundaryData | TimedData):
        times = f" and {len(data.times)} times" if isinstance(data, TimedData) else ""
        missing = f"; {(~present).sum()} missing" * (not present.all())
        source = f"from {len(data.experiments)} experiment(s){missing}"
        lines = {"Readings": f"{present.sum()} at {len(data.points)} points{times}, {source}"}
    elif isinstance(data, WaveData):
        ends = f"{len(data.sources)} sources to {len(data.receivers)} receivers"
        lines = {
            "Readings": f"{present.sum()} from {ends}, at {len(set(data.frequencies))} frequencies"
        }
    else:
        about = case.readings.description
        rate = f", {about['rate']:g} a second" if about["rate"] else ""
        lines = {
            "Format": about["format"],
            "Frames": f"{about['first']} to {about['last']} of {about['frames']}{rate}",
        }
        kind = "complex" if np.iscomplexobj(readings_of(data)) else "real"
        if isinstance(data, OptodeData):
            lines["Readings"] = (
                f"{present.sum()} {kind}, from {len(data.sources)} sources to "
                f"{len(data.detectors)} detectors"
            )
        else:
            used = (data.currents.any(axis=0) | data.weights.any(axis=0)).sum()
            lines["Readings"] = (
                f"{present.sum()} {kind} voltages on {used} of {data.electrodes.count} electrodes"
            )
            distinct = np.unique(data.currents, axis=0)
            patterns = f"{len(distinct)} patterns, {np.linalg.matrix_rank(distinct)} independent"
            lines["Protocol"] = (
                f"{patterns}; the first reading is {describe(data.currents[0], data.weights[0])}"
            )
    reference = getattr(data, "reference", None)
    return lines | {
        "Reference": "none"
        if reference is None
        else f"{np.isfinite(reference).sum()} matching readings"
    }


def _calibration_lines(problem: Problem) -> dict[str, str]:
    found, lines = problem.calibration.found, {}
    if "reciprocity" in found:
        gap = found["reciprocity"]
        lines["Reciprocity"] = "no reciprocal readings" if gap is None else f"holds to {gap:.1%}"
        assert isinstance(problem.measurement, ChangeMeasurement)
        silent = int((problem.measurement.missing & ~problem.measurement.ignored).sum())
        lines["Channels"] = (
            f"{max(found['set_aside'], silent)} readings are dead, clipped or miswired"
        )
    if "misfit" in found:
        uniform = (
            f" ({found['misfit_when_uniform']:.1%} before details)"
            if found.get("misfit_when_uniform", 0) > 1.01 * found["misfit"]
            else ""
        )
        lines["Calibration"] = (
            f"the model misses a typical reading by {found['misfit']:.1%}{uniform}"
        )
    return lines | {
        f"Note {number}": note for number, note in enumerate(problem.calibration.notes, start=1)
    }
