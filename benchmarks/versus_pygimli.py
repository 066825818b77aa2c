"""pyGIMLi and this package on a hollow tree and on a tracer in a sand column, on the same meshes.

    pip install ".[benchmark]" && python benchmarks/versus_pygimli.py FOLDER

Neither body has a known outline. So the measures are how well each image's own readings fit, the
place of the change, and its size. pyGIMLi gets the regularisation that fits best.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pygimli
import scores
from harness import print_table
from pygimli.physics import ert
from scipy.spatial import KDTree

import idsm_fenicsx as idsm

WEIGHTS, ERROR = (3, 20), 0.03
pygimli.setLogLevel("ERROR")


def survey(case: idsm.Case, voltages: np.ndarray) -> tuple[pygimli.Mesh, pygimli.DataContainerERT]:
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
    readings.resize(len(voltages))
    weights = np.sign(voltages)[:, None] * data.weights  # it takes the logarithm
    for first, second, matrix in (("a", "b", data.currents), ("m", "n", weights)):
        readings[first], readings[second] = matrix.argmax(axis=1), matrix.argmin(axis=1)
    readings["r"] = abs(voltages) / data.currents.max(axis=1)
    readings["valid"], readings["k"] = np.ones(len(voltages)), np.ones(len(voltages))
    forward = ert.ERTModelling(sr=False)
    forward.setData(readings)
    forward.setMesh(mesh, ignoreRegionManager=True)
    readings["k"] = 1 / np.abs(forward.response(np.ones(mesh.cellCount())))
    readings["rhoa"], readings["err"] = readings["r"] * readings["k"], np.full(len(voltages), ERROR)
    return mesh, readings


def inverted(case: idsm.Case, voltages: np.ndarray, weight: float) -> tuple[np.ndarray, float]:
    """The conductivity on the cells, and the median relative miss."""
    mesh, readings = survey(case, voltages)
    manager = ert.ERTManager(readings, sr=False)
    manager.fop._core.setThreadCount(1)  # on two cores it takes none, and its Jacobian is zero
    resistivity = np.array(manager.invert(mesh=mesh, lam=weight, maxIter=10, verbose=False))
    nearest = KDTree(np.array(manager.paraDomain.cellCenters())[:, : mesh.dim()])
    misses = np.array(manager.inv.response) / np.array(readings["rhoa"]) - 1
    on_cells = resistivity[nearest.query(scores.mesh_cells(case.mesh)[0])[1]]
    return 1 / on_cells, float(np.median(abs(misses)))


def described(case: idsm.Case, ratios: np.ndarray, sign: int) -> list[str]:
    """The centroid and the mean ratio of the region past half the range of the logarithm."""
    centres, sizes = scores.mesh_cells(case.mesh)
    logs = sign * np.log(ratios)
    weights = sizes * (logs > np.quantile(logs, [0.25, 0.99]).mean())
    place = ", ".join(f"{each:.3f}" for each in weights @ centres / weights.sum())
    return [place, f"{np.exp(sign * weights @ logs / weights.sum()):.2g}"]


rows = []
for name, sign in (("limetree", -1), ("resipy", 1)):
    case = idsm.Case(Path(sys.argv[1], name))
    for weight in WEIGHTS:
        start = time.perf_counter()
        after, miss = inverted(case, case.data.voltages, weight)
        reference = case.data.reference
        before = np.median(after) if reference is None else inverted(case, reference, weight)[0]
        found, seconds = described(case, after / before, sign), time.perf_counter() - start
        rows.append([name, f"pyGIMLi, λ = {weight}", *found, f"{miss:.1%}", seconds])
    start = time.perf_counter()
    result = case.reconstruct()
    seconds, fields = time.perf_counter() - start, result.fields
    ratios = fields["conductivity"].x.array / fields["conductivity_background"].x.array
    measured, fitted = (np.array(result.summary["readings"][key]) for key in ("measured", "fitted"))
    miss = np.median(abs((measured - fitted) / case.data.voltages))
    rows.append([name, "idsm", *described(case, ratios, sign), f"{miss:.1%}", seconds])
print_table(["body", "method", "centroid", "ratio", "median miss", "seconds"], rows)
