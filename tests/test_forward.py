"""The states are right: orders of convergence, Newton's method, reciprocity, and solvers that fail
loudly.
"""

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import (
    MODELS,
    QUICK,
    RING,
    WORLD,
    adjacent,
    all_pairs,
    ball,
    boundary_data,
    circle,
    disc,
    equations_on,
    petsc_options,
    whole,
)

import idsm_fenicsx as idsm
from idsm_fenicsx.models import Coefficient, Model
from idsm_fenicsx.sensors.electrodes.model import electrode_model
from idsm_fenicsx.sensors.points.model import PointSensors
from idsm_fenicsx.support.formulas import evaluate
from idsm_fenicsx.support.parallel import total

# The strong form −∇·(σ∇y) + lower(y) = f of each model, written apart from the models' own forms.
STRONG = {
    "conductivity": (lambda u: 1 + u, lambda u, y: 0 * y),
    "conductivity-potential": (lambda u: 1 + u, lambda u, y: (1 + u) * y),
    "potential": (lambda u: 1, lambda u, y: u * y),
    "cardiac": (lambda u: 1 - u + 1e-4 * u, lambda u, y: (1 - u) * y**3),
    "nonsmooth": (lambda u: 1, lambda u, y: y + u * abs(y) * y),
}


def manufactured_error(name, mesh):
    dim, x = mesh.topology.dim, ufl.SpatialCoordinate(mesh)
    u, exact = 0.3 + 0.4 * x[0] * x[1], 0.5 + ufl.sin(2 * x[0] - x[1]) + x[dim - 1] ** 2
    current = STRONG[name][0](u) * ufl.grad(exact)
    source = STRONG[name][1](u, exact) - ufl.div(current)
    experiment = idsm.Experiment(flux=ufl.dot(current, ufl.FacetNormal(mesh)), source=source)
    equations = equations_on(mesh, MODELS[name][0])
    geometry, sensors = (
        equations.geometry,
        PointSensors(equations, idsm.BoundaryData(np.zeros((1, dim)), [experiment])),
    )
    with sensors.layout as layout:
        states = sensors.forward.solve(
            equations.zero() + evaluate("0.3 + 0.4*x*y", geometry.centres)
        )
        true = evaluate(f"0.5 + sin(2*x - y) + {'xyz'[dim - 1]}^2", geometry.vertices)
        error = geometry.at_cells(layout.with_ghosts(states)[:, 0] - true)
    return np.sqrt(
        geometry.average((error - (name == "conductivity") * geometry.average(error)) ** 2)
    )


@pytest.mark.parametrize("name", STRONG)
def test_every_model_converges_at_second_order(name):
    coarse, fine = (
        manufactured_error(name, dolfinx.mesh.create_unit_square(WORLD, n, n)) for n in (16, 32)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


def test_multigrid_converges_at_second_order_in_3d():
    cubes = (dolfinx.mesh.create_unit_cube(WORLD, n, n, n) for n in (9, 18))
    coarse, fine = (manufactured_error("conductivity", cube) for cube in cubes)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


def test_electrode_model_converges_at_nearly_second_order():
    """The current jumps at an electrode's ends, which costs a factor of log h."""
    electrodes = idsm.Patches([[0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5]], width=0.5)
    plan = idsm.ElectrodeData(electrodes, *all_pairs(4), contact=0.5)
    squares = (dolfinx.mesh.create_unit_square(WORLD, n, n) for n in (32, 64, 128))
    a, b, c = (
        idsm.simulate(square, idsm.models.Conductivity(), plan, []).voltages for square in squares
    )
    assert np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) > 1.65


def test_electrodes_on_a_slab_obey_ohms_law():
    mesh = dolfinx.mesh.create_unit_square(WORLD, 8, 8)
    sides = [
        lambda x: x[0] < 1e-9,
        lambda x: x[0] > 1 - 1e-9,
        lambda x: (x[1] < 1e-9) & (abs(x[0] - 0.5) < 0.13),
    ]
    facets = [dolfinx.mesh.locate_entities_boundary(mesh, 1, side) for side in sides]
    order = np.argsort(np.concatenate(facets))
    values = np.repeat([1, 2, 3], [len(each) for each in facets])
    tags = dolfinx.mesh.meshtags(
        mesh, 1, np.concatenate(facets)[order], values[order].astype(np.int32)
    )
    across = [[1, -1, 0]]
    plan = idsm.ElectrodeData(
        idsm.Facets.from_tags(mesh, tags, [1, 2, 3]), across, across, contact=[0.1, 0.2, 1e9]
    )
    voltages = idsm.simulate(
        mesh, idsm.models.Conductivity(), plan, [], background={"conductivity": 4}
    ).voltages
    assert voltages == pytest.approx([1 / 4 + 0.1 + 0.2], rel=1e-6)


def test_electrode_readings_are_reciprocal():
    plan = idsm.ElectrodeData(RING, *all_pairs(12), contact=np.linspace(0.01, 0.1, 12))
    table = idsm.simulate(
        disc(0.1), idsm.models.Conductivity(), plan, [ball((0.4, 0.2), 5)]
    ).voltages.reshape(12, 12)
    np.testing.assert_allclose(table, table.T, atol=1e-10 * abs(table).max())


def test_only_independent_patterns_are_solved():
    model = electrode_model(
        equations_on(disc(0.1), idsm.models.Conductivity()),
        idsm.ElectrodeData(RING, *all_pairs(12)),
    )
    with model.layout:
        assert model.forward.loads.shape[1] == 11


@pytest.mark.parametrize("name", ["cardiac", "nonsmooth"])
def test_newton_converges_quadratically_and_starts_warm(name):
    equations = equations_on(disc(0.1), MODELS[name][0])
    sensors = PointSensors(
        equations, idsm.BoundaryData(circle(8), [idsm.Experiment(source="5 + 3*x")])
    )
    with sensors.layout:
        u = equations.zero() + 0.5
        states = sensors.forward.solve(u)
        first, second, third = np.log(sensors.forward.newtons[0].history[-3:])
        assert (third - second) / (second - first) > 1.7
        sensors.forward.solve(u, states)
        assert sensors.forward.newtons[0].history == []


class Resonant(Model):
    """−Δy − 6y + cubic y³ = f: symmetric, and past the disc's first resonance, so not definite."""

    coefficients = (Coefficient("q"),)

    def __init__(self, cubic):
        self.cubic = cubic

    def a(self, y, v, frozen, background):
        return (ufl.dot(ufl.grad(y), ufl.grad(v)) + (self.cubic * frozen**2 - 6) * y * v) * ufl.dx

    def b(self, y, v, u, background):
        return u["q"] * y * v * ufl.dx


@pytest.mark.parametrize(
    ("cubic", "cell_size", "count"), [(0, 0.018, 12), (0, 0.018, 1), (0.1, 0.018, 1)]
)
def test_a_symmetric_model_that_is_not_definite_is_solved(cubic, cell_size, count):
    mesh = disc(cell_size)
    x, equations = ufl.SpatialCoordinate(mesh)[0], equations_on(mesh, Resonant(cubic))
    experiment = idsm.Experiment(flux=ufl.FacetNormal(mesh)[0], source=cubic * x**3 - 6 * x)
    sensors = PointSensors(equations, idsm.BoundaryData(circle(8), [experiment] * count))
    with sensors.layout as layout:
        states = layout.with_ghosts(sensors.forward.solve(equations.zero()))
    np.testing.assert_allclose(states[:, -1], equations.geometry.vertices[:, 0], atol=1e-6)


class Drift(Model):
    """Unsymmetric, and kills constants."""

    coefficients = (Coefficient("conductivity", background=1.0),)

    def a(self, y, v, frozen, background):
        return (ufl.inner(ufl.grad(y), ufl.grad(v)) + 2 * y.dx(0) * v) * ufl.dx

    def b(self, y, v, u, background):
        return u["conductivity"] * ufl.inner(ufl.grad(y), ufl.grad(v)) * ufl.dx


def test_floating_unsymmetric_solves_are_each_others_adjoints():
    sensors = PointSensors(
        equations_on(disc(0.1), Drift()), idsm.BoundaryData(circle(8), [idsm.Experiment(flux="y")])
    )
    with sensors.layout as layout:
        sensors.empty_states()
        solver, (f, g) = (
            sensors.forward.solver,
            np.random.default_rng(WORLD.rank).normal(size=(2, layout.size, 1)),
        )
        assert solver.floating
        forward, backward = total(
            WORLD, [g.T @ solver.solve(f), f.T @ solver.solve(g, transpose=True)]
        )
        assert forward == pytest.approx(backward, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        (
            "conductivity",
            {"idsm_state_pc_type": "none", "idsm_state_ksp_max_it": 2},
            "DIVERGED_(ITS|MAX_IT)",
        ),
        (
            "conductivity",
            {"idsm_robin_pc_type": "none", "idsm_robin_ksp_max_it": 2},
            "DIVERGED_(ITS|MAX_IT)",
        ),
        (
            "conductivity",
            {"idsm_fit_pc_type": "none", "idsm_fit_ksp_max_it": 2},
            "DIVERGED_(ITS|MAX_IT)",
        ),
        ("cardiac", {"idsm_newton_snes_max_it": 1}, "DIVERGED_MAX_IT"),
    ],
)
def test_a_solver_that_fails_is_an_error_with_its_reason(name, options, reason):
    data = boundary_data(name)
    with petsc_options(**options), pytest.raises(idsm.SolverError, match=reason):
        idsm.reconstruct(disc(0.1), MODELS[name][0], data)


def test_petsc_options_choose_the_solver_and_leave_the_image():
    arguments = disc(0.1), idsm.models.Conductivity(), boundary_data()
    with petsc_options(idsm_state_ksp_type="cg", idsm_state_pc_type="gamg"):
        iterative = idsm.reconstruct(*arguments, method=QUICK)
    direct = idsm.reconstruct(*arguments, method=QUICK)
    assert iterative.summary["settings"]["solver"] == {"ksp_type": "cg", "pc_type": "gamg"}
    assert direct.summary["settings"]["solver"] == {"ksp_type": "preonly", "pc_type": "cholesky"}
    np.testing.assert_allclose(
        whole(iterative, "conductivity"), whole(direct, "conductivity"), atol=1e-6
    )


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (lambda y, v: y**3 * v * ufl.dx, lambda y, v, u: u * y * v * ufl.dx, "linear in y"),
        (lambda y, v: (y + 1) * v * ufl.dx, lambda y, v, u: u * y * v * ufl.dx, "linear in y"),
        (lambda y, v: y * v * ufl.dx, lambda y, v, u: u**2 * y * v * ufl.dx, "linear in u"),
        (lambda y, v: y * v, lambda y, v, u: u * y * v * ufl.dx, "must return a form"),
        (lambda y, v: y * v * ufl.dx(1), lambda y, v, u: u * y * v * ufl.dx, "plain dx and ds"),
        (lambda y, v: {}["sigma"], lambda y, v, u: u * y * v * ufl.dx, "KeyError: 'sigma'"),
    ],
)
def test_a_faulty_model_is_refused(a, b, message):
    forms = {"a": lambda _, y, v, *rest: a(y, v), "b": lambda _, y, v, u, rest: b(y, v, u["q"])}
    model = type("Faulty", (Model,), {"coefficients": (Coefficient("q"),)} | forms)()
    with pytest.raises(idsm.InputError, match=message):
        equations_on(disc(0.1), model)


def test_the_smoothest_patterns_carry_an_inclusions_effect_whatever_the_contacts():
    ring = idsm.Ring(count=64, width=0.04)
    equations = equations_on(disc(0.04, ring), idsm.models.Conductivity())
    model = electrode_model(equations, idsm.ElectrodeData(ring, *adjacent(64)))
    u = -0.8 * ball((0.4, 0.2), 0.2).contains(equations.geometry.centres)[None]
    with model.layout:
        model.set_contacts(np.random.default_rng(0).uniform(0.02, 0.2, 64))
        states = model.empty_states()
        empty, whole = model.read(states), model.read(model.forward.solve(u))
        model.keep_smoothest(states, 24)
        truncated = model.read(model.forward.solve(u))
    assert np.linalg.norm(truncated - whole) < 0.01 * np.linalg.norm(whole - empty)
