"""Share independent runs among the ranks, and print their outcome as a Markdown table."""

import argparse
import logging
from collections.abc import Callable, Iterable, Sequence

from mpi4py import MPI

import numpy as np
from tqdm import tqdm

logging.getLogger("idsm_fenicsx").setLevel(logging.ERROR)


def seeded_parser(description: str | None, count: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument(
        "--first-seed", type=int, default=1000, help="the settings were tuned on seeds below 1000"
    )
    return parser


def run_all[Job, Row](work: Callable[[Job], Row], jobs: Sequence[Job]) -> list[Row]:
    """Each job runs on one rank of one machine. Every rank gets all rows, in the jobs' order."""
    world = MPI.COMM_WORLD
    # Jobs differ much in length, so each rank takes the next one that is free.
    window, rows = MPI.Win.Allocate_shared(8 * (world.rank == 0), 8, comm=world), {}
    if world.rank == 0:
        np.frombuffer(window.tomemory(), dtype=np.int64)[:] = 0
    world.Barrier()
    with tqdm(total=len(jobs), disable=None if world.rank == 0 else True, leave=False) as bar:
        while (index := _next(window)) < len(jobs):
            rows[index] = work(jobs[index])
            bar.update(index + 1 - bar.n)
    window.Free()
    merged = {index: row for part in world.allgather(rows) for index, row in part.items()}
    return [merged[index] for index in range(len(jobs))]


def _next(window: MPI.Win) -> int:
    taken = np.zeros(1, dtype=np.int64)
    window.Lock(0)
    window.Fetch_and_op(np.ones(1, dtype=np.int64), taken, 0)
    window.Unlock(0)
    return int(taken[0])


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    if MPI.COMM_WORLD.rank == 0:
        for row in (header, ["---"] * len(header), *rows):
            print(
                "|",
                " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row),
                "|",
            )
        print(flush=True)
