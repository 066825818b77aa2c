"""Several frequencies as one forward problem. The ranks share them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ...errors import InputError
from ...models.waves import Wave
from ...solvers.equations import Equations
from ...solvers.layout import Layout
from ...solvers.sensitivity import gathering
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
        counts = [band.incident.shape[1] for band in bands]
        shares = _shares(counts, comm.size)[comm.rank]
        mine = together(
            comm, lambda: {index: bands[index].solve(whole, own) for index, own in shares.items()}
        )
        parts = comm.allgather(mine) if comm.size > 1 else [mine]
        fields, responses = (
            [np.hstack([each[i][kind] for each in parts if i in each]) for i in range(len(bands))]
            for kind in (0, 1)
        )
        return Waves(u, fields, responses)


def _shares(counts: list[int], ranks: int) -> list[dict[int, Array]]:
    """For each rank, its harmonics of each band. A band is parted only if ranks are left over."""
    if ranks <= len(counts):  # the last band has the most, so ranks take turns there and back
        turns = np.resize([*range(ranks), *reversed(range(ranks))], len(counts))[::-1]
        return [
            {index: np.arange(counts[index]) for index in np.flatnonzero(turns == rank).tolist()}
            for rank in range(ranks)
        ]
    teams = np.array_split(np.arange(ranks), len(counts))[::-1]
    return [
        {index: own} if len(own) else {}
        for index, team in enumerate(teams)
        for own in np.array_split(np.arange(counts[index]), len(team))
    ]


class WaveSensitivity:
    """The responses change by −yᵀ δB y. `reduce` takes each band's changes to real columns."""

    def __init__(
        self, forward: WaveForward, states: Waves, reduce: Callable[[list[Array]], Array]
    ) -> None:
        self._forward, self._states, self._reduce = forward, states, reduce
        self.reshaped: dict[int, Array] = {}

    def along(self, row: int, cells: Array, directions: Array) -> Array:
        """As `Sensitivity.along`."""
        # Most parameters of an outline move only its edge; the last, its value, fills it.
        is_edge, found = directions[:, :-1].any(axis=1), []
        for local, loads in self._on(row, cells):
            upper = np.triu_indices(local.shape[2])
            inner = directions[~is_edge, -1, None, None] * loads[~is_edge]
            products = (local[is_edge].mT @ loads[is_edge]).reshape(-1, local.shape[2] ** 2)
            sums = (directions[is_edge].T @ products.view(float)).view(complex)
            sums = sums.reshape(len(sums), local.shape[2], -1)
            sums[-1] += np.tensordot(local[~is_edge], inner, ([0, 1], [0, 1]))
            found.append(-sums[:, *upper].T)
        return total(self._forward.layout.comm, self._reduce(found))

    def along_basis(
        self,
        row: int,
        basis: scipy.sparse.csr_array,
        rates: Array | None = None,
        convert: Any = None,
    ) -> Array:
        """As `Sensitivity.along_basis`."""
        scaled = basis if rates is None else scipy.sparse.diags_array(rates) @ basis
        space, found = self._forward.bands[0].space, []
        gather, nodes, starts = gathering(scaled, space.whole.cells[space.cells])
        near = np.flatnonzero(np.diff(starts))  # the columns that reach this rank's cells
        for (_, loads), fields in zip(self._on(row, slice(None)), self._states.fields, strict=True):
            summed = (gather @ loads.reshape(-1, loads.shape[2]).view(float)).view(complex)
            upper = np.triu_indices(fields.shape[1])
            found.append(np.zeros((len(upper[0]), len(near)), dtype=complex, order="F"))
            for column, i, j in zip(found[-1].T, starts[near], starts[near + 1], strict=True):
                column[:] = -(fields[nodes[i:j]].T @ summed[i:j])[upper]
        reduced = self._reduce(found)
        columns = np.zeros((len(reduced), basis.shape[1]))
        columns[:, near] = reduced
        return total(self._forward.layout.comm, columns)

    def _on(self, row: int, cells: Array | slice) -> Iterator[tuple[Array, Array]]:
        """For each band, the fields at those cells' corners, and δB times them."""
        space = self._forward.bands[0].space
        own = space.cells[cells]
        for band, fields in zip(self._forward.bands, self._states.fields, strict=True):
            rates, local = (
                band.term(self._states.u[:, cells])[1 + row],
                fields[space.whole.cells[own]],
            )
            yield local, band.matrices(own, rates, np.full(len(own), row == METAL_ROW)) @ local
