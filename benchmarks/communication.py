"""What rank 0 sends in one iteration of a case: the difference between a short run and a longer
one.

    mpirun -n 2 python benchmarks/communication.py CASE [CELL_SIZE]

PETSc's log does not see the traffic inside MUMPS.
"""

import sys
from types import FrameType

import numpy as np
from harness import print_table
from petsc4py import PETSc

import idsm_fenicsx as idsm

SHORT, LONG = 3, 9
PRODUCTS = (
    "VecDot",
    "VecTDot",
    "VecMDot",
    "VecNorm",
)  # each is a reduction that PETSc's own counter misses


def products() -> int:
    return sum(PETSc.Log.Event(name).getPerfInfo()["count"] for name in PRODUCTS)


def traffic(iterations: int) -> np.ndarray:
    counts = np.zeros(3)

    def watch(frame: FrameType, event: str, _: object) -> None:
        name, own = frame.f_code.co_name, frame.f_locals
        if event == "call" and name in ("total", "largest", "anywhere"):
            counts[:2] += 1, 8 * (np.size(own["values"]) if name == "total" else 1)
        elif event == "call" and name == "with_ghosts":
            counts[2] += 1

    size = {"domain.cell_size": float(sys.argv[2])} if sys.argv[2:] else {}
    case = idsm.Case(sys.argv[1], size | {"method.iterations": iterations, "method.refine": False})
    before = products()
    with (event := PETSc.Log.Event(f"run{iterations}")):
        sys.setprofile(watch)
        case.reconstruct()
        sys.setprofile(None)
    logged = event.getPerfInfo()
    reductions = logged["numReductions"] + products() - before
    return np.array(
        [*counts, reductions, logged["numMessages"] / 2, logged["messageLength"] / 2]
    )  # sent and received


PETSc.Log.begin()
header = [
    "own reductions",
    "their bytes",
    "ghost updates",
    "PETSc reductions",
    "PETSc messages",
    "their bytes",
]
print_table(
    header, [[f"{each:,.0f}" for each in (traffic(LONG) - traffic(SHORT)) / (LONG - SHORT)]]
)
