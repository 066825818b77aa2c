"""Text files, however an editor or a spreadsheet encoded them."""

import codecs
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, suggestion
from ..support.reporting import warn

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp932",
    "gb18030",
    "cp949",
    "mac_roman",
    "cp850",
)

LARGEST = 2**30  # bytes, also once unpacked: hours of frames
CELL_BYTES = 100  # of a spreadsheet's cell, while it is read
LARGEST_TEXT = 2**28  # text takes twenty times its size to read


def require_file(path: Path) -> None:
    try:
        if path.is_file():
            path.open("rb").close()
            return
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file is needed.")
        beside = sorted(each.name for each in path.parent.iterdir()) if path.parent.is_dir() else []
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    raise InputError(
        f"{path}: there is no such file. "
        f"{suggestion(path.name, beside) if beside else 'Check the path.'}"
    )


def check_size(path: Path, unpacked: int = 0, limit: int | None = None) -> None:
    """`unpacked` is what the file becomes in memory, in bytes."""
    if (size := max(path.stat().st_size, unpacked)) > (limit := limit or LARGEST):
        raise InputError(
            f"{path} is too large: it would take {size / 2**20:,.0f} MB of memory, and the limit "
            f"is {limit // 2**20:,} MB. Split it, or keep one frame in each file."
        )


def check_archive(path: Path, limit: int | None = None) -> None:
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(each.file_size for each in archive.infolist()), limit)


def first_text(start: bytes) -> str:
    """A file's first bytes as text, well enough to know its format by."""
    return _tidy(start.decode(_encoding(start), errors="replace"))


def decodings(path: Path) -> Iterator[str]:
    """The file's text.

    If it is not Unicode, one reading for each code page that could be meant, likeliest first.
    """
    require_file(path)
    check_size(path, limit=LARGEST_TEXT)
    raw = path.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        yield from _sheets(path)
        return
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x80\x04\x95", b"\x80\x05\x95")):
        raise InputError(
            f"{path} is an old workbook, an archive or a pickle. Save it as CSV or .xlsx."
        )
    encoding = _encoding(raw)
    try:
        yield _tidy(raw.decode(encoding))
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"{path} is cut short, or is not text. Save it again as UTF-8."
            ) from None
        for page in CODE_PAGES:
            yield _tidy(raw.removeprefix(codecs.BOM_UTF8).decode(page, errors="replace"))


def _encoding(raw: bytes) -> str:
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:400].count(0) > len(raw[:400]) / 4:
        return "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    return encoding


def _sheets(path: Path) -> list[str]:
    """Each sheet of an Excel workbook, with tabs between its cells. Formulas are never run."""
    import openpyxl

    def text(value: object, written: object) -> str:
        if value is None and written is not None:
            return "=formula that was never computed"
        return (
            ""
            if value is None
            else f"{value:.17e}"
            if type(value) is float
            else " ".join(str(value).split())
        )

    try:
        check_archive(path, LARGEST_TEXT)
        content = path.read_bytes()
        books = [
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=each)
            for each in (True, False)
        ]
        sheets = []
        for pair in zip(*(book.worksheets for book in books), strict=True):
            for sheet in pair:
                sheet.reset_dimensions()
            rows, cells = [], 0
            for both in zip(*(sheet.values for sheet in pair), strict=True):
                cells += len(both[0]) + 1
                check_size(path, CELL_BYTES * cells)
                row = list(map(text, *both))
                rows.append(row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)])
            while rows and not rows[-1]:
                rows.pop()
            width = max(map(len, rows), default=0)
            check_size(path, CELL_BYTES * width * len(rows))
            sheets.append("\n".join("\t".join(row + [""] * (width - len(row))) for row in rows))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds
        raise InputError(
            f"{path} is a damaged workbook, or another archive ({error}). Save it as CSV."
        ) from None
    named = zip(books[0].sheetnames, sheets, strict=False)
    filled = [name for name, each in named if len(re.findall(r"(?m)^[-+\d\t].*\d", each)) > 3]
    if len(filled) > 1:
        warn(
            f"{path} has several sheets of numbers ({', '.join(filled)}). Only the first that "
            "fits is read: save any other as a file of its own."
        )
    return [each for each in sheets if each.strip()] or [""]


def _tidy(text: str) -> str:
    return (
        text.replace("\ufeff", "")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .rstrip("\x1a\0")
    )
