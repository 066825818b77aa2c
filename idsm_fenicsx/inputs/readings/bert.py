"""The unified format of BERT and pyGIMLi: a count and rows of sensors, then of readings."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ...support.reporting import warn
from ..numbers import numbers_of
from ..tables import Table
from ..text import decodings
from .placed import with_positions
from .raw import Raw, Request

MARK = r"^\s*\d+[ \t,;]*(#.*)?\n\s*#\s*x\W+[yz]\b"
COLUMNS = {
    **dict(zip(("c1", "c2", "p1", "p2"), "abmn", strict=True)),
    **dict.fromkeys(("i", "curr"), "current"),
    **dict.fromkeys(("u", "v", "volt"), "voltage"),
    **dict.fromkeys(("r", "rho", "z", "imp"), "resistance"),
    **dict.fromkeys(("ra", "rhos", "rs"), "rhoa"),
    **dict.fromkeys(("ip", "phi"), "phase"),
    "ma": "chargeability",
}
HEADER = re.compile(r"([^/(\[]*)[/(\[]?([^)\]]*)")  # a name, then any unit
METRES = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3}


def read(request: Request) -> Raw:
    path, text = request.path, next(decodings(request.path))
    start = re.search(MARK, text, re.IGNORECASE | re.MULTILINE)
    lines = list(enumerate(text.split("\n"), start=1))[
        text.count("\n", 0, start.start() if start else 0) :
    ]
    lines = [(number, line.strip()) for number, line in lines if line.strip(" \t,;")]
    try:
        sensors, rest = _section(request, lines, {})
        table, rest = _section(request, rest, COLUMNS)
        after = [numbers_of(line.partition("#")[0]) for _, line in rest if line[0] != "#"]
    except (ValueError, LookupError) as error:
        raise InputError(
            f"{path} is cut short, or is not in BERT's unified format ({error})."
        ) from None
    if after and len(after[0]) > 1:
        raise InputError(f"{path} has more rows of readings than its count, {len(table.lines)}.")
    if len(after) > 1:
        warn(f"{path} ends with points of topography. They are not used: the electrodes give it.")
    # pyGIMLi writes every column that it knows, with zeros where it has nothing.
    columns = {name: each for name, each in table.columns.items() if name in "abmn" or each.any()}
    if not set("abmn") <= set(columns):
        raise InputError(f"{path}: the readings need the columns a, b, m and n.")
    if "phase" in columns:
        columns["phase"] = -columns["phase"]  # the format counts a lag as positive
    valid = columns.get("valid", np.ones(len(table.lines))) != 0
    table = replace(table, columns=columns, units={"phase": "mrad"} | dict(table.units))
    return with_positions(request, table, _positions(sensors), "BERT", valid)


def _positions(sensors: Table) -> Array:
    axes = [axis for axis in "xyz" if axis in sensors.columns]
    if unknown := {sensors.units.get(axis, "") for axis in axes} - set(METRES):
        raise InputError(f"{sensors.path}: the sensors' unit '{unknown.pop()[:20]}' is unknown.")
    positions = sensors.stack(axes) * [METRES[sensors.units.get(axis, "")] for axis in axes]
    if len(axes) == 3 and not positions[:, 1].any():
        return positions[:, ::2]  # a section in x and z
    is_profile = (
        len(axes) == 3 and not positions[:, 2].any() and (np.diff(positions[:, 0]) > 0).all()
    )
    return positions[:, :2] if is_profile else positions  # pyGIMLi writes a height as y


def _section(
    request: Request, lines: list[tuple[int, str]], known: Mapping[str, str]
) -> tuple[Table, list[tuple[int, str]]]:
    first = next(
        (index for index, (_, line) in enumerate(lines) if not line.startswith("#")), len(lines)
    )
    count = int(numbers_of(lines[first][1].partition("#")[0])[0])
    data = [index for index in range(first + 1, len(lines)) if not lines[index][1].startswith("#")][
        :count
    ]
    if len(data) < count:
        raise ValueError(f"{len(data)} rows follow a count of {count}")
    words = re.split(r"[\s,;]+", lines[data[0] - 1][1].strip("#,; \t"))
    headers = [HEADER.findall(each)[0] for each in words]
    names = [known.get(name.lower(), name.lower()) for name, _ in headers]
    rows = np.array([numbers_of(lines[index][1].partition("#")[0]) for index in data])
    units = {name: unit for name, (_, unit) in zip(names, headers, strict=True) if unit}
    numbers = np.array([lines[index][0] for index in data])
    return Table(request.path, dict(zip(names, rows.T, strict=True)), numbers, units), lines[
        data[-1] + 1 :
    ]
