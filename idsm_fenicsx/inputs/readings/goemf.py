"""The Goe-MF II: frames of 256 little-endian floats, of which the first 208 are magnitudes."""

import re

import numpy as np

from ...errors import InputError
from ..text import decodings
from .raw import Raw, Request

FRAME, READINGS = 256, 208


def read(request: Request) -> Raw:
    path, size = request.path, request.path.stat().st_size
    if not size or size % (4 * FRAME):
        raise InputError(
            f"{path} is cut short: a Goe-MF frame has {4 * FRAME} bytes, and it has {size}."
        )
    values = np.fromfile(path, "<f4").reshape(-1, FRAME)[:, :READINGS].astype(float)
    rate = None
    for settings in filter(lambda each: each.is_file(), map(path.with_suffix, (".prl", ".PRL"))):
        if found := re.search(
            r"Framerate\s*=\s*(\d+(?:[.,]\d+)?)", next(decodings(settings)), re.IGNORECASE
        ):
            rate = float(found[1].replace(",", "."))
    values[np.isinf(values)] = np.nan
    return Raw(
        "Goe-MF",
        values,
        protocol={"drive": 1, "measure": 1, "rotate": True, "frame_axis": 0},
        rate=rate,
    )
