"""Algorithms 1 and 2 of Ito, Jin, Wang and Zou, on PETSc vectors.

The state y solves A[y] y + B[u](y) = f, and T reads it. The two algorithms differ only in whether
A, and with it y_∅ and Λ, is frozen anew at each state. The numerator of any readings r is

    ζ(r) = B_τ[y]* A⁻ᵀ T* Λ* Λ (T y_∅ − r).
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from .resolver import Resolver


class Operators(Protocol):
    """A, B, T and Λ, for an image s that stands for the change u = W s."""

    def numerator(self, zeta: PETSc.Vec) -> None:
        """ζ = ζ(y_d), with B_τ at the newest state."""

    def solve(self, s: PETSc.Vec, zeta: PETSc.Vec) -> float:
        """Solve for y(u), and set ζ̃ = ζ(T y). Returns the misfit ‖Λ (T y − y_d)‖."""


@dataclass(frozen=True)
class Step:
    """The vectors are the loop's own, and the next iteration overwrites them."""

    k: int
    s: PETSc.Vec
    zeta: PETSc.Vec
    zeta_tilde: PETSc.Vec
    misfit: float


def iterations(
    problem: Operators, R: Resolver, P: Callable[[PETSc.Vec, PETSc.Vec], None]
) -> Iterator[Step]:
    """For as long as it is asked. P(η, s) replaces s by the admissible image for η. Collective."""
    zeta, zeta_tilde, eta, s = R.workspace
    for k in itertools.count(1):
        problem.numerator(zeta)
        R.apply(zeta, eta)  # step 1: η = R ζ(y_d)
        P(eta, s)  # step 2: u = P(W η), which replaces the last estimate
        misfit = problem.solve(s, zeta_tilde)  # steps 3 and 4: y(u), and ζ̃ = ζ(T y)
        if k == 1:
            R.rescale(zeta_tilde, s)  # step 5: ‖R₀ ζ̃‖₁ = ‖s‖₁
        R.correct(zeta_tilde, s)  # step 6: a correction of low rank makes R ζ̃ = s
        yield Step(k, s, zeta, zeta_tilde, misfit)
