"""The `idsm` command: arguments, printed text and exit codes."""

from .main import DEMOS, MOVING, main

__all__ = ["DEMOS", "MOVING", "main"]
