"""Sharp inclusions laid onto the cells, smoothly enough to differentiate."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..problem import Medium
from ..shapes.outline import Outline
from ..support.arrays import Array

# Of the width that gives each cut cell its exact share. A sharper edge lets the mesh put ripples in
# the misfit.
EDGE_WIDTH = {2: 1.4, 3: 1.1}
DIFFUSION_RATIO = 1e4
EXPECTED = {None: (1.0, 1.2), "high": (5.5, 0.3)}


@dataclass(frozen=True)
class Material:
    """Values of one coefficient on one side of the background: base + sign / (1/room +
    e^(−p)/scale).

    For a conductivity, that is base × or ÷ (1 + e^p).
    """

    row: int
    sign: int
    base: float
    room: float
    scale: float
    stiffening: float
    expected: tuple[float, float]
    """The mean and spread of p before any data."""

    @property
    def kind(self) -> tuple[int, int]:
        return self.row, self.sign

    def change(self, p: float) -> float:
        return float(self.sign / (1 / self.room + np.exp(-p) / self.scale))

    def slope(self, p: float) -> float:
        return float(self.sign * self.change(p) ** 2 * np.exp(-p) / self.scale)

    def strength(self, p: float) -> float:
        """The size of a small inclusion's effect, for each unit of its volume."""
        return abs(self.change(p)) / (1 + self.stiffening * self.change(p))


@dataclass(frozen=True, eq=False)
class Blob:
    """One star-shaped piece of one material. Its parameters are its outline's, then p."""

    outline: Outline
    material: Material
    p: float
    track: int | None = None

    @property
    def parameters(self) -> Array:
        return np.append(self.outline.parameters, self.p)

    @property
    def value(self) -> float:
        return self.material.base + self.material.change(self.p)

    def with_parameters(self, parameters: Array) -> "Blob":
        return replace(
            self, outline=replace(self.outline, parameters=parameters[:-1]), p=parameters[-1]
        )

    def plain(self) -> "Blob":
        """As a mere ellipse."""
        outline = self.outline
        return replace(
            self,
            outline=Outline(
                outline.dim, outline.parameters[: outline.dim + 1 + len(outline.stretch)]
            ),
        )

    def change_on(self, canvas: "Canvas", cells: Array) -> Array:
        """It has one value, whatever the background on these cells."""
        return self.value - canvas.background[self.material.row, cells]

    def stepped(self, step: Array) -> "Blob":
        """Size and value trade off along a curve; the size is bent to follow it, so that long steps
        succeed.
        """
        dim, strength = self.outline.dim, self.material.strength
        outline = self.outline.moved(step[:-1])
        linear = step[-1] * np.log(strength(self.p + 1e-4) / strength(self.p)) / 1e-4
        ripples = outline.ripples - self.outline.ripples
        bend = np.log(strength(self.p + step[-1]) / strength(self.p)) - linear
        outline.parameters[dim] -= bend / dim + dim / 2 * ripples @ ripples
        return replace(self, outline=outline, p=self.p + step[-1])


class Canvas:
    """This rank's cells in the outlines' coordinates."""

    def __init__(self, problem: Medium) -> None:
        self.problem, geometry = problem, problem.geometry
        self.geometry, self.background = geometry, problem.background
        self.centres = (geometry.centres - geometry.centroid) / geometry.radius
        self.vertices = (geometry.vertices - geometry.centroid) / geometry.radius
        self.volumes = geometry.volumes / geometry.radius**geometry.dim
        self.cell_reach = np.linalg.norm(
            self.vertices[geometry.cells] - self.centres[:, None], axis=2
        ).max(axis=1)
        self.depths = geometry.depth / geometry.radius
        self.lower, self.upper = problem.box(DIFFUSION_RATIO)
        # Mixing u / (1 + β u / d) within a cell keeps a blurred edge as polarisable as a sharp one,
        # for either sign.
        self.mixing = problem.scales.stiffening / geometry.dim
        self.strengths = problem.scales.strengths

    @cached_property
    def site_room(self) -> Array:
        """Whether each coefficient may rise, and whether it may fall, at each site. Collective."""
        average = self.geometry.lattice.average
        pairs = zip(self.upper, self.lower, strict=True)
        return np.array([[average(upper > 0), average(lower < 0)] for upper, lower in pairs]) > 0.5

    def material(self, row: int, sign: int, centre: Array) -> Material | None:
        """The material for an inclusion at that place, if the bounds leave room for one.

        Collective.
        """
        distance = np.linalg.norm(self.centres - centre, axis=1)
        local = (np.inf, 0.0, 0.0, 0.0)
        if len(distance):
            cell = distance.argmin()
            room = (self.upper if sign > 0 else -self.lower)[row, cell]
            local = (distance[cell], self.background[row, cell], room, self.mixing[row, cell])
        _, base, room, mixing = min(self.geometry.comm.allgather(local))
        scale = (
            1 / abs(mixing * self.geometry.dim) if mixing else self.problem.scales.strengths[row]
        )
        if room <= 1e-6 * scale:
            return None
        scale, (mean, spread) = min(scale, room), EXPECTED[self.problem.contrast]
        typical = self.problem.equations.unknowns[row].typical
        if (
            typical is not None
            and self.problem.contrast is None
            and 0 < sign * (typical - base) < room
        ):
            mean = -np.log(scale * (1 / abs(typical - base) - 1 / room))
        return Material(row, sign, base, room, scale, mixing, (mean, spread))


class Cover:
    """The fraction of each cell that an outline covers: a smooth step in the level, as wide as the
    cell.
    """

    def __init__(self, canvas: Canvas, outline: Outline) -> None:
        self._canvas, self._outline = canvas, outline
        offsets = canvas.centres - outline.centre
        near = np.flatnonzero(
            np.einsum("nd,nd->n", offsets, offsets) < (outline.reach + 2 * canvas.cell_reach) ** 2
        )
        used, corners = np.unique(canvas.geometry.cells[near], return_inverse=True)
        at_corners = outline.level(canvas.vertices[used])[
            corners.reshape(len(near), outline.dim + 1)
        ]
        spread = at_corners - at_corners.mean(axis=1)[:, None]
        self._variance_factor = (
            5 * EDGE_WIDTH[outline.dim] ** 2 / (outline.dim + 2) / (outline.dim + 1)
        )
        width = np.sqrt(self._variance_factor * np.einsum("nk,nk->n", spread, spread)) + 1e-12
        position = -outline.level(canvas.centres[near]) / width
        touched = position > -1
        self.cells = near[touched]
        self._position, self._width, self._spread = (
            np.minimum(position[touched], 1),
            width[touched],
            spread[touched],
        )
        self.fractions = 0.5 + 0.75 * self._position - 0.25 * self._position**3

    def derivatives(self) -> Array:
        """The fractions' derivatives in the outline's parameters."""
        canvas, outline, cut = self._canvas, self._outline, self._position < 1
        cells, position, width = self.cells[cut], self._position[cut, None], self._width[cut, None]
        used, corners = np.unique(canvas.geometry.cells[cells], return_inverse=True)
        at_corners = outline.level_derivatives(canvas.vertices[used])[
            corners.reshape(len(cells), outline.dim + 1)
        ]
        widening = self._variance_factor * (self._spread[cut, None] @ at_corners)[:, 0] / width
        moving = -(outline.level_derivatives(canvas.centres[cells]) + position * widening) / width
        derivatives = np.zeros((len(self.cells), len(outline.parameters)))
        derivatives[cut] = 0.75 * (1 - position**2) * moving
        return derivatives


class Scene:
    """Blobs and the change `u` that they make. Where they overlap, their materials are averaged."""

    def __init__(self, canvas: Canvas, blobs: Sequence[Blob]) -> None:
        self.canvas, self.blobs = canvas, list(blobs)
        self.covers = [Cover(canvas, blob.outline) for blob in blobs]
        ends = np.cumsum([0, *(len(blob.parameters) for blob in blobs)])
        self.slices = [slice(*pair) for pair in itertools.pairwise(ends)]
        """Where each blob's parameters are, among all."""
        shape = canvas.background.shape
        self._filled, self._mixed = np.zeros(shape), np.zeros(shape)
        self._effects = []
        for blob, cover in zip(self.blobs, self.covers, strict=True):
            where = blob.material.row, cover.cells
            change = blob.change_on(canvas, cover.cells)
            softening = 1 / (1 + canvas.mixing[where] * change)
            self._effects.append((change * softening, softening**2 * blob.material.slope(blob.p)))
            self._filled[where] += cover.fractions
            self._mixed[where] += cover.fractions * change * softening
        self._mixed /= np.maximum(self._filled, 1)
        self.u = self._mixed / (1 - canvas.mixing * self._mixed)

    def stepped(self, step: Array) -> list[Blob]:
        return [blob.stepped(step[own]) for blob, own in zip(self.blobs, self.slices, strict=True)]

    def derivatives(self) -> list[tuple[Array, Array]]:
        """For each blob, the derivatives of its fractions and of u on its cells, in all its
        parameters.
        """
        derivatives = []
        for blob, cover, (effect, slope) in zip(
            self.blobs, self.covers, self._effects, strict=True
        ):
            where = blob.material.row, cover.cells
            filled, mixed, moving = self._filled[where], self._mixed[where], cover.derivatives()
            chain = 1 / (1 - self.canvas.mixing[where] * mixed) ** 2 / np.maximum(filled, 1)
            by_fraction = chain * (effect - np.where(filled > 1, mixed, 0))
            of_u = np.column_stack([by_fraction[:, None] * moving, chain * cover.fractions * slope])
            derivatives.append((np.pad(moving, ((0, 0), (0, 1))), of_u))
        return derivatives
