"""States with components, prescribed states, tall bodies, light and time: their mathematics."""

import runpy
from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import scipy.special
import ufl
from helpers import (
    RING,
    ROOT,
    WORLD,
    all_pairs,
    ball,
    circle,
    disc,
    equations_on,
    problem_of,
    taylor_order,
)

import idsm_fenicsx as idsm
from idsm_fenicsx.models import Admittivity, Coefficient, Conductivity, Heat, HeatNonsmooth, Model
from idsm_fenicsx.sensors.points.model import PointSensors
from idsm_fenicsx.sensors.points.timed import TimedSensors
from idsm_fenicsx.solvers.stepping import Stepper
from idsm_fenicsx.support.parallel import total

Plate = runpy.run_path(str(ROOT / "demos" / "elasticity.py"))["Plate"]
Helmholtz = runpy.run_path(str(ROOT / "demos" / "helmholtz.py"))["Helmholtz"]
EDGE = np.column_stack([np.ones(7), np.arange(1, 8) / 8])  # vertices of every square below
LEFT = "1e-9 - x"


def square(cells):
    return dolfinx.mesh.create_unit_square(WORLD, cells, cells)


def order(error, sizes=(16, 32)):
    return np.log2(error(sizes[0]) / error(sizes[1]))


def read(mesh, model, experiment, **keys):
    plan = idsm.BoundaryData(EDGE, [experiment], fixed=keys.pop("fixed", ()))
    return idsm.simulate(mesh, model, plan, [], **keys).values[:, 0]


def test_a_clamped_plate_converges_at_second_order():
    def error(cells):
        mesh = square(cells)
        x, y = ufl.SpatialCoordinate(mesh)
        strain = ufl.sym(ufl.grad(ufl.as_vector([ufl.sin(x) * y, x * x * ufl.cos(y)])))
        stress = (strain + 0.3 / 0.7 * ufl.tr(strain) * ufl.Identity(2)) / 1.3
        load = idsm.Experiment(flux=stress * ufl.FacetNormal(mesh), source=-ufl.div(stress))
        exact = np.column_stack([np.sin(1) * EDGE[:, 1], np.cos(EDGE[:, 1])])
        return np.linalg.norm(read(mesh, Plate(), load, fixed=[idsm.Dirichlet(LEFT)]) - exact)

    assert order(error) == pytest.approx(2, abs=0.2)


def test_a_complex_wave_converges_at_second_order():
    def flux(x):
        outwards = 1.0 * (x[0] > 1 - 1e-9) - (x[0] < 1e-9)
        return 3j * np.pi * (outwards - 1) * np.exp(3j * np.pi * x[0])

    def error(cells):
        return np.linalg.norm(
            read(square(cells), Helmholtz(), idsm.Experiment(flux=flux)) - [-1, 0]
        )

    assert order(error, (32, 64)) == pytest.approx(2, abs=0.15)


def test_the_flux_of_a_prescribed_state_converges_at_second_order():
    def error(cells):
        flux = read(square(cells), Conductivity(), idsm.Experiment(state="exp(2*x)*cos(2*y)"))
        return np.linalg.norm(flux - 2 * np.e**2 * np.cos(2 * EDGE[:, 1]))

    assert order(error) > 1.8


def test_a_known_value_on_a_part_of_the_boundary_is_held():
    load, fixed = idsm.Experiment(flux=lambda x: 2.0 * (x[0] > 1 - 1e-9)), [idsm.Dirichlet(LEFT, 3)]
    assert read(square(8), Conductivity(), load, fixed=fixed) == pytest.approx(5, rel=1e-6)


def test_a_uniform_admittivity_divides_the_voltages():
    plan, water = idsm.ElectrodeData(RING, *all_pairs(12), contact=0.02), 2 + 1.5j
    plain = idsm.simulate(disc(0.1), Conductivity(), plan, []).voltages
    background = {"conductivity": water.real, "susceptance": water.imag}
    plan = replace(plan, contact=0.02 / water)
    found = idsm.simulate(disc(0.1), Admittivity(), plan, [], background=background).voltages
    np.testing.assert_allclose(found, plain / water, atol=1e-9)


@pytest.mark.parametrize("frequency", [0, 1e8])
def test_light_in_a_disc_converges_to_its_series_of_bessel_functions(frequency):
    radius, diffusion, n = 20.0, 1 / 3.03, np.arange(100)[:, None]
    k = np.sqrt((0.01 + 2j * np.pi * frequency * 1.33 / 2.99792458e11) / diffusion)
    reflected = -1.440 / 1.33**2 + 0.710 / 1.33 + 0.668 + 0.0636 * 1.33
    loss, angles = (1 - reflected) / (2 * (1 + reflected)), np.array([1.5, 2.2, 3.0])
    rim = diffusion * k * scipy.special.ivp(n, k * radius) + loss * scipy.special.iv(n, k * radius)
    terms = np.where(n, 2, 1) * scipy.special.iv(n, k * (radius - 1)) / rim / (2 * np.pi * radius)
    # The series converges slowly; a smooth taper sums it.
    exact = (terms * np.cos(n * angles) * np.exp(-((n / 60) ** 8))).sum(axis=0)
    detectors = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    plan = idsm.OptodeData([[radius, 0]], detectors, [[0, 0], [0, 1], [0, 2]], frequency=frequency)

    def error(cells):
        mesh = idsm.ellipse([radius] * 2, cell_size=radius / cells)
        return abs(idsm.simulate(mesh, idsm.models.Optical(), plan, []).values / exact - 1).max()

    assert error(64) < 2e-3
    assert order(error, (16, 64)) / 2 > 1.6


def test_rods_agree_with_a_tall_body_in_3d():
    around = [[0.3, 0], [0.7, 0], [1, 0.5], [0.7, 1], [0.3, 1], [0, 0.5]]
    currents, weights = all_pairs(6)
    free = ~(currents * weights).any(axis=1)
    flat = idsm.ElectrodeData(
        idsm.Patches(around, width=0.1), currents[free], weights[free], contact=9.0
    )
    patches = idsm.Patches([[*each, 0.3] for each in around], width=0.1, height=0.1)
    solid = idsm.simulate(
        dolfinx.mesh.create_unit_cube(WORLD, 20, 20, 20),
        Conductivity(),
        replace(flat, electrodes=patches),
        [],
    )
    rods = idsm.simulate(square(20), Conductivity(), replace(flat, tall=idsm.Tall(1.0, 0.3)), [])
    plain = idsm.simulate(square(20), Conductivity(), flat, [])
    np.testing.assert_allclose(rods.voltages, solid.voltages, rtol=0.03)
    assert abs(plain.voltages / solid.voltages - 1).max() > 0.2


def plans():
    points, clamp = circle(60), [idsm.Dirichlet("-0.8 - x")]
    light = idsm.OptodeData(
        20 * circle(6), -20 * circle(7), np.argwhere(np.ones((6, 7))), frequency=1e8
    )
    electrodes = idsm.ElectrodeData(RING, *all_pairs(12))
    return {
        "system": (
            Plate(),
            idsm.BoundaryData(points, [idsm.Experiment(flux=["x", "y"])], fixed=clamp),
        ),
        "wave": (Helmholtz(), idsm.BoundaryData(points, [idsm.Experiment(flux=["x", "y"])])),
        "state": (Conductivity(), idsm.BoundaryData(points, [idsm.Experiment(state="x")])),
        "admittivity": (Admittivity(), electrodes),
        "rods": (Conductivity(), replace(electrodes, tall=idsm.Tall(np.inf))),
        "light": (idsm.models.Optical(), light),
    }


@pytest.mark.parametrize("name", plans())
def test_taylor_remainder_is_of_second_order(name):
    (model, plan), radius = plans()[name], 20 if name == "light" else 1
    mesh, first = idsm.ellipse([radius] * 2, cell_size=0.07 * radius), model.coefficients[0]
    truth = ball((0.3 * radius, 0), 2 * first.background or 0.3, 0.25 * radius, first.name)
    with problem_of(mesh, model, idsm.simulate(mesh, model, plan, [truth], noise=0.05)) as problem:
        assert taylor_order(problem, of_responses=isinstance(plan, idsm.BoundaryData)) > 1.8


@pytest.mark.parametrize("name", ["system", "wave", "state"])
def test_transposed_solves_are_adjoint(name):
    model, plan = plans()[name]
    sensors = PointSensors(equations_on(disc(0.1), model), plan)
    with sensors.layout as layout:
        sensors.empty_states()
        f, g = np.random.default_rng(WORLD.rank).normal(size=(2, layout.size, 1))
        solve = sensors.forward.solver.solve
        forward, backward = total(WORLD, [g.T @ solve(f), f.T @ solve(g, transpose=True)])
        assert forward == pytest.approx(backward, rel=1e-7)


@pytest.mark.parametrize("model", [Heat(), HeatNonsmooth()], ids=["linear", "nonsmooth"])
def test_time_steps_converge_at_second_order(model):
    """y = 2 + sin 3t is the same everywhere, so only the steps err."""
    linear = isinstance(model, Heat)
    source = "3*cos(3*t) + 2*(2 + sin(3*t))" + ("" if linear else "^2")
    background = {"potential" if linear else "reaction": 2.0}

    def error(steps):
        times = np.linspace(0, 1, steps + 1)
        plan = idsm.TimedData(EDGE, [idsm.Experiment(source=source, initial=2.0)], times)
        found = idsm.simulate(square(2), model, plan, [], background=background)
        return abs(found.values[-1, 0, 0] - 2 - np.sin(3))

    assert order(error, (8, 16)) == pytest.approx(2, abs=0.1)


class Flow(Model):
    has_time, coefficients = True, (Coefficient("sink"),)

    def a(self, y, v, frozen, background):
        return (ufl.inner(ufl.grad(y), ufl.grad(v)) + 3 * y.dx(0) * v) * ufl.dx

    def b(self, y, v, u, background):
        return u["sink"] * y * v * ufl.dx


def test_stepping_back_is_the_adjoint_of_stepping_forward():
    """Σ ⟨g_n, y_n⟩ = Σ ⟨f_n, z_n⟩, for y driven by f and z by g, backwards."""
    equations = equations_on(disc(0.2), Flow())
    sensors = TimedSensors(
        equations, idsm.TimedData(circle(4), [idsm.Experiment(flux="x")], [0, 1])
    )
    with sensors.layout as layout:
        stepper = Stepper(layout, 0.1)
        stepper.linearise(equations.zero() + 2, np.zeros(layout.size))
        f, g = np.random.default_rng(WORLD.rank).normal(size=(2, 5, layout.size, 1))

        def paired(loads, probes, transpose):
            state, product = np.zeros((layout.size, 1)), 0.0
            for load, probe in zip(loads, probes, strict=True):
                state = stepper.advance_linearly(state, load, transpose=transpose)
                product += np.sum(probe * state)
            return total(WORLD, product)

        assert paired(f, g, False) == pytest.approx(paired(g[::-1], f[::-1], True), rel=1e-9)


class Loaded(Model):
    """B has a term without y: the inclusion is a source."""

    coefficients = (Coefficient("heating"),)

    def a(self, y, v, frozen, background):
        return (ufl.inner(ufl.grad(y), ufl.grad(v)) + y * v) * ufl.dx

    def b(self, y, v, u, background):
        return -u["heating"] * v * ufl.dx


def test_a_term_without_the_state_is_solved():
    everywhere = idsm.Shape(shape="box", centre=(0.5, 0.5), half_widths=(1, 1), value=4)
    plan = idsm.BoundaryData(EDGE, [idsm.Experiment(source=1.0)])
    assert idsm.simulate(square(4), Loaded(), plan, [everywhere]).values == pytest.approx(5)


def test_nothing_is_cast_to_real():
    with pytest.raises(idsm.InputError, match="complex"):
        read(square(4), Conductivity(), idsm.Experiment(flux=lambda x: 1j * x[0]))


def test_a_plate_that_nothing_holds_is_refused():
    with pytest.raises(idsm.InputError, match="free to turn"):
        read(square(4), Plate(), idsm.Experiment(flux=["x - 0.5", 0]))
