"""OpenEIT's log: a frame is a line that starts with `magnitudes:`."""

import re
from collections import Counter

import numpy as np

from ...errors import InputError
from ..text import decodings
from .raw import Raw, Request


def read(request: Request) -> Raw:
    lines = re.findall(r"(?i)magnitudes\s*:(.*)", next(decodings(request.path)))
    frames = [_numbers(line) for line in lines]
    length = max(
        Counter(map(len, frames)).items(), key=lambda pair: (pair[1] * bool(pair[0]), pair[0])
    )[0]
    if not length:
        raise InputError(f"{request.path} has no frame of numbers after 'magnitudes:'.")
    # A serial line loses characters, and a frame that is short has no known order.
    values = np.array([each if len(each) == length else [np.nan] * length for each in frames])
    return Raw("OpenEIT", values, protocol={"frame_axis": 0})


def _numbers(line: str) -> list[float]:
    try:
        return [float(cell) for cell in re.split(r'[,;\s"]+', line) if cell]
    except ValueError:
        return []
