"""The parts of the sampling loop that a user may replace, and what it shows at each step."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real

from mpi4py import MPI  # noqa: F401

import dolfinx

from ..errors import require
from ..support.arrays import Array
from .resolver import Update


@dataclass(frozen=True, kw_only=True)
class Pieces:
    """Whatever is left out is as the `Method` says. Each is called on every rank.

    An image is an array with a row for each coefficient and a column for each of this rank's cells.
    """

    update: Update | None = None
    """(s, R ζ̃, ζ̃, inner) → (vectors v, matrix C), which adds Σ Cᵢⱼ vᵢ ⊗ vⱼ to R; or None, to skip.
    The first three are PETSc vectors, and `inner` is the L² product of two."""
    weight: Callable[[Array, Array], Array] | None = None
    """(the cells' centres, of shape (dimension, cells); their distances from Γ) → R₀."""
    projection: Callable[[Array, Array], Array] | None = None
    """(W R ζ, the last image) → the next image."""
    regularised_map: Callable[[Array], Array] | None = None
    """The matrix T A⁻¹ T*, in an orthonormal basis of the readings → the matrix Λ."""
    stop: Callable[[list[float]], str | bool | None] | None = None
    """The misfits so far → why the loop ends now; or None, to go on."""
    polarisation: float | None = None
    """At 1, images are polarisations m = u/(1 + βu/d). At 0 they are changes u, as in the paper."""
    smoothing: Callable[[Array], Array] | None = None
    """ζ → ζ. The paper's is the identity."""
    restart: Callable[[int, Array], Array | None] | None = None
    """(k, the image) → a factor on R₀, from which R starts again; or None, as in the paper."""

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            kind, words = (Real, "a number") if name == "polarisation" else (Callable, "a function")
            if getattr(self, name) is not None:
                require(getattr(self, name), kind, name, words)


@dataclass(frozen=True)
class Iterate:
    """One iteration. Each dict has a DOLFINx function for each coefficient."""

    k: int
    image: dict[str, dolfinx.fem.Function]
    """The coefficient, background included."""
    zeta: dict[str, dolfinx.fem.Function]
    """The data's numerator, from which the image was formed."""
    misfit: float
