"""Surveys of the ground whose rows give their electrodes by place, or their values as apparent."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...sensors.ground.region import half_space
from ...support.arrays import Array
from ...support.reporting import warn
from ..tables import Table
from .raw import Raw, Request, four_point
from .table import labelled

DECIMALS = 3  # places that agree to a millimetre are one electrode


def placed(request: Request, table: Table, places: Array, kind: str) -> Raw:
    """`places` has the coordinates of a, b, m and n for each row, with NaN for a remote one."""
    known = np.isfinite(places).all(axis=2)
    positions, which = np.unique(places[known].round(DECIMALS) + 0.0, axis=0, return_inverse=True)
    numbers = np.zeros(known.shape)
    numbers[known] = which.ravel() + 1
    columns = table.columns | dict(zip("abmn", numbers.T, strict=True))
    return with_positions(request, replace(table, columns=columns), positions, kind)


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
        in_holes = len(np.unique(positions[:, :-1], axis=0)) < len(positions)
        rows = four_point(replace(request, electrodes=len(positions)), numbers)
        columns["resistance"] = (
            columns["rhoa"] * half_space(positions, *rows, is_buried=in_holes)[0]
        )
    if np.nan_to_num(columns.get("chargeability", 0.0)).any():
        warn(f"{table.path} also has chargeabilities. They are not used.")
    raw = labelled(request, replace(table, columns=columns), kind, valid, has_remote=True)
    return replace(raw, positions={"electrodes": positions}, is_apparent=is_apparent)


def on_listed(raw: Raw, listed: Array, name: str) -> Raw:
    """With the file's electrodes numbered as those that the case lists, which add their heights."""
    own = raw.positions.get("electrodes")
    if own is None or len(own) == len(listed) or raw.currents is None or raw.weights is None:
        return raw
    steps = np.linalg.norm(np.diff(listed, axis=0), axis=1)
    for along in (listed[:, 0], np.append(0, np.cumsum(steps)) + own[:, 0].min()):
        gaps = abs(own[:, :1] - along)
        if (gaps.min(axis=1) < 0.2 * steps.min()).all() and len(set(gaps.argmin(axis=1))) == len(
            own
        ):
            numbering = np.eye(len(listed))[gaps.argmin(axis=1)]
            return replace(raw, currents=raw.currents @ numbering, weights=raw.weights @ numbering)
    raise InputError(
        f"{name} uses {len(own)} electrodes, and electrodes.positions lists {len(listed)} at other "
        "places along the line."
    )
