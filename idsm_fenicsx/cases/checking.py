"""Read all of a case and say what was understood, without looking for inclusions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..domains.geometry import Geometry
from ..findings.detection import detection_limits, detection_summary
from ..findings.trust import TOLERATED, mismatch
from ..outputs.snapshot import Snapshot
from ..outputs.units import length_unit
from ..outputs.words import counted, length, percent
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
from ..sensors.ground.layout import pseudosection
from ..sensors.ground.region import Ground
from ..sensors.kinds import sensor_of
from ..sensors.optodes.data import OptodeData
from ..sensors.points.data import BoundaryData, TimedData
from ..sensors.points.timed import TimedSensors
from ..sensors.set_up import checked_equations, set_up
from ..sensors.waves.data import WaveData
from ..support.arrays import Array
from ..support.parallel import largest
from ..support.reporting import muted, warn
from .body import build_background
from .case import Case

SLOW = 90.0  # seconds, of the whole job: its calibration then takes too long for a check
GRADES = (
    (0.02, "good"),
    (0.06, "fair: the reference cancels most of it"),
    (0.2, "poor: check the body's shape and the electrodes"),
    (np.inf, "bad: only changes relative to the background can be found"),
)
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
            height = f"{data.tall.height:g} tall" if np.isfinite(data.tall.height) else "very long"
            lines["Body"] += f"; {height}, with inclusions as rods"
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
        if isinstance(ground := geometry.region, Ground) and case.has_readings:
            readings = data.currents, data.weights, data.voltages
            summary["sensors"] = summary["sensors"] | {
                "used": data.currents.any(axis=0) | data.weights.any(axis=0),
                "pseudosection": pseudosection(ground.points, ground.flattened, *readings),
            }
            summary.pop("readings", None)
            lines["Apparent resistivity"] = _apparent(summary)
            lines.pop("Calibration", None)
            lines.pop("Channels", None)
        elif isinstance(ground, Ground) and arrays:
            lines["Array"] = _reach(
                geometry, ground, len(data.currents), arrays["conductivity_blind"], summary
            )
        if cause:
            warn(f"The readings do not fit this body and protocol. {cause}")
    assumed = "" if case.has_readings else f", assuming {_noise(case):.2%} of noise"
    for name, radii in ({} if cause else summary.get("blind_radius", {})).items():
        lines["Detection limit" + f" of {name}" * (len(equations.names) > 1)] = (
            f"an object of contrast 2 shows from a radius of {length(radii['mean'], summary, 2)} on "
            f"average, and {length(radii['largest'], summary, 2)} at worst{assumed}"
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


def compared_arrays(case: Case) -> dict[str, Check]:
    """A check of each array that the case lists, if it plans several. Collective."""
    names = case.file.protocol.array or ()
    if len(names) < 2 or case.has_readings:
        return {}
    with muted():
        return {
            name: check_case(
                Case(case.path, case.overrides | {"protocol.array": name}, comm=case.comm)
            )
            for name in names
        }


def _apparent(summary: dict[str, Any]) -> str:
    low, middle, high = np.nanquantile(summary["sensors"]["pseudosection"][:, 2], [0, 0.5, 1])
    return f"from {low:.4g} to {high:.4g} Ω {length_unit(summary)}, with a median of {middle:.4g}"


def _reach(
    geometry: Geometry, ground: Ground, count: int, limits: Array, summary: dict[str, Any]
) -> str:
    """How deep a body shows whose radius is half its depth, under the middle of the spread."""
    depths, low, high = ground.burial(geometry.centres), *ground.box[:, 0]
    is_middle = geometry.imaged & (
        abs(geometry.centres[:, 0] - (low + high) / 2) < (high - low) / 6
    )
    deepest = max(largest(geometry.comm, depths[is_middle & (limits < depths / 2)]), 0)
    typical = float(geometry.average(limits))
    return (
        f"{count:,} readings; a detection limit of {length(typical, summary, 2)} on average; a body "
        f"of half its depth in radius shows down to {length(deepest, summary, 2)}"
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
    # As in a result, the model's error grows with what is inside, and hides small things beside it.
    errors = measurement.whitener
    change = errors.residual(measurement.empty) * (not measurement.is_absolute)
    weights = errors.tolerated(change, TOLERATED + measurement.roughness)
    return detection_limits(
        problem, [weights(errors.response @ each) for each in measurement.site_responses]
    )


def _file_lines(case: Case, data: Any) -> dict[str, str]:
    if not case.has_readings:
        return {"Readings": "none yet"}
    present = np.isfinite(readings_of(data))
    if isinstance(data, BoundaryData | TimedData):
        times = f" and {len(data.times)} times" if isinstance(data, TimedData) else ""
        missing = f"; {(~present).sum()} missing" * (not present.all())
        source = f"from {counted(len(data.experiments), 'experiment')}{missing}"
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
        grade = next(words for most, words in GRADES if found["misfit"] < most)
        lines["Calibration"] = (
            f"the model misses a typical reading by {percent(found['misfit'])}{uniform}"
        )
        has_reference = problem.measurement.has_reference
        lines["Calibration"] += (
            f", which is {grade}" if has_reference else ", with nothing inside it"
        )
    return lines | {
        f"Note {number}": note for number, note in enumerate(problem.calibration.notes, start=1)
    }
