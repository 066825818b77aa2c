"""Every case in a folder of cases that have a truth.json, with nothing tuned.

python benchmarks/cases.py FOLDER
"""

import json
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
import scores
from harness import print_table, run_all

import idsm_fenicsx as idsm


def measure(folder: Path) -> list[list]:
    """A row for each coefficient."""
    start = time.perf_counter()
    result = idsm.Case(folder, comm=MPI.COMM_SELF).reconstruct()
    seconds, rows = time.perf_counter() - start, []
    for name in result.summary["coefficients"]:
        listed = json.loads((folder / "truth.json").read_text())["inclusions"]
        truth = [idsm.Shape(**each) for each in listed if each["coefficient"] == name]
        count = f"{sum(each.coefficient == name for each in result.inclusions)} of {len(truth)}"
        overlaps = [
            scores.overlap(result, truth, name, sampled=sampled) if truth else np.nan
            for sampled in (True, False)
        ]
        errors = [scores.value_error(result, *pair) for pair in scores.pairs(result, truth)]
        rows.append([folder.name, name, count, *overlaps, errors, seconds])
    return rows


rows = [row for part in run_all(measure, sorted(Path(sys.argv[1]).iterdir())) for row in part]
means = [f"{np.nanmean([row[column] for row in rows]):.3f}" for column in (3, 4)]
last = [
    "mean; median error",
    "",
    "",
    *means,
    f"{np.median(np.concatenate([row[5] for row in rows])):.0%}",
    "",
]
print_table(
    ["case", "coefficient", "found", "IoU, sampled", "IoU, fitted", "errors in value", "seconds"],
    [
        *([*row[:5], ", ".join(f"{each:.0%}" for each in row[5]), f"{row[6]:.1f}"] for row in rows),
        last,
    ],
)
