"""The exports of Prosys, for IRIS's Syscal: each row has the places of its four electrodes."""

import re
from dataclasses import replace

import numpy as np

from ..lengths import conversion
from ..tables import read_table
from .placed import placed
from .raw import Raw, Request

MARK = r"^(?=.*\b(Spa\.1|xA)\b)(?=.*\b(Spa\.4|xN)\b)"
PLACES = [f"{axis}{electrode}" for axis in "xyz" for electrode in "abmn"]
NAMES = {name: (f"spa.{number}",) for number, name in enumerate(PLACES, start=1)} | {
    "voltage": ("vp", "vmn"),
    "current": ("in", "iab"),
    "chargeability": ("m",),
    "error": ("dev.", "dev.rho"),
}
REMOTE = 9999.0  # Prosys writes this, or more nines, for an electrode that is far away


def read(request: Request) -> Raw:
    required = [*PLACES[:4], "voltage", "current"]
    table = read_table(
        request.path, required, [*PLACES[4:], "chargeability", "error"], NAMES, prepare=_in_columns
    )
    table = replace(
        table, units={"voltage": "mV", "current": "mA", "error": "%"} | dict(table.units)
    )
    zero = np.zeros(len(table.lines))
    places = np.array([table.columns.get(name, zero) for name in PLACES]).reshape(3, 4, -1).T
    table.refuse(np.isnan(places).any(axis=(1, 2)), "an electrode's place is missing.")
    nines = np.log10(abs(places[..., 0]) + 1)
    places[(abs(places[..., 0]) >= REMOTE) & (nines == np.round(nines))] = np.nan
    unit = table.units.get(PLACES[0])
    return placed(request, table, places * conversion(unit, "m"), "Syscal", unit and "m")


def _in_columns(text: str) -> str:
    """Where spaces part the cells, an array's name and a date have spaces of their own."""
    lines = text.split("\n")
    first = next((n for n, line in enumerate(lines) if re.search(MARK, line, re.IGNORECASE)), 0)
    if re.search(r"[,;\t|]", lines[first]):
        return text
    width = len(lines[first].split())
    rows = (re.sub(r"^\s*[A-Za-z].*?(?=\s+[-+]?\d)", "array", line) for line in lines[first + 1 :])
    return "\n".join([*lines[: first + 1], *(" ".join(row.split()[:width]) for row in rows)])
