"""An uneven background: a Gaussian random field in the logarithm of a coefficient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import scipy.sparse

from ..domains.lattice import Lattice
from ..domains.region import SKIN
from ..problem.measurement import UNEVENNESS
from ..support.arrays import Array
from ..support.parallel import largest
from .base import Effect, Part
from .body import ScaledBody
from .gaussian import Gaussian, Kernel, matern
from .scene import Linearisation, Scene

LENGTHS = (0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.28, 2.56)  # of correlation, in radii of the body
DEEP_LENGTH = 0.4  # times the depth: the least, since no finer detail could be seen there
SHORTEST_CHANGE = 0.3  # radii: a change in finer detail is made of objects
STEEPEST = 7.0  # the spread over the length, at most: anything steeper is made of objects
FIRST_LENGTH = 0.32
SPREADS = (0.003, 3.0)  # of the logarithm
LEVEL_SPREAD = 3.0
LAYER_LENGTHS = (12.0, 48.0)  # of correlation, in layers: what lies deeper is like the last seen
# The length and the largest spread of the ground's trend with depth. A shorter one makes stripes.
TREND, TREND_SPREAD = 24.0, 1.5
LAYER_STEP = 0.4  # the spread from layer to layer, at most: rougher ones mimic a wrong geometry
LINING = 0.3  # radii: deeper layers of a closed body would mimic an inclusion in its middle
LAYER_GROWTH = 1.2  # of a layer's thickness over that of the one above, as resolution falls


@dataclass(frozen=True, eq=False, kw_only=True)
class Field(Gaussian):
    """The field is `basis` @ `values`.

    It multiplies the coefficient's height above its physical limit by its exponential. Where the
    coefficient has no such height, it is added, in units of the coefficient's natural size.
    """

    row: int
    basis: scipy.sparse.csr_array
    kind: Literal["level", "layers", "heterogeneity", "interface"]
    lattice: Lattice | None = None
    """Whose sites its values are on."""

    @property
    def logs(self) -> Array:
        return self.basis @ self.values

    def columns(self, site_effects: list[Array], body: ScaledBody) -> Array:
        """Its derivatives in the empty body, if it lies on the sites of those effects."""
        assert self.lattice is body.geometry.lattice
        rates = self.lattice.average(natural_sizes(body, self.row, 0.0)[0])
        return site_effects[self.row] * rates

    def apply(self, scene: Scene) -> Effect:
        row, logs = self.row, self.logs
        sizes, is_factor = natural_sizes(scene.body, row, scene.u[row])
        factors = np.exp(np.where(is_factor, logs, 0).clip(-30, 30))
        wanted = scene.u[row] + sizes * np.where(is_factor, factors - 1, logs)
        scene.u[row] = np.clip(wanted, scene.body.lower[row], scene.body.upper[row])
        passing = factors * (scene.u[row] == wanted)
        return Effect(
            lambda about: self._jacobian(about, sizes * passing),
            row,
            slice(None),
            passing,
        )

    def _jacobian(self, about: Linearisation, rates: Array) -> Array:
        return about.of_basis(self.row, self.basis, rates)


def natural_sizes(body: ScaledBody, row: int, u: Array | float) -> tuple[Array, Array]:
    """A coefficient's derivative in a field at that change, and where the field is a factor."""
    height = body.background[row] - body.medium.equations.unknowns[row].limits[0]
    is_factor = np.isfinite(height) & (height > 0)
    return np.where(is_factor, height + u, body.strengths[row]), is_factor


def level(body: ScaledBody, row: int) -> Field:
    """One factor on the whole background."""
    basis = scipy.sparse.csr_array(np.ones((len(body.centres), 1)))
    kernels = [Kernel.white(1)]
    return Field(
        row=row, basis=basis, kind="level", values=np.zeros(1), kernels=kernels, spread=LEVEL_SPREAD
    )


def layers(
    body: ScaledBody, row: int, *, is_logged: bool = False, is_lining: bool = False
) -> Field:
    """A function of depth alone, such as a tank's lining, a trunk's bark or the strata.

    Beneath a lining, the body is all one layer.
    """
    geometry = body.geometry
    across, reached = geometry.region.strata(geometry.centres, geometry.depth)
    across, reached = across / geometry.radius, reached / geometry.radius
    deepest, depths = 2 * largest(geometry.comm, across[geometry.imaged]), [0.0]
    deepest = min(deepest, largest(geometry.comm, across), LINING if is_lining else np.inf)
    thickness = geometry.fine_lattice.spacing / (1 + geometry.region.is_open)
    thickness = min(geometry.cell_size / geometry.radius, thickness)
    while depths[-1] < deepest:
        depths.append(depths[-1] + max(thickness, (LAYER_GROWTH - 1) * (depths[-1] - reached)))
    places = np.interp(across, depths, np.arange(len(depths)))
    numbers = np.arange(len(depths), dtype=float)
    basis = scipy.sparse.csr_array(np.maximum(1 - abs(places[:, None] - numbers), 0))
    # An exponential covariance allows a sharp step between two layers. In the ground, such a step
    # is an interface, which has to earn its place; only a borehole's log shows thinner layers.
    gaps, step = abs(numbers[:, None] - numbers), np.inf if is_logged else LAYER_STEP
    kernels = [
        Kernel(partial(np.exp, -gaps / each), each, step * np.sqrt(each / 2))
        for each in LAYER_LENGTHS
    ]
    if geometry.region.is_open and not is_logged:
        smooth = partial(matern, numbers[:, None], np.full(len(numbers), TREND))
        kernels = [Kernel(smooth, TREND, TREND_SPREAD)]
    return _quiet(row, basis, "layers", kernels)


def flattening(body: ScaledBody, row: int) -> Field | None:
    """A change that follows the background's own unevenness, if it has any. Collective.

    Water that soaks through a body changes its dry parts most.
    """
    heights, is_factor = natural_sizes(body, row, 0.0)
    logs = np.log(np.where(is_factor, heights, 1.0))
    logs -= body.geometry.average(logs)
    if largest(body.geometry.comm, abs(logs)) < UNEVENNESS:
        return None
    return _quiet(row, scipy.sparse.csr_array(logs[:, None]), "layers", [Kernel.white(1)])


def heterogeneity(
    body: ScaledBody, row: int, lattice: Lattice, *, is_change: bool, level_is_drift: bool = False
) -> Field:
    """A Matérn field on a lattice. The evidence chooses its length, its shape and its spread.

    A change from a reference may fade towards the boundary. If its level is taken for the
    instrument's drift, it is measured from its mean near the boundary.
    """
    geometry, region = body.geometry, body.geometry.region
    is_closed_change = is_change and not region.is_open
    lengths = [
        each for each in LENGTHS if each > max(lattice.spacing, SHORTEST_CHANGE * is_closed_change)
    ]
    points = lattice.centres.copy()
    if region.is_open:  # it follows the surface
        points[:, -1] = lattice.average(
            region.strata(geometry.centres, geometry.depth)[0] / geometry.radius
        )

    def covariance(length: float, stretch: float, order: float) -> Array:
        squeezed = points / np.append(np.full(geometry.dim - 1, stretch), 1)
        return matern(
            squeezed, np.maximum(length / stretch**0.5, DEEP_LENGTH * lattice.depths), order
        )

    def fading(length: float) -> Array:
        sizes = region.changeable(lattice.depths)
        return np.outer(sizes, sizes) * covariance(length, *region.textures[0])

    def from_skin(length: float, stretch: float, order: float) -> Array:
        skin = lattice.masses * (lattice.depths < SKIN)
        whole, skin = covariance(length, stretch, order), skin / skin.sum()
        whole -= whole @ skin
        return whole - (whole @ skin)[:, None]

    make: Callable[..., Array] = from_skin if level_is_drift else covariance
    families: list[Callable[[float], Array]] = [
        partial(make, stretch=stretch, order=order) for stretch, order in region.textures
    ]
    steepest = np.inf if region.is_open else STEEPEST
    kernels = [
        Kernel(partial(family, each), each, steepest * each, number)
        for number, family in enumerate([*families, *[fading] * is_closed_change])
        for each in lengths
    ]
    first = int(np.argmin(abs(np.log(np.array(lengths) / FIRST_LENGTH))))
    field = _quiet(row, lattice.bumps, "heterogeneity", kernels)
    return replace(field, lattice=lattice, choice=first)


def _quiet(
    row: int,
    basis: scipy.sparse.csr_array,
    kind: Literal["layers", "heterogeneity"],
    kernels: list[Kernel],
) -> Field:
    values = np.zeros(basis.shape[1])
    return Field(
        row=row,
        basis=basis,
        kind=kind,
        values=values,
        kernels=kernels,
        spread=SPREADS[0],
        spreads=SPREADS,
    )


def unevenness(scene: Scene) -> float:
    """The largest logarithm by which the scene's fields depart from an even body. Collective."""
    fields, geometry, peak = uneven(scene.parts), scene.body.geometry, 0.0
    for row in sorted({each.row for each in fields}):
        logs = np.sum([each.logs for each in fields if each.row == row], axis=0)
        peak = max(peak, largest(geometry.comm, abs(logs)[geometry.imaged]))
    return peak


def uneven(parts: Sequence[Part]) -> list[Field]:
    return [part for part in parts if isinstance(part, Field) and part.kind != "level"]
