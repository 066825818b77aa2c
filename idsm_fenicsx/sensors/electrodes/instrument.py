"""What calibration finds out about an instrument, and how its readings become the model's."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from ...support.reporting import doubt

DEAD = 0.1  # of the usual ratio to the reference: a channel or a pattern as weak as this is dead


@dataclass(frozen=True)
class Instrument:
    kept: Array
    """Which of the data's readings are used."""
    turn: Array
    """The factor of modulus one, on each of those, that gives it the model's sign and phase."""
    gains: Array
    reference: Array | None
    """The reference's readings, turned."""
    missed: Array
    """What the calibrated model still misses of them, in its own terms."""
    is_complex: bool
    ignored: Array
    """Which of the kept readings are only predicted."""

    @property
    def is_unsigned(self) -> bool:
        """Whether the readings are magnitudes, which took their signs from the model."""
        return bool(np.nanmin(self.turn.real) < 0 < np.nanmax(self.turn.real))

    def turned(self, voltages: Array) -> Array:
        turned = voltages[self.kept] * self.turn
        return turned if self.is_complex else turned.real

    def scattered(self, values: Array) -> Array:
        """Values of the kept readings among all, with NaN for the others."""
        whole = np.full(len(self.kept), np.nan, dtype=np.result_type(values, float))
        whole[self.kept] = values
        return whole

    def alive(self, voltages: Array, families: list[Array]) -> Array:
        """Which of those turned readings do not belong to a family that has gone silent."""
        alive = np.isfinite(voltages)
        if self.reference is None or not alive.any():
            return alive
        sizes, usual = np.where(alive, abs(voltages), 0), np.where(alive, abs(self.reference), 0)
        return alive & ~silent(sizes, usual, families)


def silent(sizes: Array, usual: Array, families: list[Array]) -> Array:
    """Which readings belong to a family that is far weaker, for its `usual` size, than the rest."""
    found = np.zeros(len(sizes), dtype=bool)
    for labels in families:
        ratios = np.bincount(labels, sizes) / np.bincount(labels, usual).clip(1e-300)
        found |= (ratios < DEAD * np.median(ratios))[labels]
    return found


def flat(values: Array, is_complex: bool) -> Array:
    """Complex readings as their real parts, then their imaginary ones."""
    return np.concatenate([values.real, values.imag]) if is_complex else values.real


def joined(values: Array, is_complex: bool) -> Array:
    """The inverse of `flat`."""
    return values[: len(values) // 2] + 1j * values[len(values) // 2 :] if is_complex else values


def with_phases(columns: Array, is_complex: bool) -> Array:
    """Flat columns of a complex cause: each one, and the same a quarter turn on."""
    return np.hstack([columns, flat(1j * joined(columns, True), True)]) if is_complex else columns


def clipped(readings: Array) -> Array:
    """Those at the converter's limit: far more share the largest size than share any other.

    Symmetry and rounding make ties too, but among readings of every size. Any raises a doubt.
    """
    sizes = np.nan_to_num(abs(readings))
    top, rest = sizes >= (1 - 1e-9) * sizes.max(), sizes[sizes > sizes.max() / 10]
    ties = np.unique(
        np.round(np.log(rest[rest < (1 - 1e-9) * sizes.max()]), 8), return_counts=True
    )[1]
    top &= len(ties) > 0 and top.sum() > max(2, 2 * ties.max())
    if top.any():
        doubt(
            "clipped",
            f"{top.sum()} of the largest readings are the same number, as if clipped at the end of "
            "the instrument's range. They were set aside, but they are the ones that see most of "
            "what is near them. Measure again with less current or gain.",
        )
    return top
