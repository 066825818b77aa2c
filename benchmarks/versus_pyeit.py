"""pyEIT and this package on the challenge's four tanks, with all electrodes, on the very same mesh.

    pip install ".[benchmark]" && python benchmarks/versus_pyeit.py FOLDER

pyEIT gets every advantage: its regularisation and its threshold are the best for these tanks' own
masks. Its electrodes are points, so it is spared the readings on electrodes that carry current.
"""

import itertools
import sys
import time
from pathlib import Path

import numpy as np
import scores
from harness import print_table
from measured_tanks import TANKS, tank_case, true_classes
from pyeit.eit.jac import JAC
from pyeit.eit.protocol import PyEITProtocol
from pyeit.mesh.wrapper import PyEITMesh

COARSE = {"domain.cell_size": 0.008}  # pyEIT inverts a dense matrix of cells by cells
folder = Path(sys.argv[1])
cases = [tank_case(folder, number, COARSE) for number in TANKS]
truths = [true_classes(folder, number) for number in TANKS]
first, geometry = cases[0].data, cases[0].mesh.geometry
nodes, triangles = geometry.x[:, :2] / scores.TANK_RADIUS, np.array(geometry.dofmaps[0])
clockwise = np.linalg.det(nodes[triangles[:, 1:]] - nodes[triangles[:, :1]]) < 0
triangles[clockwise] = triangles[clockwise, ::-1]

angles = np.radians(90 + 360 * np.arange(32) / 32)
electrodes = (nodes @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)
mesh = PyEITMesh(
    nodes, triangles, el_pos=electrodes, ref_node=int(np.linalg.norm(nodes, axis=1).argmin())
)
usable = ~(first.currents * first.weights).any(axis=1)
driven = np.column_stack([first.currents.argmax(axis=1), first.currents.argmin(axis=1)])[::31]
read = (
    np.column_stack([first.weights.argmax(axis=1), first.weights.argmin(axis=1)]) * usable[:, None]
)
protocol = PyEITProtocol(driven, read.reshape(len(driven), 31, 2), usable)


def best_score(changes: list[np.ndarray]) -> float:
    """Over thresholds: a share of each sign's peak, and the share of the other sign's peak that it
    must pass.
    """
    images = [
        scores.as_pixels(geometry.x, triangles, change - np.median(change)) for change in changes
    ]

    def score(image: np.ndarray, truth: np.ndarray, share: float, least: float) -> float:
        signs = [sign for sign in (-1, 1) if (sign * image).max() > least * abs(image).max()]
        return scores.pixel_score(
            sum(sign * (sign * image > share * (sign * image).max()) for sign in signs), truth
        )

    choices = itertools.product((0.35, 0.5), (0.3, 0.5))
    return max(
        np.mean([score(*pair, *choice) for pair in zip(images, truths, strict=True)])
        for choice in choices
    )


def pyeit(weight: float, steps: int) -> tuple[float, float]:
    """The score, and the seconds for one tank with the set-up.

    No steps means the one-step solver.
    """
    start, solver, changes = time.perf_counter(), JAC(mesh, protocol), []
    solver.setup(p=0.5, lamb=weight, method="kotre", perm=1.0)
    set_up = time.perf_counter() - start
    for data in (case.data for case in cases):
        full, empty = (
            usable * each / data.currents.max(axis=1) for each in (data.voltages, data.reference)
        )
        change = (
            (full * (empty @ empty) / (full @ empty) - empty)
            * (solver.v0 @ empty)
            / (empty @ empty)
        )
        changes.append(
            solver.gn(solver.v0 + change, x0=np.ones(len(triangles)), maxiter=steps) - 1
            if steps
            else solver.solve(solver.v0 + change, solver.v0)
        )
    seconds = set_up + (time.perf_counter() - start - set_up) / len(cases)
    return best_score(changes), seconds


rows = []
for name, steps, weights in (
    ("one step", 0, (1e-3, 1e-2, 0.1, 1, 10)),
    ("Gauss–Newton, 3 steps", 3, (1e-2, 0.1, 1)),
):
    (score, seconds), weight = max((pyeit(weight, steps), weight) for weight in weights)
    rows.append([f"pyEIT, {name}, λ = {weight:g}", score, seconds])
for name, refine in (("sampled image", False), ("with the fit", True)):
    start = time.perf_counter()
    results = [
        tank_case(folder, number, COARSE | {"method.refine": refine}).reconstruct()
        for number in TANKS
    ]
    seconds = (time.perf_counter() - start) / len(TANKS)
    rows.append(
        [f"idsm, {name}", np.mean(list(map(scores.challenge_score, results, truths))), seconds]
    )
print_table([f"on {len(triangles):,} cells", "score", "seconds a tank"], rows)
