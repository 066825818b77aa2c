"""Small problems that many tests share."""

import os
import runpy
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

import idsm_fenicsx as idsm
from idsm_fenicsx.domains.geometry import Geometry
from idsm_fenicsx.parts.blob import Blob
from idsm_fenicsx.problem.assumptions import Assumptions
from idsm_fenicsx.problem.background import background_values
from idsm_fenicsx.runs.result import gathered
from idsm_fenicsx.search.inversion import Inversion
from idsm_fenicsx.sensors.set_up import set_up
from idsm_fenicsx.shapes.outline import Outline
from idsm_fenicsx.solvers.equations import Equations
from idsm_fenicsx.support.parallel import on_root, total

WORLD = MPI.COMM_WORLD
ROOT = Path(__file__).parent.parent
Tracer = runpy.run_path(str(ROOT / "demos" / "own_model.py"))["Tracer"]
QUICK = idsm.Method(iterations=4, refine=False)
RING = idsm.Ring(count=12, width=0.25, first_angle=90)
FLUXES = [idsm.Experiment(flux=each) for each in ("x", "y")]
SOURCES = [idsm.Experiment(source="1 + x")]
MODELS = {  # each with its experiments, the coefficient to change, and a value for it
    "conductivity": (idsm.models.Conductivity(), FLUXES, "conductivity", 0.2),
    "conductivity-potential": (idsm.models.ConductivityPotential(), FLUXES, "potential", 10.0),
    "potential": (idsm.models.Potential(), FLUXES, "potential", 10.0),
    "cardiac": (idsm.models.Cardiac(), SOURCES, "ischemia", 0.9),
    "nonsmooth": (idsm.models.Nonsmooth(), SOURCES, "reaction", 10.0),
    "tracer": (Tracer(), FLUXES, "absorption", 10.0),
}
CASE = """
[domain]
semi_axes = [1.0, 1.0]
cell_size = 0.12
[model]
name = "conductivity"
[data]
file = "data.csv"
[[experiments]]
column = "y1"
flux = "x"
[method]
iterations = 2
refine = false
"""


@cache
def disc(cell_size, ring=None):
    return idsm.ellipse([1.0, 1.0], cell_size=cell_size, electrodes=ring)


def circle(count, turn=2 * np.pi):
    angles = np.linspace(0, turn, count, endpoint=False) + 0.01
    return np.column_stack([np.cos(angles), np.sin(angles)])


def ball(centre, value, radius=0.25, coefficient=None):
    return idsm.Shape(
        coefficient=coefficient, centre=centre, half_widths=[radius] * len(centre), value=value
    )


def all_pairs(count):
    """Currents and weights of every neighbouring pair against every other, driven electrodes
    included.
    """
    pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    return np.repeat(pairs, count, axis=0), np.tile(pairs, (count, 1))


@cache
def boundary_data(name="conductivity", noise=0.02):
    """One round inclusion at (0.4, 0.2)."""
    model, experiments, coefficient, value = MODELS[name]
    truth = [ball((0.4, 0.2), value, coefficient=coefficient)]
    return idsm.simulate(
        disc(0.025), model, idsm.BoundaryData(circle(150), experiments), truth, noise=noise
    )


@cache
def electrode_data():
    """A resistive inclusion at (0.4, 0.2)."""
    plan = idsm.ElectrodeData(RING, *all_pairs(RING.count))
    return idsm.simulate(
        disc(0.025, RING), idsm.models.Conductivity(), plan, [ball((0.4, 0.2), 0.2)], noise=0.01
    )


def equations_on(mesh, model):
    geometry = Geometry(mesh)
    return Equations(geometry, model, background_values(geometry, model, {}))


def problem_of(mesh, model, data):
    return set_up(Geometry(mesh), model, data, Assumptions())


def whole(result, name):
    """A field's values on all cells, in an order that does not depend on the ranks."""
    snapshot = gathered(result)
    return WORLD.bcast(snapshot and snapshot.arrays[name])


def write(path, content):
    on_root(
        WORLD, lambda: path.write_bytes(content if isinstance(content, bytes) else content.encode())
    )
    return path


def write_case(folder, case=CASE):
    """A small case whose readings are roughly those of a disc with an insulator at (0.4, 0)."""
    rows = "".join(
        f"{x},{y},{x + 0.05 * (x - 0.4) / ((x - 0.4) ** 2 + y**2)}\n" for x, y in circle(40)
    )
    write(folder / "data.csv", "x,y,y1\n" + rows)
    return write(folder / "case.toml", case)


def launch(*command, ranks=1, cwd=None, **variables):
    """Run Python with those arguments, in processes of its own."""
    binaries = Path(sys.executable).parent
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    environment = {key: value for key, value in os.environ.items() if key != "DISPLAY"}
    environment |= {
        "OMP_NUM_THREADS": "1",
        "PATH": f"{binaries}{os.pathsep}{os.environ['PATH']}",
    } | variables
    arguments = [*launcher, sys.executable, *map(str, command)]
    return subprocess.run(
        arguments,
        cwd=cwd,
        env=environment,
        capture_output=True,
        text=True,
        timeout=400,
        check=False,
    )


def random_blobs(fitter, rng):
    """Two that overlap, of each coefficient's possible sign."""
    blobs, rows = [], len(fitter.body.background)
    for index, centre in enumerate(
        np.array([[0.3, 0.1, 0], [0.0, -0.1, 0.1]])[:, : fitter.body.geometry.dim]
    ):
        outline = Outline.ball(centre, 0.25)
        outline.parameters[:] += 0.02 * rng.normal(size=len(outline.parameters))
        blobs.append(Blob(outline, fitter.body.material(index % rows, 1, centre), 0.5 + index))
    return blobs


def moved(blobs, step):
    return [
        blob.stepped(part) for blob, part in zip(blobs, np.split(step, len(blobs)), strict=True)
    ]


def taylor_order(problem, *, of_responses=False, step=1e-3):
    """Of the channels; or of the responses, where the probes span the readings only nearly."""
    judge = Inversion.of(problem)
    trial = judge.trial(random_blobs(judge, np.random.default_rng(1)))
    return (response_order if of_responses else remainder_order)(trial, step)


def response_order(trial, step=1e-3):
    def responses(other):
        return total(WORLD, trial.fitter.survey.probes.T @ other.solution.states).ravel()

    return remainder_order(trial, step, trial.solution.jacobian, responses)


def remainder_order(
    trial, step=1e-3, jacobian=None, values=lambda trial: trial.residual, part=None
):
    """The order of Taylor's remainder along a random step of one part, or of all."""
    jacobian = trial.jacobian if jacobian is None else jacobian
    own, direction = trial.slice_of(part) if part else slice(None), np.zeros(jacobian.shape[1])
    direction[own] = np.random.default_rng(1).normal(size=len(direction[own]))
    far, near = (
        values(trial.moved(size * direction)) - values(trial) - size * jacobian @ direction
        for size in (step, step / 4)
    )
    return np.log(np.linalg.norm(far) / np.linalg.norm(near)) / np.log(4)


def assert_finds(result, *centres, within=0.05):
    found = sorted(each.centroid for each in result.inclusions)
    assert len(found) == len(centres), result.inclusions
    np.testing.assert_allclose(found, sorted(centres), atol=within)


def warned(result, words):
    return any(words in each for each in result.summary["warnings"])


@contextmanager
def petsc_options(**options):
    database = PETSc.Options()
    for key, value in options.items():
        database[key] = value
    try:
        yield
    finally:
        for key in options:
            del database[key]


def adjacent(count):
    currents, weights = all_pairs(count)
    free = ~(currents * weights).any(axis=1)
    return currents[free], weights[free]


def centres_of(result):
    """In the order of `whole`."""
    snapshot = gathered(result)
    return WORLD.bcast(snapshot and snapshot.points[snapshot.cells].mean(axis=1)[:, :2])
