"""When the sampling loop ends."""

from ..problem.method import Method
from .focus import MOST_ITERATIONS, STAGE

PATIENCE = 6
PROGRESS = 0.002  # the least relative fall of the misfit that counts


def stop_reason(
    misfit: list[float], method: Method, *, is_focused: bool = False, most: int = MOST_ITERATIONS
) -> str | None:
    """Why the loop ends now, if it does. One that `is_focused` waits for its last stage."""
    done = len(misfit)
    if method.iterations is not None:
        return f"method.iterations is {done}" if done == method.iterations else None
    if done < max([*method.keep, (MOST_ITERATIONS - STAGE) * is_focused]):
        return None
    if done > PATIENCE + 1 and min(misfit[-PATIENCE:]) >= (1 - PROGRESS) * min(misfit[:-PATIENCE]):
        return f"the misfit fell by less than {PROGRESS:.1%} in {PATIENCE} iterations"
    if done >= most:
        return f"it ran its usual {most} iterations"
    return None
