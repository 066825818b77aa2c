"""Which files make a result, and how a new result takes the place of an earlier one."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..support.reporting import warn
from . import folder as folders
from .snapshot import (
    ARRAYS,
    CANDIDATES,
    CRACKS,
    FRAMES,
    INCLUSIONS,
    MOVIE,
    PICTURE,
    REPORT,
    SERIES,
    SUMMARY,
    write_json,
)
from .tables import TABLES

RESULT_FILES = (
    SUMMARY,
    ARRAYS,
    FRAMES,
    INCLUSIONS,
    PICTURE,
    REPORT,
    MOVIE,
    SERIES,
    CRACKS,
    CANDIDATES,
    *TABLES.values(),
    "field.vtu",
    "field.pvtu",
)


def check_result_destination(folder: Path, inputs: Iterable[Path]) -> None:
    folders.check_destination(folder, RESULT_FILES, inputs)
    if (folder / SUMMARY).exists() and not earlier_files(folder):
        raise InputError(
            f"{folder / SUMMARY} is not from a result, and would be overwritten. Choose another "
            "--out."
        )


def is_finished(folder: Path) -> bool:
    """Whether it holds a result, and not a series that was cut short."""
    if not earlier_files(folder):
        return False
    return not json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig")).get("partial")


def earlier_files(folder: Path) -> list[str]:
    """The files of the result that the folder holds now."""
    try:
        files = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))["files"]
        names = [*files.pop("pieces", []), *files.values()]
        return [
            name
            for name in names
            if name in RESULT_FILES or (Path(name).name == name and name.startswith("field_"))
        ]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return []


def publish_result(stage: Path, summary: dict[str, Any]) -> None:
    with folders.explained_failure(stage.parent):
        write_json(stage / SUMMARY, summary)
    stale = earlier_files(stage.parent)
    for message in folders.publish(stage, SUMMARY, stale=stale):
        warn(message)
