"""What the sampling loop and the fit ask of a measurement. A new kind implements only this."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..errors import InputError
from ..noise.channels import Channels, principal_columns
from ..solvers.forward import Forward
from ..solvers.scales import Scales, natural_scales
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array

UNEVENNESS = 0.03  # the most that a coefficient varies from site to site in an "empty" body
SKIN = 0.3  # of the radius; nearer the boundary than this, changes are thought ever less likely


class DirichletToNeumann(Protocol):
    """The regularised map Λ_α = (T A⁻¹ T* + α)⁻¹ of the background."""

    alpha: float

    def set_operators(self, matrices: list[Array]) -> None:
        """Take A's cell matrices: one set for all experiments, or one for each."""

    def lift(self, difference: Array) -> tuple[Array, Array]:
        """For a difference v of readings: the states A⁻ᵀ T* Λ* Λ v, and Λ v as plain numbers."""


class Measurement(ABC):
    """Readings are the same array on every rank. Every method is collective."""

    forward: Forward
    empty_states: Array
    """The states of the body without inclusions."""
    empty: Array
    """Their readings."""
    data: Array
    """The readings to explain. With a reference, they are `empty` plus the measured change."""
    fault: str | None = None
    """Why the data cannot be readings of this instrument, if it is plain at a glance."""
    has_reference = True
    roughness = 0.0
    """The least share of a change that the model misses, as its miss of the reference shows."""
    caution = 1.0
    """How many times the usual evidence an inclusion needs, since an instrument may mimic one."""
    settled = 0.02
    """The χ² of a change in the fit that is too small to estimate the noise again for."""

    @property
    def level(self) -> float:
        """The log factor on the whole background that the data show, if it is too large for a
        drift.
        """
        return 0.0

    @property
    def level_is_drift(self) -> bool:
        """Whether a change of the whole background is an error here, and no finding."""
        return False

    @property
    @abstractmethod
    def probes(self) -> Array:
        """Loads whose products with the states, the responses, determine the channels."""

    @abstractmethod
    def read(self, states: Array) -> Array:
        """T y."""

    @abstractmethod
    def estimate_channels(self, fitted: Array | None) -> Channels:
        """The data as independent numbers. The readings of a fit sharpen the estimate of errors."""

    def dirichlet_to_neumann(self, alpha: float | None) -> DirichletToNeumann | None:
        """The paper's map, if this kind of sensor has one. Without `alpha`, one that suits."""
        return None

    def fractional_lift(self, difference: Array, gamma: float) -> Array:
        """A⁻¹ T* (−Δ_Γ)^γ v, for the classical method."""
        raise InputError("The classical method needs a scalar state, read at points or electrodes.")

    def linearised(self, states: Array, derivatives: Array) -> Array:
        """The derivatives of the responses that the channels see, if `read` is not linear."""
        return derivatives

    def settings(self) -> dict[str, Any]:
        """What the measurement chose or fitted by itself."""
        return {}

    def sensors(self) -> dict[str, Any]:
        """What a picture should show of it."""
        return {}

    @cached_property
    def channels(self) -> Channels:
        """As estimated from the data alone."""
        return self.estimate_channels(None)

    @cached_property
    def scales(self) -> Scales:
        states = self.forward.layout.with_ghosts(self.empty_states)
        return natural_scales(self.forward.equations, states)

    @cached_property
    def site_responses(self) -> list[Array]:
        """For each coefficient, the empty body's responses to a unit bump at each site."""
        forward, lattice = self.forward, self.forward.layout.geometry.lattice
        sensitivity = Sensitivity(forward, forward.equations.zero(), self.empty_states, self.probes)
        return sensitivity.on_lattice(lattice.bumps)

    @cached_property
    def interior(self) -> Array:
        """Columns of the responses that independent changes of natural size would make."""
        depths = self.forward.layout.geometry.lattice.depths
        likely = np.minimum(depths / SKIN, 1) ** 1.5
        pairs = zip(self.site_responses, self.scales.strengths, strict=True)
        return principal_columns(np.hstack([each * (size * likely) for each, size in pairs]))
