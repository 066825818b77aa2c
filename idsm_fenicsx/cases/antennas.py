"""The case's [antennas], with their readings or as a plan. Nothing here is collective."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.positions import read_positions
from ..inputs.readings.pairing import check_pairing
from ..inputs.readings.waves import read_fields
from ..sensors.waves.calibration import understood
from ..sensors.waves.data import WaveData
from ..support.arrays import Array
from .files import beside
from .schema import CaseFile


def wave_data(file: CaseFile, folder: Path) -> WaveData:
    """Without a file of readings, every pair of antennas at each of antennas.frequencies."""
    section, data = file.antennas, file.data
    assert section is not None and file.model.speed is not None
    (sources, plane), (receivers, far) = (
        _places(folder, each) for each in (section.sources, section.receivers)
    )
    if data is None or (section.frequencies and not beside(folder, data.file).exists()):
        if not section.frequencies:
            raise InputError("Give data.file, or antennas.frequencies to simulate.")
        pairs = np.argwhere(
            np.linalg.norm(sources[:, None] - receivers, axis=2) + plane + far > 1e-9
        )
        frequencies = np.repeat(section.frequencies, len(pairs))
        pairs = np.tile(pairs, (len(section.frequencies), 1))
        return WaveData(sources, receivers, pairs, frequencies, plane_waves=plane, far_field=far)
    fields = read_fields(beside(folder, data.file))
    reference = fields.incident
    if data.reference is not None:
        other = read_fields(path := beside(folder, data.reference))
        known = dict(zip(map(tuple, other.keys), other.values, strict=True))
        check_pairing(
            path, np.array([tuple(key) in known for key in fields.keys]), "has other readings"
        )
        reference = np.array([known.get(tuple(key), np.nan) for key in fields.keys])
    values, frequencies = fields.values, fields.keys[:, 2]
    if section.frequencies:
        if missing := set(section.frequencies) - set(frequencies):
            raise InputError(
                f"antennas.frequencies: {data.file} has no readings at {min(missing):g}."
            )
        values = np.where(np.isin(frequencies, section.frequencies), values, np.nan)
    pairs = fields.keys[:, :2].astype(int) - 1
    whole = WaveData(
        sources,
        receivers,
        pairs,
        frequencies,
        values,
        reference=reference,
        plane_waves=plane,
        far_field=far,
        ignore=data.ignore,
    )
    return understood(whole, file.model.speed)[0]


def _places(folder: Path, given: Any) -> tuple[Array, bool]:
    """And whether they are directions, infinitely far away."""
    if not isinstance(given, dict):
        return read_positions(beside(folder, given)) if isinstance(given, str) else np.array(
            given, dtype=float
        ), False
    ring = (
        np.exp(2j * np.pi * np.arange(given["count"]) / given["count"]).view(float).reshape(-1, 2)
    )
    return (ring, True) if np.isinf(given["radius"]) else (given["radius"] * ring, False)
