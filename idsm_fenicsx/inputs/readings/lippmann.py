"""Lippmann's .tx0: starred lines of settings and of electrodes, then a table."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..numbers import numbers_of
from ..tables import read_table
from ..text import decodings
from .placed import with_positions
from .raw import Raw, Request

MARK = r"^\*\s*Electrode positions"
ELECTRODE = r"(?m)^\*\s*Electrode\s*\[\s*(\d+)\]\s*x y z \(m\)\s*=(.*)"
COLUMNS = dict(zip("ABMNIU", [*"abmn", "current", "voltage"], strict=True))
OPTIONAL = {"dU": "error", "U90": "voltage_imag", "f": "frequency"}
UNITS = {"current": "mA", "voltage": "mV", "voltage_imag": "mV", "error": "%"}
HEADER = r"\*\s*num\s+A\s"


def read(request: Request) -> Raw:
    path, text = request.path, next(decodings(request.path))
    listed = re.findall(ELECTRODE, re.split(r"(?i)Remote electrode positions", text)[0])
    try:
        places = {int(number): np.reshape(numbers_of(each), 3) for number, each in listed}
    except ValueError:
        raise InputError(f"{path}: each electrode needs three numbers for its place.") from None
    if not places or not re.search(HEADER, text):
        raise InputError(f"{path} lacks the places of its electrodes, or its table of readings.")
    table = read_table(path, list(COLUMNS), list(OPTIONAL), prepare=_table_alone)
    stated = re.findall(r"(?m)^\*\s*Count\s*=?\s*(\d+)", text)
    if stated and len(table.lines) < int(stated[-1]):
        raise InputError(
            f"{path} is cut short: {len(table.lines)} rows follow a count of {stated[-1]}."
        )
    columns = {(COLUMNS | OPTIONAL)[name]: each for name, each in table.columns.items()}
    lagging = np.nan_to_num(columns.pop("voltage_imag", 0.0))  # positive in polarisable ground
    columns |= {"voltage_imag": -lagging} if lagging.any() else {}
    known = [0, *sorted(places)]  # 0 is a remote one
    for name in "abmn":
        table.refuse(~np.isin(columns[name], known), "it names an electrode that is not listed.")
        columns[name] = np.searchsorted(known, columns[name])
    positions = np.array([places[number] for number in known[1:]])
    table = replace(table, columns=columns, units=UNITS)
    return replace(with_positions(request, table, positions, "Lippmann"), unit="m")


def _table_alone(text: str) -> str:
    lines = text.split("\n")
    first = next((n for n, line in enumerate(lines) if re.match(HEADER, line)), 0)
    header = lines[first].lstrip("* ").split()
    rows = ("" if line.startswith("*") else line for line in lines[first + 1 :])
    cells = [header, *(row.split()[: len(header)] for row in rows)]
    return "\n" * first + "\n".join(map("\t".join, cells))
