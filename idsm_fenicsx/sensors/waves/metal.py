"""An inclusion that no wave enters."""

from dataclasses import dataclass

import numpy as np

from ...parts.base import Effect
from ...parts.blob import Blob
from ...parts.cover import Cover
from ...parts.scene import Linearisation, Scene
from ...support.arrays import Array
from .forward import METAL_ROW


@dataclass(frozen=True, eq=False)
class Metal(Blob):
    """It is reported as a very high loss. A cut cell of middling loss would absorb, as no metal
    does, so the solver is given the covered share of each cell instead.
    """

    def apply(self, scene: Scene) -> Effect:
        cover = Cover(scene.body, self.outline)
        if scene.matrices is None:
            scene.matrices = np.zeros((len(scene.body.centres), 1))
        scene.matrices[cover.cells, 0] += cover.fractions

        def slopes() -> Array:
            return np.pad(cover.derivatives, ((0, 0), (0, 1)))

        def jacobian(about: Linearisation) -> Array:
            return about.sensitivity.along(METAL_ROW, cover.cells, slopes())

        scene.covers.append(cover)
        scene.slopes.append(slopes)
        return Effect(jacobian)
