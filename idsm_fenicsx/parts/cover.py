"""An outline laid onto the cells, smoothly enough to differentiate."""

from functools import cached_property

import numpy as np

from ..shapes.outline import Outline
from ..support.arrays import Array
from .body import ScaledBody

# Of the width that gives each cut cell its exact share. A sharper edge lets the mesh put ripples in
# the misfit.
EDGE_WIDTH = {2: 1.4, 3: 1.1}


class Cover:
    """The fraction of each cell that an outline covers: a smooth step in the level, as wide as the
    cell.
    """

    def __init__(self, body: ScaledBody, outline: Outline) -> None:
        self._body, self._outline = body, outline
        offsets = body.centres - outline.centre
        near = np.flatnonzero(
            np.einsum("nd,nd->n", offsets, offsets) < (outline.reach + 2 * body.cell_reach) ** 2
        )
        used, corners = np.unique(body.geometry.cells[near], return_inverse=True)
        at_corners = outline.level(body.vertices[used])[corners.reshape(len(near), outline.dim + 1)]
        spread = at_corners - at_corners.mean(axis=1)[:, None]
        self._variance_factor = (
            5 * EDGE_WIDTH[outline.dim] ** 2 / (outline.dim + 2) / (outline.dim + 1)
        )
        width = np.sqrt(self._variance_factor * np.einsum("nk,nk->n", spread, spread)) + 1e-12
        position = -outline.level(body.centres[near]) / width
        touched = position > -1
        self.cells = near[touched]
        self._position, self._width, self._spread = (
            np.minimum(position[touched], 1),
            width[touched],
            spread[touched],
        )
        self.fractions = 0.5 + 0.75 * self._position - 0.25 * self._position**3

    @cached_property
    def derivatives(self) -> Array:
        """The fractions' derivatives in the outline's parameters."""
        body, outline, cut = self._body, self._outline, self._position < 1
        cells, position, width = self.cells[cut], self._position[cut, None], self._width[cut, None]
        used, corners = np.unique(body.geometry.cells[cells], return_inverse=True)
        at_corners = outline.level_derivatives(body.vertices[used])[
            corners.reshape(len(cells), outline.dim + 1)
        ]
        widening = self._variance_factor * (self._spread[cut, None] @ at_corners)[:, 0] / width
        moving = -(outline.level_derivatives(body.centres[cells]) + position * widening) / width
        derivatives = np.zeros((len(self.cells), len(outline.parameters)))
        derivatives[cut] = 0.75 * (1 - position**2) * moving
        return derivatives


def laid_over(
    body: ScaledBody, row: int, cells: Array, under: Array, change: Array, share: Array
) -> tuple[Array, Array, Array, Array]:
    """A material over that share of some cells, by the Maxwell Garnett rule, which keeps a blurred
    edge as polarisable as a sharp one, for either sign.

    Returns the cells' change, and its derivatives in `change`, in `share` and in `under`.
    """
    dim, jump = body.geometry.dim, change - under
    contrast = jump * body.mixing[row, cells] / (1 + dim * body.mixing[row, cells] * under)
    softening = 1 / (1 + contrast * (1 - share))
    by_value, by_share = share * softening**2, jump * (1 + contrast) * softening**2
    passing = 1 - by_value * (1 - dim * contrast**2 * (1 - share))
    return under + share * jump * softening, by_value, by_share, passing
