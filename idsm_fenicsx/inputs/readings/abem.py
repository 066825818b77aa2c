"""ABEM's two text formats: the Terrameter LS's export, and the Lund system's .OHM."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...support.reporting import warn
from ..numbers import numbers_of
from ..tables import Table, read_table
from ..text import decodings
from .placed import placed, places_in
from .raw import Raw, Request

TERRAMETER = r"^.*\bA\(x\).*\bN\(x\)"
LUND = r"^\s*\S+\.(ORG|UP|DWN)\b.*\n\s*\d+\s"
PLACES = [f"{electrode}({axis})" for axis in "xyz" for electrode in "ABMN"]
ROW = r"\s*([-+]?[\d.][\d.eE+-]*\s+){5}"
NAMES = {"resistance": ("r",), "error": ("var",)}


def read_terrameter(request: Request) -> Raw:
    def table_alone(text: str) -> str:
        """A rule ends it. Some exports double their tabs."""
        header = re.search(TERRAMETER, text, re.IGNORECASE | re.MULTILINE)
        start = header.start() if header else 0
        table = re.split(r"(?m)^-{5}", text[start:])[0]
        table = re.sub(r"(?i)(?<=[\s,;])[-+]?(inf(inity)?|1\.#INF\d*)(?=[\s,;])", "1e30", table)
        is_doubled = "\t\t" in table.partition("\n")[0].strip()
        return "\n" * text.count("\n", 0, start) + (
            re.sub("\t+", "\t", table) if is_doubled else table
        )

    required = [*PLACES[:4], "resistance"]
    table = read_table(request.path, required, [*PLACES[4:], "error"], NAMES, prepare=table_alone)
    units = {name: "Ω" if unit == "O" else unit for name, unit in table.units.items()}
    places = places_in(table, PLACES)
    table.refuse(np.isnan(places[:, ::2]).any(axis=(1, 2)), "an electrode's place is missing.")
    if np.isnan(places).any():
        warn(f"{request.path}: where B or N has no place, it is taken for a remote electrode.")
    return placed(request, replace(table, units={"error": "%"} | units), places, "ABEM", "m")


def read_lund(request: Request) -> Raw:
    """Each protocol has its name, count, station and date, and then its rows.

    A row has the places of a, b, m and n along the line, a resistance, and its error in per cent.
    """
    path, text = request.path, re.sub(r"\{.*", "", next(decodings(request.path)))
    lines, rows, numbers, stations = text.split("\n"), [], [], []
    for block in re.finditer(LUND, text, re.IGNORECASE | re.MULTILINE):
        first = text.count("\n", 0, block.start(1))
        count = int(lines[first + 1].split()[0])
        own = [n for n in range(first + 4, min(first + 4 + count, len(lines))) if lines[n].strip()]
        if len(own) < count:
            raise InputError(f"{path} is cut short: {len(own)} rows follow a count of {count}.")
        if re.match(ROW, "".join(lines[first + 4 + count :][:1])):
            raise InputError(f"{path} has more rows of readings than its count, {count}.")
        for n in own:
            try:
                (station,), (a, b, m, p, value, error, *_) = map(
                    numbers_of, (lines[first + 2], lines[n])
                )
            except ValueError:
                raise InputError(
                    f"{path}, line {n + 1}: it is not what Lund's format has there."
                ) from None
            rows.append((a, b, m, p, value, error))
            numbers.append(n + 1)
            stations.append(station)
    if not rows:
        raise InputError(f"{path} has no readings.")
    values = np.array(rows)
    spans = {values[np.equal(stations, each), :4].min() for each in set(stations)}
    if len(spans) == 1 < len(set(stations)):
        warn(
            f"{path} has several stations, whose places all begin at the same x. They were taken "
            "as they stand. If each counts from its own station, export another format."
        )
    places = np.dstack([values[:, :4], np.zeros((len(rows), 4))])
    columns = {"resistance": values[:, 4], "error": values[:, 5]}
    return placed(
        request, Table(path, columns, np.array(numbers), {"error": "%"}), places, "ABEM Lund", "m"
    )
