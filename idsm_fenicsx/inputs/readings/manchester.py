"""The text of Manchester's LCT tomograph: real volts, imaginary volts and a current in each row."""

import re

import numpy as np

from ...errors import InputError
from ..tables import bare_numbers
from ..text import decodings
from .raw import Raw, Request


def read(request: Request) -> Raw:
    path, text = request.path, next(decodings(request.path))
    length, rows = re.search(r"#\s*Length\W+(\d+)", text, re.IGNORECASE), bare_numbers(path)
    if not length or rows is None or rows.shape[1] < 2 or len(rows) < int(length[1]):
        raise InputError(f"{path} is cut short: it has fewer rows of volts than its #Length says.")
    count = int(length[1])
    if len(rows) % count > 1:  # the instrument writes its last row twice
        raise InputError(f"{path} has {len(rows)} rows, but its #Length says {count}.")
    rows = rows[: len(rows) // count * count]
    protocol: dict[str, float] = {"frame_axis": 0}
    if re.search(r"#\s*Strategy\W+Adjacent", text, re.IGNORECASE):
        protocol |= {"drive": 1, "measure": 1}
    if rows.shape[1] > 2:  # its record of the current is noisier than the current itself
        protocol["nominal_current"] = float(np.nanmedian(abs(rows[:, 2])))
    return Raw(
        "Manchester LCT", (rows[:, 0] + 1j * rows[:, 1]).reshape(-1, count), protocol=protocol
    )
