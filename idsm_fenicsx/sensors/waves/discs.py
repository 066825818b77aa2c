"""A matched filter for discs, from their series solution. It is global, so it skips no cycle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...support.arrays import Array
from .band import Band
from .harmonics import disc_series, harmonics

RADII = np.geomspace(0.06, 0.6, 15)  # of the region's
PERMITTIVITIES = (0.3, 0.6, 1.15, 1.3, 1.5, 1.8, 2.2, 2.6, 3, 3.5, 4.2, 5, 6.5, 9, np.inf)
PURSUED = 3
STEPS = 9  # of the grid of places, in a wavelength
LARGEST = (
    1.0,
    0.25,
    0.25,
)  # of the region's radius, for each guess: a large disc may stand for two


@dataclass(frozen=True)
class Guess:
    """A disc that may be there, in the mesh's units. An infinite `change` is a metal."""

    centre: Array
    radius: float
    row: int
    change: float


class DiscFilter:
    """What a disc of each place, size and kind within the `rim` would scatter, if it were alone.

    Residuals have an array for each band, and count with the `weights`. `kind` is the
    polarisation.
    """

    def __init__(
        self, bands: Sequence[Band], weights: Sequence[Array], rim: Array, kind: str
    ) -> None:
        self._space = space = bands[0].space
        step, radii = min(2 * np.pi / bands[-1].k / STEPS, space.reach / 12), RADII * space.reach
        axis = np.arange(-space.reach, space.reach, step)
        places = np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)
        room = KDTree(rim - space.centre).query(places)[0] * (np.hypot(*places.T) < space.reach)
        self._places, room = places[room > radii[0]], room[room > radii[0]]
        self._fits, self._weights = (radii < room[:, None])[:, None], weights
        self._terms, self._energies = [], np.zeros(1)
        for band, weight in zip(bands, weights, strict=True):
            orders, (source, receiver) = np.arange(int(band.k * radii[-1]) + 4), band.pairs.T
            local = harmonics(self._places, band.k, band.order)
            paths = (
                (local @ band.sources.T)[:, source]
                * (local @ band.receivers.T)[:, receiver]
                * weight
            )
            patterns = (
                4j
                * (-1.0) ** orders
                * np.where(orders, 2, 1)
                * np.cos(np.outer(band.between, orders))
            )
            series = np.vstack(
                [
                    disc_series(band.k * radii[:, None], each, orders, kind)
                    for each in PERMITTIVITIES
                ]
            )
            gram = patterns.conj().T @ (patterns * np.mean(abs(paths) ** 2, axis=0)[:, None])
            self._energies = self._energies + np.sum(series.conj() @ gram * series, axis=1).real
            # Single precision is ample for a guess, and halves the memory.
            self._terms.append([each.astype(np.complex64) for each in (paths, patterns, series)])

    def guesses(self, residuals: Sequence[Array]) -> Iterator[Guess]:
        gains, space = self._gains(list(map(np.multiply, self._weights, residuals))), self._space
        for largest in LARGEST:
            gains[:, :, largest < RADII] = 0
            if gains.max() <= 0:
                return
            place, kind, size = np.unravel_index(gains.argmax(), gains.shape)
            value, radius = PERMITTIVITIES[kind], float(RADII[size] * space.reach)
            row, change = (1, np.inf) if np.isinf(value) else (0, value - 1)
            yield Guess(space.centre + self._places[place], radius, row, change)
            apart = np.hypot(*(self._places - self._places[place]).T)
            gains[apart < min(radius, 0.2 * space.reach)] = 0

    def leftovers(self, residuals: Sequence[Array]) -> Array:
        """The share of their energy that is left after each of a few discs, chosen in turn."""
        left = list(map(np.multiply, self._weights, residuals))
        energies = [sum(np.vdot(each, each).real for each in left)]
        for _ in range(PURSUED):
            gains = self._gains(left).reshape(len(self._places), -1)
            place, disc = np.unravel_index(gains.argmax(), gains.shape)
            for each, (paths, patterns, series) in zip(left, self._terms, strict=True):
                each -= paths[place] * (patterns @ series[disc]) * (gains.max() > 0)
            energies.append(sum(np.vdot(each, each).real for each in left))
        return np.array(energies[1:]) / (energies[0] or 1.0)

    def _gains(self, weighted: Sequence[Array]) -> Array:
        seen, series = [], np.hstack([each[2] for each in self._terms])
        for residual, (paths, patterns, _) in zip(weighted, self._terms, strict=True):
            seen.append(paths @ (patterns * residual.conj()[:, None]).astype(np.complex64))
        gains = np.hstack(seen).view(np.float32) @ (2 * series.conj()).view(np.float32).T
        gains -= self._energies.astype(np.float32)
        return gains.reshape(len(self._places), len(PERMITTIVITIES), -1) * self._fits
