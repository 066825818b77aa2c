"""The two usual bodies with a wall: a plate, and a pipe's cross-section."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from ..support.parallel import Comm, on_root
from .distribute import check_cell_count
from .meshing import CELL_MEASURE, box_arrays, pipe_arrays
from .session import with_gmsh

CELLS_THROUGH = {2: 12, 3: 4}  # the thickness
HAIR = 1e-6  # of the thickness


@dataclass(frozen=True)
class Plate:
    """Centred on the last axis, along which it rises from 0 to its thickness, its last size."""

    sizes: Sequence[float]

    @property
    def thickness(self) -> float:
        return self.sizes[-1]

    @property
    def dim(self) -> int:
        return len(self.sizes)

    @property
    def hidden(self) -> str:
        """A formula that is positive on its underside."""
        return f"{HAIR * self.thickness!r} - {'xyz'[self.dim - 1]}"

    def electrodes(self, count: int, spacing: float | None, *_: object) -> Array:
        """In a row along the middle of its top."""
        along = (np.arange(count) - (count - 1) / 2) * (spacing or self.sizes[0] / (count + 1))
        if along[-1] >= self.sizes[0] / 2:
            raise InputError("electrodes.count at that spacing is longer than the plate.")
        return np.column_stack(
            [along, np.zeros((count, self.dim - 2)), np.full(count, self.thickness)]
        )

    def mesh(self, comm: Comm, size: float) -> tuple[Array, Array] | None:
        _check(comm, self, size, math.prod(self.sizes))
        return on_root(comm, lambda: with_gmsh(box_arrays, self.sizes, size))


@dataclass(frozen=True)
class Pipe:
    """About the origin."""

    inner: float
    outer: float
    dim = 2

    @property
    def thickness(self) -> float:
        return self.outer - self.inner

    @property
    def hidden(self) -> str:
        """A formula that is positive on its inside."""
        return f"{(self.inner + self.outer) / 2!r} - hypot(x, y)"

    def electrodes(self, count: int, _: object, first_angle: float, clockwise: bool) -> Array:
        """Evenly round its outside."""
        angles = (
            np.radians(first_angle)
            + (-1 if clockwise else 1) * 2 * np.pi * np.arange(count) / count
        )
        return self.outer * np.column_stack([np.cos(angles), np.sin(angles)])

    def mesh(self, comm: Comm, size: float) -> tuple[Array, Array] | None:
        _check(comm, self, size, math.pi * (self.outer**2 - self.inner**2))
        return on_root(comm, lambda: with_gmsh(pipe_arrays, self.inner, self.outer, size))


def _check(comm: Comm, body: Plate | Pipe, size: float, volume: float) -> None:
    if size > body.thickness / 2:
        raise InputError(
            f"domain.cell_size must be at most half the thickness, {body.thickness:g}."
        )
    cells = volume / size**body.dim / CELL_MEASURE[body.dim]
    check_cell_count(comm, cells, f"A cell size of {size:g} would make")
