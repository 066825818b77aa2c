"""Count, outline, value and error bars on seeded random phantoms of the five models.

mpirun -n 2 python benchmarks/phantoms.py [--count 200] [--first-seed 1000] [--few]
"""

from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import scores
from harness import print_table, run_all, seeded_parser
from shapes import scatter

import idsm_fenicsx as idsm

AXES = (1.0, 0.8)
FLUXES = [idsm.Experiment(flux=each) for each in ("x", "y", "x*y", "x^2 - 1.5*y^2 - 0.05")]
MODELS = {  # the model, its experiments, and how many of those the paper uses
    "conductivity": (idsm.models.Conductivity, FLUXES, 2),
    "conductivity-potential": (idsm.models.ConductivityPotential, FLUXES, 2),
    "potential": (idsm.models.Potential, FLUXES, 1),
    "cardiac": (
        idsm.models.Cardiac,
        [idsm.Experiment(source=s) for s in ("x^2 + 0.1", "1 + x", "1 + y", "1 + 2*x*y")],
        1,
    ),
    "nonsmooth": (
        idsm.models.Nonsmooth,
        [idsm.Experiment(source=s) for s in ("x", "y", "x*y", "0.2")],
        1,
    ),
}


@cache
def mesh(cell_size: float | None) -> dolfinx.mesh.Mesh:
    return idsm.ellipse(AXES, cell_size=cell_size, comm=MPI.COMM_SELF)


def phantom(seed: int, few: bool) -> tuple[str, list[idsm.Shape], float, idsm.BoundaryData]:
    """One to three discs, polygons or L shapes, with noise from 1 to 30 %, simulated on a finer
    mesh.
    """
    rng, name = np.random.default_rng(seed), list(MODELS)[seed % len(MODELS)]
    model, experiments, in_paper = MODELS[name]

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def material() -> tuple[str, float]:
        unknown = str(rng.choice([each.name for each in model.coefficients if not each.known]))
        if unknown == "conductivity":
            return unknown, between(2, 10) ** int(rng.choice([-1, 1]))
        return unknown, between(
            *{"potential": (4, 16), "ischemia": (0.6, 1), "reaction": (15, 60)}[unknown]
        )

    count, noise = int(rng.integers(1, 4)), between(0.01, 0.3)
    kinds = ["disc", "polygon", "L"]
    truth = scatter(
        rng,
        count,
        kinds=kinds,
        radii=(0.14, 0.26),
        semi_axes=AXES,
        wall=0.1,
        gap=0.15,
        material=material,
    )
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    plan = idsm.BoundaryData(
        AXES * np.column_stack([np.cos(angles), np.sin(angles)]),
        experiments[: in_paper if few else None],
    )
    return (
        name,
        truth,
        noise,
        idsm.simulate(mesh(0.012), model(), plan, truth, noise=noise, seed=seed),
    )


def measure(
    name: str, truth: list[idsm.Shape], noise: float, data: idsm.BoundaryData, **told
) -> dict:
    result = idsm.reconstruct(mesh(None), MODELS[name][0](), data, **told)
    pairs = scores.pairs(result, truth)
    present = sorted({each.coefficient for each in truth})
    return {
        "model": name,
        "noise": noise,
        "true": len(truth),
        "found": len(result.inclusions),
        "right": len(pairs) == len(truth) == len(result.inclusions),
        "sampled": [scores.overlap(result, truth, each, sampled=True) for each in present],
        "iou": [scores.overlap(result, truth, each) for each in present],
        "value": [scores.value_error(result, *pair) for pair in pairs],
        "centroid held": [
            abs(x - true_x) <= 1.96 * error
            for found, true in pairs
            for x, true_x, error in zip(
                found.centroid, true.centre, found.centroid_error, strict=True
            )
        ],
        "value held": [
            abs(found.value - true.value) <= 1.96 * found.value_error for found, true in pairs
        ],
        "interval held": [
            found.value_interval[0] <= true.value <= found.value_interval[1]
            for found, true in pairs
        ],
        "warned": bool(result.summary["warnings"]),
    }


def report(rows: list[dict]) -> None:
    groups = {name: [row for row in rows if row["model"] == name] for name in MODELS}
    groups |= {
        f"{count} inside": [row for row in rows if row["true"] == count] for count in (1, 2, 3)
    }
    groups |= {
        "noise under 5 %": [r for r in rows if r["noise"] < 0.05],
        "over 5 %": [r for r in rows if r["noise"] >= 0.05],
    }
    table = []
    for label, group in (groups | {"all": rows}).items():
        if group:
            pooled = {key: np.hstack([row[key] for row in group]) for key in group[0]}
            shares = [
                f"{pooled[key].mean():.0%}"
                for key in ("centroid held", "value held", "interval held", "warned")
            ]
            means = [
                pooled["sampled"].mean(),
                pooled["iou"].mean(),
                f"{np.median(pooled['value']):.0%}",
            ]
            table.append([label, len(group), f"{pooled['right'].mean():.0%}", *means, *shares])
    header = ["phantoms", "n", "right count", "IoU, sampled", "IoU, fitted", "median value error"]
    print_table([*header, "centroid held", "value held", "interval held", "warned"], table)


if __name__ == "__main__":
    parser = seeded_parser(__doc__, count=200)
    parser.add_argument(
        "--few", action="store_true", help="the paper's one or two experiments, instead of four"
    )
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    report(run_all(lambda seed: measure(*phantom(seed, options.few)), seeds))
