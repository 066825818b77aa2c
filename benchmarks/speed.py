"""Time and memory. Run it on an idle machine, without mpirun: it starts the ranks itself.

python benchmarks/speed.py [flat] [jobs] [scale] [repeat]

The jobs need IDSM_TEST_DATA.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

AUTHORS = {
    "eit": 36,
    "conductivity-potential": 37,
    "dot": 24,
    "cardiac": 52,
    "nonsmooth": 66,
}  # yardsticks an iteration
YARDSTICK = """
import time; from mpi4py import MPI
import dolfinx.fem.petsc, ufl
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 139, 139)
space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
a = (ufl.dot(ufl.grad(y), ufl.grad(v)) + y * v) * ufl.dx
load = ufl.SpatialCoordinate(mesh)[0] * v * ufl.ds
options = dict(ksp_type="preonly", pc_type="lu", pc_factor_mat_solver_type="mumps")
def once():
    problem = dolfinx.fem.petsc.LinearProblem(
        a, load, petsc_options=options, petsc_options_prefix="unit_")
    start = time.perf_counter(); problem.solve()
    return time.perf_counter() - start
print(min(once() for _ in range(9)))
"""
WITH_MEMORY = """
import resource, sys; from mpi4py import MPI
from idsm_fenicsx.cli import main
code = main(sys.argv[1:])
peak = MPI.COMM_WORLD.reduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
print(peak or ""); sys.exit(code)
"""
REPEAT = """
import resource, sys, idsm_fenicsx as idsm
for count in range(1, 301):
    keys = {"domain.cell_size": 0.1, "method.refine": count % 10 == 0}
    result = idsm.Case(sys.argv[1], keys).reconstruct()
    if count in (10, 100, 300) and result.mesh.comm.rank == 0:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(f"after {count}: {peak:.0f} MB on rank 0")
"""
ELLIPSOID = """
domain.semi_axes = [1.0, 0.8, 0.7]
model = { name = "conductivity", bounds = { conductivity = [0.01, 1.0] } }
experiments = [{ flux = "x" }, { flux = "y" }, { flux = "z" }]
simulation = { noise = 0.1, cell_size = 0.06 }
inclusions = [
    { centre = [0.45, 0.15, 0.1], half_widths = [0.25, 0.25, 0.25], value = 0.3 },
    { centre = [-0.45, -0.15, -0.15], half_widths = [0.25, 0.25, 0.25], value = 0.3 },
]
"""
EXAMPLES = Path(__file__).parent.parent / "idsm_fenicsx" / "examples"


def python(script: str, *arguments: object, ranks: int = 1) -> str:
    command = [
        *(["mpirun", "-n", str(ranks)] if ranks > 1 else []),
        sys.executable,
        "-c",
        script,
        *map(str, arguments),
    ]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    return subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def idsm(*arguments: object, ranks: int = 1, **settings: object) -> tuple[float, float]:
    """The whole command's seconds, and its peak gigabytes summed over the ranks."""
    overrides = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
    start = time.perf_counter()
    peak = python(WITH_MEMORY, *arguments, "--quiet", *overrides, ranks=ranks)
    return time.perf_counter() - start, float(peak) / 1e6


def sampled(case: Path, ranks: int = 1, **settings: object) -> tuple[dict, float, float, float]:
    """The summary, seconds an iteration, seconds in all, and gigabytes."""
    out = case / "out"
    whole, memory = idsm(
        "reconstruct",
        case,
        "--out",
        out,
        "--no-picture",
        ranks=ranks,
        method__refine="false",
        **settings,
    )
    summary = json.loads((out / "summary.json").read_text())
    return summary, sum(summary["seconds"]["iterations"]) / summary["iterations"], whole, memory


def flat(scratch: Path) -> None:
    unit = float(python(YARDSTICK))
    print(f"A yardstick is {unit:.3f} s.\n")
    print(
        "| example | one iteration, yardsticks | the authors' | times as fast | whole command, "
        "yardsticks |"
    )
    print("| --- " * 5 + "|")
    for name, theirs in AUTHORS.items():
        idsm("simulate", EXAMPLES / f"{name}.toml", "--out", scratch / name)
        settings = {
            "domain__cell_size": 0.0123,
            "method__iterations": 16 if name == "cardiac" else 22,
        }
        runs = [sampled(scratch / name, **settings) for _ in range(3)]
        step, whole = (min(run[column] for run in runs) / unit for column in (1, 2))
        print(f"| {name} | {step:.2f} | {theirs} | {theirs / step:.0f} | {whole:.0f} |", flush=True)


def jobs(scratch: Path) -> None:
    unit, data = float(python(YARDSTICK)), Path(os.environ["IDSM_TEST_DATA"])
    print(f"A yardstick is {unit:.3f} s.\n\n| job | seconds | yardsticks | GB |")
    print("| --- " * 4 + "|")

    def timed(label: str, case: str, *flags: str, runs: int = 2, **settings: object) -> None:
        command = "reconstruct", data / case, "--out", scratch / label, *flags
        seconds, memory = min(idsm(*command, **settings) for _ in range(runs))
        print(f"| {label} | {seconds:.1f} | {seconds / unit:.0f} | {memory:.1f} |", flush=True)

    tanks = {"data__file": "datamat_*.mat", "data__frames": [2, 5]}
    timed("KIT4, 16 electrodes", "data/kit4", "--no-picture")
    timed("the four tanks in a batch", "data/kit4", "--no-picture", "--each", **tanks)
    timed("Kuopio 2023, 32 electrodes", "data/ktc2023", "--no-picture")
    timed("a cavity in the ground", "ground/cavity", "--no-picture")
    timed("128 electrodes", "large/128-electrodes", "--no-picture", runs=1)
    os.environ["XDG_CACHE_HOME"] = str(scratch / "cache")
    timed("KIT4, with cold caches and the picture", "data/kit4", runs=1)
    del os.environ["XDG_CACHE_HOME"]


def scale(scratch: Path) -> None:
    (scratch / "case.toml").write_text(ELLIPSOID)
    idsm("simulate", scratch / "case.toml", "--out", scratch / "ellipsoid")
    print(
        "| cell size | cells | ranks | iterations | one iteration, s | whole command, s | "
        "memory, GB |"
    )
    print("| --- " * 7 + "|")
    for size, ranks in ((0.025, 1), (0.025, 2)):
        summary, step, whole, memory = sampled(scratch / "ellipsoid", ranks, domain__cell_size=size)
        row = f"{summary['cells']:,} | {ranks} | {summary['iterations']}"
        print(f"| {size} | {row} | {step:.3f} | {whole:.0f} | {memory:.2f} |", flush=True)


def repeat(scratch: Path) -> None:
    idsm("simulate", EXAMPLES / "eit.toml", "--out", scratch / "repeat")
    print(python(REPEAT, scratch / "repeat", ranks=2))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["flat", "jobs", "scale", "repeat"]:
        with tempfile.TemporaryDirectory() as folder:
            {"flat": flat, "jobs": jobs, "scale": scale, "repeat": repeat}[part](Path(folder))
