"""Tables of numbers, as people save them: any separator, any encoding, a title above the header."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError, suggestion
from ..support.arrays import Array
from ..support.reporting import warn
from .lengths import PREFIXES, conversion, metres, ohm_metres
from .numbers import MISSING, NumberReader, tidy
from .text import decodings

SEPARATORS = (",", ";", "\t", "|", " ")
HEADER_WITHIN = 200  # lines that are not empty
LONG_TABLE = 1000  # rows
NUMERIC = re.compile(r"(?=.*\d)(?:[-+−\d.,;|e\s\"']|nan|#n/a)*")
NUMBER = re.compile(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?")
DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
NAMED = re.compile(
    r"(?i)(^|[,;|\s#\"])([abmnxy]|[cpiv][12+-])\s*(\(.*?\)|\[.*?\])?\"?[,;|\s].*\b([abmnxy]|[cpiv][12+-])(\W|$)"
)
COMMENT = re.compile(
    r"\s*(#(?![A-Z][A-Z/0]+[!?]?([,;\t|]|$))|```)"
)  # but not a spreadsheet's #DIV/0!
UNIT = re.compile(
    r"\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^][]*)\]|(?:/|\s+in\s+|[_\s])\s*"
    r"([kmuµμn]?(?:[AV]|S/c?m|(?:Ω|[Oo]hms?)(?:[-.·* _]?(?:c?m|ft))?)|deg|m?rad|[cmk]m|ft|%)"
    r"|(?:/|\s+in\s+|_)\s*(m))\s*$"
)
BRACKETED = re.compile(r"(?<=\w) ?([(\[][^][()]*[)\]])")  # a unit, which stays with its name
UNIT_NAMES = {
    "A": "a|amps?|amperes?",
    "V": "v|volts?",
    "Ω": "ω|ohms?|v/a",
    "°": "°|o|deg|degrees?",
    "s": "s|sec|seconds?",
}
SECONDS = {"min": 60.0, "h": 3600.0, "d": 86400.0}
SECONDS |= {"minutes": 60.0, "hours": 3600.0, "days": 86400.0}
SCALED = re.compile(r"[kMGmuµμn](V|A|s|Hz)|min|h")  # units that are easily taken for their base
TOTAL = re.compile(r"(?i)\W*((sub|grand )?totals?|sum|mean|average|median|st\.?\s?dev)\W*")
MOST_NAMED = 8  # columns that are not used
LONG_PREFIXES = {"kilo": "k", "milli": "m", "micro": "u", "nano": "n"}

type Names = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, Array]
    lines: Array
    """Each row's line in the file, from 1."""
    units: Mapping[str, str] = field(default_factory=dict)
    """As written in or below the header."""

    def in_units(self, name: str, unit: str) -> Array:
        """The column without a prefix such as milli, or for an angle, in degrees."""
        written = unicodedata.normalize("NFKC", self.units.get(name, "")).strip(" ()[]")
        for long, short in LONG_PREFIXES.items():
            written = re.sub(f"(?i)^{long}", short, written)
        if unit == "°" and written.lower() in ("rad", "radians", "mrad"):
            return np.degrees(self.columns[name]) * (1e-3 if written.lower() == "mrad" else 1)
        if unit == "s" and written.lower() in SECONDS:
            return self.columns[name] * SECONDS[written.lower()]
        if written.isupper() and len(written) == 2:  # a header in capitals
            written = written.lower()
        if match := re.fullmatch(
            f"([kMmuμn]?)(?i:{UNIT_NAMES[unit]})(?: ?(?:rms|pp|pk))?", written
        ):
            return self.columns[name] * PREFIXES[match[1]]
        if written.lower() not in ("", "-", "a.u.", "au"):
            warn(
                f"{self.path}: the unit '{written[:20]}' of '{name}' is unknown, and was not "
                "converted."
            )
        return self.columns[name]

    def resistivities(self, name: str, unit: str | None) -> Array:
        """That column in ohms times that unit of length, or else in Ω m."""
        written = self.units.get(name, "").strip(" ()[]")
        if not written:
            return self.columns[name]
        if (size := ohm_metres(written)) is None:
            raise InputError(
                f"{self.path}: '{written[:20]}' is no unit of resistivity. Write Ohm m or Ohm ft."
            )
        return self.columns[name] * size / (metres(unit) or 1.0)

    def name_units(self, names: Iterable[str], remedy: str) -> None:
        """For columns whose unit only the rest of the case could confirm."""
        written = {self.units.get(name, "").strip(" ()[]") for name in names}
        if scaled := sorted(filter(SCALED.fullmatch, written)):
            warn(
                f"{self.path} has numbers in {' and '.join(scaled)}, which are taken as they "
                f"stand. {remedy}"
            )

    def lengths(self, names: Sequence[str], unit: str | None) -> Array:
        """Those columns in that unit; or without one, in the first that any of them names."""
        written = [self.units.get(name) for name in names]
        first = next(filter(metres, written), None)  # it holds for those that name none
        unit = unit if metres(unit) else first
        return self.stack(names) * [conversion(each or first, unit) for each in written]

    def rows(self, chosen: Array) -> "Table":
        columns = {name: each[chosen] for name, each in self.columns.items()}
        return Table(self.path, columns, self.lines[chosen], self.units)

    def stack(self, names: Sequence[str]) -> Array:
        return np.column_stack([self.columns[name] for name in names])

    def refuse(self, wrong: Array, problem: str) -> None:
        """Raise for the first of the rows that are `wrong`."""
        if wrong.any():
            raise InputError(f"{self.path}, line {self.lines[wrong.argmax()]}: {problem}")


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    names: Names | None = None,
    *,
    lenient: Sequence[str] = (),
    prepare: Callable[[str], str] = str,
) -> Table:
    """The named columns, with NaN for missing values. `names` lists other names for them.

    Names match whatever their case, spaces or (units). A `lenient` column is left out if it holds
    anything but numbers, such as dates. `prepare` may rewrite the text, line for line.
    """
    lines, start, separator = _find_header(path, required, names or {}, prepare)
    header = _split(lines[start], separator)
    places = {name: _matches(name, header, names or {}) for name in [*required, *optional]}
    sample = [_split(line, separator) for line in lines[start + 2 : start + 6] if line.strip()]
    for name in lenient:
        cells = [row[place] for place in places[name] for row in sample if place < len(row)]
        if len(places[name]) > 1 or not all(NUMBER.fullmatch(tidy(cell)) for cell in cells):
            places[name] = []
    for name, found in places.items():
        if len(found) > 1:
            raise InputError(
                f"{path}, line {start + 1}: {len(found)} columns are called '{name}'. Rename all "
                "but one."
            )
    wanted = {name: found[0] for name, found in places.items() if found}
    if len(set(wanted.values())) < len(wanted):
        raise InputError(
            f"{path}, line {start + 1}: one column would serve as two of {', '.join(wanted)}."
        )
    written = {name: UNIT.search(header[place]) for name, place in wanted.items()}
    units = {name: next(filter(None, each.groups()), "") for name, each in written.items() if each}
    shown = [_split(line, separator) for line in lines[start + 1 : start + HEADER_WITHIN]]
    name_unused(
        path,
        (
            name.strip()
            for place, name in enumerate(header)
            if place not in wanted.values() and _tells(row[place] for row in shown if row[place:])
        ),
    )

    if (plain := _plain_rows(lines[start + 1 :], separator, len(header))) is not None:
        columns = {name: plain[:, place] for name, place in wanted.items()}
        return Table(path, columns, start + 2 + np.arange(len(plain)), units)
    rows = {}
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        cells = _split(line, separator)
        if not "".join(cells).strip() or cells == header or COMMENT.match(line):
            continue
        if label := next((each for each in cells[:2] if TOTAL.fullmatch(each)), None):
            warn(
                f"{path}, line {number}: the row '{label.strip()}' is no reading, and is left out."
            )
            continue
        if len(cells) <= max(wanted.values()) or "".join(cells[len(header) :]).strip():
            cause = (
                "Complete the row, or delete it."
                if len(cells) < len(header)
                else "With decimal commas, separate by semicolons."
            )
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells, but the header has {len(header)}. "
                f"{cause}"
            )
        row = [tidy(cells[place]) for place in wanted.values()]
        if number == start + 2 and not re.search(r"\d", "".join(row)):
            units |= {
                name: unit for name, place in wanted.items() if (unit := cells[place].strip(" -"))
            }
        elif not MISSING.issuperset(row):
            rows[number] = row
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    values = _numbers(path, rows, list(wanted))
    return Table(path, dict(zip(wanted, values.T, strict=True)), np.array(list(rows)), units)


def name_unused(path: Path, names: Iterable[str]) -> None:
    if listed := [f"'{name[:30]}'" for name in names if name]:
        more = f" and {len(listed) - MOST_NAMED} more" if len(listed) > MOST_NAMED else ""
        warn(f"{path}: these columns are not used: {', '.join(listed[:MOST_NAMED])}{more}.")


def _tells(cells: Iterable[str]) -> bool:
    """Whether a column holds numbers, other than zeros or the rows' own."""
    filled = [each for each in map(tidy, cells) if each not in MISSING]
    values = [float(each.replace(",", ".")) for each in filled if NUMBER.fullmatch(each)]
    is_count = len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()
    return 2 * len(values) >= len(filled) and any(values) and not is_count


def bare_numbers(path: Path, most_columns: int = 0) -> Array | None:
    """A table without named electrodes or axes. Titles above its numbers are passed over.

    So is a first column of row numbers, unless there are no more than `most_columns`.
    """
    lines = next(decodings(path)).split("\n")
    numbered = [
        (i, line)
        for i, line in enumerate(lines, start=1)
        if line.strip(" \t,;|") and not COMMENT.match(line)
    ]
    titles = list(itertools.takewhile(lambda pair: not _is_row(pair[1]), numbered))
    numbered = numbered[len(titles) :]
    if not numbered or any(NAMED.search(line) for line in lines[: numbered[0][0] - 1]):
        return None
    sample = [line for _, line in numbered[:HEADER_WITHIN]]
    separator = next((each for each in ";\t|" if each in sample[0]), " ")
    if separator == " " and "," in sample[0]:
        is_decimal = all(DECIMAL_COMMA.fullmatch(cell) for line in sample for cell in line.split())
        separator = " " if is_decimal else ","
    rows = {i: [tidy(cell) for cell in _split(line, separator)] for i, line in numbered}
    width = max(
        max((k + 1 for k, cell in enumerate(row) if cell), default=0) for row in rows.values()
    )
    for number, row in rows.items():
        if len(row) < width:
            raise InputError(
                f"{path}, line {number}: {len(row)} cells, but other rows have {width}. So it is "
                "no table, and its format is unknown. Complete the row, or export a table."
            )
    values = _numbers(
        path, {i: row[:width] for i, row in rows.items()}, [str(k + 1) for k in range(width)]
    )
    written = [any(row[column] for row in rows.values()) for column in range(width)]
    values = values[:, written.index(True) :]  # a table may begin in any column of its sheet
    counts = (
        values.shape[1] > max(most_columns, 1)
        and (np.diff(values[:, 0]) == 1).all()
        and values[0, 0] in (0, 1)
    )
    return values[:, 1:] if counts and len(values) > 2 else values  # a column of row numbers


def _is_row(line: str) -> bool:
    """A row of numbers with a bad cell is no title: it must be refused, not passed over."""
    words = [word for word in re.split(r"[\s;|,]+", tidy(line)) if word]
    numeric = sum(bool(NUMERIC.fullmatch(word)) for word in words)
    return bool(NUMERIC.fullmatch(tidy(line))) or numeric > max(8, 0.8 * len(words))


def _numbers(path: Path, rows: Mapping[int, list[str]], names: Sequence[str]) -> Array:
    read = NumberReader(cell for row in rows.values() for cell in row)
    values = np.zeros((len(rows), len(names)))
    for index, (number, row) in enumerate(rows.items()):
        for column, (name, cell) in enumerate(zip(names, row, strict=True)):
            try:
                values[index, column] = read(cell)
            except ValueError as error:
                raise InputError(
                    f"{path}, line {number}, column '{name}': '{cell[:40]}' {error}."
                ) from None
    return values


def _plain_rows(lines: list[str], separator: str, width: int) -> Array | None:
    """Long tables are written by programs, and NumPy reads those fifty times as fast."""
    lines = lines[:-1] if lines and not lines[-1].strip() else lines
    if len(lines) < LONG_TABLE:
        return None
    try:
        values = np.loadtxt(lines, delimiter=separator.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(lines), width) and np.isfinite(values).all() else None


def _find_header(
    path: Path, required: Sequence[str], names: Names, prepare: Callable[[str], str]
) -> tuple[list[str], int, str]:
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    for text in decodings(path):
        lines = prepare(text).split("\n")
        filled = (each for each in enumerate(lines) if each[1].strip())
        for start, line in itertools.islice(filled, HEADER_WITHIN):
            for separator in SEPARATORS:
                header = _split(line, separator)
                found = sum(bool(_matches(name, header, names)) for name in required)
                if found == len(required) and not _is_title(
                    header, lines[start + 1 : start + HEADER_WITHIN], separator
                ):
                    return lines, start, separator
                nearest = max(nearest, (found, start, header), key=lambda each: each[0])
    found, start, header = nearest
    if found in (0, len(required)):
        raise InputError(
            f"{path}: no header names the columns {', '.join(required)} above rows of numbers, so "
            "its format is unknown. If it is an instrument's own, export a table."
        )
    missing = next(name for name in required if not _matches(name, header, names))
    present = [cell.strip() for cell in header if cell.strip()]
    raise InputError(
        f"{path}, line {start + 1}: there is no column '{missing}'. {suggestion(missing, present)}"
    )


def _is_title(header: list[str], following: list[str], separator: str) -> bool:
    """A sentence may happen to mention every column; a header is followed by rows that have its
    separator.
    """
    row = next((line for line in following if line.strip() and not COMMENT.match(line)), None)
    return separator == " " and row is not None and len(_split(row, separator)) != len(header)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.lstrip("#% ").split())
        line = BRACKETED.sub(lambda unit: unit[1].replace(" ", "_"), line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _matches(name: str, header: list[str], names: Names) -> list[int]:
    if exact := [place for place, cell in enumerate(header) if cell.strip() == name]:
        return exact
    for wanted in ({_key(name)}, set(names.get(name, ()))):
        for cells in (header, [UNIT.sub("", cell) for cell in header]):
            if found := [place for place, cell in enumerate(cells) if _key(cell) in wanted]:
                return found
    return []


def _key(name: str) -> str:
    return re.sub(r"[\s_\u200b]", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#%'")
