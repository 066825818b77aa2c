"""What the sampling loop and the fit ask of a measurement.

A new kind implements this and nothing else.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Protocol

from ..noise.channels import Channels
from ..solvers.forward import Forward
from ..support.arrays import Array


class DirichletToNeumann(Protocol):
    """The regularised map Λ_α = (T A⁻¹ T* + α)⁻¹ of the background."""

    alpha: float

    def set_operators(self, matrices: list[Array]) -> None:
        """Take A's cell matrices: one set for all experiments, or one for each."""

    def lift(self, difference: Array) -> tuple[Array, Array]:
        """For a difference v of readings: the states A⁻ᵀ T* Λ* Λ v, and Λ v scaled to have the
        Euclidean norm.
        """


class Measurement(ABC):
    """Readings are the same array on every rank. Every method is collective."""

    forward: Forward
    empty_states: Array
    """The states of the body without inclusions."""
    data: Array
    """The readings to explain.

    With a reference, they are the model's for the empty body plus the measured change.
    """
    caution = 1.0
    """How many times the usual evidence an inclusion needs, since an instrument's errors may mimic
    one.
    """
    settled = 0.02
    """The χ² of a change in the fit that is too small to estimate the noise again for."""
    probes: Array
    """Loads whose adjoint states give the derivatives of the channels."""

    @abstractmethod
    def read(self, states: Array) -> Array:
        """T y."""

    @abstractmethod
    def dirichlet_to_neumann(self, alpha: float | None, conductivity: float) -> DirichletToNeumann:
        """Without `alpha`, one that suits the body's size and `conductivity`."""

    @abstractmethod
    def fractional_lift(self, difference: Array, gamma: float) -> Array:
        """A⁻¹ T* (−Δ_Γ)^γ v, for the classical method."""

    @abstractmethod
    def estimate_channels(self, fitted: Array | None) -> Channels:
        """The data as independent numbers of unit noise.

        The readings of a fit sharpen the estimate of the noise.
        """

    @cached_property
    def channels(self) -> Channels:
        """As estimated from the data alone."""
        return self.estimate_channels(None)

    def settings(self) -> dict[str, Any]:
        """What the measurement chose or fitted by itself."""
        return {}

    def sensors(self) -> dict[str, Any]:
        """What a picture should show of it."""
        return {}
