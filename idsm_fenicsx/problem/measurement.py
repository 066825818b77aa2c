"""What the sampling loop and the fit ask of a measurement. A new kind implements only this."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from ..errors import InputError
from ..noise.likelihood import Whitener
from ..solvers.scales import Scales, natural_scales
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array
from .survey import Survey

UNEVENNESS = 0.03  # the most that a coefficient varies from site to site in an "empty" body


class DirichletToNeumann(Protocol):
    """The regularised map Λ_α = (T A⁻¹ T* + α)⁻¹ of the background."""

    alpha: float

    def set_operators(self, matrices: list[Array]) -> None:
        """Take A's cell matrices: one set for all experiments, or one for each."""

    def lift(self, difference: Array) -> tuple[Array, Array]:
        """For a difference v of readings: the states A⁻ᵀ T* Λ* Λ v, and Λ v as plain numbers."""


@dataclass(frozen=True)
class Fitted:
    """A fitted body, about which the errors are estimated again."""

    readings: Array
    freedom: Array | None
    """Derivatives along which it may still change, each times its prior spread."""
    absorbed: Array | float
    """What those have taken of the readings, to first order."""
    sensitivity: Callable[[], Sensitivity]


class Measurement(Survey):
    """A calibrated survey, with its data and the model of their errors."""

    data: Array
    """The readings to explain. With a reference, they are `empty` plus the measured change."""
    fault: str | None = None
    """Why the data cannot be readings of this instrument, if it is plain at a glance."""
    has_reference = False
    is_absolute = False
    """Whether nothing but the data themselves tells the background."""
    is_relative = False
    """Whether the readings span decades, so that each is its own measure."""
    missing: Array | bool = False
    reference_miss: Array | None = None
    """What the plainest model misses of the reference's readings."""
    roughness = 0.0
    """The least share of a change that the model misses, as its miss of the reference shows."""
    stated_noise = 0.0
    """The instrument's relative noise, if the user knows it."""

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

    @abstractmethod
    def estimate_errors(self, fit: Fitted | None) -> Whitener:
        """The whitener of the data's errors. A fit sharpens their estimate."""

    @abstractmethod
    def table(self, fitted: Array, whitener: Whitener | None) -> dict[str, Array]:
        """Columns of the readings as they were given: measured, predicted by that fit, and used."""

    def easier(self) -> list["Measurement"]:
        """Ever larger parts of it, whose misfits have fewer minima. The search takes them first."""
        return []

    def moves(self, trial: Any) -> Iterable[Any]:
        """The search's moves that only this kind of sensor has, such as its usual mistakes."""
        return ()

    def starts(self, fitter: Any) -> Iterable[list[Any]]:
        """Parts that a formula says would explain the data, where linearising may mislead."""
        return ()

    def causes(self, best: Any, *, is_poor: bool) -> Iterable[tuple[str, str]]:
        """The code and text of each usual mistake that the winning trial, or its misfit, shows."""
        return ()

    def explained(self, fitted: Array, whitener: Whitener | None) -> Array:
        """A fit's readings, with the instrument's errors that it shows and many readings share."""
        return fitted

    def comparable(self, readings: Array) -> Array:
        """A difference of readings as plain numbers of like size, without the sensors' gains."""
        centred = readings - readings.mean(axis=0) * self.forward.always_floats
        return (centred / (self.empty.std(axis=0) + 1e-300)).ravel()

    def allowances(self, fitted: Array, whitener: Whitener) -> dict[str, float]:
        """For each error of the instrument, its typical share of a reading."""
        return {}

    def drift(self, fitted: Array, whitener: Whitener) -> float:
        """The logarithm of a factor on all the readings that was put down to the instrument."""
        return 0.0

    def dirichlet_to_neumann(self, alpha: float | None) -> DirichletToNeumann | None:
        """The paper's map, if this kind of sensor has one. Without `alpha`, one that suits."""
        return None

    def fractional_lift(self, difference: Array, gamma: float) -> Array:
        """A⁻¹ T* (−Δ_Γ)^γ v, for the classical method."""
        raise InputError("The classical method needs a scalar state, read at points or electrodes.")

    def of_responses(self, whitener: Whitener) -> Array:
        """The matrix from the probes' responses to those channels, in the empty body."""
        return whitener.response

    def settings(self) -> dict[str, Any]:
        """What the measurement chose or fitted by itself."""
        return {}

    def arrangement(self) -> dict[str, Array]:
        """For a chart, in the readings' shape: each one's "experiment" and its "place" along Γ."""
        return {}

    def sensors(self) -> dict[str, Any]:
        """What a picture should show of it."""
        return {}

    @cached_property
    def whitener(self) -> Whitener:
        """As estimated from the data alone."""
        return self.estimate_errors(None)

    @cached_property
    def scales(self) -> Scales:
        states = self.forward.layout.with_ghosts(self.empty_states)
        return natural_scales(self.forward.equations, states)

    def likely_changes(self) -> list[Array]:
        """For each coefficient, the derivatives along independent changes of natural size."""
        geometry, equations = self.forward.layout.geometry, self.forward.equations
        is_anywhere = self.is_absolute or equations.hidden.any() or any(equations.on_boundary)
        likely = 1.0 if is_anywhere else geometry.region.changeable(geometry.lattice.depths)
        pairs = zip(self.site_responses, self.scales.strengths, strict=True)
        return [each * (size * likely) for each, size in pairs]
