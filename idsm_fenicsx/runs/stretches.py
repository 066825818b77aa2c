"""A long line's stretches, each inverted by one rank, and joined into one result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..domains.geometry import Geometry
from ..findings.inclusion import Inclusion
from ..findings.interfaces import drawn_interfaces
from ..findings.trust import fit_entries, trust_entries
from ..models.base import Model
from ..outputs.snapshot import Snapshot, plain
from ..outputs.tables import TEXTS
from ..sensors.base import Stretch
from ..sensors.kinds import sensor_of
from ..support.arrays import Array
from ..support.reporting import Doubt, muted, warn
from ..support.team import shared_out
from .cost import Cost, announce, cost_of
from .job import despite_failed_fit
from .result import Result, cropped, gathered

BLEND = 0.15  # of a stretch's length: over so much, its background gives way to the next one's
SHIFTS = np.linspace(-0.2, 0.2, 21)  # of that length: where a border may go to avoid an inclusion
VERDICTS = ("unexplained", "inclusions", "field", "empty")  # the first that any stretch has


@dataclass(frozen=True)
class Piece:
    """A stretch's result, without its mesh."""

    section: Snapshot
    candidates: list[Inclusion]
    tables: dict[str, dict[str, Array]]


def cost_of_stretches(model: Model, stretches: Sequence[Stretch[Any]], ranks: int) -> Cost:
    sensor = sensor_of(max(stretches, key=lambda each: len(each.rows)).data)
    region: Any = sensor.region
    cost = cost_of(Geometry(region.mesh(comm=MPI.COMM_SELF), region), model, sensor.load)
    return replace(cost, seconds=cost.seconds * -(-len(stretches) // ranks))


def in_stretches(
    geometry: Geometry,
    model: Model,
    data: Any,
    stretches: Sequence[Stretch[Any]],
    invert: Callable[[Any, Any], Result],
    *,
    is_counted: bool,
) -> Result:
    """`invert` takes a mesh and data to their result. Collective.

    If the number of interfaces `is_counted`, each runs through all the stretches.
    """
    comm = geometry.comm
    words = f"{sensor_of(data).load.words}, in {len(stretches)} stretches,"
    announce(comm, cost_of_stretches(model, stretches, comm.size), words)
    spacing = getattr(geometry.mesh, "idsm_cell_size", None)

    def work(index: int) -> Piece:
        own = stretches[index].data
        with muted():
            mesh = own.electrodes.mesh(cell_size=spacing, comm=MPI.COMM_SELF)
            result = despite_failed_fit(lambda: invert(mesh, own))
        section = gathered(result)
        assert section is not None
        return Piece(section, result.candidates, result.tables)

    pieces = shared_out(comm, work, len(stretches), "Stretches")
    length = float(np.median([np.ptp(each.data.electrodes.points[:, 0]) for each in stretches]))
    borders = _borders(stretches, pieces, length)
    arrays, is_seen = _joined_arrays(geometry, pieces, borders, length)
    rows, candidates = (
        [
            each
            for found, start, end in zip(lists, borders, borders[1:], strict=False)
            for each in found
            if start <= each.centroid[0] < end
        ]
        for lists in ([p.section.inclusions for p in pieces], [p.candidates for p in pieces])
    )
    tables = _joined_tables(data, stretches, pieces, is_counted=is_counted)
    summary = _joined_summary(stretches, pieces, borders, len(rows), tables["readings"])
    summary["interfaces"] = drawn_interfaces(tables.get("interfaces"))
    summary["sensors"] |= data.electrodes.on_the_map | {
        "electrodes": data.electrodes.points,
        "used": data.currents.any(axis=0) | data.weights.any(axis=0),
    }
    fields = {name: geometry.function(each, name) for name, each in arrays.items()}
    summary = plain(summary | {"ranks": comm.size})
    result = Result(geometry.mesh, fields, rows, summary, tables, candidates)
    return cropped(result, geometry.imaged & is_seen)


def _borders(stretches: Sequence[Stretch[Any]], pieces: list[Piece], length: float) -> Array:
    """Each is moved as little as will keep it out of what either neighbour found."""
    borders, shifts = [-np.inf], length * np.array(sorted(SHIFTS, key=abs))
    for stretch, *pair in zip(stretches, pieces, pieces[1:], strict=False):
        found = [each for piece in pair for each in (*piece.section.inclusions, *piece.candidates)]
        places, is_cut = stretch.end + shifts, np.zeros(len(shifts), dtype=bool)
        for each in found:
            is_cut |= abs(places - each.centroid[0]) < np.sqrt(each.size)
        borders.append(float(places[is_cut.argmin()]))
    return np.array([*borders, np.inf])


def _joined_arrays(
    geometry: Geometry, pieces: list[Piece], borders: Array, length: float
) -> tuple[dict[str, Array], Array]:
    """On this rank's cells; and which of those any stretch imaged."""
    x, summary = geometry.centres[:, 0], pieces[0].section.summary
    names = [
        name for name in pieces[0].section.arrays if all(name in p.section.arrays for p in pieces)
    ]
    arrays, is_seen = {name: np.zeros(len(x)) for name in names}, np.zeros(len(x), dtype=bool)
    blended = {name: np.zeros(len(x)) for name in summary["coefficients"]}
    for piece, start, end in zip(pieces, borders, borders[1:], strict=False):
        section, ramps = piece.section, (np.array([[start], [end]]) - x) / (BLEND * length)
        shares = np.diff(np.clip(ramps + 0.5, 0, 1), axis=0)[0]
        near = np.flatnonzero(shares > 0)
        corners = section.points[section.cells][..., :2]
        gaps, cells = KDTree(corners.mean(axis=1)).query(geometry.centres[near])
        own = (start <= x[near]) & (x[near] < end)
        is_seen[near[own]] = (gaps < np.ptp(corners, axis=1).max(axis=1)[cells])[own]
        for name, values in arrays.items():
            values[near[own]] = section.arrays[name][cells[own]]
        for name, values in blended.items():
            values[near] += shares[near] * section.arrays[f"{name}_background"][cells]
    for name, values in blended.items():
        arrays[name] = np.where(arrays[f"{name}_class"] == 0, values, arrays[name])
        arrays[f"{name}_background"] = values
    return arrays, is_seen


def _joined_tables(
    data: Any, stretches: Sequence[Stretch[Any]], pieces: list[Piece], *, is_counted: bool
) -> dict[str, dict[str, Array]]:
    """Each reading is predicted by the stretch in which it lies farthest from the ends."""
    uses, x = (data.currents != 0) | (data.weights != 0), data.electrodes.points[:, 0]
    middles, clearance = uses @ x / uses.sum(axis=1), np.full(len(uses), -np.inf)
    first = pieces[0].tables["readings"]
    readings = {
        name: np.zeros(len(uses), object if name in TEXTS else each.dtype)
        for name, each in first.items()
    }
    for stretch, piece in zip(stretches, pieces, strict=True):
        rows = stretch.rows
        own = np.minimum(middles[rows] - stretch.start, stretch.end - middles[rows])
        is_better = own > clearance[rows]
        clearance[rows[is_better]] = own[is_better]
        for name, values in readings.items():
            values[rows[is_better]] = piece.tables["readings"][name][is_better]
    tables = {"readings": readings | {"reading": np.arange(1, len(uses) + 1)}}
    # Each stretch's interfaces keep their own numbers, since a neighbour may have other ones.
    parts, count = [], 0
    for stretch, piece in zip(stretches, pieces, strict=True):
        if table := piece.tables.get("interfaces"):
            own = (stretch.start <= table["x"]) & (table["x"] < stretch.end)
            parts.append({name: each[own] for name, each in table.items()})
            parts[-1]["interface"] += 0 if is_counted else count
            count = parts[-1]["interface"].max(initial=count)
    if count:
        tables["interfaces"] = {
            key: np.concatenate([each[key] for each in parts]) for key in parts[0]
        }
    return tables


def _joined_summary(
    stretches: Sequence[Stretch[Any]],
    pieces: list[Piece],
    borders: Array,
    count: int,
    readings: dict[str, Array],
) -> dict[str, Any]:
    """What is not a list or a total is that of the middle stretch."""
    summaries, warnings = [each.section.summary for each in pieces], list[str]()
    outlines, sections = list[Any](), list[Any]()
    for stretch, summary, start, end in zip(
        stretches, summaries, borders, borders[1:], strict=False
    ):
        x, codes = (
            stretch.data.electrodes.points[:, 0],
            {e["text"]: e["code"] for e in summary["doubts"]},
        )
        for text in summary["warnings"]:
            is_shared = all(text in each["warnings"] for each in summaries)
            said = text if is_shared else f"From x = {x.min():.4g} to {x.max():.4g}: {text}"
            if said not in warnings:
                warnings.append(Doubt.of(codes[text], said) if text in codes else said)
                warn(warnings[-1])
        outlines += [
            each
            for each in summary.get("outlines", [])
            if start <= np.mean(each["points"], 0)[0] < end
        ]
        sections += [each for each in summary["sensors"]["pseudosection"] if start <= each[0] < end]
    verdicts = {each["verdict"] for each in summaries} - ({"inclusions"} if not count else set())
    verdict = next((each for each in VERDICTS if each in verdicts), "field")
    chi2 = [each["fit"]["chi2"] for each in summaries if each["fit"]["chi2"] is not None]
    middle = summaries[len(summaries) // 2]
    return middle | {
        "verdict": verdict,
        "smooth": verdict == "field",
        "inclusions": count,
        "outlines": outlines,
        "stretch_borders": borders[1:-1],
        "sensors": middle["sensors"] | {"pseudosection": sections},
        "fit": fit_entries(readings, float(np.mean(chi2)) if chi2 else None, is_relative=True),
        "wild_readings": [each for summary in summaries for each in summary["wild_readings"]],
        "notes": list(dict.fromkeys(each for summary in summaries for each in summary["notes"])),
        "warnings": list(map(str, warnings)),
        **trust_entries(verdict, warnings),
        "seconds": middle["seconds"]
        | {
            stage: sum(each["seconds"][stage] for each in summaries)
            for stage in ("set_up", "sampling", "inclusions")
        },
    }
