"""The case's [domain], [electrodes] and [optodes]: a mesh, and sensors on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..domains.ellipse import mesh_ellipse, mesh_prism
from ..domains.geometry import Geometry
from ..domains.meshing import default_cell_size
from ..domains.placement import Patches
from ..domains.ring import Ring
from ..domains.sharing import shared_mesh
from ..domains.surface import outline
from ..domains.walled import CELLS_THROUGH
from ..errors import InputError
from ..inputs.meshes.body import Body, load_body
from ..problem.assumptions import Assumptions
from ..problem.background import Background
from ..problem.knowledge import Known, Log, Wall
from ..sensors.electrodes.data import Electrodes
from ..sensors.electrodes.rods import Tall
from ..sensors.ground.region import Ground
from ..sensors.waves.calibration import largest_cell
from ..sensors.waves.data import WaveData
from ..support.arrays import Array
from ..support.parallel import Comm
from .files import beside
from .schema import CaseFile
from .survey import water_of

COARSER = 1.25  # times the usual cell size, where each cell has several unknowns
SAME_LEVEL = 1e-3  # of the sensors' extent


@dataclass(frozen=True)
class Sensors:
    """Where the sensors are, once any file that lists them is read."""

    count: int = 0
    """Of electrodes."""
    positions: Array | None = None
    detectors: Array | None = None
    """If there are any, `positions` are the sources."""
    waves: WaveData | None = None
    """Antennas come with their readings, since the mesh follows the wavelength."""
    ground: Ground | None = None
    """Its electrodes are those of `positions` that are not remote."""
    logs: Sequence[Log] = ()

    @property
    def all(self) -> Array | None:
        if self.positions is None or self.detectors is None:
            return self.positions
        return np.vstack([self.positions, self.detectors])

    @property
    def can_tell_z(self) -> bool:
        points = self.all
        return (
            points is not None
            and points.shape[1] == 3
            and bool(np.ptp(points[:, 2]) > SAME_LEVEL * np.ptp(points[:, :2]))
        )


def cell_size(file: CaseFile, sensors: Sensors) -> float | None:
    """That of an ellipse or ellipsoid; none for a mesh file, or for a prism's own choice."""
    domain = file.domain
    if sensors.ground:
        return domain.cell_size or sensors.ground.cell_size
    if walled := domain.walled:
        return domain.cell_size or walled.thickness / CELLS_THROUGH[walled.dim]
    if domain.cell_size or not domain.semi_axes or _is_prism(file, sensors):
        return domain.cell_size
    if sensors.waves is not None and file.model.speed:
        resolving = largest_cell(sensors.waves.frequencies, file.model.speed)
        return min(default_cell_size(domain.semi_axes), resolving)
    return default_cell_size(domain.semi_axes) * (1 if domain.height is None else COARSER)


def build_body(
    file: CaseFile, folder: Path, sensors: Sensors, size: float | None, comm: Comm
) -> Body:
    """Collective."""
    if sensors.ground:
        return Body(sensors.ground.mesh(cell_size=size, comm=comm))
    if (walled := file.domain.walled) and size:
        return Body(shared_mesh(comm, walled.mesh(comm, size)))
    if _is_prism(file, sensors):
        return _prism(file, folder, sensors, size, comm)
    if file.domain.height is not None and file.electrodes is None:
        raise InputError("domain.height needs electrodes, or optodes at more than one height.")
    if file.domain.mesh is not None:
        if file.domain.cell_size is not None:
            raise InputError("domain.cell_size goes with semi_axes: a mesh file is used as it is.")
        return load_body(beside(folder, file.domain.mesh), comm, shared_mesh)
    semi_axes, section = file.domain.semi_axes or (), file.electrodes
    is_ring = section and not section.groups and sensors.positions is None and len(semi_axes) == 2
    is_ring = is_ring and file.domain.height is None  # an even current has no edges to resolve
    return Body(
        shared_mesh(
            comm, mesh_ellipse(comm, semi_axes, size, _ring(file, sensors) if is_ring else None)
        )
    )


def build_electrodes(
    file: CaseFile, sensors: Sensors, body: Body
) -> tuple[Electrodes, Tall | None]:
    section, height, is_flat = file.electrodes, file.domain.height, body.mesh.topology.dim == 2
    assert section is not None
    tall, level = None, section.level
    if sensors.positions is not None and sensors.positions.shape[1] == 3 and level is None:
        level = float(sensors.positions[0, 2]) or None
    if height is not None and not _is_prism(file, sensors):
        tall = Tall(height, level, section.height)
    elif section.height is not None and is_flat:
        raise InputError("electrodes.height goes with domain.height, or with a 3D mesh.")
    if section.width is None:
        return body.electrodes(section.groups or ()), tall
    if sensors.positions is None:
        return _ring(file, sensors), tall
    upright = None if is_flat else section.height
    return Patches(sensors.positions.tolist(), width=section.width, height=upright), tall


def build_background(file: CaseFile, body: Body) -> Background:
    background = dict(file.model.background)
    for name, value in background.items():
        try:
            background[name] = body.by_region(value) if isinstance(value, dict) else value
        except InputError as error:
            raise InputError(f"model.background.{name}: {error}") from None
    return background


def build_assumptions(file: CaseFile, sensors: Sensors, body: Body) -> Assumptions:
    model, wall, known = file.model, None, water_of(file, sensors.ground) if sensors.ground else []
    for each in file.known:
        marks = dict.fromkeys(body.regions, 0.0) | {each.region or "": 1.0}
        if each.region is not None:
            marks[each.region] = marks.pop(each.region)  # last, so that it covers the others
        where = each.as_shape() if each.region is None else body.by_region(marks)
        known.append(Known(where, value=each.value, coefficient=each.coefficient))
    if section := file.wall:
        usual = file.domain.walled and file.domain.walled.hidden
        part = (
            body.electrodes([section.group])
            if section.group
            else str(usual if section.where is None else section.where)
        )
        wall = Wall(part, unknown=section.unknown, transfer=section.transfer, limit=section.limit)
    beliefs = model.count, model.shape, model.values, known, model.cracks, wall
    return Assumptions(
        build_background(file, body),
        model.bounds,
        model.contrast,
        *beliefs,
        file.data.noise if file.data else None,
        model.interfaces,
        sensors.logs,
    )


def _is_prism(file: CaseFile, sensors: Sensors) -> bool:
    return file.domain.height is not None and sensors.can_tell_z


def _ring(file: CaseFile, sensors: Sensors) -> Ring:
    section = file.electrodes
    assert section is not None and section.width is not None
    return Ring(
        count=sensors.count,
        width=section.width,
        first_angle=section.first_angle,
        clockwise=section.clockwise,
    )


def _prism(file: CaseFile, folder: Path, sensors: Sensors, size: float | None, comm: Comm) -> Body:
    domain, points = file.domain, sensors.all
    assert domain.height is not None and points is not None
    if domain.mesh is None:
        angles = np.linspace(0, 2 * np.pi, 721)
        polygon = np.array(domain.semi_axes) * np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        flat = Geometry(load_body(beside(folder, domain.mesh), MPI.COMM_SELF, shared_mesh).mesh)
        if flat.dim != 2 or len(outline(flat.surface)) <= len(flat.surface.vertices):
            raise InputError("domain.height goes with a 2D mesh that has no holes.")
        polygon = flat.surface.vertices[outline(flat.surface)]
    bottom, height = 0.0, domain.height
    if np.isinf(height):  # a current decays within a diameter of its electrodes
        margin = float(np.ptp(polygon, axis=0).max())
        bottom, height = points[:, 2].min() - margin, np.ptp(points[:, 2]) + 2 * margin
    width = (file.electrodes and file.electrodes.width) or np.inf
    arrays = mesh_prism(comm, polygon, height, size, points - [0, 0, bottom], width)
    return Body(shared_mesh(comm, arrays and (arrays[0] + [0, 0, bottom], arrays[1])))
