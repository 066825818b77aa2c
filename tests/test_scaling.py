"""What makes large jobs possible: shared work, long lines, and the shortcuts of the algebra."""

import time

import numpy as np
import pytest
from helpers import WORLD, ball, centres_of, whole

import idsm_fenicsx as idsm
from idsm_fenicsx.fitting.least_squares import LeastSquares
from idsm_fenicsx.fitting.tuning import ridge_path
from idsm_fenicsx.noise.features import Columns
from idsm_fenicsx.noise.likelihood import Whitener
from idsm_fenicsx.sensors.ground import stretches
from idsm_fenicsx.sensors.waves.forward import _shares
from idsm_fenicsx.support.team import shared_out

RNG = np.random.default_rng(0)


def test_each_job_is_done_once_and_an_error_reaches_every_rank():
    done = []
    assert shared_out(WORLD, lambda i: done.append(i) or i * i, 7, "") == [i * i for i in range(7)]
    assert sorted(WORLD.allreduce(done)) == list(range(7))

    def failing(index):
        if index == 2:
            raise idsm.InputError("the third")

    with pytest.raises(idsm.InputError, match="the third"):
        shared_out(WORLD, failing, 7, "")


@pytest.mark.skipif(WORLD.size == 1, reason="it needs a rank to wait for")
def test_no_rank_waits_for_the_first_to_end_its_job(folder):
    def work(index):
        (folder / str(index)).touch()
        for _ in range(3000 * (WORLD.rank == 0)):
            if len(list(folder.iterdir())) < 6:
                time.sleep(0.01)
        return len(list(folder.iterdir())) if WORLD.rank == 0 else 6

    assert shared_out(WORLD, work, 6, "") == [6] * 6


@pytest.mark.parametrize("ranks", [1, 2, 3, 5, 40])
def test_every_harmonic_has_one_rank_and_they_stay_in_order(ranks):
    shares = _shares(counts := [5, 9, 13], ranks)
    assert len(shares) == ranks
    for band, count in enumerate(counts):
        assert np.hstack([each[band] for each in shares if band in each]).tolist() == [
            *range(count)
        ]


@pytest.mark.parametrize("shape", [(30, 50), (50, 30), (20, 1)])
def test_the_shortcuts_of_a_linear_fit_agree_with_its_plain_formulas(shape):
    matrix, signal, ratios = RNG.normal(size=shape), RNG.normal(size=shape[0]), [0.01, 1, 100]
    for ratio, volume, misfit in zip(
        ratios, *ridge_path(matrix, signal, np.array(ratios)), strict=True
    ):
        covariance = np.eye(shape[0]) + ratio * matrix @ matrix.T
        assert volume == pytest.approx(np.linalg.slogdet(covariance)[1], rel=1e-6)
        assert misfit == pytest.approx(signal @ np.linalg.solve(covariance, signal), rel=1e-6)
    factors, damping = RNG.uniform(0.5, 2, shape[0]), np.where(np.arange(shape[1]) % 7, 0.3, 4.0)
    scaled = factors[:, None] * matrix
    plain = np.linalg.solve(scaled.T @ scaled + np.diag(1 + damping), -signal @ scaled)
    assert LeastSquares(matrix).rescaled(factors).damped(damping).step(signal) == pytest.approx(
        plain
    )


@pytest.mark.parametrize("has_span", [True, False])
def test_whitened_numbers_are_white_and_keep_all_that_a_body_can_change(has_span):
    span, shared, mix = (RNG.normal(size=each) for each in ((40, 12), (40, 5), (12, 12)))
    weights = RNG.uniform(0.5, 2, 40)
    causes = {"own": Columns(shared, np.arange(1.0, 6)), "mixed": Columns(span, mix)}
    whitener = Whitener(
        lambda values: weights * values,
        lambda matrix: matrix * weights,
        weights=weights,
        span=span if has_span else None,
        instrument=causes,
        model=[Columns(span)],
        unevenness=0.0,
        least_error=0.0,
        target=np.zeros(40),
        noise=1.0,
        wild=[],
    )
    errors = np.hstack([np.diag(1 / weights), shared * np.arange(1, 6), span @ mix])
    white, seen = whitener.of_derivatives(errors), whitener.of_derivatives(span)
    np.testing.assert_allclose(white @ white.T, np.eye(12 if has_span else 40), atol=1e-8)
    np.testing.assert_allclose(
        seen.T @ seen, span.T @ np.linalg.solve(errors @ errors.T, span), atol=1e-8
    )


def long_line(count):
    rows = [(a + 1, a, a + 1 + n, a + 2 + n) for n in range(1, 6) for a in range(count - 2 - n)]
    a, b, m, n = np.eye(count)[np.transpose(rows)]
    ground = idsm.Ground(np.column_stack([np.arange(count), 0.05 * np.arange(count)]))
    return idsm.ElectrodeData(ground, a - b, m - n, np.ones(len(rows)))


def test_stretches_hold_every_reading_of_a_long_line_and_leave_a_short_one_whole():
    assert not stretches.stretches_of(long_line(64))
    data = long_line(400)
    parts = stretches.stretches_of(data)
    assert max(each.data.electrodes.count for each in parts) <= stretches.SHORTEST
    middles = (abs(data.currents) + abs(data.weights)) @ np.arange(400) / 4
    for each in parts:
        assert set(np.flatnonzero((each.start <= middles) & (middles < each.end))) <= set(each.rows)
    assert [each.start for each in parts[1:]] == [each.end for each in parts[:-1]]


def test_a_body_on_the_border_of_two_stretches_has_one_row_and_leaves_no_seam(monkeypatch, folder):
    monkeypatch.setattr(stretches, "SHORTEST", 22)
    plan, model = long_line(36), idsm.models.Conductivity()
    (border,) = [each.end for each in stretches.stretches_of(plan)[:-1]]
    place, ground = (border, 0.05 * border - 1.1), plan.electrodes
    background = {"conductivity": "0.01 * exp(x / 36)"}
    exact = idsm.simulate(
        ground.mesh(cell_size=0.15), model, plan, [ball(place, 1e-3, 0.7)], background=background
    ).voltages
    noisy = exact * np.random.default_rng(1).normal(1, 0.01, len(exact))
    noisy[124] *= 3
    data = idsm.ElectrodeData(ground, plan.currents, plan.weights, noisy)
    result = idsm.reconstruct(ground.mesh(), model, data)
    (found,) = result.inclusions
    assert found.centroid == pytest.approx(place, abs=0.25)
    assert len(result.summary["stretch_borders"]) == len(result.summary["outlines"]) == 1
    assert result.summary["wild_readings"] == ["a=30 b=29 m=34 n=35"]
    assert result.summary["fit"]["rms"] < 0.02 and result.summary["trust"] == "sound"
    x, y = centres_of(result).T
    misses = np.log(whole(result, "conductivity_background") / 0.01) - x / 36
    assert abs(misses[y > 0.05 * x - 1.5]).max() < 0.15
    result.save(folder)
    assert len(idsm.Result.load(folder).tables["readings"]["used"]) == len(noisy)
