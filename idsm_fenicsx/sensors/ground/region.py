"""A half-space under some electrodes: its surface, the part that is imaged, and its mesh."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
from scipy.spatial import KDTree

from ...domains.region import Region
from ...domains.session import with_gmsh
from ...domains.sharing import shared_mesh
from ...domains.surface import Surface
from ...errors import InputError
from ...support.arrays import Array, real
from ...support.parallel import Comm, on_root
from .layout import in_boreholes, remote
from .meshing import ground_arrays

STRAIGHT = 0.03  # of a line's length: electrodes that stray less from it give a section
ALIGNED, ON_A_MAP = 0.999, 1e5  # a line's cosine with an axis; and coordinates that no tape gives
AT_SURFACE = 0.1  # of the spacing
DEPTH = 0.25  # of the spread's width: no usual array sees deeper
FAR = 6.0  # widths of the spread, to the mesh's outer boundary
TYPICAL_SIZE = 0.45  # of its depth, for a buried body's radius: a far smaller one would not show
CELLS_BETWEEN = {2: 4.0, 3: 2.5}  # two electrodes
FINEST, COARSENING = {2: 0.5, 3: 1.0}, {2: 0.45, 3: 0.6}  # in spacings; and for each of distance


@dataclass(frozen=True, eq=False)
class Ground(Region):
    """Point electrodes on the ground or in it. Their last coordinate is their height.

    Electrodes along a line, or in boreholes in one plane, give a section that does not vary
    across it. The surface passes through the points in `heights`, or else through the electrodes
    that are in no borehole. `surface` is the level of any water, which covers all that is lower.
    The image reaches `depth` under the surface. A remote electrode is left out, and has no column.
    """

    positions: Array | Sequence[Sequence[float]]
    _: KW_ONLY
    surface: float | None = None
    heights: Array | Sequence[Sequence[float]] | None = None
    depth: float | None = None
    _numbers: Array | None = None
    """Each electrode's index in the survey's file, if some are left out."""

    is_open = True
    textures = ((1, 1.5),)
    contrast = 2.5  # a cavity, a wall or a pipe differs far more than the ground's own lumps do

    def __post_init__(self) -> None:
        given = real(self.positions, "electrodes.positions")
        if given.ndim != 2 or given.shape[1] not in (2, 3) or len(given) < 3:
            raise InputError("The ground needs three electrodes or more, each with x, (y,) z.")
        if not np.isfinite(given).all() or len(np.unique(given, axis=0)) < len(given):
            raise InputError("The electrodes' positions must be finite, and no two the same.")
        if (far := remote(given)).any():
            raise InputError(f"Electrode {far.argmax() + 1} is far from the rest. Leave it out.")
        if self.depth is not None and not self.spacing <= self.depth <= self.width:
            raise InputError(
                f"domain.depth must lie between the electrodes' spacing, {self.spacing:.3g}, and "
                f"their spread, {self.width:.3g}."
            )
        if (above := self.burial(self.points) < -AT_SURFACE * self.spacing).any():
            raise InputError(f"Electrode {above.argmax() + 1} is above the surface.")

    @property
    def count(self) -> int:
        return len(self.positions)

    @cached_property
    def points(self) -> Array:
        """In the mesh's coordinates. A section's x runs along the line."""
        return self.projected(np.array(self.positions, dtype=float))

    def projected(self, points: Array) -> Array:
        """From the coordinates in which the electrodes were given."""
        if self.line is None or points.shape[1] == 2:
            return points
        origin, along = self.line
        return np.column_stack([(points[:, :2] - origin) @ along, points[:, 2]])

    @cached_property
    def line(self) -> Array | None:
        """On the map, the place where a section's x is zero, and its direction.

        A line along an axis keeps that coordinate. Any other is measured from its first electrode.
        """
        given = np.array(self.positions, dtype=float)
        middle = given[:, :2].mean(axis=0)
        plan = given[:, :2] - middle
        along, across = np.linalg.svd(plan, full_matrices=False)[2]
        if given.shape[1] == 2 or np.ptp(plan @ across) > STRAIGHT * np.ptp(plan @ along):
            return None
        if abs(along).max() > ALIGNED and abs(middle).max() < ON_A_MAP:
            along = along * np.sign(along[abs(along).argmax()])
            return np.array([middle - along * (middle @ along), along])
        along = along * (-1 if plan[0] @ along > 0 else 1)
        return np.array([middle + along * (plan @ along).min(), along])

    @property
    def on_the_map(self) -> dict[str, dict[str, Array]]:
        """For a result's summary."""
        line = self.line
        return {} if line is None else {"line": {"origin": line[0], "direction": line[1]}}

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
            [self.points[:, :-1], -burial * (burial > AT_SURFACE * self.spacing)]
        )

    @cached_property
    def box(self) -> Array:
        """The lowest and the highest corner of what is imaged, before it follows the surface."""
        low, high = self.flattened.min(axis=0), self.flattened.max(axis=0)
        below = max(DEPTH * np.prod((high - low)[:-1]) ** (1 / (self.dim - 1)), 2 * self.spacing)
        below = below if self.depth is None else max(self.depth + low[-1], self.spacing)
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
        return np.maximum(self.bed(plan), -np.inf if self.surface is None else self.surface)

    def bed(self, plan: Array) -> Array:
        """The height of the ground itself, under any water."""
        return surface_height(self.relief, plan)

    def burial(self, points: Array) -> Array:
        return self.height(points[:, :-1]) - points[:, -1]

    def imaged(self, points: Array) -> Array:
        flat = np.column_stack([points[:, :-1], -abs(self.burial(points))])
        return ((flat >= self.box[0]) & (flat <= self.box[1])).all(axis=1)

    def distances(self, surface: Surface, points: Array) -> Array:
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
        """Points of the ground's own surface."""
        if self.heights is not None:
            known = real(self.heights, "electrodes.heights")
            if known.ndim != 2 or not len(known) or self.projected(known).shape[1] != self.dim:
                raise InputError(
                    "electrodes.heights needs rows of x and height; on an area, y too."
                )
            return self.projected(known)
        if not (is_buried := in_boreholes(self.points)).all():
            return self.points[~is_buried]
        top = self.points[self.points[:, -1].argmax()]
        return np.append(top[:-1], max(top[-1], 0 if self.surface is None else -np.inf))[None]


def surface_height(known: Array, plan: Array) -> Array:
    """Between those points of a surface. Beyond them it is level."""
    if np.ptp(known[:, -1]) == 0:
        return np.full(len(plan), known[0, -1])
    if known.shape[1] == 2:
        return np.interp(plan[:, 0], *known[np.argsort(known[:, 0])].T)
    within = plan.clip(known[:, :2].min(axis=0), known[:, :2].max(axis=0))
    return scipy.interpolate.RBFInterpolator(known[:, :2], known[:, 2], kernel="linear")(within)
