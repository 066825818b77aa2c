"""Res2DInv's files: a title, a spacing, the kind of array, its readings, and any topography."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ...support.reporting import warn
from ..tables import Table, name_unused
from ..text import decodings
from .placed import placed
from .raw import Raw, Request

LINES = r"\A.*", r"\d*\.?\d+", r"1?\d[RL]?", r"(Remote|[\d.]+[ \t]*\n\s*(\d+\s|Type\s+of))"
MARK = r"[ \t]*\n(?:[ \t]*;.*\n)*[ \t]*".join(LINES)
MARK = r"\A(?!(\W*[\d.eE+-]+[ \t]*\n){12})" + MARK  # no column of bare numbers
GENERAL, FAR = 11, np.nan
# For each kind of array: the places of a, b, m and n, in dipole lengths from its first electrode.
ARRAYS = {
    1: lambda n: (0, 3, 1, 2),  # Wenner
    2: lambda n: (0, FAR, 1, FAR),  # pole–pole
    3: lambda n: (1, 0, n + 1, n + 2),  # dipole–dipole
    4: lambda n: (1, 0, 2, 3),  # Wenner beta
    5: lambda n: (0, 2, 1, 3),  # Wenner gamma
    6: lambda n: (0, FAR, n, n + 1) if n > 0 else (1 - n, FAR, 1, 0),  # pole–dipole, or reversed
    7: lambda n: (0, 2 * n + 1, n, n + 1),  # Wenner–Schlumberger
}
WITH_FACTOR = (3, 6, 7)
ALONG_SURFACE = 2  # the flag for distances that were taped, and are not horizontal


class Lines:
    """The file's lines that are neither empty nor comments, in turn."""

    def __init__(self, text: str) -> None:
        self._lines = [
            (n, line)
            for n, line in enumerate(text.split("\n"), 1)
            if n > 1 and line.strip()[:1] not in ("", ";")
        ]
        self.number = 1

    def __bool__(self) -> bool:
        return bool(self._lines)

    def peek(self) -> str:
        return " ".join(self._lines[0][1].lower().split()) if self._lines else ""

    def text(self) -> str:
        self.number, line = self._lines.pop(0)
        return line

    def numbers(self) -> list[float]:
        return [float(each) for each in re.split(r"[\s,;]+", self.text().strip(" \t,;"))]

    def whole(self) -> int:
        (number,) = self.numbers()
        return int(number)


def read(request: Request) -> Raw:
    lines = Lines(next(decodings(request.path)))
    try:
        return _survey(request, lines)
    except InputError:
        raise
    except (ValueError, IndexError):
        raise InputError(
            f"{request.path}, line {lines.number}: it is not what Res2DInv's format has there. Is "
            "the count of rows right?"
        ) from None


def _survey(request: Request, lines: Lines) -> Raw:
    lines.text()
    kind, value = int(lines.text().strip(" \t,;RLrl")), "rhoa"
    if kind not in (*ARRAYS, GENERAL):
        raise InputError(
            f"{request.path}: Res2DInv's array {kind} is not read. Export a general array."
        )
    if kind == GENERAL:
        lines.text()
    if lines.peek().startswith("remote"):
        while "factor" not in lines.text().lower():
            pass
        warn(f"{request.path} has the places of its remote electrodes. They are taken as infinite.")
    if lines.peek().startswith("type of"):
        lines.text()
        value = ("rhoa", "resistance")[lines.whole()]
    count, location, has_ip = lines.whole(), lines.whole(), lines.whole()
    about_ip = [lines.text().lower() for _ in range(3 * has_ip)]
    has_errors = lines.peek().startswith("error")
    for _ in range(3 * has_errors):
        lines.text()
    numbers, (places, rest) = [], ([], [])
    for _ in range(count):
        if not lines or lines.peek().strip(",; ") == "0":
            raise InputError(
                f"{request.path} is cut short: {len(rest)} rows follow a count of {count}."
            )
        where, values = _row(lines.numbers(), kind, location)
        places.append(where)
        rest.append((values[0], values[has_ip], values[(1 + has_ip) * has_errors]))
        if len(values) > (1 + has_ip) * (1 + has_errors):
            name_unused(request.path, ["the last"])
        numbers.append(lines.number)
    columns, units = {value: np.array(rest)[:, 0]}, {}
    if has_errors:
        columns["error"] = np.array(rest)[:, 2] / abs(columns[value]).clip(1e-300)
    if has_ip and "phase" in about_ip[0]:
        columns["phase"], units["phase"] = -np.array(rest)[:, 1], about_ip[1].strip()
    elif has_ip:
        columns["chargeability"] = np.array(rest)[:, 1]
    table = Table(request.path, columns, np.array(numbers), units)
    is_flat = location == ALONG_SURFACE and kind == GENERAL
    raw = placed(request, table, np.array(places) * [1, not is_flat], "Res2DInv")
    positions, points = raw.positions["electrodes"], np.concatenate(places)
    is_taped = kind == GENERAL and location == ALONG_SURFACE
    profile = np.unique(points[np.isfinite(points[:, 0])], axis=0) if is_taped else None
    if lines.peek().startswith("topo"):
        lines.text()
    if lines and (flag := lines.whole()):
        profile = np.array([lines.numbers()[:2] for _ in range(lines.whole())])
        is_taped = flag == ALONG_SURFACE
    if any(re.search("[a-z]{4}", lines.text()) for _ in iter(lines.__bool__, False)):
        warn(
            f"{request.path}: what follows its readings and topography, such as water, is not used."
        )
    if profile is not None:
        positions = _on_profile(positions[:, 0], profile, is_taped=is_taped)
    return replace(raw, positions={"electrodes": positions})


def _row(cells: list[float], kind: int, location: int) -> tuple[Array, list[float]]:
    """The x and z of a, b, m and n; and the values that follow."""
    places = np.full((4, 2), FAR)
    if kind == GENERAL:
        present = {2: [0, 2], 3: [0, 2, 3], 4: [0, 1, 2, 3]}.get(int(cells[0]), [])
        places[present] = np.reshape(cells[1 : 1 + 2 * len(present)], (len(present) or -2, 2))
        return places, cells[1 + 2 * len(present) :]
    x, a, *values = cells
    offsets = a * np.array(ARRAYS[kind](values.pop(0) if kind in WITH_FACTOR else 1), dtype=float)
    return np.column_stack([x + offsets - location * np.nanmax(offsets) / 2, 0 * offsets]), values


def _on_profile(along: Array, profile: Array, *, is_taped: bool) -> Array:
    distances, heights = profile[np.argsort(profile[:, 0])].T
    x = along
    if is_taped:
        steps = np.sqrt(np.maximum(np.diff(distances) ** 2 - np.diff(heights) ** 2, 0))
        x = along + np.interp(along, distances, np.append(0, np.cumsum(steps - np.diff(distances))))
    return np.column_stack([x, np.interp(along, distances, heights)])
