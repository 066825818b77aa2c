"""Scattered waves: the Institut Fresnel's layout, and a plain table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ..numbers import numbers_of
from ..tables import Table, read_table
from ..text import check_size, decodings, require_file

COLUMNS = ("source", "receiver", "frequency", "real", "imag")
INCIDENT = ("incident_real", "incident_imag")
NAMES = {
    "source": ("src", "tx"),
    "receiver": ("rx",),
    "frequency": ("freq", "f"),
    "real": ("re",),
    "imag": ("im", "imaginary"),
}


@dataclass(frozen=True)
class Fields:
    """Each row of `keys` is a reading's source and receiver, from 1, and its frequency."""

    keys: Array
    values: Array
    incident: Array | None
    format: str


def read_fields(path: Path) -> Fields:
    require_file(path)
    check_size(path)
    text = next(decodings(path))
    header = r"(?im)^\W*(?=.*\b(source|src|tx)\b)(?=.*\b(receiver|rx)\b)(?=.*\b(real|re)\b)"
    named = re.search(header, text[:5000])
    if named and not text[named.start() :].lstrip().startswith("#"):
        table, kind = read_table(path, COLUMNS, INCIDENT, NAMES), "a table of waves"
    else:
        table, kind = _fresnel(path, text), "the Institut Fresnel's layout"
    if INCIDENT[0] not in table.columns:  # an incident field would show a wrong unit
        table.name_units(["frequency"], "model.speed must be a length times that unit.")
    keys = table.stack(COLUMNS[:3])
    is_counted = ((keys[:, :2] >= 1) & (keys[:, :2] % 1 == 0)).all(axis=1)
    table.refuse(~is_counted, "sources and receivers are numbered from 1.")
    table.refuse(~(keys[:, 2] > 0), "the frequency must be positive.")
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, axis=0, return_index=True)[1]] = False
    table.refuse(repeated, "an earlier row has the same source, receiver and frequency.")
    if len(present := set(INCIDENT) & set(table.columns)) == 1:
        raise InputError(f"{path} has {present.pop()}, but not its other part.")
    incident = table.stack(INCIDENT) @ [1, 1j] if present else None
    return Fields(keys, table.stack(COLUMNS[3:]) @ [1, 1j], incident, kind)


def _fresnel(path: Path, text: str) -> Table:
    """Seven numbers to a row, after any header."""
    rows, lines = [], []
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            row = [] if line.lstrip().startswith("#") else numbers_of(line)
        except ValueError:
            row = [np.nan]
        if len(row) == len(COLUMNS + INCIDENT):
            rows.append(row)
            lines.append(number)
        elif row and rows:
            raise InputError(f"{path}, line {number}: a row must have seven numbers.")
    if not rows:
        raise InputError(
            f"{path} has neither the columns {', '.join(COLUMNS)}, nor the Institut Fresnel's rows "
            "of seven numbers."
        )
    return Table(
        path, dict(zip(COLUMNS + INCIDENT, np.transpose(rows), strict=True)), np.array(lines), {}
    )
