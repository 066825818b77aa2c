"""pyGIMLi and this package on a hollow tree, a tracer in sand, and surveys of the ground.

    pip install ".[benchmark]" && python benchmarks/versus_pygimli.py FOLDER [NAME...]

FOLDER is that of the outside data. Withheld readings play no part in either fit. The sand column
has none of its own, so every fifth is taken.
"""

import sys
import time
from pathlib import Path

import numpy as np
import outside
import pygimli
from harness import print_table
from pygimli.physics import ert
from scipy.spatial import KDTree

import idsm_fenicsx as idsm

SETTINGS = {"default": (0.03, 20, False), "close": (0.01, 5, True)}  # error, λ, and if robust
NO_WEIGHT = 1e4  # the error of a withheld reading
pygimli.setLogLevel("ERROR")


def in_body(case: idsm.Case) -> tuple[pygimli.Mesh, pygimli.DataContainerERT]:
    """The case's mesh and readings, with each electrode on its nearest node."""
    dim, data = case.mesh.topology.dim, case.data
    nodes, mesh = case.mesh.geometry.x, pygimli.Mesh(case.mesh.topology.dim)
    for node in nodes:
        mesh.createNode(node)
    for cell in case.mesh.geometry.dofmaps[0]:
        mesh.createCell(cell.tolist(), marker=2)
    mesh.createNeighborInfos()
    for facet in mesh.boundaries():
        facet.setMarker(-1 if facet.outside() else 0)
    readings, search = pygimli.DataContainerERT(), KDTree(nodes[:, :dim])
    for node in search.query(np.array(data.electrodes.positions)[:, :dim])[1]:
        mesh.node(int(node)).setMarker(-99)
        readings.createSensor(nodes[node])
    # A closed body needs a node for the current's return, and one for the potential's zero.
    lowest = np.argsort(nodes[:, dim - 1])
    for node, marker in zip(lowest[:2] if dim == 3 else (), (-999, -1000), strict=False):
        mesh.node(int(node)).setMarker(marker)
    fill(readings, data)
    forward = ert.ERTModelling(sr=False)
    forward.setData(readings)
    forward.setMesh(mesh, ignoreRegionManager=True)
    readings["k"] = 1 / np.abs(forward.response(np.ones(mesh.cellCount())))
    return mesh, readings


def in_ground(case: idsm.Case) -> tuple[None, pygimli.DataContainerERT]:
    """It makes its own mesh."""
    readings = pygimli.DataContainerERT()
    for point in case.data.electrodes.points:
        readings.createSensor(point.tolist())
    fill(readings, case.data)
    readings["k"] = np.abs(ert.createGeometricFactors(readings, skipCache=True, verbose=False))
    return None, readings


def fill(readings: pygimli.DataContainerERT, data: idsm.ElectrodeData) -> None:
    voltages, ones = data.voltages.real, np.ones(len(data.voltages))
    readings.resize(len(voltages))
    weights = np.sign(voltages)[:, None] * data.weights  # it takes the logarithm
    for first, second, matrix in (("a", "b", data.currents), ("m", "n", weights)):
        readings[first], readings[second] = matrix.argmax(axis=1), matrix.argmin(axis=1)
    readings["r"] = abs(voltages) / data.currents.max(axis=1)
    readings["valid"], readings["k"] = ones, ones


def theirs(case: idsm.Case, is_withheld: np.ndarray, setting: str) -> np.ndarray:
    """The relative miss of each reading."""
    is_ground = isinstance(case.data.electrodes, idsm.Ground)
    mesh, readings = (in_ground if is_ground else in_body)(case)
    error, weight, is_robust = SETTINGS[setting]
    readings["rhoa"] = readings["r"] * readings["k"]
    readings["err"] = np.where(is_withheld, NO_WEIGHT, error)
    manager = ert.ERTManager(readings, sr=is_ground)
    manager.fop._core.setThreadCount(1)  # on two cores it takes none, and its Jacobian is zero
    options = {"lam": weight, "robustData": is_robust, "maxIter": 20 if is_ground else 10}
    manager.invert(mesh=mesh, verbose=False, **options)
    return np.array(manager.inv.response) / np.array(readings["rhoa"]) - 1


def ours(case: idsm.Case) -> np.ndarray:
    table = case.reconstruct().tables["readings"]
    return table["predicted"] / table["measured"] - 1


data, rows = Path(sys.argv[1]), []
folders = [data / "data" / name for name in ("limetree", "resipy")]
folders += sorted(each.parent for each in data.glob("surveys/*/case.toml"))
for folder in [*folders, data / "ground" / "cavity"]:
    if sys.argv[2:] and folder.name not in sys.argv[2:]:
        continue
    numbers = np.arange(len(idsm.Case(folder).data.voltages)) + 1
    withheld = outside.withheld(folder) or numbers[4::5].tolist()
    case, is_withheld = idsm.Case(folder, {"data.ignore": withheld}), np.isin(numbers, withheld)
    rows.append([folder.name])
    for tool in ("idsm", *SETTINGS):
        start = time.perf_counter()
        misses = abs(ours(case) if tool == "idsm" else theirs(case, is_withheld, tool))
        fitted, predicted = (100 * np.nanmedian(misses[own]) for own in (~is_withheld, is_withheld))
        rows[-1].append(f"{fitted:.1f}, {predicted:.1f}, {time.perf_counter() - start:.0f}")
print_table(["% fitted, % withheld, s", "idsm", *(f"pyGIMLi, {each}" for each in SETTINGS)], rows)
