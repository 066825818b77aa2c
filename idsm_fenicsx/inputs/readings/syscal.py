"""The exports of Prosys, for IRIS's Syscal: each row has the places of its four electrodes."""

import re
from dataclasses import replace

import numpy as np

from ..tables import read_table
from .placed import placed, places_in
from .raw import Raw, Request

MARK = r"^(?=.*\b(Spa\.1|xA)\b)(?=.*\b(Spa\.4|xN)\b)"
PLACES = [f"{axis}{electrode}" for axis in "xyz" for electrode in "abmn"]
NAMES = {name: (f"spa.{number}",) for number, name in enumerate(PLACES, start=1)} | {
    "voltage": ("vp", "vmn"),
    "current": ("in", "iab"),
    "chargeability": ("m",),
    "error": ("dev.", "dev.rho"),
}
NAMES |= {"rhoa": ("rho",), "resistance": ("r",)}  # the user chooses what Prosys exports
OPTIONAL = [*PLACES[4:], "voltage", "current", "resistance", "rhoa", "chargeability", "error"]


def read(request: Request) -> Raw:
    table = read_table(request.path, PLACES[:4], OPTIONAL, NAMES, prepare=_in_columns)
    table = replace(
        table, units={"voltage": "mV", "current": "mA", "error": "%"} | dict(table.units)
    )
    places, unit = places_in(table, PLACES), table.units.get(PLACES[0])
    table.refuse(np.isnan(places).any(axis=(1, 2)), "an electrode's place is missing.")
    return placed(request, table, places, "Syscal", unit)


def _in_columns(text: str) -> str:
    """Where spaces part the cells, an array's name and a date have spaces of their own."""
    lines = text.split("\n")
    first = next((n for n, line in enumerate(lines) if re.search(MARK, line, re.IGNORECASE)), 0)
    if re.search(r"[,;\t|]", lines[first]):
        return text
    width = len(lines[first].split())
    rows = (re.sub(r"^\s*[A-Za-z].*?(?=\s+[-+]?\d)", "array", line) for line in lines[first + 1 :])
    return "\n".join([*lines[: first + 1], *(" ".join(row.split()[:width]) for row in rows)])
