"""ResIPy's protocol files: a count, then rows of a number, four electrodes and a resistance.

In 3D each electrode is two numbers, its string and its place on that string.
"""

import numpy as np

from ...errors import InputError
from ..numbers import numbers_of
from ..tables import Table, name_unused
from ..text import decodings
from .raw import Raw, Request
from .table import labelled

MARK = r"\A\s*\d+[ \t,;]*\n\s*(\d+[ \t,;]+){5}[-+.\d]"


def read(request: Request) -> Raw:
    """Several surveys in one file, each under its own count, are frames."""
    path, rows, numbers, frames, owed = request.path, [], [], list[int](), 0
    try:
        for number, line in enumerate(next(decodings(path)).split("\n"), start=1):
            if len(cells := numbers_of(line)) == 1 and not owed:
                owed = int(cells[0])
                frames += [frames[-1] + 1 if frames else 1] * owed
            elif cells:
                rows.append(cells)
                numbers.append(number)
                owed -= 1
        table = np.array(rows)
    except ValueError as error:
        raise InputError(
            f"{path} begins as a ResIPy protocol, but is none, so its format is unknown ({error})."
        ) from None
    if owed:
        raise InputError(
            f"{path} {'is cut short' if owed > 0 else 'is too long'}: it has {len(rows)} readings, "
            f"but its count says {len(frames)}."
        )
    is_strung = table.shape[1] >= 10 and (table[:, 1:9] == np.round(table[:, 1:9])).all()
    electrodes, resistances = table[:, 1:5], table[:, 5]
    if is_strung:
        strings, places, resistances = table[:, 1:9:2], table[:, 2:9:2], table[:, 9]
        # Strings follow each other in the case's list; all must then be equally long.
        count = len(np.unique(strings))
        length = request.electrodes // count if count > 1 and request.electrodes else places.max()
        if count > 1 and (places.max() > length or request.electrodes % count):
            raise InputError(
                f"{path} has strings of unequal length. Number the electrodes through, on one "
                "string."
            )
        electrodes = places + (strings - strings.min()) * length
    extra = range(10 if is_strung else 6, table.shape[1])
    name_unused(path, [f"column {place + 1}" for place in extra if table[:, place].any()])
    columns = dict(zip("abmn", electrodes.T, strict=True)) | {
        "resistance": resistances,
        "frame": np.array(frames, dtype=float),
    }
    return labelled(
        request, Table(path, columns, np.array(numbers)), "ResIPy", has_remote=request.is_ground
    )
