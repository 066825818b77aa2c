"""The four training tanks of the Kuopio Tomography Challenge 2023, at its seven levels.

mpirun -n 2 python benchmarks/measured_tanks.py FOLDER
"""

import argparse
import itertools
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
import scores
from hard_tanks import report
from harness import run_all
from scipy.io import loadmat
from scipy.ndimage import label

import idsm_fenicsx as idsm

TANKS = (1, 2, 3, 4)


def tank_case(folder: Path, number: int, overrides: dict) -> idsm.Case:
    files = {
        "data.file": str(folder.resolve() / f"data{number}.mat"),
        "data.reference": str(folder.resolve() / "ref.mat"),
    }
    return idsm.Case(
        Path(__file__).with_name("ktc2023.toml"), files | overrides, comm=MPI.COMM_SELF
    )


def true_classes(folder: Path, number: int) -> np.ndarray:
    return np.array([0, -1, 1])[loadmat(folder / f"true{number}.mat")["truth"].astype(int)]


def measure(folder: Path, level: int, number: int) -> list[float]:
    start = time.perf_counter()
    result = tank_case(
        folder, number, {"electrodes.exclude": list(range(1, 2 * level - 1))}
    ).reconstruct()
    seconds, truth, summary = (
        time.perf_counter() - start,
        true_classes(folder, number),
        result.summary,
    )
    right = len(result.inclusions) == label(truth)[1]
    return [
        level,
        scores.challenge_score(result, truth),
        right,
        summary["noise"],
        summary["misfit_over_noise"],
        seconds,
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "folder", type=Path, help="holds ref.mat, data1.mat to data4.mat and true1.mat to true4.mat"
    )
    folder = parser.parse_args().folder
    report(run_all(lambda job: measure(folder, *job), list(itertools.product(range(1, 8), TANKS))))
