"""The few mixes of one frequency's readings that anything in the region can change."""

import numpy as np

from ...support.arrays import Array
from .band import Band

VISIBLE = 0.03  # of the strongest mix, in amplitude: a horn's model misses more than this
WILD, MOST_WILD = 6.0, 0.05  # standard deviations from the others' prediction; and their share


class Reduction:
    """`basis` has orthonormal columns on the `used` readings, with the `strengths` that a white
    medium gives them. `response` takes the responses' upper triangle to its coefficients.
    """

    def __init__(self, band: Band, used: Array) -> None:
        space, (i, j) = band.space, np.triu_indices(band.incident.shape[1])
        inside = np.hypot(*(space.whole.vertices - space.centre).T) < space.reach
        sizes = np.linalg.norm(band.incident[inside], axis=0)
        sent, heard = band.sources[band.pairs[used, 0]], band.receivers[band.pairs[used, 1]]
        design = sent[:, i] * heard[:, j] + (i != j) * sent[:, j] * heard[:, i]
        likely = sizes[i] * sizes[j] / sizes.max() ** 2
        weighted = (design * likely)[:, likely > VISIBLE / 3]
        is_tall = len(weighted) > weighted.shape[1]
        gram = weighted.conj().T @ weighted if is_tall else weighted @ weighted.conj().T
        squares, mixes = np.linalg.eigh(gram)
        kept = squares > VISIBLE**2 * squares[-1]
        self.used, self.strengths = used, np.sqrt(squares[kept] / squares.sum())
        self.basis = (
            weighted @ (mixes[:, kept] / np.sqrt(squares[kept])) if is_tall else mixes[:, kept]
        )
        self._adjoint = np.ascontiguousarray(self.basis.conj().T)
        self.response = self._adjoint @ design

    def __call__(self, readings: Array) -> Array:
        return self._adjoint @ readings[self.used]

    def tamed(self, readings: Array) -> tuple[Array, Array]:
        """With each wild reading replaced by what the others predict; and which those were."""
        values, wild = readings[self.used], np.zeros(self.used.sum(), dtype=bool)
        free = 1 - np.sum(abs(self.basis) ** 2, axis=1)
        for _ in range(6 * (np.median(free) > 0.3)):
            left = values - self.basis @ (self._adjoint @ values)
            sizes = abs(left) / np.sqrt(free.clip(0.05))
            typical = np.median(sizes) / np.sqrt(np.log(2)) + VISIBLE / 3 * np.median(abs(values))
            # The noise may grow with the field, which is strongest straight ahead.
            typical *= np.maximum(abs(values - left) / (np.median(abs(values)) or 1.0), 1) ** 0.5
            least = max(np.quantile(sizes, 1 - MOST_WILD), sizes.max() / 3)
            wild |= sizes > np.maximum(WILD * typical, least)
            values = values - wild * left / free.clip(0.3)
        tamed, which = readings.copy(), np.zeros(len(readings), dtype=bool)
        tamed[self.used], which[self.used] = values, wild
        return tamed, which

    def share_of(self, pattern: Array, readings: Array, wild: Array) -> complex:
        """The multiple of `pattern` in the readings, from what no body makes; zero unless plain."""
        calm, rests = ~wild[self.used], []
        for values in (pattern[self.used] * calm, readings[self.used] * calm):
            rests.append((values - self.basis @ (self._adjoint @ values))[calm])
        size, spare = np.linalg.norm(rests[0]), calm.sum() - len(self.strengths)
        if spare < 10 or size <= 0.1 * np.linalg.norm(pattern):
            return 0j
        share = np.vdot(*rests) / size**2
        error = np.linalg.norm(rests[1] - share * rests[0]) / np.sqrt(spare) / size
        return complex(share) * bool(abs(share) > WILD * error)

    def from_outside(self, band: Band, readings: Array) -> float:
        """The share of the readings that no body in the region makes, and yet is no noise.

        Unlike noise, it is of low rank as a table of sources and receivers.
        """
        values, shape = readings[self.used], (len(band.sources), len(band.receivers))
        table = np.zeros(shape, dtype=complex)
        table[*band.pairs[self.used].T] = values - self.basis @ self(readings)
        squares = np.linalg.svd(table, compute_uv=False) ** 2
        # A white table's largest squared singular value is about this many times their mean.
        edge = (1 + np.sqrt(min(shape) / max(shape))) ** 2 * np.median(squares)
        return float(np.sqrt(np.maximum(squares - edge, 0).sum()) / (np.linalg.norm(values) or 1.0))

    def noise(self, residual: Array) -> float:
        """Of a real or an imaginary part: from what no body makes, and from the faintest mixes."""
        inside, values = abs(self(residual)) ** 2, residual[self.used]
        spare = len(values) - len(inside)
        faint = inside[: max(len(inside) // 2 - spare, 0) + 1]
        outside = max(np.sum(abs(values) ** 2) - inside.sum(), 0)
        return float(np.sqrt((outside + faint.sum()) / (2 * (spare + len(faint)))))
