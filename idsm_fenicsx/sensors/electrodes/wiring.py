"""Two cables on each other's electrodes, as a rival explanation of some readings."""

import numpy as np
import scipy.sparse

from ...support.arrays import Array

USUAL_CHANGE = 0.25  # of a reading, by what is in a body; Cauchy's tail allows far more
STANDS_OUT = 2.5  # how many times the others' cost the two electrodes' readings must have
SUSPECTS = 4  # the electrodes whose readings miss most, each tried with every other
CONVINCING = 12.0, 0.4  # the fall in cost that a swap must bring, and the share that it may leave


def swapped_cables(
    transfer: Array, currents: Array, weights: Array, readings: Array
) -> tuple[int, int] | None:
    """The two electrodes, from 0, whose exchange explains the readings far better, if any do.

    `transfer` gives the electrodes' potentials for their currents. The readings may have any
    common gain, may be magnitudes, and are NaN where they are missing.
    """
    known = np.isfinite(readings)
    if known.sum() < len(transfer):
        return None
    currents, weights, readings = currents[known], weights[known], readings[known]
    unsigned = abs if (readings >= 0).all() else np.asarray
    stated = unsigned(np.einsum("ne,ne->n", weights @ transfer, currents))
    large = abs(stated) >= np.median(abs(stated))
    readings = readings / (np.median(readings[large] / stated[large]) or 1.0)
    softness, uses = 0.2 * np.median(abs(stated)), (currents != 0) | (weights != 0)

    def costs(predicted: Array, measured: Array) -> Array:
        sizes = np.minimum(abs(predicted), abs(measured)) + softness
        return np.log1p(((predicted - measured) / (USUAL_CHANGE * sizes)) ** 2)

    before = costs(stated, readings)
    # Against the typical reading, since a body that is unlike its model misses them all.
    excess = np.maximum(before - np.median(before) - 1, 0) @ uses
    best, found, read = CONVINCING[0], None, scipy.sparse.csr_array(weights)
    for one in np.argsort(-excess)[:SUSPECTS].tolist():
        for other in range(len(transfer)) if excess[one] > best / 4 else ():
            rows, order = uses[:, one] | uses[:, other], np.arange(len(transfer))
            if before[rows].mean() <= STANDS_OUT * before[~rows].sum() / max((~rows).sum(), 1):
                continue
            order[[one, other]] = other, one
            swapped = read[rows] @ transfer[np.ix_(order, order)]
            predicted = unsigned(np.einsum("ne,ne->n", swapped, currents[rows]))
            after, usual = costs(predicted, readings[rows]).sum(), np.median(before) * rows.sum()
            gain = before[rows].sum() - after
            if gain > best and after - usual < CONVINCING[1] * (before[rows].sum() - usual):
                best, found = gain, (min(one, other), max(one, other))
    return found
