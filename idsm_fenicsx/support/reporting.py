"""Progress and warnings. Both go through the logger `idsm_fenicsx`, and only rank 0 speaks."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from tqdm import tqdm

log = logging.getLogger("idsm_fenicsx")
_collectors: list[list[str]] = []
_bars: list[tqdm] = []


class Doubt(str):
    """A warning that lowers an answer's trust. The manual lists the codes."""

    code: str

    @classmethod
    def of(cls, code: str, message: str) -> "Doubt":
        said = cls(message)
        said.code = code
        return said


def doubt(code: str, message: str) -> None:
    warn(Doubt.of(code, message))


def inform(message: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        log.info("%s", message)


def warn(message: str) -> None:
    """Tell the user, and keep the message for the result's summary."""
    repeated = any(message in collected for collected in _collectors)
    for collected in _collectors:
        if message not in collected:
            collected.append(message)
    if MPI.COMM_WORLD.rank == 0 and not repeated:
        log.warning("%s", message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    _collectors.append([])
    try:
        yield _collectors[-1]
    finally:
        _collectors.pop()


@contextmanager
def muted() -> Iterator[None]:
    """For a rehearsal, whose warnings the real run will repeat if they hold."""
    hidden, level = _collectors.copy(), log.level
    _collectors.clear()
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        _collectors[:] = hidden
        log.setLevel(level)


@contextmanager
def progress_bar(label: str, steps: int | None = None, unit: str = "it") -> Iterator[tqdm]:
    """A bar that appears once the work has lasted a second, if the logger is at level INFO."""
    silent = MPI.COMM_WORLD.rank > 0 or not log.isEnabledFor(logging.INFO)
    terminal = sys.stderr.isatty()
    interval = 0.2 if terminal else 5.0  # a log file keeps every line
    options = {"delay": max(1.0, interval), "mininterval": interval, "miniters": 0}
    with tqdm(
        desc=label, total=steps, unit=unit, disable=silent, leave=not terminal, **options
    ) as bar:
        _bars.append(bar)
        try:
            yield bar
        finally:
            _bars.pop()


def tick() -> None:
    """Count a step of work whose length is not known, and keep the clock of any other running."""
    if shown := [each for each in _bars if not each.disable]:
        shown[-1].update(1 if shown[-1].total is None else 0)


def repeat_on_all(comm: MPI.Intracomm, warnings: list[str]) -> None:
    """Give the other ranks the warnings that rank 0 met alone. Collective."""
    for message in comm.bcast(warnings):
        if comm.rank > 0:
            warn(message)


def counted(count: int, noun: str, plural: str = "") -> str:
    number = f"{count:,}" if count else "no"
    return f"{number} {noun if count == 1 else plural or noun + 's'}"
