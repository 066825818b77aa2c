"""Read all of a case and say what was understood, without looking for inclusions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..domains.geometry import Geometry
from ..domains.wall import HiddenWall
from ..findings.detection import detection_summary, expected_limits, finest_limit
from ..findings.trust import mismatch
from ..outputs.facts import grade
from ..outputs.numerals import length, percent, place_of, plainly, with_unit
from ..outputs.snapshot import Snapshot
from ..outputs.units import length_unit
from ..outputs.words import detection_limit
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
from ..solvers.equations import Equations
from ..support.arrays import Array
from ..support.reporting import counted, muted, warn
from .body import build_background
from .case import Case

SLOW = 90.0  # seconds, of the whole job: its calibration then takes too long for a check
MESH_BOUND = 1.25  # a mean limit so near the least that the mesh can show is mostly the mesh's
COMPARED_DEPTHS = 0.2, 0.5, 0.8  # of the image's
ASSUMED_NOISE = 0.005  # of each reading, where none has been taken yet


@dataclass(frozen=True)
class Check:
    lines: dict[str, str]
    is_usable: bool
    body: Snapshot | None
    """On rank 0: the mesh with its blind map, and a summary that has the sensors and readings."""


def check_case(case: Case) -> Check:
    """Collective."""
    body = (case := _two_frames(case) if case.file.chest else case).body
    is_simulated = case.inclusions or case.file.cracks or case.file.simulation.wear
    if case.file.data and not (is_simulated or (case.file.chest and case.file.simulation.duration)):
        _ = case.data  # a missing file is an error, unless the case is one to simulate
    given = case.assumptions(body)
    with case.reading():
        data = case.plan(body)
        geometry = Geometry(body.mesh, sensor_of(data).region)
        equations = checked_equations(geometry, case.model, data, given)
        summary = _summary(case, geometry, equations)
        lines = _body_lines(case, geometry, equations, data, given, summary)
        lines |= _file_lines(case, data)
        arrays, cause, cost = {}, None, _cost(geometry, case, data, given)
        lines["Cost"] = str(cost)
        if isinstance(data, TimedData):
            with TimedSensors(equations, data).layout:
                summary["sensors"] = {"points": data.points}
        elif cost.seconds > SLOW:
            lines["Calibration"] = "left to the reconstruction, since it would not be quick"
            points = getattr(geometry.region, "points", None)
            if points is not None:
                summary["sensors"] = {"electrodes": points, "used": np.ones(len(points), bool)}
        else:
            readings = data if case.has_readings else _assumed(case, data)
            with set_up(geometry, case.model, readings, given) as problem:
                cause, summary["sensors"] = mismatch(problem), problem.measurement.sensors()
                if case.has_readings:
                    lines |= _calibration_lines(problem, is_chest=bool(case.file.chest))
                    summary["readings"] = _calibrated_readings(problem)
                if problem.wall is not None:
                    lines["Wall"] = _wall(problem.wall, summary)
                elif not cause and case.file.chest is None:
                    limits = expected_limits(problem)
                    summary["blind_radius"] = detection_summary(problem, limits)
                    names = (f"{name}_blind" for name in equations.names)
                    arrays = dict(zip(names, limits, strict=True))
                    lines |= _limit_lines(case, geometry, arrays, summary)
        if isinstance(ground := geometry.region, Ground) and case.has_readings:
            columns = data.currents, data.weights, data.voltages
            summary["sensors"] = summary["sensors"] | {
                "pseudosection": pseudosection(ground.points, ground.flattened, *columns),
            }
            summary.pop("readings", None)
            lines["Apparent resistivity"] = _apparent(summary)
            if getattr(data, "reference", None) is None:  # the ground is not expected to be even
                lines = {key: each for key, each in lines.items() if key != "Calibration"}
        elif isinstance(ground, Ground) and arrays:
            summary["sensors"].pop("pseudosection", None)  # it would show invented noise
            limits = arrays["conductivity_blind"]
            lines["Array"] = _reach(geometry, ground, len(data.currents), limits, summary)
            lines["Array"] += f", if the noise is {percent(_noise(case))}"
        if cause:
            warn(f"The readings do not fit this body and protocol. {cause}")
    chosen = case.method.model_dump(exclude_defaults=True)
    lines["Method"] = ", ".join(f"{key} = {value}" for key, value in chosen.items()) or "automatic"
    whole = gather_cells(body.mesh, arrays | {" imaged": geometry.imaged}, body.height)
    whole = whole and whole.of_cells(whole.arrays.pop(" imaged"))
    whole = whole and replace(whole, summary=summary | {"warnings": case.warnings})
    return Check(lines, cause is None, whole)


def _two_frames(case: Case) -> Case:
    """A chest is calibrated on its own frames, and needs no reference. Here two stand for all."""
    if not (case.has_readings and case.file.data) or case.file.data.reference:
        return case
    chosen = case.file.data.frames
    first = 1 if chosen is None or isinstance(chosen, str) else int(np.ravel(chosen)[0])
    frames = {"data.frames": first + 1, "data.reference_frames": first}
    return Case(case.path, case.overrides | frames, comm=case.comm)


def _summary(case: Case, geometry: Geometry, equations: Equations) -> dict[str, Any]:
    """As much of a result's as pictures and sentences need."""
    domain = {
        "radius": geometry.radius,
        "unit": case.file.domain.unit,
        "is_open": geometry.region.is_open,
    }
    means = {name: float(geometry.average(each)) for name, each in equations.background.items()}
    settings = {"domain": domain, "model": {"background": means}}
    return {"coefficients": equations.names, "settings": settings}


def _body_lines(
    case: Case,
    geometry: Geometry,
    equations: Equations,
    data: Any,
    given: Assumptions,
    summary: dict[str, Any],
) -> dict[str, str]:
    corners, section = getattr(geometry.region, "box", geometry.surface.vertices), case.file.model
    extent = " × ".join(plainly(each, 4) for each in np.ptp(corners, axis=0))
    cells = f"{geometry.cell_count:,} cells of size {length(geometry.cell_size, summary)}"
    lines = {
        "Body": f"{geometry.dim}D, {with_unit(extent, length_unit(summary))}, {cells}",
        "Model": f"{section.name}, a {'linear' if equations.is_linear else 'nonlinear'} equation",
    }
    if tall := getattr(data, "tall", None):
        height = f"{length(tall.height, summary)} tall" if np.isfinite(tall.height) else "very long"
        lines["Body"] += f"; {height}, with inclusions as rods"
    for each in case.model.coefficients:
        low, high = section.bounds.get(each.name, each.limits)
        sought = f"sought between {low:g} and {high:g}"
        if not np.isfinite(high - low):
            sought = f"sought above {low:g}" if np.isfinite(low) else f"sought below {high:g}"
            sought = sought if np.isfinite([low, high]).any() else "sought"
        is_fitted = each.name in sensor_of(data).fitted_names(case.model, given)
        background = (
            "to be fitted" if is_fitted else span(geometry, equations.background[each.name])
        )
        lines[f"  {each.name}"] = f"background {background}; " + (
            "known" if each.known or low == high else sought
        )
    return lines


def _limit_lines(
    case: Case, geometry: Geometry, arrays: dict[str, Array], summary: dict[str, Any]
) -> dict[str, str]:
    """Collective."""
    if not (limits := summary["blind_radius"]):
        return {}
    assumed = "" if case.has_readings else f", if the noise is {percent(_noise(case))}"
    name = max(limits, key=lambda each: limits[each]["largest"])
    radii, worst = np.where(geometry.imaged, arrays[f"{name}_blind"], 0), limits[name]["largest"]
    places = np.concatenate(geometry.comm.allgather(geometry.centres[radii >= worst]))
    if worst > finest_limit(geometry):
        place = place_of(min(places.tolist()), summary)
        blindest = f"a radius of {length(worst, summary, 2)} is needed near {place}"
    else:
        blindest = f"none, down to the radius of {length(worst, summary, 2)} that the mesh can show"
    if finest_limit(geometry) < limits[name]["mean"] < MESH_BOUND * finest_limit(geometry):
        blindest += "; in most other places the mesh sets the limit"
    return {"Detection limit": detection_limit(summary) + assumed, "Blindest place": blindest}


def _wall(wall: HiddenWall, summary: dict[str, Any]) -> str:
    least, most = (plainly(each, 3) for each in (wall.thickness.min(), wall.thickness.max()))
    thickness = with_unit(least if least == most else f"{least} to {most}", length_unit(summary))
    return f"{thickness} thick where it is unworn, and sought at {len(wall.points):,} points"


def _calibrated_readings(problem: Problem) -> dict[str, Any]:
    found = problem.calibration.found
    return {
        "measured": found["measured"],
        "fitted": found["modelled"],
        "quantity": "reading",
        "legend": "the model without inclusions",
    }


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
    """The detection limit at a few depths under the middle of the spread. Collective."""
    depths, (low, high) = ground.burial(geometry.centres), ground.box[:, 0]
    is_middle = geometry.imaged & (abs(2 * geometry.centres[:, 0] - low - high) < (high - low) / 3)
    columns = np.column_stack([depths, limits])[is_middle]
    depths, limits = np.concatenate(geometry.comm.allgather(columns)).T
    said = []
    for share in COMPARED_DEPTHS:
        depth = float(plainly(share * np.ptp(ground.box[:, -1]), 2))
        near = abs(depths - depth) <= abs(depths - depth).min() + depth / 5
        said.append(
            f"{length(np.median(limits[near]), summary, 2)} at {length(depth, summary)} deep"
        )
    return f"{counted(count, 'reading')}; under the middle, a radius of {', '.join(said)}"


def _cost(geometry: Geometry, case: Case, data: Any, given: Assumptions) -> Cost:
    sensor = sensor_of(data)
    if given.is_local and case.has_readings and (stretches := sensor.stretches()):
        return cost_of_stretches(case.model, stretches, geometry.comm.size)
    return cost_of(geometry, case.model, sensor.load)


def _noise(case: Case) -> float:
    return (case.file.data and case.file.data.noise) or case.file.planned_noise or ASSUMED_NOISE


def _assumed(case: Case, plan: Any) -> Any:
    """The empty body's readings and their reference, each with its own noise."""
    with muted():
        exact = simulate(
            case.mesh, case.model, plan, [], background=build_background(case.file, case.body)
        )
    values, rng = readings_of(exact), np.random.default_rng(0)
    sizes = _noise(case) * np.where(values == 0, 1, abs(values))  # a far field has no incident one
    noisy, reference = (values + sizes * rng.normal(size=values.shape) for _ in range(2))
    if isinstance(exact, BoundaryData):
        return replace(exact, values=noisy)
    if case.file.domain.ground and not (case.file.data and case.file.data.reference):
        # The ground cannot be surveyed without what is in it.
        return replace(exact, voltages=noisy, reference=None)
    return sensor_of(exact).with_readings(noisy, reference=reference)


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
            "Readings": f"{present.sum()} from {ends}, at "
            + counted(len(set(data.frequencies)), "frequency", "frequencies")
        }
    else:
        about = case.readings.description
        rate = f", {about['rate']:g} a second" if about["rate"] else ""
        lines = {
            "Format": about["format"],
        }
        if about["frames"] > 1:
            used = " to ".join(map(str, dict.fromkeys([about["first"], about["last"]])))
            lines["Frames"] = (
                "" if case.file.chest else f"{used} of "
            ) + f"{about['frames']}{rate}"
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
            patterns = counted(len(distinct), "current pattern")
            patterns += f", {np.linalg.matrix_rank(distinct)} independent"
            lines["Protocol"] = (
                f"{patterns}; the first reading is {describe(data.currents[0], data.weights[0])}"
            )
    if case.file.chest:
        return lines
    reference = getattr(data, "reference", None)
    return lines | {
        "Reference": "none"
        if reference is None
        else f"{np.isfinite(reference).sum()} matching readings"
    }


def _calibration_lines(problem: Problem, *, is_chest: bool) -> dict[str, str]:
    found, measurement, lines = problem.calibration.found, problem.measurement, {}
    if "reciprocity" in found:
        assert isinstance(measurement, ChangeMeasurement)
        gap, silent = found["reciprocity"], int((measurement.missing & ~measurement.ignored).sum())
        lines["Reciprocity"] = (
            "no reciprocal readings"
            if gap is None
            else f"holds to {percent(max(gap, 1e-4))} in the median"
        )
        count = max(found["set_aside"], silent)
        lines["Faulty readings"] = (
            f"{count:,} dead, clipped or miswired, and left out" if count else "none"
        )
    if (misfit := found.get("misfit")) is not None:
        said = f"the model misses a typical reading by {percent(misfit)}"
        if (before := found.get("misfit_when_uniform", 0)) > 1.1 * misfit:
            said += f" ({percent(before)} before its details were fitted)"
        said += f", which is {grade(misfit, is_chest=is_chest)}"
        if not measurement.has_reference:
            said = (
                f"a body with nothing in it misses a typical reading by {percent(misfit)}; without "
                "a reference, that includes the effect of what is inside"
            )
        lines["Calibration"] = said
    notes = enumerate(problem.calibration.notes, start=1)
    return lines | {f"Note {number}": note for number, note in notes}
