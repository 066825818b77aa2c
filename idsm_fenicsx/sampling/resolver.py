"""The resolver R, which turns the numerator ζ into an image: a pointwise weight plus corrections of
rank two.
"""

from typing import Literal

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..domains.geometry import Geometry
from ..support.arrays import Array
from ..support.parallel import total


class Resolver:
    """Pairings are integrals: `volumes` holds the volume of each entry's cell.

    `destroy` frees the corrections.
    """

    def __init__(
        self, weight: PETSc.Vec, volumes: PETSc.Vec, update: Literal["bfg", "dfp"]
    ) -> None:
        self.weight, self._volumes, self._update = weight, volumes, update
        self._weighted = weight.duplicate()
        self._vectors: list[PETSc.Vec] = []
        self._blocks: list[Array] = []

    def apply(self, numerator: PETSc.Vec, out: PETSc.Vec) -> None:
        """out = R ζ, with one reduction however many corrections there are."""
        out.pointwiseMult(self.weight, numerator)
        if self._vectors:
            self._weighted.pointwiseMult(self._volumes, numerator)
            pairings = np.reshape(self._weighted.mDot(self._vectors), (-1, 2, 1))
            out.maxpy((np.array(self._blocks) @ pairings).ravel(), self._vectors)

    def correct(self, numerator: PETSc.Vec, image: PETSc.Vec) -> bool:
        """Add the correction that makes R ζ̃ = s. It is skipped if it would make R indefinite."""
        resolved = image.duplicate()
        self.apply(numerator, resolved)
        self._weighted.pointwiseMult(self._volumes, numerator)
        rho, curvature = self._weighted.mDot([image, resolved])
        if rho <= 0 or curvature <= 0:
            resolved.destroy()
            return False
        if self._update == "dfp":
            self._blocks.append(np.diag([1 / rho, -1 / curvature]))
        else:
            self._blocks.append(np.array([[1 + curvature / rho, -1], [-1, 0]]) / rho)
        self._vectors += [image.copy(), resolved]
        return True

    def forget(self, most: int, factor: float) -> None:
        """Keep the newest corrections only, each weakened by that factor."""
        while len(self._blocks) > most:
            self._blocks.pop(0)
            for _ in range(2):
                self._vectors.pop(0).destroy()
        self._blocks = [factor * block for block in self._blocks]

    def destroy(self) -> None:
        for vector in (*self._vectors, self._weighted):
            vector.destroy()


def rescaling(geometry: Geometry, image: Array, resolved: Array) -> Array:
    """‖s‖₁ / ‖R₀ ζ̃‖₁ for each coefficient, or one if its image is still empty. Collective."""
    wanted, found = total(geometry.comm, abs(np.array([image, resolved])) @ geometry.volumes)
    return np.divide(wanted, found, out=np.ones(len(image)), where=(wanted > 0) & (found > 0))[
        :, None
    ]
