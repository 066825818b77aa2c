"""Numbers as spreadsheets in any locale write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "—"}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
GROUP_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")
OTHER = {".": ",", ",": "."}


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = (
            unicodedata.normalize("NFKC", cell)
            .replace("−", "-")
            .replace("–", "-")
            .replace("\u200b", "")
        )
    cell = cell.strip().lower().removeprefix("'")
    return GROUP_SPACE.sub("", cell)


class NumberReader:
    """1,234 can be read two ways, so the other cells of the table decide.

    `cells` must be tidied.
    """

    def __init__(self, cells: Iterable[str]) -> None:
        self._decimal_marks: set[str] = set()
        self._groups_thousands = False
        for cell in cells:
            if not EITHER.fullmatch(cell) and (mark := _decimal_mark(cell)):
                self._decimal_marks.add(mark)
                self._groups_thousands |= OTHER[mark] in cell

    def __call__(self, cell: str) -> float:
        """Raises ValueError with the reason."""
        if cell in MISSING:
            return math.nan
        mark = self._settle(cell) if EITHER.fullmatch(cell) else _decimal_mark(cell) or "."
        whole, point, rest = cell.partition(mark)
        if GROUPED[OTHER[mark]].fullmatch(whole):
            whole = whole.replace(OTHER[mark], "")
        plain = (whole + ("." if point else "") + rest).replace("d", "e")
        if not NUMBER.fullmatch(plain) or math.isinf(float(plain)):
            raise ValueError(
                "is not a finite number. Correct it, or leave the cell empty if the reading is "
                "missing"
            )
        return float(plain)

    def _settle(self, cell: str) -> str:
        mark = cell[-4]
        if self._decimal_marks == {mark} or (mark == "." and "," not in self._decimal_marks):
            return mark
        if self._decimal_marks == {OTHER[mark]} and self._groups_thousands:
            return OTHER[mark]
        raise ValueError(
            f"is ambiguous: '{mark}' may mark decimals or thousands, and the other cells do not "
            "settle it. "
            "Save the table with decimal points and no thousands separators"
        )


def _decimal_mark(cell: str) -> str | None:
    last = max(cell.rfind("."), cell.rfind(","))
    if last < 0:
        return None
    return cell[last] if cell.count(cell[last]) == 1 else OTHER[cell[last]]


def numbers_of(line: str) -> list[float]:
    """The numbers on a line of an instrument's file.

    Commas part them, unless something else does.
    """
    cells = line.replace(";", " ").replace('"', " ").split()
    if (len(cells) == 1 and (cells[0].count(",") > 1 or "." in line)) or ", " in line:
        cells = line.replace(",", " ").replace('"', " ").split()
    return [float(cell.replace(",", ".").replace("−", "-")) for cell in cells]
