"""Inclusions whose shape is known: for simulations, and for drawing over a result."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from ..support.arrays import Array

Number = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Length = Annotated[Number, Field(gt=0)]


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

    @model_validator(mode="after")
    def _complete(self) -> "Shape":
        if self.shape != "polygon" and len(self.half_widths or ()) != len(self.centre):
            raise ValueError("half_widths needs as many numbers as centre")
        if self.shape == "polygon" and (len(self.vertices or ()) < 3 or len(self.centre) != 2):
            raise ValueError("a polygon needs a 2D centre and at least three vertices")
        return self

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
