"""How the whole reconstruction grows with the electrodes, the experiments and the rings in 3D.

    python benchmarks/growth.py electrodes 32 64 128
    python benchmarks/growth.py experiments 5 50
    mpirun -n 2 python benchmarks/growth.py rings 0.032

Each size runs in turn in one process, so the memory is the peak so far, of rank 0.
"""

import resource
import sys
import time
from dataclasses import replace

import numpy as np
from harness import print_table
from real_bodies import adjacent

import idsm_fenicsx as idsm

MODEL, RNG = idsm.models.Conductivity(), np.random.default_rng(0)


def balls(dim: int) -> list[idsm.Shape]:
    listed = [((0.4, 0.25, 0.2), 0.22, 0.2), ((-0.35, -0.3, -0.2), 0.2, 5.0)]
    return [
        idsm.Shape(centre=centre[:dim], half_widths=[radius] * dim, value=value)
        for centre, radius, value in listed
    ]


def noisy(data: idsm.ElectrodeData) -> idsm.ElectrodeData:
    return replace(data, voltages=data.voltages * (1 + 1e-3 * RNG.normal(size=len(data.voltages))))


def electrodes(count: float):
    ring = idsm.Ring(count=int(count), width=2.5 / count)
    plan = idsm.ElectrodeData(ring, *adjacent(ring.count))
    data = idsm.simulate(
        idsm.ellipse([1, 1], cell_size=0.015, electrodes=ring), MODEL, plan, balls(2)
    )
    return idsm.ellipse([1, 1], electrodes=ring), noisy(data)


def experiments(count: float):
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    turns = np.linspace(0, np.pi, int(count), endpoint=False)
    fluxes = [
        idsm.Experiment(flux=f"cos({1 + k % 5}*atan2(y, x) + {turn})")
        for k, turn in enumerate(turns)
    ]
    plan = idsm.BoundaryData(np.column_stack([np.cos(angles), np.sin(angles)]), fluxes)
    return idsm.ellipse([1, 1]), idsm.simulate(
        idsm.ellipse([1, 1], cell_size=0.015), MODEL, plan, balls(2), noise=0.05
    )


def rings(cell_size: float):
    """Four of 16 electrodes on a ball, simulated on another mesh."""
    turns, levels = np.meshgrid(np.exp(2j * np.pi * np.arange(16) / 16), [-0.6, -0.2, 0.2, 0.6])
    around = (turns * np.sqrt(1 - levels**2)).ravel()
    plan = idsm.ElectrodeData(
        idsm.Patches(np.column_stack([around.real, around.imag, levels.ravel()]), width=0.15),
        *adjacent(64),
    )
    data = idsm.simulate(idsm.ellipse([1, 1, 1], cell_size=0.05), MODEL, plan, balls(3))
    return idsm.ellipse([1, 1, 1], cell_size=cell_size), noisy(data)


rows = []
for size in map(float, sys.argv[2:]):
    mesh, data = {"electrodes": electrodes, "experiments": experiments, "rings": rings}[
        sys.argv[1]
    ](size)
    start = time.perf_counter()
    result = idsm.reconstruct(mesh, MODEL, data)
    seconds, memory = (
        time.perf_counter() - start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    )
    rows.append(
        [f"{size:g}", result.summary["cells"], f"{len(result.inclusions)} of 2", seconds, memory]
    )
print_table([sys.argv[1], "cells", "found", "seconds", "GB"], rows)
