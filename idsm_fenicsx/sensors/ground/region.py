"""A half-space under some electrodes: its surface, the part that is imaged, and its mesh."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...domains.region import Region
from ...domains.session import with_gmsh
from ...domains.sharing import shared_mesh
from ...domains.surface import Surface
from ...errors import InputError
from ...support.arrays import Array, real
from ...support.parallel import Comm, on_root
from .meshing import ground_arrays

STRAIGHT = 0.03  # of a line's length: electrodes that stray less from it give a section
IN_ONE_HOLE = 0.1  # of the spacing: electrodes as near as this in plan are above one another
DEPTH = 0.25  # of the spread's width: no usual array sees deeper
FAR = 6.0  # widths of the spread, to the mesh's outer boundary
TYPICAL_SIZE = 0.45  # of its depth, for a buried body's radius: a far smaller one would not show
CELLS_BETWEEN = {2: 4.0, 3: 2.5}  # two electrodes
FINEST, COARSENING = {2: 0.5, 3: 1.0}, {2: 0.45, 3: 0.6}  # in spacings; and for each of distance


@dataclass(frozen=True, eq=False)
class Ground(Region):
    """Point electrodes on the ground or in it. Their last coordinate is their height.

    Electrodes along a line, or in boreholes in one plane, give a section that does not vary
    across it. The surface passes through the electrodes that are in no borehole, unless `surface`
    gives its height, as that of the water above them, or `heights` lists points on it.
    """

    positions: Array | Sequence[Sequence[float]]
    _: KW_ONLY
    surface: float | None = None
    heights: Array | Sequence[Sequence[float]] | None = None
    _numbers: Array | None = None
    """In a stretch, each electrode's index in the whole line."""

    is_open = True
    textures = ((1, 1.5), (4, 1.5))
    contrast = 2.5  # a cavity, a wall or a pipe differs far more than the ground's own lumps do

    def __post_init__(self) -> None:
        given = real(self.positions, "electrodes.positions")
        if given.ndim != 2 or given.shape[1] not in (2, 3) or len(given) < 3:
            raise InputError("The ground needs three electrodes or more, each with x, (y,) z.")
        if not np.isfinite(given).all() or len(np.unique(given, axis=0)) < len(given):
            raise InputError("The electrodes' positions must be finite, and no two the same.")
        if (self.burial(self.points) < -IN_ONE_HOLE * self.spacing).any():
            raise InputError(f"Some electrodes are above the surface, at height {self.surface}.")

    @property
    def count(self) -> int:
        return len(self.positions)

    @cached_property
    def points(self) -> Array:
        """In the mesh's coordinates. A section's x runs along the line."""
        given = np.array(self.positions, dtype=float)
        if given.shape[1] == 2:
            return given
        plan = given[:, :2] - given[:, :2].mean(axis=0)
        along, across = np.linalg.svd(plan, full_matrices=False)[2]
        if np.ptp(plan @ across) > STRAIGHT * np.ptp(plan @ along):
            return given
        along = along * np.sign(along[abs(along).argmax()])
        distances = given[:, :2] @ along
        return np.column_stack(
            [distances - (abs(along).max() < 0.999) * distances.min(), given[:, 2]]
        )

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def spacing(self) -> float:
        return float(np.median(self._tree.query(self.points, k=[2])[0]))

    @cached_property
    def width(self) -> float:
        return float(np.linalg.norm(np.ptp(self.flattened, axis=0)))

    @cached_property
    def flattened(self) -> Array:
        """The electrodes, with their heights counted from the surface."""
        burial = self.burial(self.points)
        return np.column_stack(
            [self.points[:, :-1], -burial * (burial > IN_ONE_HOLE * self.spacing)]
        )

    @cached_property
    def box(self) -> Array:
        """The lowest and the highest corner of what is imaged, before it follows the surface."""
        low, high = self.flattened.min(axis=0), self.flattened.max(axis=0)
        below = max(DEPTH * np.prod((high - low)[:-1]) ** (1 / (self.dim - 1)), 2 * self.spacing)
        margin = max(self.spacing, DEPTH * -low[-1] / 2)
        return np.array([[*(low[:-1] - margin), low[-1] - below], [*(high[:-1] + margin), 0]])

    @property
    def centre(self) -> Array:
        plan = self.box.mean(axis=0)[:-1]
        return np.append(plan, self.height(plan[None]))

    @property
    def reach(self) -> float:
        """The radius of the mesh's outer boundary."""
        return FAR * self.width

    def height(self, plan: Array) -> Array:
        """Of the surface, at rows of horizontal coordinates."""
        known = self.relief
        if self.surface is not None or np.ptp(known[:, -1]) == 0:
            return np.full(len(plan), known[0, -1] if self.surface is None else self.surface)
        if self.dim == 2:
            return np.interp(plan[:, 0], *known[np.argsort(known[:, 0])].T)
        within = plan.clip(known[:, :2].min(axis=0), known[:, :2].max(axis=0))
        return scipy.interpolate.RBFInterpolator(known[:, :2], known[:, 2], kernel="linear")(within)

    def burial(self, points: Array) -> Array:
        return self.height(points[:, :-1]) - points[:, -1]

    def imaged(self, points: Array) -> Array:
        flat = np.column_stack([points[:, :-1], -abs(self.burial(points))])
        return ((flat >= self.box[0]) & (flat <= self.box[1])).all(axis=1)

    def depth(self, surface: Surface, points: Array) -> Array:
        """The distance to the nearest electrode."""
        return self._tree.query(points)[0]

    def typical_radius(self, depth: float) -> float:
        return max(TYPICAL_SIZE * depth, self.spacing / 2)

    def strata(self, points: Array, depths: Array) -> tuple[Array, float]:
        return self.burial(points), float(-self.flattened[:, -1].min())

    def resolution(self, points: Array, depths: Array, radius: float, *, fine: bool) -> Array:
        return np.maximum(FINEST[self.dim] * self.spacing, COARSENING[self.dim] * depths)

    def changeable(self, depths: Array) -> Array:
        return np.ones(len(depths))

    def mesh(
        self, *, cell_size: float | None = None, comm: Comm = MPI.COMM_WORLD
    ) -> dolfinx.mesh.Mesh:
        """With a vertex at each electrode, and cells of `cell_size` there. Collective."""
        size = cell_size or self.cell_size

        def arrays() -> tuple[Array, Array]:
            middle, unit = np.append(self.centre[:-1], 0), self.spacing
            places = np.round(
                [*(self.box - middle), *(self.flattened - middle)] / np.array(unit), 9
            )
            scaled = places[2:], places[:2], self.reach / unit, size / unit, size / self.cell_size
            points, cells = with_gmsh(ground_arrays, *scaled)
            points = middle + unit * points
            points[:, -1] += self.height(points[:, :-1])
            return points, cells

        mesh = shared_mesh(comm, on_root(comm, arrays))
        mesh.idsm_cell_size = size  # for the meshes of a long line's stretches
        return mesh

    @property
    def cell_size(self) -> float:
        return self.spacing / CELLS_BETWEEN[self.dim]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def relief(self) -> Array:
        """Points of the surface."""
        if self.heights is not None:
            return real(self.heights, "electrodes.heights")
        plan = self.points[:, :-1]
        alone = KDTree(plan).query(plan, k=[2])[0][:, 0] > IN_ONE_HOLE * self.spacing
        if alone.any():
            return self.points[alone]
        top = self.points[self.points[:, -1].argmax()]
        return np.append(top[:-1], max(top[-1], 0))[None]


def half_space(
    points: Array, currents: Array, weights: Array, *, is_buried: bool
) -> tuple[Array, Array]:
    """Each reading in flat ground of unit conductivity, and the sum of its terms' sizes.

    If the electrodes may be `is_buried`, the surface is at height zero.
    """
    mirrored = points * np.append(np.ones(points.shape[1] - 1), -1 if is_buried else 1)
    with np.errstate(divide="ignore"):
        green = (1 / cdist(points, points) + 1 / cdist(points, mirrored)) / (4 * np.pi)
    np.fill_diagonal(green, 0)
    readings = np.einsum("ne,ne->n", weights @ green, currents)
    return readings, np.einsum("ne,ne->n", abs(weights) @ green, abs(currents))
