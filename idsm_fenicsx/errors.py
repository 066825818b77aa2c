"""The three ways a run can fail. Each is raised on all ranks together."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The user's input cannot be used. The message names the place, the cause and the remedy."""


class SolverError(RuntimeError):
    """A PETSc solver did not converge. The message gives PETSc's reason."""

    result: Any = None
    """If only the fit failed, the result with the sampled image."""


class SetupError(RuntimeError):
    """The machine lacks something. The message says what to install."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, and lists them all."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    listing = f"Known: {', '.join(choices[:40]) or 'none'}{', ...' if len(choices) > 40 else ''}."
    return f"Did you mean '{nearest[0]}'? {listing}" if nearest else listing


def require(value: object, kinds: Any, name: str, wanted: str) -> None:
    """Refuse an argument of a wrong type at once."""
    if not isinstance(value, kinds):
        given = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{name} must be {wanted}, not {given}.")
