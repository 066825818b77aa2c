"""Seeded tanks with 96 to 128 electrodes, whose noise is relative, absolute or both."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import scores
from real_bodies import adjacent
from shapes import scatter

import idsm_fenicsx as idsm

MODEL = idsm.models.Conductivity()


def measure(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    count = int(rng.integers(96, 129))
    ring = idsm.Ring(count=count, width=2.5 / count)
    truth = scatter(
        rng,
        int(rng.integers(2, 4)),
        kinds=["disc", "ellipse"],
        radii=(0.1, 0.22),
        semi_axes=(1, 1),
        wall=0.12,
        gap=0.15,
        material=lambda: ("conductivity", float(rng.uniform(4, 12) ** rng.choice([-1, 1]))),
    )
    fine, mesh = (
        idsm.ellipse([1, 1], cell_size=size, electrodes=ring, comm=MPI.COMM_SELF)
        for size in (0.012, None)
    )
    exact = idsm.simulate(fine, MODEL, idsm.ElectrodeData(ring, *adjacent(count)), truth)
    relative, absolute = [(2e-3, 0), (0, 5e-3), (2e-3, 5e-3)][seed % 3]
    deviations = np.hypot(relative * exact.reference, absolute * np.median(abs(exact.reference)))
    after, before = (rng.normal(each, deviations) for each in (exact.voltages, exact.reference))
    result = idsm.reconstruct(mesh, MODEL, replace(exact, voltages=after, reference=before))
    return {
        "right count": len(result.inclusions) == len(truth),
        "IoU": scores.overlap(result, truth, "conductivity"),
        "warned": bool(result.summary["warnings"]),
    }
