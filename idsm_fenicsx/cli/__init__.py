"""The `idsm` command: arguments, printed text and exit codes."""

from .main import DEMOS, main

__all__ = ["DEMOS", "main"]
