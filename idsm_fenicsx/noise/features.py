"""The columns of several sources of error, kept so that products with them are cheap.

Most of an instrument's errors touch few readings, and the others are mixes of a few shared columns.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse

from ..support.arrays import Array

SPARSE = 0.15  # the share of its entries below which a block is worth storing sparsely
MANY_ROWS = 800  # from which leverages are sketched first
SKETCH, HIGH_LEVERAGE = 48, 0.3  # random mixes; and the leverage past which one is found exactly


class Features:
    """The `rows` of each block's columns times its mix, side by side."""

    def __init__(self, blocks: Sequence[tuple[Array, Array | None]], rows: Array | slice) -> None:
        distinct = {id(columns): columns for columns, _ in blocks}
        is_large = len(blocks[0][0]) >= MANY_ROWS
        sparse = [
            key
            for key, each in distinct.items()
            if is_large and np.count_nonzero(each[::7]) < SPARSE * each[::7].size
        ]
        dense = [key for key in distinct if key not in sparse]
        none = blocks[0][0][rows, :0]
        self._dense = np.hstack([none, *(distinct[key][rows] for key in dense)])
        self._sparse = None
        if sparse:
            parts = [scipy.sparse.csr_array(distinct[key][rows]) for key in sparse]
            self._sparse = scipy.sparse.hstack(parts, format="csr")
        ends = np.cumsum([distinct[key].shape[1] for key in dense + sparse])
        own = {
            key: slice(end - distinct[key].shape[1], end)
            for key, end in zip(dense + sparse, ends, strict=True)
        }
        self._blocks, first = list[tuple[slice, slice, Array | None]](), 0
        for columns, mix in blocks:
            width = (columns if mix is None else mix).shape[1]
            self._blocks.append((own[id(columns)], slice(first, first + width), mix))
            first += width
        self.widths = [span.stop - span.start for _, span, _ in self._blocks]
        self._stored = int(ends[-1])

    def gram(self, weights: Array) -> Array:
        roots = np.sqrt(weights)[:, None]
        dense = self._dense * roots
        gram = dense.T @ dense
        if self._sparse is not None:
            sparse = self._sparse.multiply(roots).tocsr()
            across = sparse.T @ dense
            gram = np.block([[gram, across.T], [across, (sparse.T @ sparse).toarray()]])
        return self._mixed(self._mixed(gram).T)

    def times(self, amounts: Array, rows: Array | slice = slice(None)) -> Array:
        stored = np.zeros((self._stored, *amounts.shape[1:]))
        for own, span, mix in self._blocks:
            stored[own] += amounts[span] if mix is None else mix @ amounts[span]
        dense, sparse = np.split(stored, [self._dense.shape[1]])
        return self._dense[rows] @ dense + (
            0 if self._sparse is None else self._sparse[rows] @ sparse
        )

    def against(self, values: Array) -> Array:
        """The transpose of `times`."""
        rest = [] if self._sparse is None else [self._sparse.T @ values]
        return self._mixed(np.concatenate([values @ self._dense, *rest]))

    def _mixed(self, stored: Array) -> Array:
        return np.concatenate(
            [stored[own] if mix is None else mix.T @ stored[own] for own, _, mix in self._blocks]
        )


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
        gram = gram[np.ix_(active, active)] * np.outer(scales, scales)
        # Exact readings make the Gram matrix so large that rounding would outweigh the prior.
        gram[np.diag_indices_from(gram)] += 1 + 1e-13 * gram.diagonal()
        inverse = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(gram), lower=True)[0]
        root = np.zeros((len(active), len(scales)))  # of the coefficients' covariance
        root[active] = (inverse * scales).T
        projected = features.against(weights * values) @ root
        self.coefficients = inverse.T @ projected
        self.determined = np.maximum(1 - np.einsum("ij,ij->j", inverse, inverse), 0)
        self.residual = values - features.times(root @ projected)
        exact, self.uncertainty = np.arange(len(values)), np.zeros(len(values))
        if len(values) >= MANY_ROWS and len(scales) > 2 * SKETCH:
            sketch = np.random.default_rng(0).choice([-1.0, 1.0], (len(scales), SKETCH))
            self.uncertainty = np.mean(features.times(root @ sketch) ** 2, axis=1)
            exact = np.flatnonzero(weights * self.uncertainty > HIGH_LEVERAGE)
        solved = features.times(root, exact)
        self.uncertainty[exact] = np.einsum("nf,nf->n", solved, solved)
        self.free = np.clip(1 - weights * self.uncertainty, 1e-3, 1)
