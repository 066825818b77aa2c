"""Fill a folder so that it is never half written, and no input is overwritten."""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from .snapshot import INCLUSIONS, PICTURE, SUMMARY

RESULT_FILES = (SUMMARY, INCLUSIONS, PICTURE, "field.vtu", "field.pvtu")


def check_destination(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Find out before the work, not after it, that its outcome could not be saved.

    Creates nothing.
    """
    with explained_failure(folder):
        existing = next(
            each for each in (folder.absolute(), *folder.absolute().parents) if each.exists()
        )
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(
                f"Nothing can be written to {folder}: {existing} is not a writable folder. Choose "
                "another."
            )
        sources = [each for each in inputs if each.exists()]
        for target in (folder / name for name in names):
            if target.is_dir() or (
                target.exists() and any(target.samefile(source) for source in sources)
            ):
                kind = "a folder" if target.is_dir() else "one of the inputs"
                raise InputError(
                    f"{target} is {kind}, and would be overwritten. Choose another place with "
                    "--out."
                )


def check_result_destination(folder: Path, inputs: Iterable[Path]) -> None:
    check_destination(folder, RESULT_FILES, inputs)
    if (folder / SUMMARY).exists() and not earlier_files(folder):
        raise InputError(
            f"{folder / SUMMARY} is not from a result, and would be overwritten. Choose another "
            "--out."
        )


def earlier_files(folder: Path) -> list[str]:
    """The files of the result that the folder holds now."""
    try:
        files = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["files"]
        names = [
            files["field"],
            *files.get("pieces", []),
            *([PICTURE] if "picture" in files else []),
        ]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    return [
        name
        for name in names
        if name in RESULT_FILES or (Path(name).name == name and name.startswith("field_"))
    ]


def new_stage(folder: Path) -> Path:
    """A place to write in first, on the same file system."""
    with explained_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))


def publish(stage: Path, last: str, *, stale: Iterable[str] = ()) -> None:
    """Move the staged files up.

    `last` marks a complete folder, so it goes first and comes back last.
    """
    folder = stage.parent
    with explained_failure(folder):
        for name in (last, *stale):
            (folder / name).unlink(missing_ok=True)
        for file in sorted(stage.iterdir(), key=lambda file: file.name == last):
            file.replace(folder / file.name)


@contextmanager
def explained_failure(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Nothing can be written to {place}: {error.strerror or error}.") from None
