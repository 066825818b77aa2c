"""Numbers as a reader wants them: to the digits that mean something, with their units."""

import math
from collections.abc import Iterable
from typing import Any

from .units import length_unit

WIDE = 5.0  # the ratio of an interval's ends past which they cannot share their decimals
MOST_PLACES = 7  # more zeros are easier to read as an exponent
PLACED_TO = 0.01  # of the body's radius: the rounding of a place that has no error


def plainly(value: float, digits: int) -> str:
    """To so many digits, and without an exponent unless it is very large or small."""
    return f"{float(f'{value:.{digits}g}'):.7g}"


def percent(share: float) -> str:
    return f"{plainly(100 * share, 2)} %"


def with_unit(text: str, unit: str) -> str:
    """A reciprocal unit follows as a stroke, since "0.03 1/mm" reads as two numbers."""
    return f"{text} {unit[1:] if unit.startswith('1/') else unit}".strip()


def length(value: float, summary: Any, digits: int = 3) -> str:
    return with_unit(plainly(value, digits), length_unit(summary))


def place_of(place: Iterable[float], summary: Any) -> str:
    places = -math.floor(math.log10(PLACED_TO * summary["settings"]["domain"]["radius"]))
    return with_unit(f"({', '.join(_fixed(x, places) for x in place)})", length_unit(summary))


def with_interval(value: float, ends: Any, unit: str = "", gap: str = " ") -> str:
    """With its 95 % interval, if it has one.

    A narrow one is rounded outwards, so that it never seems to clear a limit that it does not.
    """
    low, high = ends
    if not low < high:
        return with_unit(plainly(value, 3) if math.isfinite(value) else "very high", unit)
    if not math.isfinite(high):
        return f"at least {with_unit(plainly(low, 2), unit)}"
    if low >= 0 and high > WIDE * low:
        texts = [plainly(each, 2) for each in (value, low, high)]
    else:
        places = 1 - math.floor(math.log10(high - low))
        step = 10.0**-places
        outer = math.floor(low / step + 1e-6) * step, math.ceil(high / step - 1e-6) * step
        texts = [_fixed(each, places) for each in (value, *outer)]
    return f"{with_unit(texts[0], unit)}{gap}({texts[1]} to {texts[2]})"


def with_error(value: float, error: float) -> str:
    """Both to the error's first digit; or to its second, if the first is 1 or 2."""
    if not 0 < error < math.inf:
        return plainly(value, 3)
    places = -math.floor(math.log10(error / 2.95))
    return f"{_fixed(value, places)} ± {_fixed(error, places)}"


def _fixed(value: float, places: int) -> str:
    rounded = round(float(value), places) + 0.0
    return f"{rounded:.10g}" if abs(places) > MOST_PLACES else f"{rounded:.{max(places, 0)}f}"
