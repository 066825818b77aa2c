"""An outline laid onto the cells, smoothly enough to differentiate."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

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
        squares = cdist(outline.centre[None], body.centres, "sqeuclidean")[0]
        near = np.flatnonzero(squares < (outline.reach + 2 * body.cell_reach) ** 2)
        at_corners, at_centres = _on_cells(body, near, outline.level)
        spread = at_corners - at_corners.mean(axis=1)[:, None]
        self._variance_factor = (
            5 * EDGE_WIDTH[outline.dim] ** 2 / (outline.dim + 2) / (outline.dim + 1)
        )
        width = np.sqrt(self._variance_factor * np.einsum("nk,nk->n", spread, spread)) + 1e-12
        position = -at_centres / width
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
        at_corners, at_centres = _on_cells(body, cells, outline.level_derivatives)
        widening = self._variance_factor * (self._spread[cut, None] @ at_corners)[:, 0] / width
        moving = -(at_centres + position * widening) / width
        derivatives = np.zeros((len(self.cells), len(outline.parameters)))
        derivatives[cut] = 0.75 * (1 - position**2) * moving
        return derivatives


def _on_cells(
    body: ScaledBody, cells: Array, function: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """A function of rows of points, at those cells' corners and at their centres."""
    corners, is_used = body.geometry.cells[cells], np.zeros(len(body.vertices), dtype=bool)
    is_used[corners] = True
    values = function(np.concatenate([body.centres[cells], body.vertices[is_used]]))
    return values[len(cells) - 1 + np.cumsum(is_used)[corners]], values[: len(cells)]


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
