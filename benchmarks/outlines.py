"""Corners, and the blind map, in simulated tanks with 16 electrodes and an instrument's errors.

mpirun -n 2 python benchmarks/outlines.py [--count 12] [--first-seed 1000] [--blind]
"""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import scores
from harness import print_table, run_all, seeded_parser
from real_bodies import adjacent
from shapes import outline

import idsm_fenicsx as idsm

RING, MODEL = idsm.Ring(count=16, width=0.18), idsm.models.Conductivity()
KINDS = {"disc": 48, "triangle": 3, "square": 4, "L": 0}


@cache
def mesh(fine: bool):
    return idsm.ellipse(
        [1, 1], cell_size=0.012 if fine else None, electrodes=RING, comm=MPI.COMM_SELF
    )


def measured(
    rng: np.random.Generator, truth: list[idsm.Shape], gap: range = range(0), noise: float = 5e-4
) -> idsm.ElectrodeData:
    """Neighbours and more distant pairs drive; electrodes in the `gap` are unused."""
    unit = np.eye(16)
    drives = np.vstack([unit - np.roll(unit, step, axis=1) for step in (1, 2, 3, 4)])
    currents, weights = np.repeat(drives, 16, axis=0), np.tile(drives[:16], (64, 1))
    currents, weights = adjacent(16) if gap else (currents, weights)
    kept = (
        ~np.hstack([np.take(each, gap, axis=1, mode="wrap") for each in (currents, weights)]).any(
            axis=1
        )
        if gap
        else slice(None)
    )
    angles = 2 * np.pi * np.arange(16) / 16 + rng.normal(0, 0.004, 16)
    places = idsm.Patches(np.column_stack([np.cos(angles), np.sin(angles)]), width=RING.width)
    plan = idsm.ElectrodeData(
        places, currents[kept], weights[kept], contact=0.005 * np.exp(rng.normal(0, 0.5, 16))
    )
    exact = idsm.simulate(mesh(True), MODEL, plan, truth)
    gains = 1 + rng.normal(0, 0.015, 16)[plan.weights.argmax(axis=1)]
    typical = np.median(abs(exact.reference))
    before, after = (
        gains * each + noise * rng.normal(size=len(each)) * np.hypot(each, typical)
        for each in (exact.reference, exact.voltages)
    )
    return replace(
        exact,
        electrodes=RING,
        contact=None,
        voltages=after * (1 + rng.normal(0, 0.02)),
        reference=before,
    )


def place(rng: np.random.Generator, farthest: float) -> list[float]:
    angle, distance = rng.uniform(0, 2 * np.pi), farthest * np.sqrt(rng.random())
    return [distance * np.cos(angle), distance * np.sin(angle)]


def corners(seed: int, kind: str) -> float:
    rng, sides = np.random.default_rng(seed), KINDS[kind]
    turns = np.exp(2j * np.pi * np.arange(sides) / max(sides, 1)) * np.sqrt(
        2 * np.pi / (sides * np.sin(2 * np.pi / sides)) if sides else 1
    )
    vertices = (
        np.column_stack([turns.real, turns.imag]) if sides else outline(kind, rng)
    ) * rng.uniform(0.17, 0.25)
    shape = idsm.Shape(
        coefficient="conductivity",
        shape="polygon",
        centre=place(rng, 0.55),
        vertices=vertices.tolist(),
        angle=rng.uniform(0, 360),
        value=float(rng.choice([1e-3, 1e3])),
    )
    return scores.overlap(
        idsm.reconstruct(mesh(False), MODEL, measured(rng, [shape]), contrast="high"),
        [shape],
        "conductivity",
    )


def blindness(seed: int) -> list[bool]:
    """Whether a disc of twice the blind radius is reported, and one of 0.4 times."""
    rng = np.random.default_rng(seed)
    first, noise = int(rng.integers(16)), float(np.exp(rng.uniform(np.log(1e-3), np.log(1e-2))))
    gap = range(first, first + int(rng.integers(1, 6)))
    empty = idsm.reconstruct(mesh(False), MODEL, measured(rng, [], gap, noise))
    radii, centres = empty.fields["conductivity_blind"].x.array, scores.cells(empty)[0]
    cell = rng.choice(np.flatnonzero(np.linalg.norm(centres, axis=1) + 2 * radii < 0.95))
    reported = []
    for factor in (2.0, 0.4):
        disc = idsm.Shape(
            centre=centres[cell].tolist(), half_widths=[factor * radii[cell]] * 2, value=2.0
        )
        reported.append(
            bool(idsm.reconstruct(mesh(False), MODEL, measured(rng, [disc], gap, noise)).inclusions)
        )
    return reported


if __name__ == "__main__":
    parser = seeded_parser(__doc__, count=12)
    parser.add_argument("--blind", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    if options.blind:
        shares = np.mean(run_all(blindness, seeds), axis=0)
        print_table(
            ["trials", "reported at 2 blind radii", "at 0.4"],
            [[len(seeds), *(f"{each:.0%}" for each in shares)]],
        )
    else:
        found = {
            kind: run_all(lambda seed, kind=kind: corners(seed, kind), seeds) for kind in KINDS
        }
        print_table(
            ["shape", "tanks", "mean IoU", "least"],
            [[kind, len(each), np.mean(each), min(each)] for kind, each in found.items()],
        )
