"""Every accuracy benchmark, beside the figures of the manual.

    mpirun -n 2 python benchmarks/all.py [--whole [--write]] [NAME...]

The short form takes the first few cases of each, in about ten minutes. --whole takes all of them,
in about an hour, and --write puts them into docs/figures.md. Those on outside data need
IDSM_TEST_DATA.
"""

import argparse
import itertools
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import flaws
import hard_tanks
import light
import many_electrodes
import measured_sets
import measured_tanks
import numpy as np
import odd_bodies
import outside
import phantoms
import real_bodies
import surveys
import uneven
import waves
from harness import print_table, run_all

import idsm_fenicsx as idsm

MANUAL = Path(__file__).parent.parent / "docs" / "figures.md"
FIRST_SEED = 1000  # the settings were tuned on seeds below it
POOLINGS = {"median": np.median, "most": np.max, "total": np.sum}  # by a figure's first word


@dataclass(frozen=True)
class Benchmark:
    """`work` takes a job to its figures, each a number or a list. `short` is a count of jobs."""

    work: Callable[..., dict]
    jobs: Sequence
    short: int


def seeded(work: Callable[[int], dict], short: int, whole: int) -> Benchmark:
    return Benchmark(work, range(FIRST_SEED, FIRST_SEED + whole), short)


def of_phantom(seed: int, few: bool, known: int = 0) -> dict:
    name, truth, noise, data = phantoms.phantom(seed, few)
    values = {each.coefficient: [] for each in truth}
    for each in truth:
        values[each.coefficient].append(each.value)
    told = dict([("count", len(truth)), ("values", values)][:known])
    row = phantoms.measure(name, truth, noise, data, **told)
    if known:
        return {"IoU": row["iou"], "warned": row["warned"]}
    names = {
        "right": "right count",
        "iou": "IoU",
        "sampled": "IoU, sampled",
        "value": "median value error",
    }
    names |= {"centroid held": "centroid held", "interval held": "value held"}
    return {label: row[key] for key, label in names.items()}


def of_body(seed: int, empty: bool = False, scrambled: bool = False) -> dict:
    row = real_bodies.measure(seed, SimpleNamespace(empty=empty, scrambled=scrambled))
    if empty or scrambled:
        return {"total with inclusions": row["any"]}
    held = {"centroid held": np.less(row["centroid"], 1.96), "value held": row["value"]}
    return {"right count": row["right"], "IoU": row["iou"], **held}


def named(values: Sequence, *names: str) -> dict:
    return {name: value for name, value in zip(names, values, strict=False) if name}


def benchmarks() -> dict[str, Benchmark]:
    found = {
        "phantoms": seeded(partial(of_phantom, few=False), 10, 100),
        "few-experiments": seeded(partial(of_phantom, few=True), 10, 100),
        "few-with-count": seeded(partial(of_phantom, few=True, known=1), 5, 30),
        "few-with-values": seeded(partial(of_phantom, few=True, known=2), 5, 30),
        "real-bodies": seeded(of_body, 12, 100),
        "empty-bodies": seeded(partial(of_body, empty=True), 6, 40),
        "scrambled": seeded(partial(of_body, scrambled=True), 4, 16),
        "hard-tanks": seeded(
            lambda seed: named(hard_tanks.measure(seed, idsm.Method()), "", "score", "right count"),
            7,
            56,
        ),
        "odd-bodies": seeded(odd_bodies.odd, 12, 100),
        "ordinary-bodies": seeded(odd_bodies.ordinary, 6, 40),
        "error-bars": seeded(odd_bodies.bars, 8, 64),
        "small-discs": seeded(odd_bodies.small_discs, 6, 60),
        "probabilities": seeded(odd_bodies.probabilities, 9, 120),
        "tracked-error-bars": seeded(odd_bodies.tracked_bars, 8, 32),
        "uneven-bodies": seeded(uneven.measure, 6, 30),
        "many-electrodes": seeded(many_electrodes.measure, 1, 6),
        "light": seeded(lambda seed: named(light.measure(seed), "right count", "", "IoU"), 4, 20),
        "surveys": seeded(surveys.measure, 6, 30),
        "cracks": seeded(flaws.cracks, 4, 24),
        "walls": seeded(flaws.walls, 8, 40),
        "waves": seeded(waves.measure, 4, 20),
    }
    if not os.environ.get("IDSM_TEST_DATA"):
        return found
    data = Path(os.environ["IDSM_TEST_DATA"])
    stills = [
        job
        for each in sorted(data.glob("data/*/targets.csv"))
        for job in measured_sets.jobs_of(each.parent, 4)
    ]
    tanks = list(itertools.product(range(1, 8), measured_tanks.TANKS))
    found["measured-sets"] = Benchmark(lambda job: measured_sets.judged(*job), stills, len(stills))
    found["kuopio-training"] = Benchmark(
        lambda job: named(
            measured_tanks.measure(data / "data" / "ktc2023", *job), "", "score", "right count"
        ),
        tanks,
        8,
    )
    for name in outside.FOLDERS:
        cases = sorted(each.parent for each in (data / name).glob("*/case.toml"))
        found[f"outside-{name}"] = Benchmark(partial(outside.measure, data), cases, 2)
    return found


def pooled(rows: list[dict]) -> dict[str, str]:
    figures = {}
    for name in dict.fromkeys(
        key for row in rows for key, each in row.items() if not isinstance(each, str)
    ):
        values = np.hstack([row.get(name, []) for row in rows]).astype(float)
        if len(values := values[np.isfinite(values)]):
            figures[name] = f"{POOLINGS.get(name.split()[0], np.mean)(values):.3g}"
    return figures


def row_pattern(name: str) -> re.Pattern:
    return re.compile(rf"(?m)^(\| `{name}` \|[^|]*)\| (\d+) \| (.*) \|$")


if __name__ == "__main__":
    known = benchmarks()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--whole", action="store_true")
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--count", type=int, help="so many cases of each")
    options = parser.parse_args()
    if (options.write and (not options.whole or options.count)) or set(options.names) - set(known):
        parser.error("--write needs --whole and no --count, and each NAME must be listed in --help")
    for name in options.names or known:
        benchmark = known[name]
        jobs = benchmark.jobs[: options.count or (None if options.whole else benchmark.short)]
        figures, text = pooled(run_all(benchmark.work, jobs)), MANUAL.read_text()
        stated = row_pattern(name).search(text)
        before = (
            dict(each.rsplit(" ", 1) for each in stated[3].split("; ") if each) if stated else {}
        )
        header = [name, f"{len(jobs)} cases", f"the manual's {stated[2] if stated else 0}"]
        print_table(header, [[key, each, before.get(key, "")] for key, each in figures.items()])
        if options.write and MPI.COMM_WORLD.rank == 0:
            row = rf"\1| {len(jobs)} | {'; '.join(map(' '.join, figures.items()))} |"
            MANUAL.write_text(row_pattern(name).sub(row, text))
