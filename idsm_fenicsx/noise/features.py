"""The columns of several sources of error, kept so that products with them are cheap.

Most of an instrument's errors touch few readings, and the others are mixes of a few shared columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from ..support.arrays import Array

JITTER = 1e-13  # of a diagonal: with exact readings, rounding would outweigh the prior
SPARSE = 0.15  # the share of its entries below which a block is worth storing sparsely
MANY_ROWS = 800  # from which leverages are sketched first
SKETCH, HIGH_LEVERAGE = 48, 0.5  # random mixes; and the leverage past which one is found exactly


@dataclass(frozen=True)
class Columns:
    """`columns` times `mix`, which is a matrix, or a factor on each. Many may share `columns`."""

    columns: Array
    mix: Array | float = 1.0

    @property
    def width(self) -> int:
        return (np.asarray(self.mix) if np.ndim(self.mix) == 2 else self.columns).shape[1]

    def scaled(self, factors: Array | float) -> "Columns":
        return Columns(self.columns, self.mix * factors)

    def mixed(self, amounts: Array) -> Array:
        """`mix` times those, along their first axis."""
        return self.mix @ amounts if np.ndim(self.mix) == 2 else (amounts.T * self.mix).T

    def unmixed(self, products: Array) -> Array:
        """The transpose of `mixed`."""
        return np.transpose(self.mix) @ products if np.ndim(self.mix) == 2 else self.mixed(products)

    def times(self, amounts: Array) -> Array:
        return self.columns @ self.mixed(amounts)

    def against(self, values: Array) -> Array:
        return self.unmixed(values @ self.columns)

    def power(self, weights: Array) -> float:
        """The weighted sum of all squares. A matrix is taken to mix orthogonal columns."""
        squares = np.einsum("n,nf,nf->f", weights, self.columns, self.columns)
        factors = np.square(self.mix)
        return float(np.sum(squares * (factors.sum(axis=1) if factors.ndim == 2 else factors)))


class Features:
    """The `rows` of those blocks, side by side. Block i is at `spans[i]`."""

    def __init__(self, blocks: Sequence[Columns], rows: Array | slice = slice(None)) -> None:
        distinct = {id(each.columns): each.columns for each in blocks}
        is_large = len(blocks[0].columns) >= MANY_ROWS
        sparse = [
            key
            for key, each in distinct.items()
            if is_large and np.count_nonzero(each[::7]) < SPARSE * each[::7].size
        ]
        dense = [key for key in distinct if key not in sparse]
        none = blocks[0].columns[rows, :0]
        self._dense = np.hstack([none, *(distinct[key][rows] for key in dense)])
        self._sparse = None
        if sparse:
            parts = [_compressed(distinct[key][rows]) for key in sparse]
            self._sparse = scipy.sparse.hstack(parts, format="csr")
        stored = _spans([distinct[key].shape[1] for key in dense + sparse])
        own = dict(zip(dense + sparse, stored, strict=True))
        self.spans = _spans([each.width for each in blocks])
        self._blocks = [
            (own[id(each.columns)], span, each)
            for each, span in zip(blocks, self.spans, strict=True)
        ]
        self._stored = stored[-1].stop

    def gram(self, weights: Array) -> Array:
        roots = np.sqrt(weights)[:, None]
        dense = self._dense * roots
        gram = dense.T @ dense
        if self._sparse is not None:
            sparse = self._sparse.multiply(roots).tocsr()
            across = sparse.T @ dense
            gram = np.block([[gram, across.T], [across, (sparse.T @ sparse).toarray()]])
        return self._mixed(self._mixed(gram).T)

    def times(self, amounts: Array) -> Array:
        stored = np.zeros((self._stored, *amounts.shape[1:]))
        for own, span, block in self._blocks:
            stored[own] += block.mixed(amounts[span])
        dense, sparse = np.split(stored, [self._dense.shape[1]])
        return self._dense @ dense + (0 if self._sparse is None else self._sparse @ sparse)

    def rows(self, rows: Array) -> Array:
        rest = [] if self._sparse is None else [self._sparse[rows].toarray()]
        return self._mixed(np.hstack([self._dense[rows], *rest]).T).T

    def against(self, values: Array) -> Array:
        """The transpose of `times`."""
        rest = [] if self._sparse is None else [self._sparse.T @ values]
        return self._mixed(np.concatenate([values @ self._dense, *rest]))

    def _mixed(self, stored: Array) -> Array:
        return np.concatenate([block.unmixed(stored[own]) for own, _, block in self._blocks])


def _spans(widths: Sequence[int]) -> list[slice]:
    ends = np.cumsum(widths).tolist()
    return [slice(end - width, end) for end, width in zip(ends, widths, strict=True)]


def _compressed(matrix: Array) -> scipy.sparse.csr_array:
    """Several times as fast as SciPy's own conversion."""
    places = np.flatnonzero(matrix != 0)
    starts = np.searchsorted(places, matrix.shape[1] * np.arange(len(matrix) + 1))
    entries = matrix.ravel()[places], places % matrix.shape[1], starts
    return scipy.sparse.csr_array(entries, shape=matrix.shape)


class Posterior:
    """Of the active features' coefficients, over their scales, given values with those weights.

    `gram` is that of all the features, under the same weights.
    """

    def __init__(
        self,
        features: Features,
        gram: Array,
        active: Array,
        scales: Array,
        weights: Array,
        values: Array,
    ) -> None:
        gram = gram[active][:, active]
        gram *= scales
        gram *= scales[:, None]
        gram[np.diag_indices_from(gram)] += 1 + JITTER * gram.diagonal()
        factor = scipy.linalg.cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
        inverse = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

        def read(white: Array) -> Array:
            amounts = np.zeros((len(active), *white.shape[1:]))
            amounts[active] = (white.T * scales).T
            return features.times(amounts)

        seen = scales * features.against(weights * values)[active]
        self.coefficients = inverse.T @ (inverse @ seen)
        self.determined = np.maximum(1 - np.einsum("ij,ij->j", inverse, inverse), 0)
        self.residual = values - read(self.coefficients)
        exact, self.uncertainty = np.arange(len(values)), np.zeros(len(values))
        if len(values) >= MANY_ROWS and len(scales) > 2 * SKETCH:
            sketch = np.random.default_rng(0).choice([-1.0, 1.0], (len(scales), SKETCH))
            self.uncertainty = np.mean(read(inverse.T @ sketch) ** 2, axis=1)
            exact = np.flatnonzero(weights * self.uncertainty > HIGH_LEVERAGE)
        rows = (features.rows(exact)[:, active] * scales).T
        solved = scipy.linalg.blas.dtrmm(1.0, inverse, rows, lower=True, overwrite_b=True)
        self.uncertainty[exact] = np.einsum("fn,fn->n", solved, solved)
        self.free = np.clip(1 - weights * self.uncertainty, 1e-3, 1)
