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
NAMES = {"current": ("i",), "voltage": ("u",), "error": ("st-dev",)}


def read(request: Request) -> Raw:
    path, text = request.path, next(decodings(request.path))
    spacing = re.search(r"(?i)Electrode distance:\W*?(\d+[.,]?\d*)[ \t]*(\w*)", text)
    if not spacing:
        raise InputError(f"{path} does not state its 'Electrode distance'.")
    joined = r"(?m)^(?=.*\d\*\d).*$"
    if count := len(re.findall(joined, text)):
        warn(f"{path}: {count} row(s) join several electrodes into one, and are left out.")

    def plain(text: str) -> str:
        return re.sub(r"(?i)\binf\b", "1e30", re.sub(joined, "", text))

    table = read_table(path, [*ELECTRODES, "current", "voltage"], ["error"], NAMES, prepare=plain)
    table.refuse(
        np.isnan(numbers := table.stack(ELECTRODES)).any(axis=1), "an electrode is missing."
    )
    step = float(spacing[1].replace(",", ".")) * conversion(spacing[2], "m")
    table = replace(table, units={"error": "%"} | dict(table.units))
    return placed(request, table, np.dstack([step * numbers, 0 * numbers]), "ARES", "m")
