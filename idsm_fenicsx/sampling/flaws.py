"""The same loop for a wall's profile, or for the tensor that stands for cracks.

B is then the change of the operator that a part makes, and B_τ* is its Jacobian's transpose.
These images are small, so every rank holds all of one.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..fitting.trial import Fitter
from ..parts.body import ScaledBody
from ..parts.gaussian import Gaussian
from ..parts.tensor import Tensors
from ..parts.wall import Loss, profile_of
from ..problem.problem import Problem
from ..support.arrays import Array
from .algorithm import iterations
from .channel_map import regularised_root
from .resolver import Resolver

ITERATIONS = 8
FIRST_PEAK = 0.1
MOST_CUT = 0.8  # of the conductivity across a crack, or of a wall's thickness
MOST_TRANSFER = 4.0  # of its logarithm


class PartOperators:
    def __init__(self, fitter: Fitter, part: Gaussian) -> None:
        self._fitter, self._part, empty = fitter, part, fitter.trial([part])
        self._change, sizes = -empty.residual, np.linalg.norm(empty.jacobian, axis=0)
        self.weight = 1 / np.maximum(sizes, np.median(sizes) / 10)
        gram = (empty.jacobian * self.weight) @ empty.jacobian.T
        self._map = regularised_root(gram, self._change, None)[0]
        self._adjoint = (self._map @ empty.jacobian).T
        self.weight *= FIRST_PEAK / (abs(self.weight * self._of(self._change)).max() or 1.0)

    def numerator(self, zeta: PETSc.Vec) -> None:
        zeta.array[:] = self._of(self._change)

    def solve(self, s: PETSc.Vec, zeta: PETSc.Vec) -> float:
        residual = self._fitter.trial([replace(self._part, values=s.array.copy())]).residual
        zeta.array[:] = self._of(residual + self._change)
        return float(np.linalg.norm(self._map @ residual))

    def _of(self, change: Array) -> Array:
        return self._adjoint @ (self._map @ change)


def sample_flaws(problem: Problem) -> Gaussian | None:
    """The wall's profile or the cracks' tensors, if the case asks for either. Collective."""
    measurement, equations, wall = problem.measurement, problem.equations, problem.given.wall
    is_scalar = equations.components == 1 and equations.is_linear and equations.anisotropy is None
    if wall is None and not (
        problem.given.cracks and is_scalar and "conductivity" in equations.names[:1]
    ):
        return None
    fitter = Fitter(measurement, ScaledBody(problem), measurement.whitener)
    if wall is not None and problem.wall is not None:
        profile = profile_of(problem.wall, wall.unknown, wall.transfer, problem.scales.conductivity)
        box = (0, MOST_CUT) if isinstance(profile, Loss) else (-MOST_TRANSFER, MOST_TRANSFER)
        return _sampled(fitter, profile, lambda values: values.clip(*box))
    tensors = Tensors.on(fitter.body)

    def insulating(values: Array) -> Array:
        strengths, axes = np.linalg.eigh(tensors.matrices(values))
        clipped = (axes * strengths.clip(-MOST_CUT, 0)[:, None]) @ axes.mT
        return np.einsum("sij,uij->su", clipped, tensors.units).ravel()

    return _sampled(fitter, tensors, insulating)


def _sampled(fitter: Fitter, part: Gaussian, project: Callable[[Array], Array]) -> Gaussian:
    operators = PartOperators(fitter, part)
    weight, ones = (
        PETSc.Vec().createWithArray(each, comm=MPI.COMM_SELF)
        for each in (operators.weight, np.ones(len(part.values)))
    )
    layout = fitter.survey.forward.layout
    R = layout.own(Resolver(weight, ones, "bfg"))
    loop = iterations(operators, R, lambda eta, s: s.setArray(project(eta.array)))
    found = [(step.misfit, step.s.array.copy()) for step in itertools.islice(loop, ITERATIONS)]
    layout.free(R, weight, ones)
    return replace(part, values=min(found, key=lambda each: each[0])[1])
