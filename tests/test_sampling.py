"""The pieces of the loop, each against its mathematics."""

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import (
    MODELS,
    QUICK,
    RING,
    WORLD,
    boundary_data,
    circle,
    disc,
    electrode_data,
    problem_of,
)
from petsc4py import PETSc

import idsm_fenicsx as idsm
from idsm_fenicsx.domains.boundary_sums import inverse_power_integral, shares
from idsm_fenicsx.domains.geometry import Geometry
from idsm_fenicsx.findings.regions import regions
from idsm_fenicsx.sampling.numerator import Numerator
from idsm_fenicsx.sampling.resolver import Resolver
from idsm_fenicsx.sampling.stopping import stop_reason
from idsm_fenicsx.support.parallel import largest, quantiles, total


@pytest.mark.parametrize("alpha", [0.01, 0.1, 1.0])
def test_regularised_map_has_its_closed_form_on_a_disc(alpha):
    points = circle(600)
    waves = np.array([1, 2, 5])
    values = np.cos(np.outer(np.arctan2(points[:, 1], points[:, 0]), waves))
    data = idsm.BoundaryData(points, [idsm.Experiment(flux="x")] * 3, np.tile(points[:, :1], 3))
    with problem_of(disc(0.025), idsm.models.Conductivity(), data) as problem:
        robin = problem.measurement.dirichlet_to_neumann(alpha)
        robin.set_operators(
            problem.measurement.forward.frozen_operators(problem.measurement.empty_states)
        )
        eigenvalues = (robin.apply(values) * values).sum(axis=0) / (values**2).sum(axis=0)
    np.testing.assert_allclose(eigenvalues, 1 / (1 / waves + alpha), rtol=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_numerator_is_the_adjoint_of_the_weighted_forward_map(name):
    """⟨ζ(r), u⟩ = ⟨Λ(T y_∅ − r), Λ T A⁻¹ B[u](y)⟩, with B assembled here by DOLFINx alone."""
    model = MODELS[name][0]
    with problem_of(disc(0.1), model, boundary_data(name)) as problem:
        geometry, measurement = problem.geometry, problem.measurement
        forward, states = measurement.forward, measurement.empty_states
        robin = measurement.dirichlet_to_neumann(None)
        zeta = Numerator(measurement, robin).of_data()
        u = np.random.default_rng(WORLD.rank).random(zeta.shape)
        changes = {
            each: geometry.function(row, each)
            for each, row in zip(problem.equations.names, u, strict=True)
        }
        y, loads = dolfinx.fem.Function(geometry.space), np.zeros(states.shape)
        form = dolfinx.fem.form(model.b(y, ufl.TestFunction(geometry.space), changes, {}))
        for column, y.x.array[:] in enumerate(forward.layout.with_ghosts(states).T):
            vector = dolfinx.fem.assemble_vector(form)
            vector.scatter_reverse(dolfinx.la.InsertMode.add)
            loads[:, column] = vector.array[: len(loads)]
        if forward.empty_floats and not forward.always_floats:
            loads -= np.outer(forward.layout.boundary_mean, total(WORLD, loads.sum(axis=0)))
            lifted = robin.lift(measurement.read(states) - measurement.data)[0]
            assert abs(
                total(WORLD, forward.layout.boundary_mean.T @ lifted)
            ).max() < 1e-3 * largest(WORLD, abs(lifted))
        scattered = robin.lift(measurement.read(forward.solve_frozen(states, loads)))[1]
        expected = np.sum(scattered * robin.lift(measurement.read(states) - measurement.data)[1])
        assert total(WORLD, np.sum(zeta * u * geometry.volumes)) == pytest.approx(
            expected, rel=1e-2 if name == "potential" else 1e-7
        )


def test_electrode_map_is_the_inverse_of_the_regularised_transfer_matrix():
    with problem_of(disc(0.06, RING), idsm.models.Conductivity(), electrode_data()) as problem:
        measurement, forward = problem.measurement, problem.measurement.forward
        transfer = measurement.dirichlet_to_neumann(None)
        transfer.set_operators(forward.frozen_operators(measurement.empty_states))
        lifted, flux = transfer.lift(measurement.data - measurement.read(measurement.empty_states))
        fields = forward.solve_with(problem.equations.a_matrices(None), measurement.probes)
        matrix = total(WORLD, measurement.probes.T @ fields)
        assert transfer.alpha == pytest.approx(0.1 * np.linalg.eigvalsh(matrix)[-1])
        np.testing.assert_allclose(
            lifted, fields @ np.linalg.solve(matrix + transfer.alpha * np.eye(11), flux), atol=1e-10
        )


@pytest.mark.parametrize("update", ["bfg", "dfp"])
def test_updates_meet_the_secant_equation_and_stay_symmetric(update):
    rng = np.random.default_rng(WORLD.rank)

    def vector(values):
        return PETSc.Vec().createWithArray(values, comm=WORLD)

    volumes = rng.uniform(0.5, 2, 30)
    resolver, out = (
        Resolver(vector(rng.uniform(0.5, 2, 30)), vector(volumes), update),
        vector(np.zeros(30)),
    )

    def resolved(values):
        resolver.apply(vector(values), out)
        return out.array.copy()

    for _ in range(4):
        zeta, a, b = rng.normal(size=(3, 30))
        image = zeta * rng.uniform(0.1, 3, 30)
        assert resolver.correct(vector(zeta), vector(image))
        np.testing.assert_allclose(resolved(zeta), image, atol=1e-12)
        assert total(WORLD, volumes * a @ resolved(b)) == pytest.approx(
            total(WORLD, volumes * b @ resolved(a))
        )
        assert total(WORLD, volumes * a @ resolved(a)) > 0
    assert not resolver.correct(vector(zeta), vector(-image))
    np.testing.assert_allclose(resolved(zeta), image, atol=1e-12)


def test_weights_have_their_closed_forms_on_a_disc():
    geometry = Geometry(disc(0.025))
    radii = np.linalg.norm(geometry.centres, axis=1)
    np.testing.assert_allclose(geometry.depth, 1 - radii, atol=0.012)
    inner = radii < 0.95
    integral = inverse_power_integral(geometry.surface, geometry.centres[inner], 2)
    np.testing.assert_allclose(integral, 2 * np.pi / (1 - radii[inner] ** 2), rtol=0.02)


def test_tree_code_and_modes_have_their_closed_forms_on_a_sphere():
    surface, radii = (
        Geometry(idsm.ellipse([1, 1, 1], cell_size=0.1)).surface,
        np.linspace(0, 0.7, 9),
    )
    integral = inverse_power_integral(surface, np.outer(radii, [0.6, 0, 0.8]), 4)
    np.testing.assert_allclose(integral, 4 * np.pi / (1 - radii**2) ** 2, rtol=0.04)
    np.testing.assert_allclose(
        surface.modes(9)[0], [0, 2, 2, 2, 6, 6, 6, 6, 6], rtol=0.02, atol=1e-8
    )


def test_a_stretch_without_points_is_unmeasured():
    assert shares(Geometry(disc(0.05)).surface, circle(100, turn=np.pi)).sum() == pytest.approx(
        np.pi, rel=0.06
    )


def test_quantiles_are_over_all_ranks():
    values = np.maximum(np.random.default_rng(0).normal(size=5000), 0)
    found = quantiles(
        WORLD, np.array_split(np.sort(values), WORLD.size)[WORLD.rank], [0.01, 0.7, 0.99]
    )
    np.testing.assert_allclose(
        found, np.quantile(values, [0.01, 0.7, 0.99], method="lower"), atol=1e-10
    )


def test_regions_are_joined_across_ranks():
    geometry = Geometry(disc(0.05))
    radii = np.linalg.norm(geometry.centres, axis=1)
    assert regions(geometry, np.flatnonzero((radii < 0.3) | (radii > 0.7)))[1] == 2


def test_loop_stops_when_the_misfit_stalls_but_not_before_what_is_kept():
    falling, stalled = list(0.9 ** np.arange(12)), [2.0] + [1.0] * 11
    assert stop_reason(falling, idsm.Method()) is None
    assert "misfit" in stop_reason(stalled, idsm.Method())
    assert stop_reason(stalled, idsm.Method(keep=(15,))) is None
    assert stop_reason(stalled, idsm.Method(iterations=13)) is None


def test_a_projection_onto_the_coefficient_and_not_its_change_is_doubted():
    def doubts(least, most, bounds):
        pieces = idsm.Pieces(projection=lambda image, _: image.clip(least, most))
        data = boundary_data()
        result = idsm.reconstruct(
            disc(0.1), idsm.models.Conductivity(), data, bounds=bounds, method=QUICK, pieces=pieces
        )
        return [each["code"] for each in result.summary["doubts"]]

    box = {"conductivity": (0.01, 1)}
    assert "bounds" in doubts(0.01, 1, box) and "bounds" in doubts(0.01, 1, {})
    assert "bounds" in doubts(-0.6, 0, {"conductivity": (0.9, 1)}) and "bounds" not in doubts(
        -0.6, 0, box
    )
