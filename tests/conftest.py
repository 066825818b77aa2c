"""Every test runs on any number of ranks, except those marked `one_rank`."""

import os
import runpy
import sys
from pathlib import Path

from mpi4py import MPI

import pytest

WORLD = MPI.COMM_WORLD


def pytest_runtest_setup(item):
    if WORLD.size > 1 and item.get_closest_marker("one_rank"):
        pytest.skip("runs on one rank only")


def pytest_runtest_logreport(report):
    """A test that fails on one rank would leave the others waiting."""
    if report.failed and WORLD.size > 1:
        print(
            f"\nFAILED {report.nodeid} on rank {WORLD.rank}\n{report.longreprtext}",
            file=sys.__stderr__,
            flush=True,
        )
        WORLD.Abort(1)


@pytest.fixture
def folder(tmp_path):
    """An empty folder, the same on every rank."""
    return WORLD.bcast(tmp_path)


@pytest.fixture(scope="session")
def outside():
    """Measured tanks, reference images and cases from an independent code, which the project does
    not contain.
    """
    if not os.environ.get("IDSM_TEST_DATA"):
        pytest.skip("IDSM_TEST_DATA does not name a folder of outside data")
    return Path(os.environ["IDSM_TEST_DATA"])


@pytest.fixture(scope="session")
def score(outside):
    return runpy.run_path(str(outside / "score.py"))["score"]
