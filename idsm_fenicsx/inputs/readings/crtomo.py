"""CRTomo's volt.dat: a count, then rows of 10000 a + b, 10000 m + n, a resistance and a phase."""

import numpy as np

from ...errors import InputError
from ..numbers import numbers_of
from ..tables import Table, name_unused
from ..text import decodings
from .raw import Raw, Request
from .table import labelled

MARK = r"\A\s*\d+[ \t]*([TF][ \t]*)?\n\s*(\d{1,4}0\d{3}[ \t]+){2}[-+.\d]"
BASE = 10_000


def read(request: Request) -> Raw:
    path, text = request.path, next(decodings(request.path))
    (_, first), *lines = [each for each in enumerate(text.split("\n"), 1) if each[1].strip()]
    if len(lines) < (count := int(first.split()[0].rstrip("TFtf"))):
        raise InputError(f"{path} is cut short: {len(lines)} rows follow a count of {count}.")
    try:
        rows = np.array([numbers_of(line) for _, line in lines[:count]])
        numbers = np.stack(np.divmod(rows[:, :2], BASE), axis=2).reshape(count, 4)
    except (ValueError, IndexError):
        raise InputError(
            f"{path}: CRTomo's rows must all have the same count of numbers."
        ) from None
    if any(len(line.split()) == rows.shape[1] for _, line in lines[count:]):
        raise InputError(f"{path} has more rows of readings than its count, {count}.")
    columns = dict(zip([*"abmn", "resistance"], [*numbers.T, rows[:, 2]], strict=True))
    # A T after the count announces errors: one after a resistance, or two after its phase.
    used = 3 if "T" in first.upper() and rows.shape[1] == 4 else 4
    columns |= {"phase": rows[:, 3]} if rows[:, 3:used].any() else {}
    name_unused(path, [f"column {place + 1}" for place in range(used, rows.shape[1])])
    table = Table(path, columns, np.array([n for n, _ in lines[:count]]), {"phase": "mrad"})
    return labelled(request, table, "CRTomo", has_remote=request.is_ground)
