"""Readings through time, brought to the steps of a march, with their noise."""

from collections.abc import Iterator

import numpy as np
import scipy

from ...support.arrays import Array
from .data import TimedData
from .timed import between

MESH_FLOOR = 0.5  # times h², of the readings' spread: what the mesh misses of inclusions
NEIGHBOURS = 60  # readings, over which the noise is estimated
OUTLYING = 8.0  # standard deviations from the median of its neighbours in time


class SteppedReadings:
    """`errors` yields what the mesh misses of the empty body's readings, step after step.

    `cell_size` is in radii of the body.
    """

    def __init__(
        self, data: TimedData, step: float, errors: Iterator[Array], cell_size: float
    ) -> None:
        self._data, self._step, self._errors, self._cell_size = data, step, errors, cell_size
        self._first, self._values = 0, list[tuple[Array, float]]()

    def between(self, first: int, last: int) -> tuple[Array, Array]:
        """The readings after each of those steps, and their deviations. Neither may go back."""
        start, values = float(self._data.times[0]), self._values[first - self._first :]
        for index in range(first + len(values), last):
            values.append(self._measured(start + (index + 1) * self._step))
        self._first, self._values = first, values
        return self._noise(start + first * self._step, values)

    def _measured(self, time: float) -> tuple[Array, float]:
        """The mean of the readings within half a step, less the mesh's error; and their number."""
        data, half = self._data, self._step / 2
        near = slice(
            *np.searchsorted(data.times, [time - half * (1 - 1e-6), time + half * (1 + 1e-6)])
        )
        error = next(self._errors)
        if near.stop > near.start and abs(data.times[near].mean() - time) < half / 4:
            return data.values[near].mean(axis=0) + error, near.stop - near.start
        place = np.interp([time], data.times, np.arange(len(data.times)))
        gap = np.diff(data.times)[min(int(place[0]), len(data.times) - 2)]
        return between(data.values, place)[0] + error, min(1.0, 2 * half / gap)

    def _noise(self, start: float, values: list[tuple[Array, float]]) -> tuple[Array, Array]:
        """From the readings' roughness in time: a constant part, and one like their size."""
        data, (table, counts) = self._data, map(np.array, zip(*values, strict=True))
        first = max(int(np.searchsorted(data.times, start)) - NEIGHBOURS // 2, 0)
        near = data.values[first : first + 2 * NEIGHBOURS]
        rough = (np.diff(near, 4, axis=0) ** 2 / 70).ravel()
        level = ((near[1:-3] + near[2:-2] + near[3:-1]) ** 2 / 9).ravel()
        seen = np.isfinite(rough + level)
        seen &= rough <= 100 * np.median(rough[seen]) if seen.any() else False
        even, relative = nonnegative_fit(level[seen], rough[seen])
        padded = np.pad(
            np.where(np.isnan(table), np.nanmean(table), table),
            ((2, 2), (0, 0), (0, 0)),
            "reflect",
            reflect_type="odd",
        )
        smooth = sum(padded[shift : shift + len(table)] for shift in (0, 1, 3, 4)) / 4
        floor = MESH_FLOOR * self._cell_size**2 * np.nanstd(table)
        deviations = np.sqrt(
            (even + relative * smooth**2) / counts[:, None, None] + floor**2 + 1e-300
        )
        wild = (
            abs(
                table
                - np.median([padded[shift : shift + len(table)] for shift in range(5)], axis=0)
            )
            > OUTLYING * deviations
        )
        return table, np.where(np.isnan(table) | wild, np.inf, deviations)


def nonnegative_fit(level: Array, rough: Array) -> Array:
    if not len(rough):
        return np.zeros(2)
    return scipy.optimize.nnls(np.column_stack([np.ones(len(level)), level]), rough)[0]
