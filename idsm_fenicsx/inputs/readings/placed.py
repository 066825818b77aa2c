"""Surveys of the ground whose rows give their electrodes by place, or their values as apparent."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...sensors.ground.layout import distinct_places, half_space, in_boreholes
from ...support.arrays import Array
from ...support.reporting import muted, warn
from ..lengths import conversion, metres
from ..tables import Table
from .raw import Raw, Request, four_point
from .table import labelled, over_factors

SAME_PLACE = 0.1  # of the usual least distance within a reading: files round their places
NOWHERE = 1e8  # instruments put a remote electrode at least as far away
AT_ODDS = 1.3  # slopes and rounding change a typical geometric factor by less
NINES = 10.0 ** np.arange(4, 9) - 1  # or they give it 9999, or more nines, for its x


def places_in(table: Table, names: Sequence[str]) -> Array:
    """For `placed`, from the columns of the four x, the four y and the four z; or zeros."""
    zero = np.zeros(len(table.lines))
    return np.array([table.columns.get(name, zero) for name in names]).reshape(3, 4, -1).T


def placed(
    request: Request, table: Table, places: Array, kind: str, unit: str | None = None
) -> Raw:
    """`places` has the coordinates of a, b, m and n for each row, with NaN for a remote one.

    They are in that `unit`, if the file states one.
    """
    if unit and not metres(unit):
        raise InputError(f"{table.path}: the unit '{unit[:20]}' is unknown. Export metres or feet.")
    known = (abs(places) < NOWHERE).all(axis=2)
    if (is_marked := np.isin(abs(places[..., 0]), NINES)).any() and (known & ~is_marked).any():
        others = places[known & ~is_marked, 0]  # a line on a map may pass such a place
        known &= ~is_marked | (abs(places[..., 0] - np.median(others)) < np.ptp(others))
    table.refuse(~(known[:, :2].any(axis=1) & known[:, 2:].any(axis=1)), "its places are missing.")
    near = np.where(known[..., None], places, np.nan)
    apart = np.linalg.norm(near[:, :, None] - near[:, None], axis=3)
    least = np.where(apart > 0, apart, NOWHERE).min(axis=(1, 2))
    positions, which = distinct_places(places[known], SAME_PLACE * np.quantile(least, 0.05))
    numbers = np.zeros(known.shape)
    numbers[known] = which + 1
    columns = table.columns | dict(zip("abmn", numbers.T, strict=True))
    positions = positions * conversion(unit, "m")
    table = replace(
        table, columns=columns, units={"rhoa": f"Ω {unit}" if unit else ""} | dict(table.units)
    )
    return replace(with_positions(request, table, positions, kind), unit=unit and "m")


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
        columns["resistance"], is_apparent = over_factors(table), False
        if request.is_ground and not (columns["k"] < 0).any():  # some programs drop their signs
            columns["resistance"] *= np.where(_uniform(request, table, positions) < 0, -1, 1)
    elif is_apparent:
        columns["resistance"] = table.resistivities("rhoa", "m") * _uniform(
            request, table, positions
        )
        if (
            request.is_ground
            and (top := positions[:, -1].max()) > 0
            and in_boreholes(positions).any()
        ):
            warn(
                f"{table.path} has apparent resistivities of boreholes. Their geometric factors "
                f"were taken for a flat surface at height {top:g}. Export resistances if you can."
            )
    elif "rhoa" in columns and request.is_ground:
        _compare_with_apparent(request, table, positions)
    if np.nan_to_num(columns.get("chargeability", 0.0)).any():
        warn(f"{table.path} also has chargeabilities. They are not used.")
    raw = labelled(request, replace(table, columns=columns), kind, valid, has_remote=True)
    return replace(raw, positions={"electrodes": positions}, is_apparent=is_apparent)


def _uniform(request: Request, table: Table, positions: Array) -> Array:
    """Each row's resistance in flat ground of unit resistivity."""
    numbers = table.stack(list("abmn"))
    wrong = ~np.isin(numbers, np.arange(len(positions) + 1)).all(axis=1)
    table.refuse(wrong, f"a, b, m and n must be electrodes from 1 to {len(positions)}.")
    rows = four_point(replace(request, electrodes=len(positions)), numbers)
    top = np.eye(positions.shape[1])[-1] * max(positions[:, -1].max(), 0)
    return half_space(positions - top, *rows, is_buried=bool(in_boreholes(positions).any()))[0]


def _compare_with_apparent(request: Request, table: Table, positions: Array) -> None:
    """Apparent resistivities beside the resistances are a check on the places and the units."""
    with muted(), np.errstate(divide="ignore", invalid="ignore"):
        if "resistance" in table.columns:
            resistances = table.in_units("resistance", "Ω")
        else:
            resistances = table.in_units("voltage", "V") / table.in_units("current", "A")
        implied = table.resistivities("rhoa", "m") * _uniform(request, table, positions)
        logs = np.log(abs(implied / resistances))
    if (logs := logs[np.isfinite(logs)]).size and abs(gap := np.median(logs)) > np.log(AT_ODDS):
        warn(
            f"{table.path}: its apparent resistivities are {np.exp(gap):.3g} times what its "
            "resistances and places give. The resistances are used. Check the units and places."
        )
