"""Seeded lines over layered, lumpy ground with up to two buried bodies. A third have none."""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import scores

import idsm_fenicsx as idsm

MODEL, COUNT = idsm.models.Conductivity(), 32
GROUND = idsm.Ground([[float(x), 0.0] for x in range(COUNT)])


@cache
def mesh(share: float):
    return GROUND.mesh(cell_size=share * GROUND.cell_size, comm=MPI.COMM_SELF)


def arrays(kind: str) -> np.ndarray:
    """Currents and weights of dipole–dipole or Wenner–Schlumberger readings."""
    unit, rows = np.eye(COUNT), []
    for step in (1, 2, 3):
        for n in range(1 if step == 1 else 3, 7):
            dipoles, nested = (1, 0, n + 1, n + 2), (0, 2 * n + 1, n, n + 1)
            places = step * np.array(dipoles if kind == "dipoles" else nested)
            rows += [places + first for first in range(COUNT - places.max())]
    a, b, m, n = np.transpose(rows)
    return np.array([unit[a] - unit[b], unit[m] - unit[n]])


def measure(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    depth, step, spread = rng.uniform(1, 5), rng.uniform(-1.2, 1.2), rng.uniform(0.03, 0.2)
    waves, phases = rng.normal(0, [1 / 6, 1 / 2.5], (20, 2)), rng.uniform(0, 7, (20, 1))

    def conductivity(x: np.ndarray) -> np.ndarray:
        lumps = spread * np.sin(waves @ x[:2] + phases).sum(axis=0) / np.sqrt(10)
        return 0.01 * np.exp(lumps + step * (x[1] < -depth))

    bodies = []
    for x in rng.permutation([rng.uniform(7, 12), rng.uniform(19, 24)])[: seed % 3]:
        radius = rng.uniform(0.8, 1.3)
        centre = x, -radius - rng.uniform(0.5, 1.5)
        value = conductivity(np.c_[list(centre)])[0] * rng.uniform(8, 40) ** rng.choice([-1, 1])
        widths = radius * rng.uniform(1, 1.5), radius
        bodies.append(
            idsm.Shape(centre=centre, half_widths=widths, value=value, coefficient="conductivity")
        )
    plan = idsm.ElectrodeData(GROUND, *arrays(rng.choice(["dipoles", "nested"], p=[0.6, 0.4])))
    exact = idsm.simulate(mesh(0.4), MODEL, plan, bodies, background={"conductivity": conductivity})
    voltages = exact.voltages * rng.normal(1, rng.uniform(0.005, 0.02), len(exact.voltages))
    result = idsm.reconstruct(mesh(1), MODEL, replace(plan, voltages=voltages))
    return {
        "right count": len(result.inclusions) == len(bodies),
        "depth held": [
            abs(found.centroid[1] - true.centre[1]) <= 1.96 * found.centroid_error[1]
            for found, true in scores.pairs(result, bodies)
        ],
        "total false alarms": not bodies and bool(result.inclusions),
    }
