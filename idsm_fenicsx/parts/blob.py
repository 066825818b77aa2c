"""A sharp inclusion: one star-shaped piece of one material."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from ..shapes.outline import Outline
from ..support.arrays import Array
from . import blob_prior
from .base import Effect, Part, Prior
from .body import Material, ScaledBody
from .cover import Cover, laid_over

if TYPE_CHECKING:
    from .scene import Scene

LONGEST_STEP = {"centre": 0.15, "shape": 0.3, "ripple": 0.1, "value": 1.0}
NESTING = 8.0  # −2 log of the odds against an inclusion that lies inside another


@dataclass(frozen=True, eq=False)
class Blob(Part):
    """Its parameters are its outline's, then p, which gives its material's value."""

    layer, is_object = 2, True

    outline: Outline
    material: Material
    p: float
    track: int | None = None
    is_nested: bool = False
    """Whether it lies inside another, which it then covers."""
    is_round: bool = False

    @property
    def parameters(self) -> Array:
        return np.append(self.outline.parameters, self.p)

    @property
    def limits(self) -> Array:
        outline, limits = self.outline, np.full(len(self.parameters), LONGEST_STEP["shape"])
        first_ripple = outline.dim + 1 + len(outline.stretch)
        limits[: outline.dim], limits[-1] = LONGEST_STEP["centre"], LONGEST_STEP["value"]
        limits[first_ripple : first_ripple + len(outline.ripples)] = LONGEST_STEP["ripple"]
        return limits

    @property
    def value(self) -> float:
        return self.material.base + self.material.change(self.p)

    @property
    def rarity(self) -> float:
        return NESTING if self.is_nested else 0.0

    @property
    def kind(self) -> tuple[int, int, bool]:
        """Blobs of one kind that overlap are one inclusion."""
        return *self.material.kind, self.is_nested

    def with_parameters(self, parameters: Array) -> Self:
        outline = replace(self.outline, parameters=parameters[:-1])
        return replace(self, outline=outline, p=parameters[-1])

    def with_p(self, p: float) -> Self:
        """Of another value, and of the size that keeps its effect."""
        parameters, dim, strength = self.parameters, self.outline.dim, self.material.strength
        parameters[dim] += np.log(strength(self.p) / strength(p)) / dim
        parameters[-1] = p
        return self.with_parameters(parameters)

    def contains(self, other: "Blob") -> bool:
        """Whether the middle of another, in the same coefficient, is inside."""
        is_rival = other is not self and other.material.row == self.material.row
        return is_rival and bool(self.outline.level(other.outline.centre[None])[0] < 0)

    def plain(self) -> Self:
        """As a mere ellipse."""
        dim = self.outline.dim
        count = dim + 1 + len(self.outline.stretch)
        return replace(self, outline=Outline(dim, self.outline.parameters[:count]))

    def change_on(self, body: ScaledBody, cells: Array) -> Array:
        """It has one value, whatever the background on these cells."""
        return self.value - body.background[self.material.row, cells]

    def stepped(self, step: Array) -> Self:
        """Size and value trade off along a curve, and the step is bent to follow it."""
        dim, strength = self.outline.dim, self.material.strength
        outline = self.outline.moved(step[:-1])
        linear = step[-1] * np.log(strength(self.p + 1e-4) / strength(self.p)) / 1e-4
        ripples = outline.ripples - self.outline.ripples
        bend = np.log(strength(self.p + step[-1]) / strength(self.p)) - linear
        outline.parameters[dim] -= bend / dim + dim / 2 * ripples @ ripples
        return replace(self, outline=outline, p=self.p + step[-1])

    def prior(self) -> Prior:
        return blob_prior.prior(self)

    def apply(self, scene: "Scene") -> Effect:
        body, row = scene.body, self.material.row
        cells = (cover := Cover(body, self.outline)).cells
        scene.u[row, cells], by_value, by_share, passing = laid_over(
            body, row, cells, scene.u[row, cells], self.change_on(body, cells), cover.fractions
        )

        def slopes() -> Array:
            of_value = by_value * self.material.slope(self.p)
            return np.column_stack([by_share[:, None] * cover.derivatives, of_value])

        scene.covers.append(cover)
        scene.slopes.append(slopes)
        return Effect(lambda about: about.of_change(row, cells, slopes()), row, cells, passing)
