"""The unified format of BERT and pyGIMLi: a count and rows of sensors, then of readings."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..numbers import numbers_of
from ..tables import Table
from ..text import decodings
from .raw import Raw, Request
from .table import labelled

MARK = r"^\s*\d+[ \t,;]*(#.*)?\n\s*#\s*x\W+[yz]\b"
COLUMNS = {
    "i": "current",
    "u": "voltage",
    "r": "resistance",
    "c1": "a",
    "c2": "b",
    "p1": "m",
    "p2": "n",
}


def read(request: Request) -> Raw:
    path, text = request.path, next(decodings(request.path))
    start = re.search(MARK, text, re.IGNORECASE | re.MULTILINE)
    lines = list(enumerate(text.split("\n"), start=1))[
        text.count("\n", 0, start.start() if start else 0) :
    ]
    lines = [(number, line.strip()) for number, line in lines if line.strip(" \t,;")]
    try:
        sensors, rest = _section(request, lines)
        table, _ = _section(request, rest)
    except (ValueError, LookupError) as error:
        raise InputError(
            f"{path} is cut short, or is not in BERT's unified format ({error})."
        ) from None
    # pyGIMLi writes every column that it knows, with zeros where it has nothing.
    columns = {name: each for name, each in table.columns.items() if name in "abmn" or each.any()}
    if {"rhoa", "k"} <= set(columns):
        columns.setdefault("resistance", columns["rhoa"] / columns["k"])
    if "rhoa" in columns and not {"resistance", "voltage"} & set(columns):
        raise InputError(
            f"{path} has apparent resistivities without their factors k. Export resistances."
        )
    if not set("abmn") <= set(columns):
        raise InputError(f"{path}: the readings need the columns a, b, m and n.")
    valid = columns.get("valid", np.ones(len(table.lines))) != 0
    positions = sensors.stack([axis for axis in "xyz" if axis in sensors.columns])
    if positions.shape[1] == 3 and not positions[:, 1].any():
        positions = positions[:, ::2]  # a section in x and z
    own = replace(request, electrodes=request.electrodes or len(positions))
    raw = labelled(own, replace(table, columns=columns), "BERT", valid)
    return replace(raw, positions={"electrodes": positions})


def _section(request: Request, lines: list[tuple[int, str]]) -> tuple[Table, list[tuple[int, str]]]:
    first = next(
        (index for index, (_, line) in enumerate(lines) if not line.startswith("#")), len(lines)
    )
    count = int(numbers_of(lines[first][1].partition("#")[0])[0])
    data = [index for index in range(first + 1, len(lines)) if not lines[index][1].startswith("#")][
        :count
    ]
    if len(data) < count:
        raise ValueError(f"{len(data)} rows follow a count of {count}")
    headers = [
        each.partition("/") for each in re.split(r"[\s,;]+", lines[data[0] - 1][1].strip("#,; \t"))
    ]
    names = [COLUMNS.get(name.lower(), name.lower()) for name, _, _ in headers]
    rows = np.array([numbers_of(lines[index][1].partition("#")[0]) for index in data])
    units = {name: unit for name, (_, _, unit) in zip(names, headers, strict=True) if unit}
    numbers = np.array([lines[index][0] for index in data])
    return Table(request.path, dict(zip(names, rows.T, strict=True)), numbers, units), lines[
        data[-1] + 1 :
    ]
