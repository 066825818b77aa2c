"""Res2DInv's files: a title, a spacing, the kind of array, its readings, and any topography."""

import re
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...sensors.ground.layout import in_boreholes, remote
from ...support.arrays import Array
from ...support.reporting import warn
from ..tables import Table, name_unused
from ..text import decodings
from .placed import placed
from .raw import Raw, Request

# A line's end, with any remarks.
END = r"[ \t,;]*(?:[;|!#][^\d\n].*|[ \t][A-Za-z(].*)?\n(?:[ \t,]*(?:;.*)?\n)*[ \t]*"
LINES = r"\d*[.,]?\d+(e[-+]?\d+)?", r"1?\d[RL]?", r"(Remote|[\d.]+" + END + r"(\d+\b|Type\s+of))"
MARK = r"\A(?!(\W*[\d.eE+-]+[ \t]*\n){12}).*\n(?:[ \t]*;.*\n)*[ \t]*" + END.join(LINES)
GENERAL, FAR = (11, 15), np.nan  # 15 is the gradient array, which is laid out as the general one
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
WITH_FACTOR, POLE_DIPOLE = (3, 6, 7), 6
MIDPOINTS, ALONG_SURFACE = 1, 2  # flags for what an x is: the second was taped over the slopes
GATES = 11  # the flag for chargeabilities in several windows of time
SAME = 0.1  # of the spacing: files round their places


class Lines:
    """The file's lines that are neither empty nor comments, in turn."""

    def __init__(self, text: str) -> None:
        numbered = list(enumerate(text.split("\n"), 1))[1:]
        self._lines = deque(each for each in numbered if each[1].strip(" \t,")[:1] not in ("", ";"))
        body = "\n".join(line for _, line in self._lines if not re.search("[A-Za-z]{2}", line))
        # A comma parts two numbers, unless something else parts them and no point is used.
        self._has_decimal_commas = "." not in body and bool(
            re.search(r"\d,\d+[ \t;]+-?\d|\d[ \t;]+-?\d+,\d", body)
        )
        self.number = 1

    def __bool__(self) -> bool:
        return bool(self._lines)

    def peek(self) -> str:
        return " ".join(self._lines[0][1].lower().split()) if self._lines else ""

    def text(self) -> str:
        self.number, line = self._lines.popleft()
        return line

    def numbers(self) -> list[float]:
        line = re.split(r"[|!#(]|[\s;][A-Za-z]", self.text())[0]  # a remark may follow them
        line = line.replace(",", ".") if self._has_decimal_commas else line
        cells = re.split(r"[\s,;]+", line.strip(" \t,;").lower())
        return [float(each.replace("d", "e")) for each in cells]  # Fortran's exponent

    def whole(self, *allowed: int) -> int:
        (number,) = self.numbers()
        if number != int(number) or number < 0 or (allowed and number not in allowed):
            raise ValueError(number)
        return int(number)


@dataclass(frozen=True)
class Header:
    spacing: float
    array: int
    value: str
    """The column that the readings make: apparent resistivities or resistances."""
    is_horizontal: bool
    """Whether the geometric factors are those of horizontal distances."""
    count: int
    location: int
    about_ip: list[str]
    """Its kind, its unit and its timing, if there is any."""
    has_errors: bool


def read(request: Request) -> Raw:
    lines = Lines(next(decodings(request.path)))
    try:
        return _survey(request, lines)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise InputError(
            f"{request.path}, line {lines.number}: it is not what Res2DInv's format has there. Is "
            "the count of rows right? A file of Res3DInv is a format that is not read."
        ) from None


def _survey(request: Request, lines: Lines) -> Raw:
    header, rows, numbers = _header(request, lines), list[list[float]](), []
    for _ in range(header.count):
        if not lines or lines.peek().strip(",; ") == "0":
            raise InputError(
                f"{request.path} is cut short: {len(rows)} rows follow a count of {header.count}."
            )
        rows.append(lines.numbers())
        numbers.append(lines.number)
        if len(_split(rows[-1], header)[1]) < (2 if header.about_ip else 1):
            raise ValueError(rows[-1])
    is_general = header.array in GENERAL
    places = _general_places(rows, header) if is_general else _indexed_places(rows, header)
    table = _table(request, [_split(row, header)[1] for row in rows], np.array(numbers), header)
    is_taped = is_general and header.location == ALONG_SURFACE
    is_flat = is_taped or header.is_horizontal
    raw = placed(request, table, places * [1, not is_flat], "Res2DInv")
    positions, points = raw.positions["electrodes"], np.concatenate(places)
    is_near = ~remote(positions)
    profile = None
    if is_flat:
        profile = np.unique(points[np.isin(points[:, 0], positions[is_near, 0])], axis=0)
        if len(profile) > len(np.unique(profile[:, 0])):
            raise InputError(
                f"{request.path} gives one x several heights, which distances along the surface "
                "cannot have. For boreholes, export resistances and true horizontal distances."
            )
        profile = _levelled(profile, is_taped=is_taped)
    listed = _topography(request, lines, positions[is_near, 0], header)
    if any(_says_more(lines.text()) for _ in iter(lines.__bool__, False)):
        warn(
            f"{request.path}: what follows its readings and topography, such as water or fixed "
            "regions, is not used."
        )
    if (profile := profile if listed is None else listed) is not None:
        along, (filed, x, heights) = positions[:, 0], profile.T
        moved = along + np.interp(along, filed, x - filed)
        burial = positions[:, 1] if in_boreholes(positions).any() else 0
        positions = np.column_stack([moved, np.interp(along, filed, heights) + burial])
    return replace(raw, positions={"electrodes": positions})


def _header(request: Request, lines: Lines) -> Header:
    spacing = float(re.split(r"[^\d.,eE+-]", lines.text().strip())[0].strip(",").replace(",", "."))
    array = int(re.split(r"\D", lines.text().strip())[0])
    if array not in (*ARRAYS, *GENERAL):
        raise InputError(
            f"{request.path}: Res2DInv's array {array} is not read. Export a general array."
        )
    if array in GENERAL:
        lines.text()
    if lines.peek().startswith("remote"):
        while "factor" not in lines.text().lower():
            pass
        warn(f"{request.path} has the places of its remote electrodes. They are taken as infinite.")
    value, is_horizontal = "rhoa", False
    while lines.peek().startswith("type of"):
        if "factor" in lines.text().lower():
            is_horizontal = not lines.whole(0, 1)
        else:
            value = ("rhoa", "resistance")[lines.whole(0, 1)]
    count = lines.whole()
    location = lines.whole(0, 1, 2) if array in GENERAL else lines.whole(0, MIDPOINTS)
    about_ip = [lines.text().lower() for _ in range(3 if lines.whole(0, 1, GATES) else 0)]
    has_errors = lines.peek().startswith("error")
    for _ in range(3 if has_errors else 0):
        lines.text()
    return Header(spacing, array, value, is_horizontal, count, location, about_ip, has_errors)


def _split(cells: list[float], header: Header) -> tuple[list[float], list[float]]:
    """What places a row's electrodes, and the values that follow."""
    if header.array in GENERAL and cells[0] not in (2, 3, 4):
        raise ValueError(cells[0])
    start = 1 + 2 * int(cells[0]) if header.array in GENERAL else 2
    start += 1 if header.array in WITH_FACTOR else 0
    return cells[:start], cells[start:]


def _general_places(rows: list[list[float]], header: Header) -> Array:
    """For each row, the x and z of a, b, m and n."""
    places = np.full((len(rows), 4, 2), FAR)
    for own, row in zip(places, rows, strict=True):
        count, *cells = _split(row, header)[0]
        own[{2: [0, 2], 3: [0, 2, 3], 4: [0, 1, 2, 3]}[int(count)]] = np.reshape(cells, (-1, 2))
    return places


def _indexed_places(rows: list[list[float]], header: Header) -> Array:
    x, lengths, *factors = np.array([_split(row, header)[0] for row in rows]).T
    shapes = [ARRAYS[header.array](n) for n in (factors or [np.ones(len(x))])[0]]
    offsets = lengths[:, None] * np.array(shapes, dtype=float)
    middles = [np.nanmax(offsets, axis=1) / 2 if header.location == MIDPOINTS else 0 * x]
    if header.array == POLE_DIPOLE and header.location == MIDPOINTS:
        middles.insert(0, offsets[:, [0, 2]].mean(axis=1))

    def astray(along: Array) -> tuple[int, float]:
        """Programs differ in a pole–dipole's middle. The right one gives the fewest electrodes."""
        steps = np.unique(np.round(along[np.isfinite(along)] / header.spacing / SAME)) * SAME
        return len(steps), float(np.mean(abs(steps - np.round(steps)) > SAME))

    along = min((offsets + (x - each)[:, None] for each in middles), key=astray)
    return np.dstack([along, 0 * along])


def _table(request: Request, rows: list[list[float]], numbers: Array, header: Header) -> Table:
    each, units = 2 if header.about_ip else 1, {}
    width = each * (2 if header.has_errors else 1)
    has_errors = header.has_errors and all(len(row) == width for row in rows)
    used = width if has_errors else each
    name_unused(request.path, [f"value {k + 1}" for k in range(used, max(map(len, rows)))])
    values = np.array([row[:used] for row in rows])
    columns = {header.value: values[:, 0]}
    if has_errors:
        columns["error"] = values[:, each] / abs(values[:, 0]).clip(1e-300)
        units["error"] = "1"
    if header.about_ip and "phase" in header.about_ip[0]:
        columns["phase"], units["phase"] = -values[:, 1], header.about_ip[1].strip(" \t,;")
    elif header.about_ip:
        columns["chargeability"] = values[:, 1]
    return Table(request.path, columns, numbers, units)


def _topography(request: Request, lines: Lines, along: Array, header: Header) -> Array | None:
    """Rows of an x as the readings have it, the same as a horizontal distance, and the height."""
    if lines.peek().startswith("topo"):
        lines.text()
    if not lines or not (flag := lines.whole(0, 1, ALONG_SURFACE)):
        return None
    points = np.array([lines.numbers()[:2] for _ in range(lines.whole())])
    first = points[max(lines.whole(), 1) - 1 if lines else 0, 0]
    points = points[np.argsort(points[:, 0])]
    profile = _levelled(points, is_taped=flag == ALONG_SURFACE)
    if flag != ALONG_SURFACE and (header.array not in GENERAL or header.location == ALONG_SURFACE):
        # The list is horizontal, yet the readings' x may be taped. Its length shows which.
        taped = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
        taped += first - np.interp(first, points[:, 0], taped)
        if along.max() - along.min() > points[-1, 0] - first + SAME * header.spacing:
            profile[:, 0] = taped
    if not points[0, 0] - header.spacing < along.min() < points[-1, 0]:
        if first == points[0, 0] and along.min() < first < along.max():
            warn(f"{request.path}: its topography begins at {first:g}. Before that it is level.")
            return profile
        warn(
            f"{request.path}: its topography is in other distances than its readings. Its point "
            f"at {first:g} was taken for the first electrode, as the file says."
        )
        profile[:, :2] += along.min() - first
    return profile


def _levelled(points: Array, *, is_taped: bool) -> Array:
    """Rows of x and height, with the horizontal distance between them."""
    distances, heights = points.T
    steps = np.sqrt(np.maximum(np.diff(distances) ** 2 - np.diff(heights) ** 2, 0))
    horizontal = distances[0] + np.append(0, np.cumsum(steps)) if is_taped else distances
    return np.column_stack([distances, horizontal, heights])


def _says_more(line: str) -> bool:
    """A file ends with flags, which are zero unless it has more to say."""
    return bool(re.search("[1-9]|[A-Za-z]{4}", line))
