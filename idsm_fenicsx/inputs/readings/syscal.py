"""The exports of Prosys, for IRIS's Syscal: each row has the places of its four electrodes."""

from dataclasses import replace

import numpy as np

from ..tables import read_table
from .placed import placed
from .raw import Raw, Request

MARK = r"^(?=.*\b(Spa\.1|xA)\b)(?=.*\b(Spa\.4|xN)\b)"
PLACES = [f"{axis}{electrode}" for axis in "xyz" for electrode in "abmn"]
NAMES = {name: (f"spa.{number}",) for number, name in enumerate(PLACES, start=1)} | {
    "voltage": ("vp", "vmn"),
    "current": ("in", "iab"),
    "chargeability": ("m",),
}
REMOTE = 9999.0  # Prosys writes this, or more nines, for an electrode that is far away


def read(request: Request) -> Raw:
    required = [*PLACES[:4], "voltage", "current"]
    table = read_table(request.path, required, [*PLACES[4:], "chargeability"], NAMES)
    table = replace(table, units={"voltage": "mV", "current": "mA"} | dict(table.units))
    zero = np.zeros(len(table.lines))
    places = np.array([table.columns.get(name, zero) for name in PLACES]).reshape(3, 4, -1).T
    table.refuse(np.isnan(places).any(axis=(1, 2)), "an electrode's place is missing.")
    nines = np.log10(abs(places[..., 0]) + 1)
    places[(abs(places[..., 0]) >= REMOTE) & (nines == np.round(nines))] = np.nan
    return placed(request, table, places, "Syscal")
