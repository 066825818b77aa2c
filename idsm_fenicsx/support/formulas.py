"""Arithmetic in x, y and z. The text is parsed and walked, never executed."""

import ast
import inspect
import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..errors import InputError, suggestion
from .arrays import Array, real
from .reporting import counted

LONGEST = 2_000
BINARY: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
UNARY: dict[type, Any] = {ast.UAdd: operator.pos, ast.USub: operator.neg}
NUMPY_NAMES = "sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10 sqrt abs sign hypot"
FUNCTIONS = {name: getattr(np, name) for name in NUMPY_NAMES.split()} | {
    "min": np.minimum,
    "max": np.maximum,
}
CONSTANTS = {"pi": np.pi, "e": np.e}
TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "²": "**2", "³": "**3"}
)


class Formula:
    """Called on coordinates of shape (3, points), it gives one finite value for each point."""

    def __init__(self, text: str, time: float | None = None) -> None:
        self.text, self.time = text, time
        if len(text) > LONGEST:
            raise InputError(f"A formula may have at most {LONGEST} characters.")
        try:
            self._tree = ast.parse(
                " ".join(text.translate(TYPOGRAPHY).lower().split()), mode="eval"
            ).body
            self._evaluate(np.zeros((3, 0)))
        except (SyntaxError, RecursionError, MemoryError, UnicodeError):
            raise self._error(
                "is not arithmetic. Write it like 2*x^2 - sin(pi*y), with a decimal point"
            ) from None

    def __call__(self, coordinates: Array) -> Array:
        values = self._evaluate(coordinates)
        wrong = np.flatnonzero(~(abs(values) < 1e100))
        if len(wrong):
            place = ", ".join(f"{each:.4g}" for each in coordinates[:, wrong[0]])
            raise self._error(f"overflows or is undefined at ({place})")
        return values

    def _evaluate(self, coordinates: Array) -> Array:
        names = CONSTANTS | dict(zip("xyz", coordinates, strict=True))
        names |= {} if self.time is None else {"t": self.time}
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._walk(self._tree, names), coordinates.shape[1]).astype(
                float
            )

    def _walk(self, node: ast.expr, names: dict[str, Any]) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return np.float64(value if abs(value) < 1e308 else np.inf)
            case ast.Name(id=name):
                if name not in names:
                    raise self._error(
                        f"uses the unknown name '{name}'. {suggestion(name, names)[:-1]}"
                    )
                return np.asarray(names[name])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in BINARY:
                return BINARY[type(op)](self._walk(left, names), self._walk(right, names))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in UNARY:
                return UNARY[type(op)](self._walk(operand, names))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise self._error(
                        f"is not arithmetic: '{name}' is unknown. "
                        f"{suggestion(name, FUNCTIONS)[:-1]}"
                    )
                if len(arguments) != FUNCTIONS[name].nin:
                    raise self._error(
                        f"must give {name} {counted(FUNCTIONS[name].nin, 'argument')}"
                    )
                return FUNCTIONS[name](*(self._walk(each, names) for each in arguments))
        raise self._error(
            "is not arithmetic: only numbers, x, y, z, + - * / ^ and the usual functions are "
            "allowed"
        )

    def _error(self, problem: str) -> InputError:
        return InputError(f"The formula '{self.text}' {problem}.")


def evaluate(
    field: str | float | Callable[[Array], Array], points: Array, time: float | None = None
) -> Array:
    """A formula, a number or a function of (3, n) coordinates, at rows of 2D or 3D points."""
    coordinates = np.zeros((3, len(points)))
    coordinates[: points.shape[1]] = points.T
    if isinstance(field, str):
        field = Formula(field, time)
    elif callable(field) and time is not None and len(inspect.signature(field).parameters) > 1:
        field = cast(Any, field)(coordinates, time)
    given = field(coordinates) if callable(field) else field
    values = real(given, f"The values of {field!r:.60}")
    if values.shape not in ((), (1,), (len(points),)):
        raise InputError(f"{field!r:.60} must give one value for each point, not {values.shape}.")
    values = np.broadcast_to(values, len(points)).copy()
    if not np.isfinite(values).all():
        raise InputError(f"{field!r} gives values that are not finite.")
    return values
