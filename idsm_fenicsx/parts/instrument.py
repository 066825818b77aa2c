"""The instrument's own unknowns, which a reference fixes."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..support.arrays import Array
from .base import Effect
from .gaussian import Gaussian, Kernel
from .scene import Scene

COMMON_CONTACT, OWN_CONTACT = 2.0, 0.7  # spreads of the logarithms: all together, and each alone
LEAST_CONTACT = -3.0  # its logarithm: below this an electrode is a short circuit
MOST_PHASE = 1.4  # of a passive contact, in radians
MOST_MISPLACED = 0.2  # the spread of the electrodes' places, over the gap between two


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting(Gaussian):
    """Values that the survey takes under a `name`, and in which it can differentiate itself."""

    layer = -1

    name: str
    odds: float = 0.0
    """Its `rarity`, if it is a fault that may well be absent."""

    @property
    def rarity(self) -> float:
        return self.odds

    def apply(self, scene: Scene) -> Effect:
        scene.settings[self.name] = self.values
        return Effect(
            lambda about: about.survey.derivatives(self.name, about.states, about.sensitivity)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Contacts(Setting):
    """The logarithm of each contact impedance over a typical one; then any phases."""

    count: int

    def stepped(self, step: Array) -> Self:
        sizes, phases = np.split(self.values + step, [self.count])
        passive = np.append(np.maximum(sizes, LEAST_CONTACT), phases.clip(-MOST_PHASE, MOST_PHASE))
        return replace(self, values=passive)


@dataclass(frozen=True, eq=False, kw_only=True)
class Places(Setting):
    """How far each electrode lies along the wall from its stated place, in gaps between two."""

    longest_step: ClassVar[float] = 0.15


@dataclass(frozen=True, eq=False, kw_only=True)
class Width(Setting):
    """The logarithm of a factor on the electrodes' stated width, which is at `most` that."""

    longest_step: ClassVar[float] = 0.4

    most: float

    def stepped(self, step: Array) -> Self:
        return replace(self, values=np.minimum(self.values + step, self.most))


def width(room: float) -> Width:
    """`room` is the factor at which two electrodes would touch."""
    most = max(float(np.log(room)) - Width.longest_step / 2, 0.0)
    return Width(name="width", values=np.zeros(1), kernels=[Kernel.white(1)], spread=0.5, most=most)


def contacts(count: int, *, is_complex: bool) -> Contacts:
    alike = OWN_CONTACT**2 * np.eye(count) + COMMON_CONTACT**2
    kernel = Kernel(lambda: np.kron(np.eye(1 + is_complex), alike))
    values = np.zeros(count * (1 + is_complex))
    return Contacts(name="contacts", count=count, values=values, kernels=[kernel])


def places(count: int) -> Places:
    return Places(
        name="places",
        values=np.zeros(count),
        kernels=[Kernel.white(count)],
        spreads=(1e-4, MOST_MISPLACED),
    )


def setting(name: str, count: int, spread: float, *, is_known: bool = True) -> Setting:
    """Independent values. Unless their spread `is_known`, it is the most that they may have."""
    return Setting(
        name=name,
        values=np.zeros(count),
        kernels=[Kernel.white(count)],
        spread=spread,
        spreads=None if is_known else (1e-4 * spread, spread),
    )
