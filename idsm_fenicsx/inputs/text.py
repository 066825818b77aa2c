"""Text files, however an editor or a spreadsheet encoded them."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, suggestion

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


def decodings(path: Path) -> Iterator[str]:
    """The file's text.

    If it is not Unicode, one reading for each code page that could be meant, likeliest first.
    """
    require_file(path)
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        yield _tidy(raw.decode(encoding))
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"{path} is cut short, or is not text. Save it again as UTF-8."
            ) from None
        for page in CODE_PAGES:
            yield _tidy(raw.removeprefix(codecs.BOM_UTF8).decode(page, errors="replace"))


def _tidy(text: str) -> str:
    return (
        text.replace("\ufeff", "")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .rstrip("\x1a\0")
    )
