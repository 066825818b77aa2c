"""The case's [data] and [protocol]: recordings, and the sensors that their files list.

Nothing here is collective. One rank reads, and shares what it found.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..inputs.positions import on_the_ground, read_positions
from ..inputs.readings import pairing
from ..inputs.readings.arrays import numpy_arrays
from ..inputs.readings.formats import read_raw
from ..inputs.readings.matlab import matlab_arrays
from ..inputs.readings.raw import Request, among
from ..inputs.readings.recording import Recording, matching_files, open_recording
from ..inputs.tables import bare_numbers
from ..inputs.text import require_file
from ..sensors.data import ignored_among
from ..sensors.electrodes.protocols import four_numbers
from ..support.arrays import Array
from ..support.reporting import inform, muted, warn
from . import survey
from .antennas import wave_data
from .body import Sensors
from .files import beside, split_variable
from .schema import CaseFile

COMPARED = 24  # frames, at most
ALIKE = 0.3  # the correlation of neighbouring readings' changes, which for noise is 0 or less
SAME_RUN = 0.005  # the median relative gap below which repeated runs are plainly repeats


@dataclass(frozen=True)
class Readings:
    """The averaged frames, with their reference. `kept` picks them from any other frame."""

    labels: tuple[Array, ...]
    """Currents and weights, or pairs."""
    values: Array
    reference: Array | None
    kept: Array
    description: dict[str, Any]
    rows: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    """For each reading in the file's order, its place among these, or −1."""
    reasons: Array = field(default_factory=lambda: np.zeros(0, dtype=str))
    """In the same order: why it is kept from the fit, or an empty text."""
    numbers: Array = field(default_factory=lambda: np.zeros((0, 4), dtype=int))
    """In the same order: its a, b, m and n, in the ground."""
    errors: Array | None = None


def find_sensors(file: CaseFile, folder: Path) -> Sensors:
    if file.antennas is not None:
        return Sensors(waves=wave_data(file, folder))
    if file.optodes is not None:
        listed = {"sources": file.optodes.sources, "detectors": file.optodes.detectors}
        sources, detectors = (
            _positions(file, folder, given, role) for role, given in listed.items()
        )
        return Sensors(0, sources, detectors)
    section = file.electrodes
    if section is None:
        return Sensors()
    positions = None
    if file.domain.ground and not section.positions:
        positions = _of_survey(file, folder)
    elif (walled := file.domain.walled) and section.count and not section.positions:
        positions = walled.electrodes(
            section.count, section.spacing, section.first_angle, section.clockwise
        )
    elif not section.groups and (section.positions or not section.count):
        positions = _positions(file, folder, section.positions, "electrodes")
    count = (
        len(section.groups or ()) or (section.count if positions is None else len(positions)) or 0
    )
    if section.count not in (None, count):
        raise InputError(
            f"electrodes: count is {section.count}, but {count} electrodes are listed."
        )
    if wrong := [each for each in section.exclude if not 1 <= each <= count]:
        raise InputError(
            f"electrodes: exclude names electrode {wrong[0]}, but they are numbered from 1 to "
            f"{count}."
        )
    if not file.domain.ground or positions is None:
        return Sensors(count, positions)
    ground, logs = survey.ground_of(file, folder, positions), survey.logs_of(file, folder)
    return Sensors(count, positions, ground=ground, logs=logs)


def _of_survey(file: CaseFile, folder: Path) -> Array:
    """The places in the survey's own file; or else an even line."""
    assert file.electrodes is not None
    count, spacing = file.electrodes.count, file.electrodes.spacing
    if file.data is not None and not (count and spacing):
        places, filed = survey.filed_places(file, folder)
        if places is not None:
            return places if spacing is None else survey.respaced(places, spacing)
        count = count or filed
    if count is None:
        raise InputError("The ground needs electrodes.positions, or their count and spacing.")
    if spacing is None:
        warn(
            "The electrodes' places are not given, so they were taken along a line, 1 apart. Give "
            "electrodes.spacing or electrodes.positions: all lengths and values scale with it."
        )
    return np.column_stack([np.arange(count) * (spacing or 1.0), np.zeros(count)])


def open_data(file: CaseFile, folder: Path, sensors: Sensors) -> Recording:
    assert file.data is not None
    request = Request(
        beside(folder, file.data.file),
        file.data.variable,
        sensors.count,
        ignore=file.data.ignored_numbers,
    )
    return _open(file, folder, sensors, request)


def read_readings(
    file: CaseFile, folder: Path, sensors: Sensors, recording: Recording, *, averaged: bool = True
) -> Readings:
    """Unless `averaged`, the values are placeholders: the reference's, or the first frame's."""
    data, is_light = file.data, file.optodes is not None
    assert data is not None
    labels = (recording.pairs,) if is_light else (recording.currents, recording.weights)
    numbers = recording.numbers(data.frames)
    values = recording.mean(data.frames) if averaged else recording.frame(numbers[0])
    if recording.first.repeats and data.frames is None and averaged:
        _warn_of_runs(recording)
    elif averaged and len(numbers) > 1:
        _warn_of_changes(recording, numbers)
    notes = [f"Frames {numbers[0]} to {numbers[-1]} were averaged."] * (
        averaged and len(numbers) > 1
    )
    for note in notes:
        inform(note)
    rows = np.arange(len(values)) if recording.first.rows is None else recording.first.rows
    errors, reasons = recording.first.errors, np.full(len(values), "", dtype=object)
    if sensors.ground:
        reasons = survey.filtered(file, sensors.ground, labels, values, errors)
    reasons[~np.isfinite(values) & averaged] = "missing"
    is_ignored = np.isin(
        np.arange(len(values)), rows[ignored_among(data.ignored_numbers, len(rows))]
    )
    for wanted in (each for each in data.ignore if not isinstance(each, int)):
        is_ignored |= _named(wanted, *labels)
    reasons[is_ignored] = "data.ignore"
    kept = reasons != "missing"
    if file.electrodes is not None:
        excluded = np.array(file.electrodes.exclude, dtype=int) - 1
        is_excluded = np.hstack([each[:, excluded] for each in labels]).any(axis=1)
        kept, reasons[is_excluded] = kept & ~is_excluded, "electrodes.exclude"
        _warn_of_unused(file, sensors, *labels)
    if file.domain.ground and (on_drive := kept & np.multiply(*labels).any(axis=1)).any():
        kept, reasons[on_drive] = kept & ~on_drive, "on a current electrode"
        warn(
            f"{data.file} takes {on_drive.sum()} of its readings on an electrode that carries "
            "current, where a point electrode has no finite potential. They are not used."
        )
    if not kept.any():
        raise InputError(
            f"{data.file} has no readings left, once the missing and the excluded are dropped."
        )
    chosen = tuple(each[kept] for each in labels)
    reference = _reference(file, folder, sensors, recording, chosen, kept)
    description = {
        "format": recording.first.format,
        "notes": notes,
        "frames": len(recording),
        "first": numbers[0],
        "last": numbers[-1],
        "rate": data.rate or recording.rate,
        "frequency": recording.first.frequency,
        "times": None if data.rate else recording.first.times,
    }
    return Readings(
        chosen,
        reference if reference is not None and not averaged else values[kept],
        reference,
        kept,
        description,
        np.where(rows >= 0, among(kept)[rows], -1),
        np.append(reasons, "not valid in the file")[rows].astype(str),
        np.pad(
            four_numbers(*labels) if sensors.ground else np.zeros((len(kept), 4), int),
            ((0, 1), (0, 0)),
        )[rows],
        None if errors is None else errors[kept],
    )


def _named(wanted: Sequence[int], currents: Array, weights: Array) -> Array:
    """The readings on those a, b, m and n, whichever way round each pair is."""
    pairs = np.sort(four_numbers(currents, weights).reshape(-1, 2, 2), axis=2)
    if not (chosen := (pairs == np.sort(np.reshape(wanted, (2, 2)))).all(axis=(1, 2))).any():
        raise InputError(f"data.ignore names the reading {list(wanted)}, but there is none such.")
    return chosen


def protocol_of(file: CaseFile, folder: Path, count: int) -> dict[str, Any]:
    protocol = file.protocol.model_dump(exclude_none=True, exclude={"array"})
    if "currents" in protocol:
        protocol["currents"] = _currents(*split_variable(folder, protocol["currents"]), count)
    return protocol


def _open(file: CaseFile, folder: Path, sensors: Sensors, request: Request) -> Recording:
    excluded, is_ground = file.electrodes.exclude if file.electrodes else (), file.domain.ground
    protocol, own = protocol_of(file, folder, request.electrodes), dict[str, Any]()
    if is_ground and file.data and file.electrodes and (listed := sensors.positions) is not None:
        others = file.data.others("reference" if request.is_reference else "file")
        own["others"] = [beside(folder, name) for name in others]
        if numbering := survey.numbering(file, folder, listed):
            own["match"] = numbering
    request, is_light = replace(request, is_ground=is_ground), file.optodes is not None
    recording = open_recording(request, protocol, excluded, is_light=is_light, **own)
    if recording.first.is_apparent and not is_ground:
        raise InputError(
            f"{recording.name} has apparent resistivities without their factors k. Export "
            "resistances, or set domain.ground if it is a survey of the ground."
        )
    return recording


def _reference(
    file: CaseFile,
    folder: Path,
    sensors: Sensors,
    recording: Recording,
    labels: tuple[Array, ...],
    kept: Array,
) -> Array | None:
    data = file.data
    assert data is not None
    if data.reference is None and data.reference_variable is None:
        return (
            None if data.reference_frames is None else recording.mean(data.reference_frames)[kept]
        )
    variable = data.reference_variable or (
        data.variable if file.optodes or recording.first.format.startswith("Sciospec") else None
    )
    own = _open(
        file,
        folder,
        sensors,
        Request(
            beside(folder, data.reference or data.file), variable, sensors.count, is_reference=True
        ),
    )
    values = own.mean(data.reference_frames)
    if own.first.repeats and data.reference_frames is None:
        _warn_of_runs(own)
    if file.optodes is not None:
        return pairing.reference_light(own.name, own.pairs, values, labels[0])
    currents = own.currents
    if "nominal_current" in own.first.protocol:
        currents = currents * abs(labels[0]).max() / abs(currents).max()
    # Bad readings are deleted from each survey of the ground apart.
    most = 0.5 if file.domain.ground else pairing.MOST_UNPAIRED
    return pairing.reference_voltages(
        own.name, (currents, own.weights, values), labels[0], labels[1], most
    )


def _warn_of_runs(recording: Recording) -> None:
    first, second = recording.frame(1), recording.frame(2)
    if np.nanmedian(abs(first - second) / (abs(first) + 1e-300)) > SAME_RUN:
        warn(
            f"{recording.name} repeats its readings {len(recording)} times, and the runs differ. "
            "They were averaged; if they are of different bodies, pick one with data.frames or "
            "data.reference_frames."
        )


def _warn_of_changes(recording: Recording, numbers: range) -> None:
    """Noise spreads evenly over frames and readings. A body that changes makes a few patterns, or
    moves neighbouring readings alike.
    """
    frames = np.array([recording.frame(each) for each in numbers[:: -(-len(numbers) // COMPARED)]])
    frames = frames[:, np.isfinite(frames).all(axis=0)]
    if not frames.any():
        return
    mean = frames.mean(axis=0)
    sizes = abs(mean) + np.median(abs(mean)) + 1e-300
    changes, level = (frames - mean) / sizes, mean / sizes
    changes -= np.outer(changes @ level.conj(), level) / (np.vdot(level, level) or 1.0)  # a drift
    strengths = np.linalg.svd(changes, compute_uv=False)[: len(frames) - 1] / np.sqrt(changes.size)
    has_patterns = len(frames) < 4 or strengths[0] > 5 * np.median(strengths)
    is_smooth = np.vdot(changes[:, 1:], changes[:, :-1]).real > ALIKE * np.sum(abs(changes) ** 2)
    if strengths[0] > SAME_RUN / 2 and (has_patterns or is_smooth):
        warn(
            f"The {len(numbers)} frames that were averaged differ by more than noise. Pick one "
            "with data.frames, take each with --each, or follow them with 'idsm track'."
        )


def _warn_of_unused(file: CaseFile, sensors: Sensors, currents: Array, weights: Array) -> None:
    """A protocol that steps from its last electrode to the first has closed its ring."""
    used = np.flatnonzero(currents.any(axis=0) | weights.any(axis=0))
    is_ring = (
        file.electrodes is not None and not file.electrodes.groups and sensors.positions is None
    )
    closes = ((weights[:, 0] != 0) & (weights[:, used[-1]] != 0)).any()
    if is_ring and closes and len(used) == used[-1] + 1 < sensors.count:
        warn(
            f"electrodes.count is {sensors.count}, but no reading uses an electrode past "
            f"{len(used)}. Is the count {len(used)}?"
        )


def _positions(file: CaseFile, folder: Path, given: Any, role: str) -> Array:
    if given is not None and not isinstance(given, str):
        return np.array(given, dtype=float)
    key = "electrodes.positions" if role == "electrodes" else f"optodes.{role}"
    if given is None and file.data is None:
        raise InputError(
            f"{key} is missing"
            + (
                ": give one of count (a ring), positions or groups."
                if role == "electrodes"
                else "."
            )
        )
    path = matching_files(beside(folder, given or file.data.file))[0]  # type: ignore[union-attr]
    require_file(path)
    variable, is_ground = file.data and file.optodes and file.data.variable, file.domain.ground
    try:
        with muted():
            listed = read_raw(Request(path, variable or None, is_ground=is_ground)).positions
    except InputError:
        if given is None:
            raise
        listed = {}
    if role in listed:
        return listed[role]
    if given is None:
        raise InputError(
            f"{path} does not list its {role}. Give {key}"
            + (", or count (a ring), or groups." if role == "electrodes" else ".")
        )
    if not is_ground:
        return read_positions(path, file.domain.unit)
    return on_the_ground(read_positions(path, survey.unit_of(file)), path)


def _currents(path: Path, variable: str | None, count: int) -> Array:
    """A row for each pattern."""
    require_file(path)
    if path.suffix.lower() in (".mat", ".npy", ".npz"):
        arrays = (
            matlab_arrays(path) if path.suffix.lower() == ".mat" else numpy_arrays(Request(path))
        )
        if variable not in arrays and (variable or len(arrays) != 1):
            raise InputError(
                f"protocol.currents: name a variable as {path.name}:NAME. "
                f"{suggestion(variable or '', arrays)}"
            )
        table: Array | None = arrays[variable or next(iter(arrays))]
    else:
        table = bare_numbers(path)
    if (
        table is not None
        and table.dtype.kind in "fiu"
        and np.isfinite(table := table.squeeze()).all()
    ):
        if table.ndim == 1 and not len(table) % count:
            return table.reshape(-1, count).astype(float)
        fitting = [each for each in (table, table.T) if each.shape[1:] == (count,)]
        if fitting:  # a pattern's currents add up to zero
            return min(
                fitting, key=lambda each: round(abs(each.sum(axis=1)).max() / abs(each).max(), 2)
            ).astype(float)
    raise InputError(
        f"protocol.currents: {path} must hold a real current on each of {count} electrodes for "
        "every pattern."
    )
