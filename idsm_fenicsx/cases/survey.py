"""What only a survey of the ground has: its electrodes' places, its filters, water and logs."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..inputs.lengths import conversion, siemens_per_metre
from ..inputs.positions import read_positions
from ..inputs.readings.formats import read_raw
from ..inputs.readings.matching import Numbering, among_listed, in_space, places_of, united
from ..inputs.readings.raw import Request
from ..inputs.readings.recording import matching_files
from ..inputs.tables import bare_numbers, read_table
from ..inputs.text import decodings
from ..problem.knowledge import Known, Log
from ..sensors.electrodes.data import ElectrodeData
from ..sensors.electrodes.protocols import reciprocal_gaps
from ..sensors.ground.layout import half_space, in_boreholes, inverse_factors, off_the_spread
from ..sensors.ground.region import Ground, surface_height
from ..support.arrays import Array
from ..support.reporting import muted, warn
from .files import beside
from .schema import CaseFile

LOG_COLUMNS = {"depth": ("z",), "resistivity": ("rho", "res", "r"), "conductivity": ("sigma", "ec")}
BEYOND = 2.0  # spacings past the last listed height, from which a level surface is worth a word
MOST_DEGREES = 0.05  # a spread of 5 km; as a length, it would be no survey of the ground
ROUNDED = 0.02  # of the spacing: files round their places
EXACT = 1e-3  # of a reading: what a remote electrode's true place may change unnoticed


def unit_of(file: CaseFile) -> str:
    return file.domain.unit or "m"


def filed_places(file: CaseFile, folder: Path) -> tuple[Array | None, int | None]:
    """Of the electrodes in the survey's own files, if they have any; and their count."""
    assert file.data is not None
    names = file.data.file, *file.data.others("file")
    with muted():
        paths = [matching_files(beside(folder, name))[0] for name in names]
        raws = [read_raw(Request(path, file.data.variable, is_ground=True)) for path in paths]
    lists = {
        str(path): each
        for path, raw in zip(paths, raws, strict=True)
        if (each := places_of(raw, unit_of(file))) is not None
    }
    counts = [raw.currents.shape[1] for raw in raws if raw.currents is not None]
    if not lists:
        return None, max(counts, default=None)
    whole = united(lists)
    is_section = not whole[:, 1].any() and not off_the_spread(whole).any()
    return whole[:, ::2] if is_section else whole, len(whole)


def respaced(places: Array, spacing: float) -> Array:
    """For an instrument that was not told the spacing. Gaps in the line stay gaps."""
    plan = places[~off_the_spread(places), :-1]
    if not (filed := np.median(KDTree(plan).query(plan, k=[2])[0])):
        raise InputError("electrodes.spacing does not go with boreholes. Give their positions.")
    if not np.isclose(filed, spacing, rtol=ROUNDED):
        warn(
            f"The electrodes in data.file are {filed:g} apart. Their places were scaled to "
            f"electrodes.spacing, {spacing:g}."
        )
    return np.column_stack([places[:, :-1] * spacing / filed, places[:, -1]])


def numbering(file: CaseFile, folder: Path, listed: Array) -> Numbering | None:
    """How the electrodes in the survey's files are matched to the case's, if they have places."""
    section, filed, numbers = file.electrodes, listed, np.arange(len(listed))
    assert section is not None
    if section.positions or section.spacing:
        if (places := filed_places(file, folder)[0]) is None:
            return None
        filed = places
        if section.positions or section.count:
            scaled = places if section.positions else respaced(places, section.spacing or 1.0)
            numbers = among_listed(in_space(scaled), listed)
    return Numbering(in_space(filed), numbers, len(listed), unit_of(file))


def ground_of(file: CaseFile, folder: Path, positions: Array) -> Ground:
    """Without the remote electrodes, and with any heights that the case adds."""
    far, domain = off_the_spread(positions), file.domain
    if positions.shape[1] == 3 and _are_degrees(positions[~far, :2]):
        raise InputError(
            "The electrodes' positions look like longitudes and latitudes. Give them as lengths, "
            "such as the eastings and northings of UTM."
        )
    listed = file.electrodes and file.electrodes.heights
    for number in np.flatnonzero(far) + 1:
        warn(f"Electrode {number} is far away from the rest, and is taken for a remote one.")
    own = {"depth": domain.depth, "_numbers": np.flatnonzero(~far) if far.any() else None}
    ground = Ground(positions[~far].tolist(), surface=domain.surface, **own)  # type: ignore[arg-type]
    if not listed:
        return ground
    table = (
        read_positions(beside(folder, listed), unit_of(file)) if isinstance(listed, str) else listed
    )
    dry, table = replace(ground, surface=None), ground.projected(np.array(table, dtype=float))
    if table.shape[1] > ground.dim and not np.ptp(table[:, 1]):
        table = table[:, ::2]
    if table.shape[1] != ground.dim:
        raise InputError("electrodes.heights needs rows of x and height; on an area, y too.")
    if len(np.unique(table, axis=0)) > len(np.unique(table[:, :-1], axis=0)):
        raise InputError("electrodes.heights gives one place two heights. Correct one of them.")
    table = np.unique(table, axis=0)
    plan, margin = dry.points[:, :-1], BEYOND * dry.spacing
    if (plan < table[:, :-1].min(axis=0) - margin).any() or (
        plan > table[:, :-1].max(axis=0) + margin
    ).any():
        warn("Some electrodes lie beyond electrodes.heights. There the surface was taken as level.")
    lifted, tops = positions[~far].copy(), surface_height(table, plan)
    # Without an electrode on the surface, the file's z are heights; or depths, if they cannot be.
    cover = (tops - lifted[:, -1]).min()
    are_heights = lifted[:, -1].max() > 0 or 0 <= cover < dry.width
    if not (in_boreholes(dry.points).all() and are_heights):
        lifted[:, -1] = tops - dry.burial(dry.points)
    return replace(ground, positions=lifted.tolist(), heights=table)


def _are_degrees(plan: Array) -> bool:
    extent, largest = np.ptp(plan, axis=0).max(), abs(plan).max()
    return bool(0 < extent < MOST_DEGREES and 1 < largest <= 360)


def without_remote(ground: Ground, positions: Array, **own: Any) -> ElectrodeData:
    """`own` are the data's arguments, with a column for each of those positions.

    What a remote electrode's finite distance does in uniform ground goes into the weights.
    """
    if (near := ground._numbers) is not None:
        currents, weights, places = own["currents"], own["weights"], in_space(positions)
        whole = half_space(places, currents, weights, is_buried=False)[0]
        currents, weights = currents[:, near], weights[:, near]
        ideal = half_space(places[near], currents, weights, is_buried=False)[0]
        factors = np.clip(whole / np.where(ideal == 0, 1, ideal), 0.5, 2)
        own |= {
            "currents": currents,
            "weights": weights * np.where(abs(factors - 1) > EXACT, factors, 1)[:, None],
        }
    return ElectrodeData(ground, **own)


def filtered(
    file: CaseFile, ground: Ground, labels: tuple[Array, ...], values: Array, errors: Array | None
) -> Array:
    """For each reading, why data.filter leaves it out; or an empty text."""
    reasons, near = np.full(len(values), "", dtype=object), ground._numbers
    if file.data is None or (limits := file.data.filter) is None:
        return reasons
    if limits.resistivity is not None:
        own = (each if near is None else each[:, near] for each in labels)
        apparent = values.real / inverse_factors(ground.points, ground.flattened, *own)
        apparent = apparent * (-1 if np.nanmedian(apparent) < 0 else 1)
        apparent = abs(apparent) if (values.real >= 0).all() else apparent  # they have no signs
        reasons[(apparent < limits.resistivity[0]) | (apparent > limits.resistivity[1])] = (
            "filter: resistivity"
        )
    gaps = reciprocal_gaps(labels[0], labels[1], values)
    for name, sizes in (("stacking", errors), ("reciprocal", gaps)):
        if (most := getattr(limits, name)) is None:
            continue
        if sizes is None or np.isnan(sizes).all():
            warn(f"data.filter.{name} does nothing: the survey has no {name} errors.")
        else:
            reasons[sizes > most] = f"filter: {name}"
    if count := np.count_nonzero(reasons):
        warn(f"data.filter leaves out {count} of the {len(values)} readings.")
    return reasons


def water_of(file: CaseFile, ground: Ground) -> list[Known]:
    def depth_of_water(x: Array) -> Array:
        return x[ground.dim - 1] - ground.bed(x[: ground.dim - 1].T)

    if (
        file.domain.surface is not None
        and ground.bed(ground.points[:, :-1]).min() >= file.domain.surface
    ):
        warn("All the electrodes are at or above domain.surface, so nothing is under water.")
        return []
    water = file.domain.water
    return (
        []
        if water is None
        else [Known(depth_of_water, value=1 / water, coefficient="conductivity")]
    )


def logs_of(file: CaseFile, folder: Path) -> list[Log]:
    logs = []
    for each in file.logs:
        table = (
            _log_table(beside(folder, each.file), unit_of(file)) if each.file else np.zeros((0, 2))
        )
        depths, values = table[np.isfinite(table).all(axis=1)].T
        place = each.x if each.y is None else (each.x, each.y)
        depths = -depths if (depths <= 0).all() else depths
        logs.append(
            Log(
                place, depths=depths, resistivities=values, interfaces=each.depths, error=each.error
            )
        )
    return logs


def _log_table(path: Path, unit: str) -> Array:
    """Depths and resistivities; in that order, if they have no header."""
    has_header = re.search(
        r"(?im)^.*(?<![a-z])(depth|z)(?![a-z]).*\n[^a-z]*\d", next(decodings(path))
    )
    if not has_header and (bare := bare_numbers(path, 2)) is not None and bare.shape[1] == 2:
        return bare
    table = read_table(path, ["depth"], list(LOG_COLUMNS)[1:], LOG_COLUMNS)
    if len(table.columns) < 2:
        raise InputError(f"{path} needs a column 'resistivity', or one 'conductivity'.")
    depths = table.lengths(["depth"], unit)
    if "resistivity" in table.columns:
        return np.column_stack([depths, table.resistivities("resistivity", unit)])
    written, values = table.units.get("conductivity"), table.columns["conductivity"]
    table.refuse(values <= 0, "a conductivity must be positive.")
    if written and not (size := siemens_per_metre(written)):
        raise InputError(f"{path}: '{written[:20]}' is no unit of conductivity. Write mS/m or S/m.")
    scale = (size or 1.0) * conversion(unit, "m") if written else 1.0
    return np.column_stack([depths, 1 / (scale * values)])
