"""How the readings change when an electrode moves, with the wall about it."""

import numpy as np
from scipy.spatial import KDTree

from ...solvers.sensitivity import Sensitivity
from ...support.arrays import Array
from ...support.parallel import total
from .model import ElectrodeModel


def motion_sensitivity(model: ElectrodeModel, sensitivity: Sensitivity) -> list[Array]:
    """For each direction, the readings' derivatives in each electrode's displacement. Collective.

    The directions are along the wall (anticlockwise in 2D; two of them in 3D), then outwards.
    Moving a cell's corners changes its stiffness K by  div V · K − G K − K Gᵀ,  with G = ∇φ · V.
    """
    equations, geometry = model.equations, model.equations.geometry
    centres = model.footprints.centres(geometry.surface)
    gaps = KDTree(centres).query(centres, k=[2])[0][:, 0]
    stiffness = equations.a_matrices(sensitivity.local_states[:, 0])
    unit, surface = np.eye(equations.components), geometry.surface
    facet_normals = np.linalg.svd(surface.corners[:, 1:] - surface.corners[:, :1])[2][:, -1]
    columns = np.zeros((geometry.dim, sensitivity.size, model.count))
    for electrode, (centre, gap) in enumerate(zip(centres, gaps, strict=True)):
        reach = min(gap, 0.6 * geometry.radius)
        rigid = min(0.55 * model.width, 0.5 * reach)
        distances = np.linalg.norm(geometry.vertices - centre, axis=1)
        bump = np.clip((reach - rigid - distances) / max(reach - 2 * rigid, 0.2 * reach), 0, 1)
        cells = np.flatnonzero(np.ptp(bump[geometry.cells], axis=1) > 0)
        corners = geometry.corners(cells)
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).mT
        slopes = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
        normals = facet_normals[surface.tree.query(corners)[1]]
        matrices = equations.dense(stiffness[cells])
        states = sensitivity.local_states[equations.cell_dofs[cells]]
        for index, direction in enumerate(_directions(model, electrode, centre)):
            # Along the wall, each corner slides along its own piece of it.
            leaving = (normals @ direction)[..., None] * normals * (index < geometry.dim - 1)
            transport = (bump[geometry.cells[cells]][..., None] * (direction - leaving)) @ slopes.mT
            swelling = np.trace(transport, axis1=1, axis2=2)[:, None, None]
            spread = (transport[:, :, None, :, None] * unit[:, None]).reshape(matrices.shape)
            moved, turned = matrices @ spread, spread.mT @ matrices
            change = (swelling * matrices - moved - turned) @ states
            columns[index, :, electrode] = -sensitivity.summed(cells, change)
    return [model.readings_of(each) for each in total(geometry.comm, columns)]


def _directions(model: ElectrodeModel, electrode: int, centre: Array) -> Array:
    geometry, prints = model.equations.geometry, model.footprints
    points = geometry.surface.positions(prints.places[prints.electrodes == electrode]) - centre
    axes = np.linalg.eigh(points.T @ points)[1].T[::-1]
    normal = axes[-1] * (np.sign(axes[-1] @ (centre - geometry.centroid)) or 1)
    if geometry.dim == 2:
        return np.array([[-normal[1], normal[0]], normal])
    return np.array([axes[0], axes[1], normal])
