"""Share independent runs among the ranks, and print their outcome as a Markdown table."""

import argparse
import logging
from collections.abc import Callable, Iterable, Sequence

from mpi4py import MPI

from idsm_fenicsx.support.team import shared_out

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
    """Each job runs on one rank. Every rank gets all rows, in the jobs' order."""
    return shared_out(MPI.COMM_WORLD, lambda index: work(jobs[index]), len(jobs), "Cases")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    if MPI.COMM_WORLD.rank == 0:
        for row in (header, ["---"] * len(header), *rows):
            print(
                "|",
                " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row),
                "|",
            )
        print(flush=True)
