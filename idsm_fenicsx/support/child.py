"""Run one of the package's functions in a process of its own."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any


class ChildDiedError(RuntimeError):
    """It ended without an answer, as when a library crashes. The message is its last line."""


def in_child[T](function: Callable[..., T], *arguments: Any) -> T:
    """Its answer, or its error."""
    # The child must not take itself for a rank of the parent's MPI job.
    launchers = ("PMI", "OMPI_", "SLURM_")
    environment = {key: each for key, each in os.environ.items() if not key.startswith(launchers)}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    # Not pipes: once PETSc is loaded, writing to a child that has died kills this process too.
    with tempfile.TemporaryDirectory() as folder:
        question, answer = Path(folder, "question"), Path(folder, "answer")
        question.write_bytes(pickle.dumps((function, arguments)))
        command = [sys.executable, "-P", "-m", __name__, folder]
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, check=False
        )
        if done.returncode or not answer.exists():
            said = done.stderr.decode(errors="replace").strip().splitlines()
            raise ChildDiedError(said[-1] if said and done.returncode > 0 else "")
        outcome: T = pickle.loads(answer.read_bytes())
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _answer(folder: Path) -> None:
    function, arguments = pickle.loads((folder / "question").read_bytes())
    try:
        outcome = function(*arguments)
    except Exception as error:
        outcome = error
    (folder / "answer").write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
