"""The likelihood, the priors and the marginal cost, against closed forms and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import WORLD, boundary_data, disc, problem_of
from scipy.special import logsumexp
from scipy.stats import multivariate_t

import idsm_fenicsx as idsm
from idsm_fenicsx.fitting.least_squares import LeastSquares
from idsm_fenicsx.fitting.tuning import fit
from idsm_fenicsx.noise.estimate import tail_weights
from idsm_fenicsx.noise.likelihood import Errors, Weights
from idsm_fenicsx.parts.base import Prior
from idsm_fenicsx.parts.blob import Blob
from idsm_fenicsx.parts.scene import prior_of
from idsm_fenicsx.search.fields import fields_of
from idsm_fenicsx.search.inversion import Inversion
from idsm_fenicsx.sensors.waves.metal import Metal
from idsm_fenicsx.shapes.outline import Outline

MODEL = idsm.models.Conductivity()


def log_density(prior):
    return -(prior.cost + prior.normalisation + len(prior.gradient) * np.log(2 * np.pi)) / 2


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)], ids=["tall", "wide"])
def test_least_squares_agree_with_the_normal_equations(shape):
    rng = np.random.default_rng(0)
    columns, residual, offsets = (rng.normal(size=each) for each in (shape, shape[0], shape[1]))
    damping, system = rng.uniform(size=shape[1]), LeastSquares(columns)
    curvature = columns.T @ columns + np.eye(shape[1])
    step = -np.linalg.solve(curvature + np.diag(damping), residual @ columns + offsets)
    np.testing.assert_allclose(system.damped(damping).step(residual, offsets), step)
    assert system.log_determinant == pytest.approx(np.linalg.slogdet(curvature)[1])
    covariance = np.linalg.inv(curvature)
    np.testing.assert_allclose(system.covariance(slice(2, 5)), covariance[2:5, 2:5])
    hat = columns @ covariance @ columns.T
    np.testing.assert_allclose(system.leverage, hat.diagonal())
    assert np.sum(system.whitened(residual) ** 2) == pytest.approx(
        residual @ (residual - hat @ residual)
    )


@pytest.mark.parametrize("stretch", [0.0, 0.1, 0.55])
def test_students_prior_is_normalised_however_far_out(stretch):
    """The last is an ellipse of 3 by 1."""
    offsets = np.array([stretch, -stretch / 3])
    prior = Prior.student(offsets, np.full(2, 0.12), 2.0, np.zeros(2, int))
    exact = multivariate_t(np.zeros(2), 0.12**2, df=2).logpdf(offsets)
    assert log_density(prior) == pytest.approx(exact)


def test_a_lopsided_prior_integrates_to_one():
    logs = np.sinh(np.linspace(-9, 9, 1201))
    densities = [np.exp(log_density(Prior.lopsided(each, 0.25, (1, 6)))) for each in logs]
    assert np.trapezoid(densities, logs) == pytest.approx(1, rel=1e-3)


def test_a_prior_does_not_depend_on_the_order_of_the_parts():
    with problem_of(disc(0.1), MODEL, boundary_data()) as problem:
        material = Inversion.of(problem).body.material(0, 1, np.zeros(2))
    ball = Outline.ball(np.zeros(2), 0.2)
    one, metal, other = (
        Blob(ball, material, 0.3),
        Metal(ball, material, 5.0),
        Blob(ball, material, 2.0),
    )
    assert log_density(prior_of([one, metal, other])) == pytest.approx(
        log_density(prior_of([one, other, metal]))
    )


@pytest.mark.one_rank
@pytest.mark.parametrize("rippled", [False, True])
def test_a_blobs_marginal_cost_agrees_with_quadrature(rippled):
    """By importance sampling, with a solve for each draw. The ripples are mostly unseen."""
    data = boundary_data(noise=0.3)
    with problem_of(disc(0.06), MODEL, data) as problem:
        fitter, centre, rng = Inversion.of(problem), np.array([0.4, 0.2]), np.random.default_rng(0)
        material = replace(fitter.body.material(0, -1, centre), expected=(1.4, 0.1))
        start = Blob(Outline.ball(centre, 0.25, rippled=rippled), material, 1.4)
        best = fit(fitter.trial([start]), steps=30, tolerance=0.01)
        scales = replace(best.weights, cost=0.0)
        best = replace(best, leverage=0.0, held=scales)
        proposal = multivariate_t(best.blobs[0].parameters, best.blob_covariance, df=4, seed=rng)
        draws, logs = proposal.rvs(1500), []
        for draw in draws:
            trial = replace(fitter.trial([start.with_parameters(draw)]), held=scales)
            logs.append(log_density(trial.prior) - (trial.cost - trial.prior.cost) / 2)
        exact = -2 * (logsumexp(logs - proposal.logpdf(draws)) - np.log(len(draws)))
        assert best.marginal_cost - fitter.odds(best.parts) == pytest.approx(exact, abs=2.0)


def test_a_fields_marginal_cost_is_that_of_its_gaussian():
    with problem_of(disc(0.1), MODEL, boundary_data()) as problem:
        fitter = Inversion.of(problem)
        part = replace(fields_of(fitter)[0], spread=1e-4, spreads=None)
        trial = replace(fitter.trial([part]), held=Weights(0.0, np.ones(fitter.errors.count)))
        columns = part.spread * trial.jacobian @ part.kernel.root
        covariance = np.eye(len(columns)) + columns @ columns.T
        exact = trial.residual @ np.linalg.solve(covariance, trial.residual)
        exact += np.linalg.slogdet(covariance)[1]
        assert trial.marginal_cost - trial.predicted_reduction == pytest.approx(exact)


def test_every_hypothesis_finds_and_pays_for_a_larger_noise():
    errors, rng = Errors(np.zeros(400), np.ones(400), np.zeros((400, 0))), np.random.default_rng(0)
    quiet, loud = (errors.weigh(size * rng.normal(size=400), np.zeros(400)) for size in (0.9, 5))
    assert quiet.noise == 1 and loud.noise == pytest.approx(25, rel=0.15)
    assert loud.cost - quiet.cost == pytest.approx(410 * np.log(25), rel=0.1)


def test_a_reading_counts_in_full_until_it_is_an_outlier_and_then_hardly_pulls():
    misses = np.array([0.0, 2.0, 6.0, 100.0])
    weights = tail_weights(misses)
    assert (weights[:2] > 0.97).all() and (weights[2:] * misses[2:] < 0.3).all()


@pytest.mark.skipif(WORLD.size == 1, reason="it needs ranks that can disagree")
def test_ranks_that_round_differently_still_agree(monkeypatch):
    step, rng = LeastSquares.step, np.random.default_rng(WORLD.rank)

    def rounded(*arguments):
        found = step(*arguments)
        return found * (1 + 1e-4 * WORLD.rank * rng.normal(size=len(found)))

    monkeypatch.setattr(LeastSquares, "step", rounded)
    (found,) = idsm.reconstruct(disc(0.08), MODEL, boundary_data()).inclusions
    assert len(set(WORLD.allgather(found.centroid))) == 1
