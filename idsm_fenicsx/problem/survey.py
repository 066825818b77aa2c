"""What the fit asks of any set of sensors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

from ..solvers.forward import Forward
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array


class Survey(ABC):
    """Loads, probes, and the map from their products, the responses, to the readings.

    Readings are the same array on every rank. Every method is collective.
    """

    forward: Forward
    empty_states: Array
    """The states of the body without inclusions."""
    empty: Array
    """Their readings."""

    @property
    @abstractmethod
    def probes(self) -> Array:
        """Loads whose products with the states are the responses."""

    @abstractmethod
    def read(self, states: Array) -> Array:
        """T y."""

    def linearised(self, states: Array, derivatives: Array) -> Array:
        """From columns of the responses' derivatives to columns that the channels take."""
        return derivatives

    def as_readings(self, columns: Array) -> Array:
        """From the derivatives that `linearised` gives to those of the readings."""
        return columns

    def sensitivity(self, u: Array, states: Array, added: Array | None = None) -> Sensitivity:
        """The responses' linearisation about a solved body."""
        return Sensitivity(self.fitting_forward, u, states, self.probes, added)

    def configured(self, settings: Mapping[str, Any]) -> "Survey":
        """With those settings of the instrument. A calibrated one has none left."""
        return self

    def derivatives(self, setting: str, states: Array, sensitivity: Sensitivity) -> Array:
        """The readings' derivatives in one of the settings."""
        raise KeyError(setting)

    @cached_property
    def fitting_forward(self) -> Forward:
        """`forward`, with a solver chosen for many right-hand sides."""
        return self.forward.for_many_loads()

    @cached_property
    def site_responses(self) -> list[Array]:
        """For each coefficient, the empty body's derivatives in a unit bump at each site."""
        forward, states = self.forward, self.empty_states
        sensitivity = Sensitivity(forward, forward.equations.zero(), states, self.probes)
        bumps, convert = forward.layout.geometry.lattice.bumps, partial(self.linearised, states)
        rows = range(len(forward.equations.names))
        return [sensitivity.along_basis(row, bumps, None, convert) for row in rows]
