"""What each stage is worth: the classical index, the paper's loop, the automatic loop, and the fit.

    IDSM_TEST_DATA=$DATA mpirun -n 2 python benchmarks/stages.py [--count 6] [ROW...]

Each cell has the mean IoU, or for the ground the field error, and the seconds of one case. The
paper's loop is told the largest true change as its W, and for the outside cases
its bounds too, as the paper's own examples are.
"""

import json
import os
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import numpy as np
import outside
import phantoms
import real_bodies
import scores
from harness import print_table, run_all, seeded_parser

import idsm_fenicsx as idsm

STAGES = ["classical", "the paper's loop", "automatic loop", "fit", "fit without seeds"]
DATA = Path(os.environ.get("IDSM_TEST_DATA", "."))


@dataclass(frozen=True)
class Body:
    """`run` takes a method's keys to a result, and `score` that and whether it is sampled."""

    run: Callable[[dict], idsm.Result]
    score: Callable[[idsm.Result, bool], float]
    changes: dict[str, float]


def simulated(mesh, model, data, truth: list[idsm.Shape]) -> Body:
    usual = {each.name: each.background for each in model.coefficients}
    changes = {}
    for each in truth:
        size = abs(each.value - usual[each.coefficient])
        changes[each.coefficient] = max(size, changes.get(each.coefficient, 0))

    def score(result: idsm.Result, sampled: bool) -> float:
        return np.mean([scores.overlap(result, truth, name, sampled=sampled) for name in changes])

    return Body(
        lambda keys: idsm.reconstruct(mesh, model, data, method=idsm.Method(**keys)), score, changes
    )


def at_points(model: int, share: float, seed: int) -> Body:
    """Read on that share of the boundary, about the direction of the first inclusion."""
    name, truth, _, data = phantoms.phantom(seed * len(phantoms.MODELS) + model, few=False)
    turns = np.angle((data.points @ [1, 1j]) / complex(*truth[0].centre))
    seen = abs(turns) <= share * np.pi
    data = replace(data, points=data.points[seen], values=data.values[seen])
    return simulated(phantoms.mesh(None), phantoms.MODELS[name][0](), data, truth)


def with_electrodes(seed: int) -> Body:
    truth, data, _ = real_bodies.body(seed, empty=False)
    return simulated(real_bodies.mesh(None, data.tall is not None), real_bodies.MODEL, data, truth)


def from_folder(case: Path) -> Body:
    def run(keys: dict) -> idsm.Result:
        told = {"model.bounds": bounds} if "gain" in keys else {}
        return idsm.Case(case, {"method": keys} | told, comm=MPI.COMM_SELF).reconstruct()

    if (case / "probes.csv").exists():
        level = float(np.median(np.loadtxt(case / "probes.csv", delimiter=",", skiprows=1)[:, 2]))
        bounds = {"conductivity": [level / 20, 20 * level]}
        return Body(
            run,
            lambda result, _: outside.scored(DATA, case, result, "probes.csv")["field_error"],
            {"conductivity": level},
        )
    truth = json.loads((case / "truth.json").read_text())
    changes = {
        each["coefficient"]: abs(each["value"] - truth["background"][each["coefficient"]])
        for each in truth["inclusions"]
    }

    bounds = {
        name: [truth["background"][name] + side * each for side in (0, 1)]
        for name, each in changes.items()
    }

    def score(result: idsm.Result, sampled: bool) -> float:
        if "index" in result.fields:  # every change here is a rise, so the index needs no sign
            for name in changes:
                values = result.fields[f"{name}_background"].x.array
                result.fields[f"{name}_sampled"].x.array[:] = values * (
                    1 + result.fields["index"].x.array
                )
        found = outside.scored(DATA, case, result, "truth.json", "_sampled" * sampled)
        return np.mean([found[name]["iou"] for name in changes])

    return Body(run, score, changes)


def measure(make: Callable[[], Body]) -> list[tuple[float, float]]:
    body, cells = make(), []
    paper = {"gain": body.changes, "iterations": 11, "refine": False}
    for stage, keys in enumerate([{"name": "dsm"}, paper, {"refine": False}, {}, {}]):
        unseeded = mock.patch("idsm_fenicsx.search.hypotheses.seeds", return_value=[])
        with unseeded if stage == 4 else nullcontext():
            start = time.process_time()
            try:
                result = body.run(keys)
            except idsm.InputError:  # the classical method needs a scalar state
                if stage:
                    raise
                cells.append((np.nan, np.nan))
                continue
        seconds = time.process_time() - start
        cells.append((body.score(result, stage < 3), seconds))
    return cells


def rows(seeds: range) -> dict[str, list[Callable[[], Body]]]:
    found = {
        name: [partial(at_points, model, 1, seed) for seed in seeds]
        for model, name in enumerate(phantoms.MODELS)
    }
    for name, share in (("half", 0.5), ("quarter", 0.25)):
        found[name] = [partial(at_points, 0, share, seed) for seed in seeds]
    found["electrodes"] = [partial(with_electrodes, seed) for seed in seeds]
    for name in ("light", "waves", "ground"):
        cases = sorted(each.parent for each in (DATA / name).glob("*/case.toml"))
        found[name] = [partial(from_folder, each) for each in cases if each.name != "metal"]
    return found


if __name__ == "__main__":
    parser = seeded_parser(__doc__, count=6)
    parser.add_argument("rows", nargs="*", metavar="ROW")
    options = parser.parse_args()
    known, table = rows(range(options.first_seed, options.first_seed + options.count)), []
    for name in filter(known.get, options.rows or known):
        means = np.mean(run_all(measure, known[name]), axis=0)
        table.append(
            [
                name,
                len(known[name]),
                *(f"{a:.2f}, {b:.1f} s" if b > 0 else "none" for a, b in means),
            ]
        )
    print_table(["body", "cases", *STAGES], table)
