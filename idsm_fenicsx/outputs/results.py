"""Which files make a result, and how a new result takes the place of an earlier one."""

import json
import time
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

UNFINISHED = "unfinished"  # the folder in which a series or a batch grows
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


def check_result_destination(
    folder: Path, inputs: Iterable[Path], *, is_batch: bool = False
) -> None:
    folders.check_destination(folder, RESULT_FILES, inputs)
    if folder.is_dir():
        with folders.claimed(folder):
            holds_batch = (folder / FRAMES).is_file() and stills_in(folder)
        if holds_batch and not (is_batch or (folder / SUMMARY).exists()):
            raise InputError(f"{folder} holds a batch. Choose another --out.")
    if (folder / SUMMARY).exists() and not earlier_files(folder):
        raise InputError(
            f"{folder / SUMMARY} is not from a result, and would be overwritten. Choose another "
            "--out."
        )


def stills_in(folder: Path) -> list[Path]:
    """The folders of a batch's stills."""
    return sorted(each for each in folder.glob("frame-*") if (each / folders.LEDGER).is_file())


def move_result(source: Path, folder: Path) -> None:
    """A whole result, in the place of any that is there."""
    summary = json.loads((source / SUMMARY).read_bytes())
    with folders.staged(folder) as stage, folders.explained_failure(folder):
        for name in earlier_files(source):
            (source / name).replace(stage / name)
        publish_result(stage, summary)
    folders.remove_ours(source)


def today() -> str:
    return time.strftime("%Y-%m-%d")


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
    with folders.claimed(stage.parent):
        for message in folders.publish(stage, SUMMARY, stale=earlier_files(stage.parent)):
            warn(message)
