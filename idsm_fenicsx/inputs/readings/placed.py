"""Surveys of the ground whose rows give their electrodes by place, or their values as apparent."""

from dataclasses import replace

import numpy as np

from ...sensors.ground.layout import distinct_places, half_space, in_boreholes
from ...support.arrays import Array
from ...support.reporting import warn
from ..tables import Table
from .raw import Raw, Request, four_point
from .table import labelled

SAME_PLACE = 0.1  # of the usual least distance within a reading: files round their places
NOWHERE = 1e8  # instruments put a remote electrode at least as far away


def placed(
    request: Request, table: Table, places: Array, kind: str, unit: str | None = None
) -> Raw:
    """`places` has the coordinates of a, b, m and n for each row, with NaN for a remote one."""
    known = (abs(places) < NOWHERE).all(axis=2)
    table.refuse(~(known[:, :2].any(axis=1) & known[:, 2:].any(axis=1)), "its places are missing.")
    near = np.where(known[..., None], places, np.nan)
    apart = np.linalg.norm(near[:, :, None] - near[:, None], axis=3)
    least = np.where(apart > 0, apart, NOWHERE).min(axis=(1, 2))
    positions, which = distinct_places(places[known], SAME_PLACE * np.quantile(least, 0.05))
    numbers = np.zeros(known.shape)
    numbers[known] = which + 1
    columns = table.columns | dict(zip("abmn", numbers.T, strict=True))
    raw = with_positions(request, replace(table, columns=columns), positions, kind)
    return replace(raw, unit=unit)


def with_positions(
    request: Request, table: Table, positions: Array, kind: str, valid: Array | None = None
) -> Raw:
    """A column `rhoa` is divided by `k`, or else by the geometric factor of a flat half-space."""
    columns = dict(table.columns)
    is_listed = request.electrodes and not request.is_ground
    request = replace(request, electrodes=request.electrodes if is_listed else len(positions))
    is_apparent = "resistance" not in columns and not {"current", "voltage"} <= set(columns)
    is_apparent = is_apparent and "rhoa" in columns
    if is_apparent and "k" in columns:
        columns["resistance"], is_apparent = columns["rhoa"] / columns["k"], False
    elif is_apparent:
        numbers = table.stack(list("abmn"))
        wrong = ~np.isin(numbers, np.arange(len(positions) + 1)).all(axis=1)
        table.refuse(wrong, f"a, b, m and n must be electrodes from 1 to {len(positions)}.")
        rows = four_point(replace(request, electrodes=len(positions)), numbers)
        top = np.eye(positions.shape[1])[-1] * max(positions[:, -1].max(), 0)
        uniform = half_space(positions - top, *rows, is_buried=in_boreholes(positions).any())[0]
        columns["resistance"] = columns["rhoa"] * uniform
    if np.nan_to_num(columns.get("chargeability", 0.0)).any():
        warn(f"{table.path} also has chargeabilities. They are not used.")
    raw = labelled(request, replace(table, columns=columns), kind, valid, has_remote=True)
    return replace(raw, positions={"electrodes": positions}, is_apparent=is_apparent)
