"""The .2dm of GF Instruments' ARES: settings, then a table whose electrodes count from 0."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...support.reporting import warn
from ..lengths import conversion
from ..tables import read_table
from ..text import decodings
from .placed import placed
from .raw import Raw, Request

MARK = r"^\W*C1\[el\]\W+C2\[el\]"
ELECTRODES = ["C1", "C2", "P1", "P2"]
JOINED = r"(?m)^\d.*(?<=\d)\*\d.*$"  # such as 14*1
NAMES = {"current": ("i",), "voltage": ("u",), "error": ("st-dev",)}


def read(request: Request) -> Raw:
    path, text = request.path, next(decodings(request.path))
    if not (spacing := _length(text, "Electrode distance")):
        raise InputError(f"{path} does not state its 'Electrode distance'.")
    if count := len(re.findall(JOINED, text)):
        warn(f"{path}: {count} of its rows join several electrodes into one. They are left out.")

    def plain(text: str) -> str:
        return re.sub(r"(?i)\binf\b", "1e30", re.sub(JOINED, "", text))

    table = read_table(path, [*ELECTRODES, "current", "voltage"], ["error"], NAMES, prepare=plain)
    numbers = table.stack(ELECTRODES)
    table.refuse(np.isnan(numbers).any(axis=1), "an electrode is missing.")
    start = np.array([_length(text, "X-loc"), _length(text, "Y-loc"), 0])
    along = np.eye(3)[1 if re.search(r"(?im)^Direction:\s*Y", text) else 0]
    table = replace(table, units={"error": "%"} | dict(table.units))
    return placed(request, table, start + spacing * numbers[..., None] * along, "ARES", "m")


def _length(text: str, setting: str) -> float:
    """In metres; zero if the file does not state it."""
    found = re.search(rf"(?i){setting}:[ \t]*(-?\d+[.,]?\d*)[ \t]*(\w*)", text)
    return float(found[1].replace(",", ".")) * conversion(found[2], "m") if found else 0.0
