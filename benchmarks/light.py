"""Seeded optical phantoms: absorbers and scatterers in a disc, under modulated light.

mpirun -n 2 python benchmarks/light.py [--count 20] [--first-seed 1000]
"""

import time
from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import scores
from harness import print_table, run_all, seeded_parser
from shapes import scatter

import idsm_fenicsx as idsm

RADIUS, MODEL = 43.0, idsm.models.Optical()
TISSUE = {"absorption": 0.01, "scattering": 1.0}


@cache
def mesh(cell_size: float | None):
    return idsm.ellipse([RADIUS, RADIUS], cell_size=cell_size, comm=MPI.COMM_SELF)


def measure(seed: int) -> list[float]:
    """Every fourth body is empty.

    The noise is 1 % and 0.3°, and each fibre has its gain and lag.
    """
    rng = np.random.default_rng(seed)

    def material() -> tuple[str, float]:
        name = str(rng.choice(list(TISSUE)))
        return name, TISSUE[name] * rng.uniform(2, 3)

    truth = scatter(
        rng,
        (0, 1, 2, 2)[seed % 4],
        kinds=["disc", "ellipse"],
        radii=(6, 10),
        semi_axes=(RADIUS, RADIUS),
        wall=6,
        gap=8,
        material=material,
    )
    fibres = RADIUS * np.exp(2j * np.pi * np.arange(32) / 32).view(float).reshape(-1, 2)
    plan = idsm.OptodeData(fibres[::2], fibres[1::2], np.argwhere(np.ones((16, 16))), frequency=1e8)
    exact = idsm.simulate(mesh(0.7), MODEL, plan, truth, background=TISSUE)
    gains = np.exp(rng.normal(0, 0.3, (2, 16)) + 1j * rng.normal(0, 0.2, (2, 16)))
    light = [
        each
        * np.outer(*gains).ravel()
        * np.exp(rng.normal(0, 0.01, 256) + 1j * rng.normal(0, 0.005, 256))
        for each in (exact.values, exact.reference)
    ]
    start = time.perf_counter()
    result = idsm.reconstruct(
        mesh(None), MODEL, replace(exact, values=light[0], reference=light[1]), background=TISSUE
    )
    seconds = time.perf_counter() - start
    right = sorted(each.coefficient for each in truth) == sorted(
        each.coefficient for each in result.inclusions
    )
    offsets = [
        np.hypot(*np.subtract(found.centroid, true.centre)) / RADIUS
        for found, true in scores.pairs(result, truth)
    ]
    overlaps = [
        scores.overlap(result, truth, name) for name in {each.coefficient for each in truth}
    ]
    return [right, max(offsets, default=0.0), np.mean(overlaps) if truth else np.nan, seconds]


if __name__ == "__main__":
    parser = seeded_parser(__doc__, count=20)
    options = parser.parse_args()
    right, offsets, overlaps, seconds = np.array(
        run_all(measure, range(options.first_seed, options.first_seed + options.count))
    ).T
    row = [
        len(right),
        f"{right.mean():.0%}",
        f"{offsets.max():.3f}",
        np.nanmean(overlaps),
        seconds.max(),
    ]
    print_table(["bodies", "right count", "largest offset, radii", "IoU", "slowest, s"], [row])
