"""Inclusions whose shape is known: for simulations, and for drawing over a result."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from ..support.arrays import Array
from ..support.formulas import Formula

Number = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Length = Annotated[Number, Field(gt=0)]


def _formula(text: str) -> str:
    return Formula(text, time=0.0).text


class Shape(BaseModel):
    """An ellipse or a box with `half_widths`, or in 2D a polygon with `vertices` about `centre`.

    It is turned by `angle` degrees about the z axis. This is also an [[inclusions]] table of a case
    file.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    coefficient: str | None = None
    """May be left out if the model has only one to reconstruct."""
    shape: Literal["ellipse", "box", "polygon"] = "ellipse"
    centre: Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
    half_widths: tuple[Length, ...] | None = None
    vertices: tuple[tuple[Number, Number], ...] | None = None
    angle: Number = 0.0
    value: Number
    path: tuple[Annotated[str, AfterValidator(_formula)], ...] | None = None
    """For a series: formulas in t, which are added to `centre`."""
    growth: tuple[Annotated[str, AfterValidator(_formula)], ...] | None = None
    """Formulas in t, which are added to `half_widths`. While one is not positive, it is absent."""
    fading: Annotated[str, AfterValidator(_formula)] | None = None
    """A formula in t, which is added to `value`."""

    @model_validator(mode="after")
    def _complete(self) -> "Shape":
        if self.shape != "polygon" and len(self.half_widths or ()) != len(self.centre):
            raise ValueError("half_widths needs as many numbers as centre")
        if self.shape == "polygon" and (len(self.vertices or ()) < 3 or len(self.centre) != 2):
            raise ValueError("a polygon needs a 2D centre and at least three vertices")
        if any(each and len(each) != len(self.centre) for each in (self.path, self.growth)):
            raise ValueError("path and growth need as many formulas as centre has numbers")
        return self

    def at(self, time: float) -> "Shape | None":
        """The still shape at that time, if it is present."""
        if not (self.path or self.growth or self.fading):
            return self

        def added(numbers: tuple[float, ...] | None, formulas: tuple[str, ...] | None) -> Any:
            if not (numbers and formulas):
                return numbers
            changes = [Formula(each, time)(np.zeros((3, 1)))[0] for each in formulas]
            return tuple(np.add(numbers, changes).tolist())

        now = {
            "centre": added(self.centre, self.path),
            "half_widths": added(self.half_widths, self.growth),
            "value": added((self.value,), (self.fading or "0",))[0],
        }
        still = self.model_copy(update=now | dict.fromkeys(("path", "growth", "fading")))
        return still if min(still.half_widths or [1]) > 0 else None

    def contains(self, points: Array) -> Array:
        """Which of the rows of `points` are inside."""
        local = (points[:, : len(self.centre)] - self.centre) @ self.rotation
        if self.shape != "polygon":
            return (
                np.linalg.norm(
                    local / np.array(self.half_widths), np.inf if self.shape == "box" else 2, axis=1
                )
                < 1
            )
        inside, (x, y), corners = (
            np.zeros(len(points), dtype=bool),
            local.T,
            np.array(self.vertices),
        )
        for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            if y0 != y1:
                inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        return inside

    @property
    def rotation(self) -> Array:
        """The matrix whose columns are the shape's own axes."""
        turn, matrix = np.radians(self.angle), np.eye(len(self.centre))
        matrix[:2, :2] = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
        return matrix
