"""The second stage's derivatives, and its estimates of the noise."""

import numpy as np
import pytest
from helpers import (
    MODELS,
    RING,
    WORLD,
    assert_finds,
    ball,
    boundary_data,
    circle,
    disc,
    electrode_data,
    moved,
    problem_of,
    random_blobs,
    taylor_order,
)

import idsm_fenicsx as idsm
from idsm_fenicsx.fitting.tuning import fit
from idsm_fenicsx.noise.bounded import sharpened
from idsm_fenicsx.noise.estimate import Source, estimate_noise
from idsm_fenicsx.parts.blob import Blob
from idsm_fenicsx.parts.cover import Cover
from idsm_fenicsx.parts.scene import prior_of
from idsm_fenicsx.search.blobs import removals
from idsm_fenicsx.search.inversion import Inversion
from idsm_fenicsx.search.loop import search
from idsm_fenicsx.shapes.outline import Outline
from idsm_fenicsx.support.parallel import total


@pytest.mark.parametrize("name", MODELS)
def test_taylor_remainder_is_of_second_order_at_points(name):
    with problem_of(disc(0.06), MODELS[name][0], boundary_data(name)) as problem:
        assert taylor_order(problem, step=4e-4) > 1.8


def test_taylor_remainder_is_of_second_order_on_electrodes():
    with problem_of(disc(0.06, RING), idsm.models.Conductivity(), electrode_data()) as problem:
        assert taylor_order(problem) > 1.8


@pytest.mark.parametrize("dim", [2, 3])
def test_outline_derivatives_match_differences(dim):
    rng = np.random.default_rng(dim)
    outline, points = Outline.ball(np.zeros(dim), 0.3), rng.normal(size=(20, dim))
    outline.parameters[:] += 0.05 * rng.normal(size=len(outline.parameters))
    step = 1e-6 * rng.normal(size=len(outline.parameters))
    ahead, behind = (
        Outline(dim, outline.parameters + side * step).level(points) for side in (1, -1)
    )
    np.testing.assert_allclose(
        outline.level_derivatives(points) @ step, (ahead - behind) / 2, rtol=1e-3, atol=1e-9
    )


def test_prior_slope_matches_differences_and_cover_has_the_right_area():
    with problem_of(disc(0.06), idsm.models.Conductivity(), boundary_data()) as problem:
        fitter, rng = Inversion.of(problem), np.random.default_rng(2)
        blobs = random_blobs(fitter, rng)
        cover = Cover(
            fitter.body, Outline.with_moments(np.array([0.2, 0.1]), np.diag([4.0, 1.0]), 0.3)
        )
        area = total(WORLD, fitter.body.volumes[cover.cells] @ cover.fractions)
    assert area == pytest.approx(np.pi * 0.3**2, rel=0.005)
    step = 1e-6 * rng.normal(size=2 * len(blobs[0].parameters))
    change = (prior_of(moved(blobs, step)).cost - prior_of(moved(blobs, -step)).cost) / 2
    assert change == pytest.approx(2 * prior_of(blobs).gradient @ step, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_noise_level_and_wild_readings_are_found(seed):
    rng, x = np.random.default_rng(seed), np.linspace(0, np.pi, 400)
    features = np.cos(np.outer(x, np.arange(15))) / (1 + np.arange(15))
    deviations = 0.01 * np.hypot(1, x)
    values = features @ rng.normal(size=15) + deviations * rng.normal(size=400)
    values[[17, 200, 201]] += [0.3, -5, 100]
    estimate = estimate_noise(
        values,
        {"waves": Source(features, dominant=True)},
        {"even": np.ones(400), "rising": x**2},
        floor=1e-9,
    )
    assert np.flatnonzero(estimate.wild).tolist() == [17, 200, 201]
    np.testing.assert_allclose(estimate.typical, deviations, rtol=0.3)


def test_only_bounded_noise_is_sharpened_and_its_signal_is_kept():
    rng = np.random.default_rng(0)
    assert sharpened(rng.normal(size=2000))[1] == 1
    scores, noise = sharpened(rng.uniform(-1, 1, 200_000) * np.sqrt(3) + 0.05)
    assert noise < 0.6
    assert scores.mean() == pytest.approx(0.05, rel=0.1)


def test_a_speck_that_the_errors_do_not_need_is_removed():
    with problem_of(disc(0.06, RING), idsm.models.Conductivity(), electrode_data()) as problem:
        fitter = Inversion.of(problem)
        blobs = [
            Blob(Outline.ball(centre, radius), fitter.body.material(0, -1, centre), 1.0)
            for centre, radius in [(np.array([0.4, 0.2]), 0.2), (np.array([-0.3, -0.2]), 0.04)]
        ]
        (left,) = search([fit(fitter.trial(blobs))], [removals], 50).best.blobs
    np.testing.assert_allclose(left.outline.centre, [0.4, 0.2], atol=0.03)


def test_three_strong_insulators_are_all_kept():
    centres = [(-0.5, 0.3), (0.0, -0.55), (0.55, 0.2)]
    plan = idsm.BoundaryData(
        circle(300), [idsm.Experiment(flux=each) for each in ("x", "y", "x*y", "x^2 - y^2")]
    )
    model = idsm.models.Conductivity()
    data = idsm.simulate(disc(0.04), model, plan, [ball(each, 0.1) for each in centres], noise=0.01)
    assert_finds(idsm.reconstruct(disc(0.06), model, data), *centres)
