"""Tables of numbers, as people save them: any separator, any encoding, a title above the header."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, suggestion
from ..support.arrays import Array
from .numbers import MISSING, NumberReader, tidy
from .text import decodings

SEPARATORS = (",", ";", "\t", "|", " ")
HEADER_WITHIN = 200  # lines
COMMENT = re.compile(
    r"\s*(#(?![A-Z][A-Z/0]+[!?]?([,;\t|]|$))|```)"
)  # but not a spreadsheet's #DIV/0!
UNIT = re.compile(r"\s*(\(.*\)|\[.*\])\s*$")


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, Array]
    lines: Array
    """Each row's line in the file, from 1."""

    def stack(self, names: Sequence[str]) -> Array:
        return np.column_stack([self.columns[name] for name in names])

    def refuse(self, wrong: Array, problem: str) -> None:
        """Raise for the first of the rows that are `wrong`."""
        if wrong.any():
            raise InputError(f"{self.path}, line {self.lines[wrong.argmax()]}: {problem}")


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """The named columns, with NaN for missing values.

    Names match whatever their case, spaces or (units).
    """
    lines, start, separator = _find_header(path, required)
    header = _split(lines[start], separator)
    places = {name: _matches(name, header) for name in [*required, *optional]}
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
    rows = {}
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        cells = _split(line, separator)
        if not "".join(cells).strip() or cells == header or COMMENT.match(line):
            continue
        if len(cells) <= max(wanted.values()) or "".join(cells[len(header) :]).strip():
            cause = (
                "Is the file cut short?"
                if len(cells) < len(header)
                else "With decimal commas, separate by semicolons."
            )
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells, but the header has {len(header)}. "
                f"{cause}"
            )
        row = [tidy(cells[place]) for place in wanted.values()]
        is_units = number == start + 2 and not re.search(r"\d", "".join(row))
        if not is_units and not MISSING.issuperset(row):
            rows[number] = row
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    read = NumberReader(cell for row in rows.values() for cell in row)
    values = np.zeros((len(rows), len(wanted)))
    for index, (number, row) in enumerate(rows.items()):
        for column, (name, cell) in enumerate(zip(wanted, row, strict=True)):
            try:
                values[index, column] = read(cell)
            except ValueError as error:
                raise InputError(
                    f"{path}, line {number}, column '{name}': '{cell[:40]}' {error}."
                ) from None
    return Table(path, dict(zip(wanted, values.T, strict=True)), np.array(list(rows)))


def _find_header(path: Path, required: Sequence[str]) -> tuple[list[str], int, str]:
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    for text in decodings(path):
        lines = text.split("\n")
        for start, line in enumerate(lines[:HEADER_WITHIN]):
            for separator in SEPARATORS:
                header = _split(line, separator)
                found = sum(bool(_matches(name, header)) for name in required)
                if found == len(required) and not _is_title(header, lines[start + 1 :], separator):
                    return lines, start, separator
                nearest = max(nearest, (found, start, header), key=lambda each: each[0])
    found, start, header = nearest
    if found in (0, len(required)):
        raise InputError(
            f"{path}: no header names the columns {', '.join(required)} above rows of numbers."
        )
    missing = next(name for name in required if not _matches(name, header))
    names = [cell.strip() for cell in header if cell.strip()]
    raise InputError(
        f"{path}, line {start + 1}: there is no column '{missing}'. {suggestion(missing, names)}"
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
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _matches(name: str, header: list[str]) -> list[int]:
    exact = [place for place, cell in enumerate(header) if cell.strip() == name]
    loose = [place for place, cell in enumerate(header) if _key(cell) == _key(name)]
    return (
        exact
        or loose
        or [place for place, cell in enumerate(header) if _key(UNIT.sub("", cell)) == _key(name)]
    )


def _key(name: str) -> str:
    return re.sub(r"[\s_\u200b]", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#%'")
