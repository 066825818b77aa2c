"""A long line, cut into overlapping stretches. A reading sees only the ground near its own."""

from dataclasses import replace

import numpy as np

from ..base import Stretch
from ..data import ignored_of
from ..electrodes.data import ElectrodeData
from .region import Ground

SHORTEST = 60  # electrodes in a stretch, which is also at least twice its longest reading
WORTHWHILE = 1.5  # stretches: a shorter line is fitted whole


def stretches_of(data: ElectrodeData) -> list[Stretch[ElectrodeData]]:
    """Each holds every reading whose middle it answers for. None, if the line is short."""
    ground = data.electrodes
    assert isinstance(ground, Ground)
    if ground.dim != 2:
        return []
    x, order = ground.points[:, 0], np.argsort(ground.points[:, 0], kind="stable")
    uses = ((data.currents != 0) | (data.weights != 0))[:, order]
    first, last = uses.argmax(axis=1), len(x) - 1 - uses[:, ::-1].argmax(axis=1)
    overlap = int((last - first).max()) + 1
    size = max(SHORTEST, 2 * overlap)
    if len(x) < WORTHWHILE * size:
        return []
    count = int(np.ceil((len(x) - overlap) / (size - overlap)))
    starts = np.linspace(0, len(x) - overlap, count + 1).round().astype(int)
    borders = np.interp(starts + (overlap - 1) / 2, np.arange(len(x)), x[order])
    numbers = np.arange(len(x)) if ground._numbers is None else ground._numbers
    borders[[0, -1]], stretches = (-np.inf, np.inf), []
    for low, high, start, end in zip(
        starts, starts[1:] + overlap, borders, borders[1:], strict=False
    ):
        rows, own = np.flatnonzero((first >= low) & (last < high)), order[low:high]
        if len(rows) < len(own):  # a gap in the survey
            return []
        part = ElectrodeData(
            replace(
                ground, positions=ground.points[own], heights=ground.relief, _numbers=numbers[own]
            ),
            data.currents[np.ix_(rows, own)],
            data.weights[np.ix_(rows, own)],
            data.voltages[rows],
            reference=None if data.reference is None else data.reference[rows],
            errors=None if data.errors is None else data.errors[rows],
            ignore=(np.flatnonzero(ignored_of(data)[rows]) + 1).tolist(),
        )
        stretches.append(Stretch(part, rows, float(start), float(end)))
    return stretches
