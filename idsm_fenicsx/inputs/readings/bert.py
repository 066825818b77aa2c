"""The unified format of BERT and pyGIMLi: a count and rows of sensors, then of readings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...sensors.ground.layout import in_boreholes, remote
from ...support.arrays import Array
from ...support.reporting import warn
from ..lengths import metres
from ..numbers import numbers_of
from ..positions import ON_A_MAP, on_the_ground
from ..tables import Table, name_unused
from ..text import decodings
from .placed import with_positions
from .raw import Raw, Request
from .table import warn_of_zero

NAMED = r"^\s*\d+[ \t,;]*(#.*)?\n\s*#\s*x(\W*[cmk]?m\b|\W*ft\b)?(\W+[yzh]\b|\W*$)"
COLUMNS = {
    **{name: name for name in (*"abmnk", "rhoa", "valid")},
    **dict(zip(("c1", "c2", "p1", "p2"), "abmn", strict=True)),
    **dict.fromkeys(("i", "curr"), "current"),
    **dict.fromkeys(("u", "v", "volt"), "voltage"),
    **dict.fromkeys(("r", "rho", "z", "imp"), "resistance"),
    **dict.fromkeys(("ra", "rhos", "rs", "rho_a", "rho_s"), "rhoa"),
    **dict.fromkeys(("ip", "phi", "phase"), "phase"),
    **dict.fromkeys(("err", "error", "std"), "error"),
    "ma": "chargeability",
}
AXES = {name: name for name in "xyz"} | {"h": "z"}
ANGLES = ("mrad", "rad", "°", "deg", "degree", "degrees")
LENGTH = r"\b([cmk]m|ft|feet)\b"  # in a remark after the axes' names
UNNAMED = (*"abmn", "rhoa", "error")  # the columns of readings that have no header
HEADER = re.compile(r"([^/(\[]*)[/(\[]?([^)\]]*)")  # a name, then any unit

type Lines = list[tuple[int, str]]


def is_bert(text: str) -> bool:
    """Its sensors' axes are named; or a count, so many places, and another count begin it."""
    if re.search(NAMED, text, re.IGNORECASE | re.MULTILINE):
        return True
    rows = [cells for line in text.split("\n") if (cells := line.partition("#")[0].split())]
    count = int(rows[0][0]) if rows and re.fullmatch(r"\d{1,4}", " ".join(rows[0])) else 0
    widths = list(map(len, rows[1 : count + 3]))
    is_whole = count > 2 and len(widths) == count + 2
    return is_whole and set(widths[:-2]) in ({2}, {3}) and widths[-2] == 1 and widths[-1] > 4


def read(request: Request) -> Raw:
    path, text = request.path, next(decodings(request.path))
    start = re.search(NAMED, text, re.IGNORECASE | re.MULTILINE)
    skipped = text.count("\n", 0, start.start() if start else 0)
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    sensors, rest = _section(request, [each for each in lines if each[0] > skipped], AXES, "xyz")
    table, rest = _section(request, rest, COLUMNS, UNNAMED)
    after = [line.partition("#")[0].split() for _, line in rest if line[0] != "#"]
    if after and len(re.split(r"[,;]+", ";".join(after[0]).strip(",;"))) > 1:
        raise InputError(f"{path} has more rows of readings than its count, {len(table.lines)}.")
    if len(after) > 1:
        warn(f"{path} ends with points of topography. To use them, give electrodes.heights.")

    # pyGIMLi writes every column that it knows, with zeros where it has nothing.
    columns = {name: each for name, each in table.columns.items() if name in "abmn" or each.any()}
    name_unused(path, [name for name in columns if name not in COLUMNS.values()])
    if not set("abmn") <= set(columns):
        raise InputError(f"{path}: the readings need the columns a, b, m and n.")
    warn_of_zero(table)
    if "phase" in columns and table.units.get("phase", "mrad").lower() not in ANGLES:
        columns["chargeability"] = columns.pop("phase")
    if "phase" in columns:
        columns["phase"] = -columns["phase"]  # the format counts a lag as positive
    if "resistance" in columns:  # it counts first, since averaging reciprocals changes it alone
        columns.pop("voltage", None)
        columns["resistance"] = np.where(columns["resistance"] == 0, np.nan, columns["resistance"])
    valid = columns.get("valid", np.ones(len(table.lines))) != 0
    table = replace(table, columns=columns, units={"phase": "mrad"} | dict(table.units))
    positions = _positions(sensors)
    if request.is_ground and "z" not in sensors.columns:
        positions = on_the_ground(positions, path)
    raw = with_positions(request, table, positions, "BERT", valid)
    return replace(raw, unit="m" if set(sensors.units) & set("xyz") else None)


def _positions(sensors: Table) -> Array:
    axes = [axis for axis in "xyz" if axis in sensors.columns]
    name_unused(
        sensors.path, [k for k, each in sensors.columns.items() if k not in axes and each.any()]
    )
    if unknown := [unit for axis in axes if (unit := sensors.units.get(axis)) and not metres(unit)]:
        raise InputError(f"{sensors.path}: the sensors' unit '{unknown[0][:20]}' is unknown.")
    if not axes:
        raise InputError(f"{sensors.path}: the sensors need the columns x and z, or x, y and z.")
    positions = np.pad(sensors.lengths(axes, "m"), ((0, 0), (0, int(len(axes) == 1))))
    if len(axes) < 3 or not positions[:, 1].any():
        return positions[:, [0, -1]]
    (x, y, z), count = positions.T, len(np.unique(positions[:, 0]))
    # pyGIMLi writes a section's heights as y.
    near = ~remote(positions)
    is_profile = count == len(x) and np.ptp(y) < np.ptp(x[near]) and abs(y).max() < ON_A_MAP
    is_in_order = len(set(np.sign(np.diff(x[near])))) == 1
    is_profile &= is_in_order or not in_boreholes(positions[:, :2]).any()
    if z.any() or not (is_profile or (y.max() <= 0 and 4 * count <= len(x))):
        return positions
    warn(f"{sensors.path} has no z, so its y was taken for the height.")
    return positions[:, :2]


def _section(
    request: Request, lines: Lines, known: Mapping[str, str], unnamed: Sequence[str]
) -> tuple[Table, Lines]:
    """A count and so many rows; and the lines that follow."""
    path, data = request.path, [index for index, each in enumerate(lines) if each[1][0] != "#"]

    def numbers(index: int) -> list[float]:
        try:
            return numbers_of(lines[index][1].partition("#")[0])
        except ValueError:
            raise InputError(
                f"{path}, line {lines[index][0]}: BERT's format has numbers here."
            ) from None

    if not data or not (stated := numbers(data[0])) or not 0 < stated[0] < np.inf:
        raise InputError(f"{path} has no count of readings after its sensors.")
    count = int(stated[0])
    if len(own := data[1 : count + 1]) < count:
        raise InputError(f"{path} is cut short: {len(own)} rows follow a count of {count}.")
    rows = list(map(numbers, own))
    for index, row in zip(own, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}, line {lines[index][0]}: {len(row)} numbers, but the rows above have "
                f"{len(rows[0])}. Is their count, {count}, right?"
            )
    width = len(rows[0])
    names, units = list("xz" if (unnamed, width) == ("xyz", 2) else unnamed), {}
    for _, line in lines[data[0] + 1 : own[0]]:
        line = re.sub(r"\s*/\s*", "/", re.sub(r"\s+(?=[(\[]\S+[)\]])", "", line))
        words = re.split(r"[\s,;]+", line.strip("#,; \t").partition("#")[0].strip())[:width]
        headers = [
            (name.lower(), unit) for name, unit in (HEADER.findall(each)[0] for each in words)
        ]
        if len(headers) == width and all(name in known for name, _ in headers[:1]):
            names = [known.get(name, name) for name, _ in headers]
            units = {name: unit for name, (_, unit) in zip(names, headers, strict=True) if unit}
            if known is AXES and not units and (remark := re.search(LENGTH, line)):
                units = dict.fromkeys(names, remark[0])
        elif sum(name in known for name, _ in headers) > 2:
            raise InputError(
                f"{path}: its header names {len(headers)} columns, but its rows have {width}."
            )
    names += [f"column {place + 1}" for place in range(len(names), width)]
    columns = dict(zip(names, np.transpose(rows), strict=False))
    return Table(path, columns, np.array([lines[each][0] for each in own]), units), lines[
        own[-1] + 1 :
    ]
