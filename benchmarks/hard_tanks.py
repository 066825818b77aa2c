"""Simulated tanks like those of the Kuopio challenge, but harder, at its seven levels of missing
electrodes.

mpirun -n 2 python benchmarks/hard_tanks.py [--count 56] [--first-seed 1000]
"""

import time
from dataclasses import replace
from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import scores
from harness import print_table, run_all, seeded_parser
from shapes import scatter

import idsm_fenicsx as idsm

COUNT, AXES, WATER = 32, (scores.TANK_RADIUS,) * 2, 0.8
RING = idsm.Ring(count=COUNT, width=0.01129, first_angle=90)


@cache
def mesh(fine: bool) -> dolfinx.mesh.Mesh:
    return idsm.ellipse(
        AXES,
        cell_size=0.0016 if fine else None,
        electrodes=None if fine else RING,
        comm=MPI.COMM_SELF,
    )


def protocol() -> tuple[np.ndarray, np.ndarray]:
    """The challenge's: 76 pairs of odd-numbered electrodes carry the current, and neighbours are
    read.
    """
    driven = range(0, COUNT, 2)
    pairs = [(a, (a + 2) % COUNT) for a in driven] + [
        (a, b) for b in (0, 8, 16, 24) for a in driven if a != b
    ]
    unit = np.eye(COUNT)
    currents = 1.5 * np.array([unit[a] - unit[b] for a, b in pairs])
    return np.repeat(currents, COUNT - 1, axis=0), np.tile(unit[:-1] - unit[1:], (len(pairs), 1))


def tank(seed: int) -> tuple[list[idsm.Shape], idsm.ElectrodeData]:
    """One to four objects, more at the higher levels, and the errors of a real instrument."""
    rng, level = np.random.default_rng(seed), 1 + seed % 7
    count = int(np.clip(round(rng.normal(1.5 + level / 3.5, 0.8)), 1, 4))
    truth = scatter(
        rng,
        count,
        kinds=["disc", "disc", "ellipse", "polygon", "polygon", "L", "star", "horseshoe"],
        radii=(0.014, 0.032),
        semi_axes=AXES,
        wall=0.01,
        gap=0.005,
        material=lambda: ("conductivity", float(rng.choice([1e-4, 1e3]))),
    )
    angles = np.radians(90 + 360 * np.arange(COUNT) / COUNT + rng.normal(0, 0.2, COUNT))
    misplaced = idsm.Patches(
        AXES * np.column_stack([np.cos(angles), np.sin(angles)]), width=RING.width
    )
    currents, weights = protocol()
    contacts = 1e-4 * np.exp(rng.normal(0, 0.7, COUNT))
    plan = idsm.ElectrodeData(misplaced, currents, weights, contact=contacts)
    model = idsm.models.Conductivity()
    empty = idsm.simulate(mesh(True), model, plan, [], background={"conductivity": WATER}).voltages
    # The water drifts, and is a little uneven. The contacts drift too.
    drift, waves, phases = (
        rng.uniform(-0.07, 0.07),
        rng.normal(0, 25, (8, 3)),
        rng.uniform(0, 7, (8, 1)),
    )
    water = {
        "conductivity": lambda x: (
            WATER * (1 + drift + 0.004 * np.sin(waves @ x + phases).sum(axis=0))
        )
    }
    plan = replace(plan, contact=contacts * np.exp(rng.normal(0, 0.2, COUNT)))
    full = idsm.simulate(mesh(True), model, plan, truth, background=water).voltages

    shape = (len(currents) // (COUNT - 1), COUNT - 1)
    gains = 1 + rng.normal(0, 0.015, (shape[0], 1)) + rng.normal(0, 0.015, shape[1])
    noise = 5e-4 * np.exp(rng.normal(0, 0.5, shape[1]))
    noise[rng.integers(shape[1] - 1) + np.arange(2)] *= 6  # one bad electrode spoils two channels
    leak = rng.normal(0, 8, shape[1]) * noise  # the channels also see their common-mode voltage

    def measured(voltages: np.ndarray) -> np.ndarray:
        table = voltages.reshape(shape)
        common = np.cumsum(table, axis=1)
        table = gains * table + leak * (common.max(axis=1, keepdims=True) - common)
        table += rng.normal(size=shape) * np.hypot(noise, 1e-3 * table)
        return (table + (rng.random(shape) < 0.002) * rng.normal(0, 0.05, shape)).ravel()

    kept = ~(currents[:, : 2 * level - 2].any(axis=1) | weights[:, : 2 * level - 2].any(axis=1))
    return truth, idsm.ElectrodeData(
        RING, currents[kept], weights[kept], measured(full)[kept], reference=measured(empty)[kept]
    )


def true_classes(truth: list[idsm.Shape]) -> np.ndarray:
    classes = sum(
        np.sign(shape.value - WATER) * shape.contains(scores.pixel_centres()) for shape in truth
    )
    return np.reshape(classes, (scores.PIXELS, scores.PIXELS))


def measure(seed: int, method: idsm.Method) -> list[float]:
    truth, data = tank(seed)
    start = time.perf_counter()
    result = idsm.reconstruct(
        mesh(False), idsm.models.Conductivity(), data, contrast="high", method=method
    )
    seconds = time.perf_counter() - start
    score, summary = scores.challenge_score(result, true_classes(truth)), result.summary
    return [
        1 + seed % 7,
        score,
        len(result.inclusions) == len(truth),
        summary["noise"],
        summary.get("misfit_over_noise", np.nan),
        seconds,
    ]


def report(rows: list[list[float]]) -> None:
    """A table of rows of level, score, right count, noise, misfit and seconds."""
    table, lines = np.array(rows), []
    for level in [*np.unique(table[:, 0]).astype(int), "all"]:
        group = table if level == "all" else table[table[:, 0] == level]
        _, score, right, noise, misfit, _ = group.mean(axis=0)
        lines.append(
            [
                level,
                len(group),
                f"{score:.3f}",
                f"{right:.0%}",
                1e3 * noise,
                misfit,
                group[:, -1].max(),
            ]
        )
    print_table(
        ["level", "tanks", "score", "right count", "noise, mV", "misfit / noise", "slowest, s"],
        lines,
    )


if __name__ == "__main__":
    parser = seeded_parser(__doc__, count=56)
    parser.add_argument("--sampled", action="store_true", help="score the sampled image alone")
    options = parser.parse_args()
    method = idsm.Method(refine=not options.sampled)
    report(
        run_all(
            lambda seed: measure(seed, method),
            range(options.first_seed, options.first_seed + options.count),
        )
    )
