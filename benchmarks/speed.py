"""Time and memory, each beside its budget. Run it on an idle machine, without mpirun.

    IDSM_TEST_DATA=$DATA python benchmarks/speed.py [jobs] [paper] [lines] [ranks] [repeat]

Times are those of the whole command with --no-picture and warm form caches, in yardsticks that
are measured beside each job. Ranks are compared in seconds.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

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
LINE = 'domain.ground = true\nmodel.name = "conductivity"\ndata.file = "line.ohm"\n'
DATA = Path(os.environ.get("IDSM_TEST_DATA", "."))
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


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def timed(
    case: Path, out: Path, *flags: str, runs: int = 1, unit: float = 0.0, **settings
) -> tuple[float, float]:
    """The least of some runs' times, by default in yardsticks; and its gigabytes."""
    unit = unit or float(python(YARDSTICK))
    command = "reconstruct", case, "--out", out, "--no-picture"
    seconds, memory = min(idsm(*command, *flags, **settings) for _ in range(runs))
    return seconds / unit, memory


def stills(scratch: Path, count: int, **options) -> tuple[float, float]:
    """A batch of the Montreal tank's frames, with 16 electrodes."""
    keys = {"data__variable": "zc_demo3", "data__reference_variable": "zc_h_demo3"}
    case, out = DATA / "data" / "montreal", scratch / f"stills-{count}"
    return timed(case, out, "--each", data__frames=[1, count], **keys, **options)


def jobs(scratch: Path) -> None:
    header("job", "yardsticks", "budget", "GB")
    for name, budget, runs in (
        ("data/ktc2023", 30, 3),
        ("data/kit4", 20, 3),
        ("data/pyeidors", 20, 3),
        ("ground/cavity", 45, 3),
        ("large/128-electrodes", 150, 1),
        ("waves/two-rods", 200, 2),
    ):
        cost, memory = timed(DATA / name, scratch / name, runs=runs)
        row(f"`{name}`", f"{cost:.0f}", budget, f"{memory:.2f}")
    (few, before), (many, after) = (stills(scratch, count) for count in (4, 20))
    row(
        "each further still",
        f"{(many - few) / 16:.1f}",
        8,
        f"{before:.2f} for 4, {after:.2f} for 20",
    )


def paper(scratch: Path) -> None:
    header("example", "one iteration", "budget", "the authors'", "whole command", "budget")
    for name, theirs in AUTHORS.items():
        case, unit = scratch / name, float(python(YARDSTICK))
        idsm("simulate", EXAMPLES / f"{name}.toml", "--out", case)
        keys = {"domain__cell_size": 0.0123, "method__iterations": 16 if name == "cardiac" else 22}
        whole = timed(case, case / "out", runs=3, method__refine="false", **keys)[0]
        step = np.mean(json.loads((case / "out/summary.json").read_text())["seconds"]["iterations"])
        row(name, f"{step / unit:.2f}", 0.35, theirs, f"{whole:.0f}", 25)


def line(folder: Path, count: int) -> int:
    """Dipoles over two layers and a few balls, by formulas. Returns the count of readings."""
    levels = [(s, n) for s in (1, 2, 3) for n in range(1, 7)]
    rows = [(a + s, a, a + s + n * s, a + 2 * s + n * s) for s, n in levels for a in range(count)]
    rows, rng = np.array([each for each in rows if max(each) < count]), np.random.default_rng(0)
    images, balls = np.arange(1, 200)[:, None], np.arange(25, count, 70)[:, None]

    def potential(source: np.ndarray, point: np.ndarray) -> np.ndarray:
        r = abs(point - source)
        layers = 1 / r + 2 * np.sum(0.5**images / np.hypot(r, 6 * images), axis=0)
        one, other = source - balls, point - balls
        dipoles = 0.5 * (one * other + 2.25) / (np.hypot(one, 1.5) * np.hypot(other, 1.5)) ** 3
        return 100 / (2 * np.pi) * (layers + dipoles.sum(axis=0))

    a, b, m, n = rows.T
    values = potential(a, m) - potential(a, n) - potential(b, m) + potential(b, n)
    values *= rng.normal(1, 0.02, len(rows))
    text = [f"{count}", "# x z", *(f"{x} 0" for x in range(count)), f"{len(rows)}", "# a b m n r"]
    text += [
        "{} {} {} {} {:.6g}".format(*each + 1, r) for each, r in zip(rows, values, strict=True)
    ]
    folder.mkdir()
    (folder / "line.ohm").write_text("\n".join(text) + "\n")
    (folder / "case.toml").write_text(LINE)
    return len(rows)


def lines(scratch: Path) -> None:
    header("electrodes", "readings", "yardsticks", "GB")
    costs = {}
    for count in (60, 240, 600):
        readings = line(case := scratch / str(count), count)
        costs[count] = timed(case, case / "out", runs=2 if count == 60 else 1)
        row(count, f"{readings:,}", f"{costs[count][0]:.0f}", f"{costs[count][1]:.2f}")
    powers = np.log10(np.divide(costs[600], costs[60]))
    print("\nThe budget for 240 is 3,000 yardsticks and 4 GB.")
    print(
        "Time grows as the power {:.2f}, and memory as {:.2f}; the budget is 1.3.".format(*powers)
    )


def ranks(scratch: Path) -> None:
    (scratch / "case.toml").write_text(ELLIPSOID)
    idsm("simulate", scratch / "case.toml", "--out", body := scratch / "ellipsoid")
    keys = {"domain__cell_size": 0.025, "method__refine": "false"}
    header("job", "seconds on one rank", "on two", "times as fast", "budget")
    for name, budget, run in (
        ("twenty stills", 1.8, partial(stills, scratch, 20)),
        ("`waves/two-rods`", 1.5, partial(timed, DATA / "waves/two-rods", scratch / "rods")),
        ("the ellipsoid's sampled image", 1.7, partial(timed, body, body / "out", **keys)),
    ):
        one, two = (run(ranks=count, unit=1.0)[0] for count in (1, 2))
        row(name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", budget)


def repeat(scratch: Path) -> None:
    idsm("simulate", EXAMPLES / "eit.toml", "--out", scratch / "repeat")
    print(python(REPEAT, scratch / "repeat", ranks=2))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (jobs, paper, lines, ranks, repeat)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder))
