"""What a model of the ground cannot hold, as columns of changes in the readings' logarithms.

They are smooth from reading to reading. Taken for signal, they make stripes and bull's-eyes.
"""

import itertools

import numpy as np
import scipy.sparse

from ...noise.estimate import Source
from ...noise.likelihood import principal_columns
from ...support.arrays import Array
from ..change import members
from .layout import half_space
from .model import NEAR_ZERO, GroundModel

# A section can mimic most of what lies beside its line, so the readings hardly show that error's
# size. But ground that varies along the line varies across it too: these are the shares of that
# variation which lumps beside the line, and those about each electrode, add at the least.
BESIDE, BEDDING, ABOUT_ELECTRODES = 0.12, 0.12, 0.06
LEAST, MOST = 0.008, 0.06  # of a typical reading, for either
MOST_BEDDING = 0.12  # the same for uneven anisotropy, which measured lines show most of all
OF_ARRAYS = (0.015, 0.05)  # of a reading: the range of the offsets between spacings
MOST_GAIN, MOST_SHIFT = 0.1, 0.1  # the spreads of an electrode's gain, and of its place in spacings
ANISOTROPY = 0.1  # the spread of the logarithm of its coefficient
NEAREST, GROWTH = 1.0, 1.6  # in spacings, of the lumps beside a line; and from each row to the next
BELOW = (0.15, 0.6)  # radians under the surface, at which they lie
ACROSS = ((0.25, 0.5), (0.75, 0.5), (1.5, 1.0), (3.0, 2.0))  # a quadrature, in depths
END_VOLUME = 3.0  # of a body past an end, times its polarisability, in its distance cubed
CORE = 0.2  # in spacings: no lump is a point, though it may lie on a borehole
NUDGE = 1e-4


def variation(model: GroundModel, logs: Array) -> float:
    """The spread of those log apparent resistivities among readings of one length."""
    lengths, seen = _lengths(model), np.isfinite(logs)
    if not seen.any():
        return 0.0
    logs, lengths = logs[seen], np.unique(lengths[seen], return_inverse=True)[1]
    changes = abs(logs - (np.bincount(lengths, logs) / np.bincount(lengths))[lengths])
    return float(np.quantile(changes, 0.68))


def least_noise(spread: float) -> float:
    """For readings with that `variation`. The mesh's own error is in it too."""
    return float(np.clip(ABOUT_ELECTRODES * spread, LEAST, MOST / 2))


def ground_errors(model: GroundModel, spread: float) -> dict[str, Source]:
    """Those that a reference would cancel. Each has a row for each reading.

    `spread` is the `variation` of the readings.
    """
    ground, uses = model.ground, 1.0 * ((model.currents != 0) | (model.weights != 0))
    errors = {
        "gains of electrodes": Source(
            uses - uses.mean(axis=1, keepdims=True), most=MOST_GAIN, uneven=True
        ),
        "places of electrodes": Source(_shifts(model), most=MOST_SHIFT, uneven=True),
        "offsets between spacings": _ranged(members(_lengths(model)), OF_ARRAYS),
    }
    if ground.dim == 2:
        errors["ground beside the line"] = _ranged(
            _beside(model), (np.clip(BESIDE * spread, LEAST, MOST), MOST)
        )
        errors["uneven anisotropy"] = _ranged(
            _bedding(model), (np.clip(BEDDING * spread, LEAST, MOST), MOST_BEDDING)
        )
    if ground.dim == 2 and not ground.flattened[:, -1].any():
        errors["bodies past the ends"] = Source(_past_the_ends(model), spread=1.0)
    if ground.dim == 3 or ground.flattened[:, -1].any():  # along one line it is a mere factor
        errors["anisotropy"] = Source(_anisotropy(model), most=ANISOTROPY)
    return errors


def _ranged(columns: Array, sizes: tuple[float, float]) -> Source:
    columns = principal_columns(columns - columns.mean(axis=0), 1e-4)
    if not columns.size:
        return Source(np.zeros((len(columns), 1)), spread=sizes[0])
    typical = np.median(np.linalg.norm(columns, axis=1)) or 1.0
    return Source(columns / typical, least=sizes[0], most=sizes[1])


def _relative(model: GroundModel, changes: Array) -> Array:
    uniform = model.uniform
    return changes * (uniform / (uniform**2 + (10 * NEAR_ZERO * model.gross) ** 2))[:, None]


def _lengths(model: GroundModel) -> Array:
    """A label for the readings of each length, which an instrument may take in one range."""
    points = model.ground.flattened / model.ground.spacing
    sizes = [np.ptp(points[row], axis=0) for row in (model.currents != 0) | (model.weights != 0)]
    return np.unique(np.linalg.norm(sizes, axis=1).round(), return_inverse=True)[1]


def _beside(model: GroundModel) -> Array:
    """The effects, in a half-space, of lumps that are as large as they are far from the line."""
    lumps = np.vstack([_lumps(model, turn) for turn in BELOW])
    # A lump's effect grows as its volume, and the larger are the fewer.
    return _relative(model, _effects(model, lumps[:, :3], np.ones(3)) * lumps[:, 3] ** 2.5)


def _past_the_ends(model: GroundModel) -> Array:
    """The effects of bodies of full contrast there, which no inclusion may stand for."""
    ground = model.ground
    ends = np.array([each(ground.flattened[:, 0]) for each in (np.min, np.max)]) / ground.spacing
    lumps = np.array(
        [
            (end + side * away, 0.0, -depth * away, away)
            for end, side in zip(ends, (-1, 1), strict=True)
            for away, depth in itertools.product(NEAREST * GROWTH ** np.arange(4), (0.4, 1.0))
        ]
    )
    sizes = END_VOLUME * lumps[:, 3] ** 3 / (16 * np.pi**2 * ground.spacing)
    effects = [_effects(model, lumps[:, :3], each) * sizes for each in np.eye(3)[::2]]
    return principal_columns(_relative(model, np.hstack(effects)), 1e-5)


def _bedding(model: GroundModel) -> Array:
    """The effects of patches under the line whose beds are too thin to be seen one by one."""
    lumps, effects = _lumps(model, np.pi / 2), np.zeros(1)
    for along, (across, width) in itertools.product((-0.25, 0.25), ACROSS):
        places = lumps[:, :3] + lumps[:, 3:] * [along, across, 0]
        effects = effects + width * _effects(model, places, np.array([1.0, 1.0, -1.0]))
    return _relative(model, effects * lumps[:, 3] ** 3)


def _lumps(model: GroundModel, turn: float) -> Array:
    """Rows of x, y, z and size, in spacings, at that angle under the surface."""
    ground = model.ground
    low, high = (each(ground.flattened, axis=0) / ground.spacing for each in (np.min, np.max))
    count = max(int(np.log(ground.width / ground.spacing / 4 / NEAREST) / np.log(GROWTH)), 0) + 1
    return np.array(
        [
            (x, away * np.cos(turn), level - away * np.sin(turn), away)
            for away in NEAREST * GROWTH ** np.arange(count)
            for x in np.arange(low[0] - away * turn, high[0] + away, away)
            for level in np.arange(0, low[1] - 1e-9, -2 * away)
        ]
    )


def _effects(model: GroundModel, places: Array, tensor: Array) -> Array:
    """Of a small change of conductivity at each place, whose tensor has that diagonal."""
    electrodes = np.insert(model.ground.flattened, 1, 0, axis=1)[:, None] / model.ground.spacing
    offsets = np.array([places - electrodes, places - electrodes * [1, 1, -1]])
    slopes = np.sum(offsets / (np.sum(offsets**2, axis=3, keepdims=True) + CORE**2) ** 1.5, axis=0)
    currents, weights = map(scipy.sparse.csr_array, (model.currents, model.weights))
    products = [(currents @ each) * (weights @ each) for each in np.moveaxis(slopes, 2, 0)]
    return np.tensordot(tensor, products, 1)


def _anisotropy(model: GroundModel) -> Array:
    """An anisotropic half-space is an isotropic one that is stretched."""
    points, columns = model.ground.flattened, []
    for axis in np.eye(points.shape[1])[1:]:
        stretched = points * (1 + NUDGE * axis)
        readings = half_space(stretched, model.currents, model.weights, is_buried=True)[0]
        columns.append((readings - model.uniform) / NUDGE)
    relative = _relative(model, np.column_stack(columns))
    return relative - relative.mean(axis=0)


def _shifts(model: GroundModel) -> Array:
    """The derivatives in each electrode's place along x, in spacings."""
    points, columns = model.ground.flattened, np.zeros(model.currents.shape)
    for electrode in range(len(points)):
        rows = np.flatnonzero(abs(model.currents[:, electrode]) + abs(model.weights[:, electrode]))
        moved = points.copy()
        moved[electrode, 0] += NUDGE * model.ground.spacing
        readings = half_space(moved, model.currents[rows], model.weights[rows], is_buried=True)[0]
        columns[rows, electrode] = (readings - model.uniform[rows]) / NUDGE
    return _relative(model, columns)
