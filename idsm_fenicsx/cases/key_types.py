"""The kinds of value that a case's keys take, each with its check."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator

from ..sensors.ground.arrays import ARRAYS
from ..support.formulas import Formula

Whole = Annotated[int, Field(strict=True)]


def _field(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("must be a number, or a formula in quotes")
    Formula(str(value), time=0.0)
    return value


def _load(value: Any) -> Any:
    return [_field(each) for each in value] if isinstance(value, list) else _field(value)


def _background(value: Any) -> Any:
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        return [_load(row) for row in value]
    return (
        {name: _field(each) for name, each in value.items()}
        if isinstance(value, dict)
        else _field(value)
    )


def _contact(value: Any) -> Any:
    if not all(
        type(each) in (int, float) for each in (value if isinstance(value, list) else [value])
    ):
        raise ValueError("must be a number, or a list with one for each electrode")
    return value


def _group(value: Any) -> str:
    if type(value) not in (int, str):
        raise ValueError("must be a name or a number")
    return str(value)


def _positions(value: Any) -> Any:
    if isinstance(value, str):
        return value
    rows: Any = value if isinstance(value, list | tuple) else [None]
    numeric = all(
        isinstance(row, list | tuple)
        and all(type(x) in (int, float) and math.isfinite(x) for x in row)
        for row in rows
    )
    if not numeric or {len(row) for row in rows} not in ({2}, {3}):
        raise ValueError(
            "must name a file, or list positions that all have two coordinates, or three"
        )
    return value


def _antennas(value: Any) -> Any:
    if not isinstance(value, dict):
        return _positions(value)
    count, radius = value.get("count"), value.get("radius")
    is_ring = len(value) == 2 and type(count) is int and isinstance(radius, int | float)
    if not (is_ring and 0 < value["count"] <= 10_000 and value["radius"] > 0):
        raise ValueError("must be { count, radius }, both positive, or a list of positions")
    return value


def _frames(value: Any) -> Any:
    is_range = (
        isinstance(value, list | tuple)
        and len(value) == 2
        and all(type(each) is int for each in value)
    )
    if not (type(value) is int or is_range or value == "all"):
        raise ValueError('must be a frame\'s number, [first, last] or "all"')
    return value


def _reading(value: Any) -> Any:
    numbers = value if isinstance(value, list | tuple) and len(value) == 4 else [value]
    if not all(type(each) is int for each in numbers):
        raise ValueError("must be a reading's number, or its electrodes as [a, b, m, n]")
    return value


def _arrays(value: Any) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not names or not all(isinstance(each, str) and each in ARRAYS for each in names):
        raise ValueError(f"must be one of {', '.join(ARRAYS)}, or a list of them")
    return names


def _count(value: Any) -> Any:
    listed = value if isinstance(value, list | tuple) and len(value) == 2 else [value]
    if not all(type(each) is int and each >= 0 for each in listed):
        raise ValueError("must be a whole number, or [least, most]")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] <= pair[1]:
        raise ValueError(
            f"{list(pair)} is in the wrong order: write [low, high], with low below high"
        )
    return pair


Load = Annotated[Any, PlainValidator(_load)]
Positions = Annotated[Any, PlainValidator(_positions)]
Frames = Annotated[Any, PlainValidator(_frames)]
Variable = Annotated[str, PlainValidator(_group)]
Limit = Annotated[float, Field(strict=True)]
NumberOrFormula = Annotated[Any, PlainValidator(_field)]
Background = Annotated[Any, PlainValidator(_background)]
Contact = Annotated[Any, PlainValidator(_contact)]
Antennas = Annotated[Any, PlainValidator(_antennas)]
Reading = Annotated[Any, PlainValidator(_reading)]
Arrays = Annotated[Any, PlainValidator(_arrays)]
Count = Annotated[Any, PlainValidator(_count)]
Where = Annotated[str, PlainValidator(_field)]
Limits = Annotated[tuple[Limit, Limit], AfterValidator(_ordered)]
