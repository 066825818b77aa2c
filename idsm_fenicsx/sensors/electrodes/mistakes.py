"""The usual reasons why a reference does not fit its body, each tried against the model."""

import itertools

import numpy as np

from ...support.arrays import Array
from .protocols import OMISSIONS, pairs, regular

CONVINCING = 0.9  # a likeness that no wrong protocol reaches
SWAPPED_FILES = (
    "The data fit a body without inclusions much better than the reference does. If data.file and "
    "data.reference are swapped, or an object was taken out, every inclusion has the wrong sign."
)
ALL_ALIKE = 0.2  # the spread of the logarithms
WELL_ABOVE_ZERO = 0.2  # of the median reading


def likeness(predicted: Array, readings: Array) -> float:
    """The correlation of the readings' magnitudes with the model's, on a logarithmic scale."""
    logs = [
        np.log(abs(each) + WELL_ABOVE_ZERO * np.median(abs(each)) + 1e-300)
        for each in (predicted, readings)
    ]
    if np.std(logs[0]) < ALL_ALIKE:
        return 1.0  # their magnitudes have no order to get wrong
    return float(np.corrcoef(logs)[0, 1]) if np.ptp(logs[1]) > 0 else 0.0


def convincing(stated: float) -> float:
    """The likeness with which another explanation beats the stated one's."""
    return max(CONVINCING, 1 - (1 - stated) / 3)


def other_protocol(transfer: Array, readings: Array, needed: float) -> str | None:
    """The regular protocol that these readings follow, in their order, if one plainly does.

    `transfer` gives the electrodes' potentials for their currents.
    """
    count, known = len(transfer), np.isfinite(readings)
    best, found = needed, None
    steps = range(1, min(count // 2, 16) + 1)
    for drive, rotate, omit in itertools.product(steps, (False, True), OMISSIONS):
        for measure in dict.fromkeys((drive, 1, count // 2)):
            currents, weights = regular(pairs(count, drive), measure, rotate=rotate, omit=omit)
            if len(currents) == len(readings):
                predicted = np.einsum("ne,ne->n", weights @ transfer, currents)
                score = likeness(predicted[known], readings[known])
                if best + 1e-6 < score < 1:
                    best, found = score, (drive, measure, str(rotate).lower())
    return found and (
        "In their order, they fit another protocol: drive = {}, measure = {}, rotate = {}.".format(
            *found
        )
    )


def other_numbering(
    transfer: Array, currents: Array, weights: Array, readings: Array, needed: float
) -> str | None:
    """Electrodes that are wired in another order than they are numbered."""
    count = len(transfer)
    alternate = np.concatenate([np.arange(0, count, 2), np.arange(1, count, 2)])
    half = np.concatenate([np.arange(count // 2), np.arange(count - 1, count // 2 - 1, -1)])
    orders = {
        "the odd electrodes first, then the even ones": alternate,
        "electrodes that alternate between the two halves of the ring": np.argsort(alternate),
        "the second half of the electrodes numbered backwards": half,
    }
    for name, order in orders.items():
        predicted = np.einsum("ne,ne->n", weights @ transfer[np.ix_(order, order)], currents)
        if likeness(predicted, readings) > needed:
            return f"They fit another numbering: {name}."
    return None
