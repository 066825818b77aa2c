"""The resolver R, which turns the numerator ζ into an image: a pointwise weight R₀, plus
corrections of low rank.
"""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from ..errors import InputError
from ..support.arrays import Array
from ..support.parallel import total

type Inner = Callable[[PETSc.Vec, PETSc.Vec], float]
type Correction = tuple[Sequence[PETSc.Vec], Any] | None
type Update = Callable[[PETSc.Vec, PETSc.Vec, PETSc.Vec, Inner], Correction]


def bfg(s: PETSc.Vec, resolved: PETSc.Vec, zeta: PETSc.Vec, inner: Inner) -> Correction:
    """Skipped if it would make R indefinite."""
    rho, curvature = inner(zeta, s), inner(zeta, resolved)
    if min(rho, curvature) <= 0:
        return None
    return [s, resolved], np.array([[1 + curvature / rho, -1], [-1, 0]]) / rho


def dfp(s: PETSc.Vec, resolved: PETSc.Vec, zeta: PETSc.Vec, inner: Inner) -> Correction:
    """Skipped if it would make R indefinite."""
    rho, curvature = inner(zeta, s), inner(zeta, resolved)
    return None if min(rho, curvature) <= 0 else ([s, resolved], np.diag([1 / rho, -1 / curvature]))


UPDATES: dict[str, Update] = {"bfg": bfg, "dfp": dfp}


class Resolver:
    """R = R₀ + Σ Cᵢⱼ vᵢ ⊗ vⱼ. Pairings are integrals: `volumes` holds that of each entry's cell.

    A vector has `rows` coefficients, one after another. `destroy` frees all that it has made.
    """

    def __init__(
        self, weight: PETSc.Vec, volumes: PETSc.Vec, update: Update | str, rows: int = 1
    ) -> None:
        self.weight, self._volumes, self._shape = weight, volumes, (rows, weight.local_size // rows)
        self._update = UPDATES[update] if isinstance(update, str) else update
        self._own: list[PETSc.Vec] = []
        self._weighted, self._resolved = self.vector(), self.vector()
        self.workspace = [self.vector() for _ in range(4)]
        """The loop's own vectors, which outlast one run of it."""
        self._corrections: list[tuple[list[PETSc.Vec], Array]] = []

    def vector(self) -> PETSc.Vec:
        self._own.append(self.weight.duplicate())
        self._own[-1].zeroEntries()
        return self._own[-1]

    def rows(self, vector: PETSc.Vec) -> Array:
        """This rank's entries, to read or to write."""
        return vector.array.reshape(self._shape)

    def inner(self, one: PETSc.Vec, other: PETSc.Vec) -> float:
        self._weighted.pointwiseMult(self._volumes, one)
        return float(self._weighted.dot(other))

    def apply(self, numerator: PETSc.Vec, out: PETSc.Vec) -> None:
        """out = R ζ, with one reduction however many corrections there are."""
        out.pointwiseMult(self.weight, numerator)
        if vectors := [each for own, _ in self._corrections for each in own]:
            self._weighted.pointwiseMult(self._volumes, numerator)
            matrix = scipy.linalg.block_diag(*(block for _, block in self._corrections))
            out.maxpy(matrix @ self._weighted.mDot(vectors), vectors)

    def rescale(self, numerator: PETSc.Vec, image: PETSc.Vec) -> None:
        """Scale R₀ so that R₀ ζ̃ has the L¹ norm of s, in each coefficient whose image has any."""
        weight, volumes = self.rows(self.weight), self.rows(self._volumes)
        both = abs(np.array([self.rows(image), weight * self.rows(numerator)]))
        wanted, found = total(self.weight.comm.tompi4py(), (both * volumes).sum(axis=2))
        is_seen = (wanted > 0) & (found > 0)
        weight *= np.divide(wanted, found, out=np.ones(len(weight)), where=is_seen)[:, None]

    def correct(self, numerator: PETSc.Vec, image: PETSc.Vec) -> bool:
        """Add the update's correction, which makes R ζ̃ = s, unless it declines."""
        self.apply(numerator, self._resolved)
        if (correction := self._update(image, self._resolved, numerator, self.inner)) is None:
            return False
        vectors, matrix = correction[0], np.array(correction[1], dtype=float)
        if matrix.shape != (len(vectors),) * 2 or not np.isfinite(matrix).all():
            raise InputError("An update must return n vectors and a finite n × n matrix, or None.")
        self._corrections.append(([each.copy() for each in vectors], matrix))
        return True

    def forget(self, most: int, factor: float) -> None:
        """Keep the newest corrections only, each weakened by that factor."""
        while len(self._corrections) > most:
            for vector in self._corrections.pop(0)[0]:
                vector.destroy()
        self._corrections = [(vectors, factor * block) for vectors, block in self._corrections]

    def destroy(self) -> None:
        self.forget(0, 1.0)
        while self._own:
            self._own.pop().destroy()
