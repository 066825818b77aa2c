"""The user's own mesh, with its tagged regions and boundary patches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from ...domains.conversion import SimplexMesh, to_simplices
from ...domains.distribute import check_cell_count, distribute, refined
from ...domains.placement import Facets
from ...errors import InputError, suggestion
from ...support.arrays import Array
from ...support.formulas import evaluate
from ...support.parallel import Comm, on_root, shared, together, total
from ...support.reporting import collected_warnings, repeat_on_all
from ..text import require_file
from .formats import read_blocks
from .xdmf import large_plain_xdmf, read_in_parallel


@dataclass(frozen=True)
class Body:
    """A mesh, and its physical groups by name and by number."""

    mesh: dolfinx.mesh.Mesh
    regions: Mapping[str, Array] = field(default_factory=dict)
    """This rank's cells in each group."""
    patches: Mapping[str, Array] = field(default_factory=dict)
    """The corners of the facets in each group."""
    height: float = 0.0
    """The constant z that a flat mesh had in its file."""

    def by_region(
        self, values: Mapping[str, float | str | Callable[[Array], Array]]
    ) -> dolfinx.fem.Function:
        """A background with a number or a formula for each region.

        Every cell needs one. Collective.
        """
        mesh, dim = self.mesh, self.mesh.topology.dim
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
        function.x.array[:] = np.nan
        dofs, centres = (
            function.function_space.dofmap.list[:, 0],
            mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1),
        )

        def fill() -> None:
            for name, value in values.items():
                cells = _group(self.regions, name, "region")
                function.x.array[dofs[cells]] = evaluate(value, centres[cells, :dim])

        together(mesh.comm, fill)
        if left := int(total(mesh.comm, np.isnan(function.x.array).sum())):
            raise InputError(
                f"{left} cells are in none of the regions given. The mesh has: "
                f"{', '.join(self.regions)}."
            )
        return function

    def electrodes(self, groups: Sequence[str | int]) -> Facets:
        """One electrode for each of these groups of boundary facets, in this order."""
        return Facets([_group(self.patches, name, "group of boundary facets") for name in groups])

    def refined(self) -> "Body":
        """The same body with every edge halved. Collective."""
        mesh, parents = refined(self.mesh)
        regions = {
            name: np.flatnonzero(np.isin(parents, cells)) for name, cells in self.regions.items()
        }
        return replace(self, mesh=mesh, regions=regions)


def read_mesh(path: str | PathLike[str], *, comm: Comm = MPI.COMM_WORLD) -> Body:
    """Read a mesh file, converting its cells to triangles or tetrahedra.

    Collective.
    """
    return load_body(Path(path), comm, distribute)


def load_body(
    path: Path, comm: Comm, spread: Callable[[Comm, tuple[Array, Array] | None], dolfinx.mesh.Mesh]
) -> Body:
    """`spread` takes the arrays from rank 0 to a mesh. Collective."""
    on_root(comm, lambda: require_file(path))
    if plain := shared(comm, lambda: large_plain_xdmf(path)):
        check_cell_count(comm, plain.cell_count, f"{path} has")
        return Body(read_in_parallel(comm, plain))

    def convert() -> SimplexMesh:
        try:
            return to_simplices(*read_blocks(path))
        except InputError as error:
            raise InputError(f"The mesh {path} cannot be used: {error}") from None

    with collected_warnings() as said:
        whole = on_root(comm, convert)
    repeat_on_all(comm, said)
    count, regions, patches, height = comm.bcast(
        whole and (len(whole.cells), whole.regions, whole.patches, whole.height)
    )
    check_cell_count(comm, count, f"{path} has")
    mesh = spread(comm, (whole.vertices, whole.cells) if whole else None)
    original = mesh.topology.original_cell_index
    return Body(
        mesh,
        {name: np.flatnonzero(np.isin(original, cells)) for name, cells in regions.items()},
        patches,
        height,
    )


def _group(groups: Mapping[str, Array], name: str | int, kind: str) -> Array:
    if str(name) not in groups:
        raise InputError(f"The mesh has no {kind} '{name}'. {suggestion(str(name), groups)}")
    return groups[str(name)]
