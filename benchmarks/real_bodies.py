"""Simulated bodies with the faults of real ones, on 16 electrodes with the adjacent protocol.

    mpirun -n 2 python benchmarks/real_bodies.py [--count 200] [--empty | --scrambled]

Each fault is in about half of the bodies: layers or lumps, height, an oval outline that the case
takes for round, electrodes that are off by up to a width, a dead channel. All have gains and drift.
"""

import argparse
from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import scores
from harness import print_table, run_all, seeded_parser
from shapes import scatter

import idsm_fenicsx as idsm

COUNT, WIDTH = 16, 0.1
RING, MODEL = idsm.Ring(count=COUNT, width=WIDTH), idsm.models.Conductivity()


@cache
def mesh(oval: float | None, tall: bool = False):
    """With `oval`, the finer one that simulates."""
    if oval is None:
        return idsm.ellipse([1, 1], cell_size=0.04 if tall else None, comm=MPI.COMM_SELF)
    return idsm.ellipse([1 + oval, 1 - oval], cell_size=0.02, comm=MPI.COMM_SELF)


def adjacent(count: int) -> tuple[np.ndarray, np.ndarray]:
    pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    drive, read = np.nonzero(abs(pairs) @ abs(pairs).T == 0)
    return pairs[drive], pairs[read]


def background(rng: np.random.Generator):
    kind, depth, ratio = (
        rng.choice(["even", "even", "layer", "lumps"]),
        rng.uniform(0.06, 0.15),
        np.exp(rng.uniform(-1, 1)),
    )
    waves, phases = rng.normal(0, 2, (6, 3)), rng.uniform(0, 7, (6, 1))

    def conductivity(x):
        layer = np.where(np.hypot(x[0], x[1]) > 1 - depth, ratio, 1)
        return {
            "even": 1 + 0 * x[0],
            "layer": layer,
            "lumps": np.exp(0.1 * np.sin(waves @ x + phases).sum(axis=0)),
        }[kind]

    return kind, conductivity


def body(seed: int, empty: bool) -> tuple[list[idsm.Shape], idsm.ElectrodeData, str]:
    rng = np.random.default_rng(seed)
    has = rng.random(4) < 0.5

    def material() -> tuple[str, float]:
        return "conductivity", float(
            np.exp(rng.uniform(np.log(3), np.log(20)) * rng.choice([-1, 1]))
        )

    count = 0 if empty else int(rng.integers(1, 4))
    truth = scatter(
        rng,
        count,
        kinds=["disc", "ellipse", "polygon"],
        radii=(0.13, 0.22),
        semi_axes=(0.96, 0.96),
        wall=0.17,
        gap=0.18,
        material=material,
    )
    oval = float(rng.choice([-0.03, 0.015, 0.03])) * has[0]
    angles = 2 * np.pi * np.arange(COUNT) / COUNT + has[1] * rng.uniform(-WIDTH, WIDTH, COUNT)
    places = idsm.Patches(
        np.column_stack([(1 + oval) * np.cos(angles), (1 - oval) * np.sin(angles)]), width=WIDTH
    )
    tall = idsm.Tall(float(rng.choice([0.6, 2.0, np.inf]))) if has[2] else None
    (kind, conductivity), drift = background(rng), 1 + rng.normal(0, 0.02)
    plan = idsm.ElectrodeData(
        places, *adjacent(COUNT), contact=0.005 * np.exp(rng.normal(0, 0.5, COUNT)), tall=tall
    )
    before = idsm.simulate(
        mesh(oval), MODEL, plan, [], background={"conductivity": conductivity}
    ).voltages
    after = (
        idsm.simulate(
            mesh(oval), MODEL, plan, truth, background={"conductivity": conductivity}
        ).voltages
        * drift
    )
    pattern, channel = plan.currents.argmax(axis=1), plan.weights.argmax(axis=1)
    gains = (1 + rng.normal(0, 0.03, COUNT))[pattern] * (1 + rng.normal(0, 0.03, COUNT))[channel]
    gains[has[3] & (channel == rng.integers(COUNT))] = 0

    def measured(voltages: np.ndarray) -> np.ndarray:
        return gains * voltages + rng.normal(size=len(gains)) * np.hypot(
            1e-3 * voltages, 1e-3 * np.median(abs(before))
        )

    faults = [
        kind,
        *(
            name
            for name, present in zip(("oval", "misplaced", "tall", "dead"), has, strict=True)
            if present
        ),
    ]
    return (
        truth,
        replace(
            plan,
            electrodes=RING,
            voltages=measured(after),
            reference=measured(before),
            contact=None,
        ),
        " ".join(faults),
    )


def measure(seed: int, options: argparse.Namespace) -> dict:
    truth, data, faults = body(seed, options.empty)
    if options.scrambled:  # the data alone, or the reference alike
        order = np.random.default_rng(seed).permutation(len(data.voltages))
        data = replace(
            data,
            voltages=data.voltages[order],
            reference=data.reference[order if seed % 2 else slice(None)],
        )
    result = idsm.reconstruct(mesh(None, data.tall is not None), MODEL, data)
    pairs = [pair for pair in scores.pairs(result, truth) if np.isfinite(pair[0].value_error)]
    return {
        "seed": seed,
        "faults": faults,
        "verdict": result.summary["verdict"],
        "any": bool(result.inclusions),
        "right": len(result.inclusions) == len(truth),
        "warned": bool(result.summary["warnings"]),
        "iou": scores.overlap(result, truth, "conductivity"),
        "centroid": [
            abs(x - true_x) / error
            for found, true in pairs
            for x, true_x, error in zip(
                found.centroid, true.centre, found.centroid_error, strict=True
            )
        ],
        "value": [
            found.value_interval[0] <= true.value <= found.value_interval[1]
            for found, true in pairs
        ],
    }


if __name__ == "__main__":
    parser = seeded_parser(__doc__, count=200)
    parser.add_argument("--empty", action="store_true")
    parser.add_argument("--scrambled", action="store_true")
    options = parser.parse_args()
    rows = run_all(
        lambda seed: measure(seed, options),
        range(options.first_seed, options.first_seed + options.count),
    )
    table = []
    for fault in ("layer", "lumps", "oval", "misplaced", "tall", "dead", "all"):
        if group := [row for row in rows if fault in row["faults"] or fault == "all"]:
            pooled = {key: np.hstack([row[key] for row in group]) for key in group[0]}
            held = [
                f"{np.mean(each):.0%}" if len(each) else ""
                for each in (pooled["centroid"] < 1.96, pooled["value"])
            ]
            table.append(
                [
                    fault,
                    len(group),
                    pooled["any"].sum(),
                    f"{pooled['right'].mean():.0%}",
                    pooled["iou"].mean(),
                    *held,
                ]
            )
    print_table(
        ["with", "bodies", "with inclusions", "right count", "IoU", "centroid held", "value held"],
        table,
    )
    wrong = [row for row in rows if not row["right"] and not options.scrambled]
    print_table(
        ["wrong seed", "faults", "verdict", "warned"],
        [[row[key] for key in ("seed", "faults", "verdict", "warned")] for row in wrong],
    )
