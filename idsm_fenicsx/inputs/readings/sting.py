"""AGI's SuperSting: three lines of titles, then a row for each reading."""

import re

import numpy as np

from ...errors import InputError
from ..tables import Table
from ..text import decodings
from .placed import placed
from .raw import Raw, Request

MARK = r"\A\s*.*(Advanced Geosciences|SuperSting).*\n(.*\n){0,3}?.*(Records:|Unit:|,\s*USER\s*,)"
RESISTANCE, ERROR, CURRENT, PLACES = 4, 5, 6, slice(9, 21)  # fields of a row, from 0


def read(request: Request) -> Raw:
    path, text = request.path, next(decodings(request.path))
    lines = {
        n: line.split(",")
        for n, line in enumerate(text.split("\n"), 1)
        if re.match(r"\s*\d+\s*,", line)
    }
    stated, unit = re.search(r"Records:\s*(\d+)", text), re.search(r"Unit:\s*(\w+)", text)
    if stated and (count := int(stated[1])) != len(lines):
        fault = "is cut short" if count > len(lines) else "has too many rows"
        raise InputError(
            f"{path} {fault}: {len(lines)} rows follow a count of {count}. If you have edited it, "
            "correct the count after 'Records:'."
        )
    if not lines:
        raise InputError(f"{path} has no rows of readings, with commas between their numbers.")
    rows = []
    for number, cells in lines.items():
        try:
            rows.append(
                [
                    float(each)
                    for each in (cells[RESISTANCE], cells[CURRENT], cells[ERROR], *cells[PLACES])
                ]
            )
            np.reshape(rows[-1][3:], (4, 3))
        except (ValueError, IndexError):
            raise InputError(f"{path}, line {number}: it lacks a resistance or a place.") from None
    values = np.array(rows)
    places = values[:, 3:].reshape(-1, 4, 3)
    currents = np.where(values[:, 1] > 0, values[:, 1], 1e3) / 1e3
    columns = {"current": currents, "voltage": values[:, 0] * currents}
    columns["error"] = values[:, 2] / 1e3  # in tenths of a per cent
    columns["chargeability"] = np.full(len(values), 1.0 * ("IP:" in text))
    table = Table(path, columns, np.array(list(lines)))
    return placed(request, table, places, "SuperSting", unit[1] if unit else "m")
