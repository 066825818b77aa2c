"""Fill a folder so that it is never half written, and nothing of the user's is lost.

A ledger in the folder holds the checksum of every file that the package wrote there. Any other
file that is in the way is moved aside, never overwritten.
"""

import fcntl
import hashlib
import itertools
import json
import logging
import os
import shutil
import signal
import struct
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from ..errors import InputError

LEDGER = ".idsm-files"
PNG_END = b"\0\0\0\0IEND\xaeB`\x82"
PATIENCE = 5.0  # seconds: another run that only publishes is done by then

_claimed: set[Path] = set()


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """No other process writes to the folder meanwhile. The claim ends with this one's life."""
    if (key := folder.resolve()) in _claimed:
        yield
        return
    with explained_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
        handle, deadline = os.open(folder, os.O_RDONLY), time.monotonic() + PATIENCE
    try:
        while not _locked(handle):
            if time.monotonic() > deadline:
                raise InputError(f"Another run is writing to {folder}. Choose another --out.")
            time.sleep(0.05)
        _claimed.add(key)
        yield
    finally:
        _claimed.discard(key)
        os.close(handle)


def _locked(handle: int) -> bool:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network file systems have no locks
        return not isinstance(error, BlockingIOError)
    return True


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C and SIGTERM wait for the end of the block."""
    is_main, caught = threading.current_thread() is threading.main_thread(), list[int]()
    numbers = [
        each
        for each in (signal.SIGINT, signal.SIGTERM)
        if is_main and signal.getsignal(each) is not None
    ]
    before = {
        each: signal.signal(each, lambda number, _: caught.append(number)) for each in numbers
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def remove_ours(folder: Path) -> None:
    """What the package wrote there, and the folder too unless something else is in it."""
    with explained_failure(folder):
        for file in [each for each in folder.iterdir() if each.is_file() and is_ours(each)]:
            file.unlink()
        (folder / LEDGER).unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()


def check_destination(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Find out before the work, not after it, that it could not be saved. Creates nothing."""
    with explained_failure(folder):
        places = (folder.absolute(), *folder.absolute().parents)
        existing = next(each for each in places if each.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(
                f"Nothing can be written to {folder}: {existing} is not a writable folder. Choose "
                "another."
            )
        sources = [each for each in inputs if each.exists()]
        for target in (folder / name for name in names):
            if target.is_dir() or (target.exists() and any(map(target.samefile, sources))):
                kind = "a folder" if target.is_dir() else "one of the inputs"
                raise InputError(
                    f"{target} is {kind}, and would be overwritten. Choose another place with "
                    "--out."
                )


def is_ours(file: Path) -> bool:
    """Whether the package wrote the file as it is now."""
    return not file.is_symlink() and _entry(file) in _ledger(file.parent)


def move_aside(file: Path) -> str:
    """Rename it to NAME.kept-N.SUFFIX, and return a sentence that says so."""
    names = (file.with_name(f"{file.stem}.kept-{n}{file.suffix}") for n in itertools.count(1))
    free = next(each for each in names if not os.path.lexists(each))
    file.rename(free)
    return f"{file} was in the way and may be yours, so it is now {free.name}."


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A place to write in first, on the same file system."""
    with explained_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def publish(stage: Path, last: str, *, stale: Iterable[str] = ()) -> list[str]:
    """Move the staged files up, and remove the `stale` ones. Returns what the user must be told.

    `last` marks a complete folder, so it goes first and comes back last.
    """
    folder, said = stage.parent, []
    with claimed(folder), uninterrupted(), explained_failure(folder):
        new = sorted(stage.iterdir(), key=lambda file: file.name == last)
        names = dict.fromkeys([last, *(file.name for file in new), *stale])
        earlier, written = _ledger(folder), {_entry(file) for file in new}
        _write_ledger(stage, earlier | written)  # whenever the run dies, both sets are known
        for file in (folder / name for name in names if os.path.lexists(folder / name)):
            if not file.is_symlink() and file.is_file() and _entry(file) in earlier | written:
                file.unlink()
            else:
                said.append(move_aside(file))
        for file in new:
            file.replace(folder / file.name)
        _write_ledger(stage, {each for each in earlier if each[0] not in names} | written)
    return said


@contextmanager
def written_whole(file: str | os.PathLike[str]) -> Iterator[str]:
    """A path to write one file to. It takes the file's place when the block ends."""
    target = Path(file)
    with staged(target.parent) as stage:
        yield str(stage / target.name)
        for message in publish(stage, target.name):
            logging.getLogger("idsm_fenicsx").warning("%s", message)


def adopt(files: list[Path]) -> None:
    """Enter files in the ledger that the package has gone on writing in place."""
    folder, names = files[0].parent, {file.name for file in files}
    with staged(folder) as stage, explained_failure(folder):
        others = {each for each in _ledger(folder) if each[0] not in names}
        _write_ledger(stage, others | {_entry(file) for file in files})


def publish_picture(source: Path, target: Path) -> list[str]:
    """A lone picture carries its checksum within, so that it needs no ledger."""
    stamped = STAMPS[target.suffix.lower()]
    with explained_failure(target):
        source.write_bytes(stamped(source.read_bytes().removesuffix(PNG_END)))
        old = target.read_bytes() if target.is_file() else b""
        is_own = old == stamped(old[: -len(stamped(b""))]) and not target.is_symlink()
        said = [move_aside(target)] if old and not is_own else []
        source.replace(target)
    return said


def _commented(pattern: bytes, body: bytes) -> bytes:
    return body + pattern % hashlib.sha256(body).hexdigest().encode()


def _stamped(body: bytes) -> bytes:
    chunk = b"tEXtidsm\0" + hashlib.sha256(body).hexdigest().encode()
    return (
        body
        + struct.pack(">I", len(chunk) - 4)
        + chunk
        + struct.pack(">I", zlib.crc32(chunk))
        + PNG_END
    )


@contextmanager
def explained_failure(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Nothing can be written to {place}: {error.strerror or error}.") from None


def _entry(file: Path) -> tuple[str, str]:
    with file.open("rb") as content:
        return file.name, hashlib.file_digest(content, "sha256").hexdigest()


def _ledger(folder: Path) -> set[tuple[str, str]]:
    with suppress(OSError, ValueError, TypeError):
        return {(name, digest) for name, digest in json.loads((folder / LEDGER).read_bytes())}
    return set()


def _write_ledger(stage: Path, entries: set[tuple[str, str]]) -> None:
    (stage / LEDGER).write_text(json.dumps(sorted(entries)))
    (stage / LEDGER).replace(stage.parent / LEDGER)


STAMPS: dict[str, Callable[[bytes], bytes]] = {
    ".png": _stamped,
    ".pdf": partial(_commented, b"%%idsm %s\n"),
    ".svg": partial(_commented, b"<!-- idsm %s -->\n"),
}
