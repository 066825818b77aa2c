"""Several frequencies as one forward problem. Each is solved by one rank."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ...errors import InputError
from ...models.waves import Wave
from ...solvers.equations import Equations
from ...solvers.layout import Layout
from ...support.arrays import Array
from ...support.parallel import together, total
from .band import Band
from .data import WaveData
from .surroundings import Surroundings

METAL_ROW = 2  # after the two coefficients: the share of a cell that is metal
FEWEST_CELLS = 6.0  # in a wavelength of empty space: with fewer, no answer means anything


@dataclass(frozen=True)
class Waves:
    """The change from empty space on this rank's cells; each band's fields and responses."""

    u: Array
    fields: list[Array]
    responses: list[Array]


class WaveForward:
    """Every method is collective."""

    empty_floats = always_floats = False

    def __init__(self, layout: Layout, bands: Sequence[Band]) -> None:
        self.layout, self.equations, self.bands = layout, layout.equations, bands

    @classmethod
    def at(cls, equations: Equations, data: WaveData, frequencies: Array) -> "WaveForward":
        model, layout = equations.model, Layout(equations)
        assert isinstance(model, Wave)
        if (
            wavelength := model.speed / max(frequencies)
        ) < FEWEST_CELLS * equations.geometry.cell_size:
            raise InputError(
                f"The wavelength is {wavelength:.3g}, and the cells are "
                f"{equations.geometry.cell_size:.3g}: "
                "they should be a twelfth of it. Check model.speed, or refine the mesh."
            )
        space = Surroundings(equations.geometry)
        return cls(layout, [layout.own(Band(space, model, data, each)) for each in frequencies])

    def solve(self, u: Array, guess: Any = None, added: Any = None) -> Any:
        comm, bands, background = self.layout.comm, self.bands, self.equations.background
        u = u + np.array([background["permittivity"] - 1, background["loss"]])
        u = np.vstack([u, 0 * u[0] if added is None else added[:, 0].clip(max=1)])
        whole = bands[0].space.spread(u)
        # The highest frequency has the most harmonics, so ranks take turns there and back.
        turns = [*range(comm.size), *reversed(range(comm.size))]
        owners = [turns[index % len(turns)] for index in reversed(range(len(bands)))]
        pairs = list(zip(bands, owners, strict=True))
        mine = together(
            comm, lambda: [owner == comm.rank and band.solve(whole) for band, owner in pairs]
        )
        solved = (
            [comm.bcast(*each) for each in zip(mine, owners, strict=True)]
            if comm.size > 1
            else mine
        )
        return Waves(u, *map(list, zip(*solved, strict=True)))


class WaveSensitivity:
    """The responses change by −yᵀ δB y. `reduce` takes each band's changes to real columns."""

    def __init__(
        self, forward: WaveForward, states: Waves, reduce: Callable[[list[Array]], Array]
    ) -> None:
        self._forward, self._states, self._reduce = forward, states, reduce
        self.reshaped: dict[int, Array] = {}

    def along(self, row: int, cells: Array, directions: Array) -> Array:
        """As `Sensitivity.along`."""
        is_used = directions != 0
        return self._of(
            row,
            [(cells[used], each[used]) for each, used in zip(directions.T, is_used.T, strict=True)],
        )

    def along_basis(
        self,
        row: int,
        basis: scipy.sparse.csr_array,
        rates: Array | None = None,
        convert: Any = None,
    ) -> Array:
        """As `Sensitivity.along_basis`."""
        columns = (basis if rates is None else scipy.sparse.diags_array(rates) @ basis).tocsc()
        spans = map(slice, columns.indptr[:-1], columns.indptr[1:])
        return self._of(row, [(columns.indices[own], columns.data[own]) for own in spans])

    def _of(self, row: int, changes: list[tuple[Array, Array]]) -> Array:
        forward, found = self._forward, []
        space = forward.bands[0].space
        for band, fields in zip(forward.bands, self._states.fields, strict=True):
            upper, columns = np.triu_indices(fields.shape[1]), []
            rates = band.term(self._states.u)[1 + row]
            used = np.unique(np.concatenate([cells for cells, _ in changes]))
            local = fields[space.whole.cells[space.cells[used]]]
            loads = (
                band.matrices(space.cells[used], rates[used], np.full(len(used), row == METAL_ROW))
                @ local
            )
            for cells, amounts in changes:
                own = np.searchsorted(used, cells)
                scaled = amounts[:, None, None] * loads[own]
                columns.append(-np.tensordot(local[own], scaled, ([0, 1], [0, 1]))[upper])
            found.append(np.column_stack(columns))
        return total(forward.layout.comm, self._reduce(found))
