"""How the readings change when an electrode moves, with the wall about it."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from ...parts.wall import receded
from ...problem.background import FITTED
from ...solvers.sensitivity import Sensitivity
from ...support.arrays import Array
from ...support.parallel import total
from .model import ElectrodeModel


def motion_sensitivity(model: ElectrodeModel, about: Sensitivity) -> list[Array]:
    """For each direction, the readings' derivatives in each electrode's displacement. Collective.

    The directions are along the wall (anticlockwise in 2D; two of them in 3D), then outwards.
    Moving a cell's corners changes its stiffness K by  div V · K − G K − K Gᵀ,  with G = ∇φ · V.
    """
    equations, geometry = model.equations, model.equations.geometry
    state, unit = about.local_states[:, 0], np.eye(equations.components)
    stiffness = equations.tangent(about.u) if equations.is_linear else equations.a_matrices(state)
    columns = np.zeros((geometry.dim, about.size, model.count))
    for electrode, (cells, fields) in enumerate(_displacements(model)):
        slopes, matrices = receded(geometry.corners(cells))[0], equations.dense(stiffness[cells])
        states = about.local_states[equations.cell_dofs[cells]]
        for index, field in enumerate(fields):
            transport = field @ slopes.mT
            swelling = np.trace(transport, axis1=1, axis2=2)[:, None, None]
            spread = (transport[:, :, None, :, None] * unit[:, None]).reshape(matrices.shape)
            change = (swelling * matrices - matrices @ spread - spread.mT @ matrices) @ states
            columns[index, :, electrode] = -about.summed(cells, change)
    return [model.readings_of(each) for each in total(geometry.comm, columns)]


def moved_readings(model: ElectrodeModel, u: Array, shifts: Array) -> Array:
    """Those of a body that only conducts, once its electrodes have slid along the wall.

    The mesh moves with them, so its own error stays the same. Collective.
    """
    equations, geometry = model.equations, model.equations.geometry
    corners, unit = geometry.corners(slice(None)).copy(), equations.unit_matrices(0)
    for shift, (cells, fields) in zip(shifts, _displacements(model), strict=True):
        corners[cells] += shift * fields[0]
    added = (equations.background[FITTED] + u[0])[:, None] * (
        receded(corners)[1].reshape(unit.shape) - unit
    )
    return model.read(model.forward.solve(u.copy(), None, added))


def _displacements(model: ElectrodeModel) -> Iterator[tuple[Array, list[Array]]]:
    """For each electrode, the cells about it, and for each direction how their corners follow."""
    geometry, surface = model.equations.geometry, model.equations.geometry.surface
    centres = model.footprints.centres(surface)
    gaps = KDTree(centres).query(centres, k=[2])[0][:, 0]
    facet_normals = np.linalg.svd(surface.corners[:, 1:] - surface.corners[:, :1])[2][:, -1]
    for electrode, (centre, gap) in enumerate(zip(centres, gaps, strict=True)):
        reach = min(gap, 0.6 * geometry.radius)
        rigid = min(0.55 * model.width, 0.5 * reach)
        distances = np.linalg.norm(geometry.vertices - centre, axis=1)
        bump = np.clip((reach - rigid - distances) / max(reach - 2 * rigid, 0.2 * reach), 0, 1)
        cells = np.flatnonzero(bump[geometry.cells].any(axis=1))
        normals = facet_normals[surface.tree.query(geometry.corners(cells))[1]]
        *along, outwards = _directions(model, electrode, centre)
        # Along the wall, each corner slides along its own piece of it.
        ways = [each - (normals @ each)[..., None] * normals for each in along]
        yield cells, [bump[geometry.cells[cells], None] * each for each in (*ways, outwards)]


def _directions(model: ElectrodeModel, electrode: int, centre: Array) -> Array:
    geometry, prints = model.equations.geometry, model.footprints
    points = geometry.surface.positions(prints.places[prints.electrodes == electrode]) - centre
    axes = np.linalg.eigh(points.T @ points)[1].T[::-1]
    normal = axes[-1] * (np.sign(axes[-1] @ (centre - geometry.centroid)) or 1)
    if geometry.dim == 2:
        return np.array([[-normal[1], normal[0]], normal])
    return np.array([axes[0], axes[1], normal])
