"""Every file with targets in a folder of measured sets, each with its own case.toml.

    mpirun -n 2 python benchmarks/measured_sets.py FOLDER [--frames 4] [--only NAME...]

A set's targets.csv has file, frame, sign, x, y, z and tolerance. A row without x is an empty body.
"""

import argparse
import csv
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
import scores
from harness import print_table, run_all

import idsm_fenicsx as idsm


def jobs_of(folder: Path, most_frames: int) -> list[tuple[Path, str, str, list[dict]]]:
    with (folder / "targets.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "tolerance" in row]
    jobs = []
    for name in dict.fromkeys(row["file"] for row in rows):
        frames = list(dict.fromkeys(row["frame"] for row in rows if row["file"] == name))
        for index in np.unique(np.linspace(0, len(frames) - 1, most_frames).astype(int)):
            targets = [row for row in rows if (row["file"], row["frame"]) == (name, frames[index])]
            jobs.append((folder, name, frames[index] if len(frames) > 1 else "", targets))
    return jobs


def overrides(folder: Path, name: str, frame: str) -> dict:
    """Each file's own reference follows from the sources' naming."""
    file, _, variable = name.partition(":")
    keys: dict = {"data.file": file} | ({"data.frames": int(frame)} if frame else {})
    if variable:
        keys["data.variable"] = variable
    if variable.startswith("zc_"):
        keys["data.reference_variable"] = variable.replace("zc_", "zc_h_")
    if folder.name == "kit4-layers":
        keys["data.reference"] = f"{file.rpartition('_')[0]}_1.mat"
    return keys


def measure(folder: Path, name: str, frame: str, targets: list[dict]) -> list:
    start = time.perf_counter()
    result = idsm.Case(folder, overrides(folder, name, frame), comm=MPI.COMM_SELF).reconstruct()
    seconds, true = time.perf_counter() - start, [row for row in targets if row["x"]]
    right = scores.placed(result, true) == len(true) == len(result.inclusions)
    return [
        folder.name,
        f"{name} {frame}",
        result.summary["verdict"],
        right,
        [each["code"] for each in result.summary["doubts"]],
        seconds,
    ]


def judged(*job) -> dict:
    _, _, verdict, right, doubts, _ = measure(*job)
    return {
        "total right": right,
        "total right as noise alone": right and verdict == "unexplained",
        "total wrong in silence": not (right or doubts),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--frames", type=int, default=4, help="how many of a series to take as stills"
    )
    parser.add_argument("--only", nargs="*")
    options = parser.parse_args()
    sets = [each.parent for each in sorted(options.folder.glob("*/targets.csv"))]
    sets = [each for each in sets if not options.only or each.name in options.only]
    rows = run_all(
        lambda job: measure(*job), [job for each in sets for job in jobs_of(each, options.frames)]
    )
    table = []
    for label in [*dict.fromkeys(row[0] for row in rows), "all"]:
        group = [row for row in rows if label in ("all", row[0])]
        verdicts = ", ".join(sorted({row[2] for row in group}))
        counts = [
            sum(row[3] for row in group),
            sum(bool(row[4]) for row in group),
            sum(not (row[3] or row[4]) for row in group),
        ]
        table.append([label, len(group), *counts, verdicts, f"{max(row[5] for row in group):.0f}"])
    print_table(
        ["set", "stills", "right", "doubted", "wrong in silence", "verdicts", "slowest, s"], table
    )
    print_table(
        ["wrong", "verdict", "doubts"], [[row[1], row[2], row[4]] for row in rows if not row[3]]
    )
