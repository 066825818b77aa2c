"""From simulated readings back to the inclusions, with nothing tuned."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    FLUXES,
    MODELS,
    QUICK,
    RING,
    all_pairs,
    assert_finds,
    ball,
    boundary_data,
    circle,
    disc,
    electrode_data,
    warned,
    whole,
)

import idsm_fenicsx as idsm

EIT = idsm.models.Conductivity()
FOUR = [*FLUXES, idsm.Experiment(flux="x*y"), idsm.Experiment(flux="x^2 - y^2")]


@pytest.mark.parametrize("name", MODELS)
def test_every_model_finds_an_inclusion_with_honest_error_bars(name):
    model, _, coefficient, value = MODELS[name]
    result = idsm.reconstruct(disc(0.06), model, boundary_data(name))
    assert_finds(result, (0.4, 0.2))
    (found,) = result.inclusions
    assert found.coefficient == coefficient
    assert abs(found.value - value) < 3 * found.value_error
    assert found.value_error < max(value, 1) or "trade off" in found.note
    assert abs(found.size - np.pi * 0.25**2) < 3 * found.size_error
    assert found.size_error < (1.5 if "trade off" in found.note else 1) * found.size
    assert 0 < max(found.centroid_error) < 0.05
    assert not result.summary["warnings"]


def test_both_signs_are_found_without_bounds():
    truth = [ball((-0.4, -0.2), 4), ball((0.4, 0.3), 0.25)]
    data = idsm.simulate(disc(0.025), EIT, idsm.BoundaryData(circle(150), FOUR), truth, noise=0.02)
    result = idsm.reconstruct(disc(0.05), EIT, data)
    assert_finds(result, (-0.4, -0.2), (0.4, 0.3), within=0.02)
    assert sorted(each.value for each in result.inclusions) == pytest.approx([0.25, 4], rel=0.3)
    assert set(whole(result, "conductivity_class")) == {-1, 0, 1}


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("refine", [True, False])
def test_an_empty_body_gives_nothing(refine, noise):
    data = idsm.simulate(disc(0.025), EIT, idsm.BoundaryData(circle(150), FOUR), [])
    data = replace(
        data, values=data.values + noise * np.random.default_rng(0).normal(size=data.values.shape)
    )
    result = idsm.reconstruct(disc(0.06), EIT, data, method=idsm.Method(refine=refine))
    assert (result.summary["verdict"], result.inclusions) == ("empty", [])


def test_a_mesh_that_is_too_coarse_is_called_so():
    assert warned(
        idsm.reconstruct(disc(0.3), EIT, boundary_data(), method=QUICK), "Refine the mesh"
    )


def test_other_units_give_the_same_image():
    data, scale, conductivity = boundary_data(), 150.0, 2e-4
    scaled = replace(data, points=scale * data.points, values=data.values * scale**2 / conductivity)
    mesh = idsm.ellipse([scale, scale], cell_size=0.06 * scale)
    ours = idsm.reconstruct(mesh, EIT, scaled, background={"conductivity": conductivity})
    plain = idsm.reconstruct(disc(0.06), EIT, data)
    image = "conductivity_sampled"
    np.testing.assert_allclose(whole(ours, image) / conductivity, whole(plain, image), atol=1e-4)
    assert ours.inclusions[0].value / conductivity == pytest.approx(
        plain.inclusions[0].value, rel=2e-3
    )


def test_rounding_does_not_move_the_fit():
    data = boundary_data()
    nudge = 1 + 1e-12 * np.random.default_rng(0).normal(size=data.values.shape)
    one, other = (
        idsm.reconstruct(disc(0.06), EIT, each).inclusions[0].value
        for each in (data, replace(data, values=data.values * nudge))
    )
    assert one == pytest.approx(other, rel=1e-4)


def test_a_value_that_trades_off_with_size_is_right_in_the_median_of_the_noise():
    """One draw of the noise in eight puts it off by 0.1 or more, well inside its interval."""
    plan, truth = idsm.BoundaryData(circle(150), FLUXES), [ball((0.4, 0.2), 0.2)]
    draws = (idsm.simulate(disc(0.025), EIT, plan, truth, noise=0.02, seed=n) for n in range(7))
    found = [idsm.reconstruct(disc(0.06), EIT, each).inclusions[0] for each in draws]
    assert np.median([each.value for each in found]) == pytest.approx(0.2, abs=0.04)
    assert all(each.value_interval[0] < 0.2 < each.value_interval[1] for each in found)


def test_missing_and_wild_readings_an_offset_and_an_unmeasured_arc():
    data = boundary_data()
    values = data.values + 3.0
    values[100:130], values[::7, 0], values[20, 1] = np.nan, np.nan, 9.0
    result = idsm.reconstruct(disc(0.06), EIT, replace(data, values=values))
    assert_finds(result, (0.4, 0.2))
    assert len(result.summary["wild_readings"]) == 1
    assert warned(result, "experiment 2 at")


def test_a_reference_cancels_sensor_errors_and_drift_is_no_inclusion():
    data = boundary_data()
    errors = 0.05 * np.random.default_rng(0).normal(size=data.values.shape)
    reference = idsm.simulate(disc(0.025), EIT, data, []).values
    data = replace(data, values=1.04 * data.values + errors, reference=reference + errors)
    assert_finds(idsm.reconstruct(disc(0.06), EIT, data), (0.4, 0.2))


@pytest.mark.parametrize("centres", [[], [(0.4, 0.2)]])
def test_a_background_that_is_a_little_wrong_is_no_inclusion(centres):
    truth, plan = [ball(centre, 0.2) for centre in centres], idsm.BoundaryData(circle(150), FOUR)
    data = idsm.simulate(disc(0.025), EIT, plan, truth, background={"conductivity": 1.04})
    data = replace(
        data, values=data.values + 1e-3 * np.random.default_rng(0).normal(size=data.values.shape)
    )
    result = idsm.reconstruct(disc(0.05), EIT, data)
    assert_finds(result, *centres)
    assert warned(result, "common factor")


def test_a_background_that_varies():
    background = {"conductivity": "2 + x"}
    data = idsm.simulate(
        disc(0.025),
        EIT,
        boundary_data(),
        [ball((0.4, 0.2), 0.5)],
        background=background,
        noise=0.02,
    )
    assert_finds(idsm.reconstruct(disc(0.06), EIT, data, background=background), (0.4, 0.2))


def test_a_smooth_truth_is_called_smooth():
    smooth = {"conductivity": "1 + 0.3*sin(2*x + y)"}
    data = idsm.simulate(
        disc(0.025), EIT, idsm.BoundaryData(circle(150), FOUR), [], background=smooth
    )
    data = replace(
        data, values=data.values + 2e-3 * np.random.default_rng(0).normal(size=data.values.shape)
    )
    assert warned(idsm.reconstruct(disc(0.08), EIT, data), "smooth")


def test_bounds_that_exclude_the_truth_are_doubted_by_name():
    data = boundary_data()
    result = idsm.reconstruct(disc(0.08), EIT, data, bounds={"conductivity": (1, 5)})
    assert result.summary["trust"] != "sound" and warned(result, "model.bounds")


def test_a_net_flux_is_removed_with_a_warning():
    data = boundary_data()
    shifted = replace(data, experiments=[idsm.Experiment(flux="x + 0.5"), FLUXES[1]])
    ours, plain = (idsm.reconstruct(disc(0.1), EIT, each, method=QUICK) for each in (shifted, data))
    assert warned(ours, "net flux")
    np.testing.assert_allclose(whole(ours, "conductivity"), whole(plain, "conductivity"), atol=1e-8)


@pytest.mark.parametrize("weight", ["distance", "fundamental"])
def test_the_classical_index_peaks_near_the_inclusion(weight):
    result = idsm.reconstruct(
        disc(0.06), EIT, boundary_data(noise=0), method=idsm.Method(name="dsm", weight=weight)
    )
    assert whole(result, "index").max() == 1
    assert result.inclusions[0].value < 1
    np.testing.assert_allclose(result.inclusions[0].centroid, (0.4, 0.2), atol=0.25)


def test_electrodes_fit_the_background_and_set_a_wild_reading_aside():
    data = electrode_data()
    voltages = 0.01 * data.voltages
    voltages[5] *= 1.5
    result = idsm.reconstruct(
        disc(0.05, RING), EIT, replace(data, voltages=voltages, reference=0.01 * data.reference)
    )
    assert_finds(result, (0.4, 0.2), within=0.02)
    assert result.summary["settings"]["model"]["background"]["conductivity"] == pytest.approx(
        100, rel=0.01
    )
    assert result.summary["wild_readings"] == ["a=1 b=2 m=6 n=7"]


@pytest.mark.parametrize(("refine", "within"), [(True, 0.05), (False, 0.25)])
def test_a_known_high_contrast_fixes_the_sizes(refine, within):
    truth = [ball((-0.4, -0.2), 1e3, 0.25), ball((0.45, 0.3), 1e-3, 0.2)]
    data = idsm.simulate(
        disc(0.025, RING), EIT, idsm.ElectrodeData(RING, *all_pairs(12)), truth, noise=0.01
    )
    result = idsm.reconstruct(
        disc(0.05, RING), EIT, data, contrast="high", method=idsm.Method(refine=refine)
    )
    assert_finds(result, (-0.4, -0.2), (0.45, 0.3), within=0.4 * within)
    sizes = sorted(each.size for each in result.inclusions)
    assert sizes == pytest.approx(np.pi * np.array([0.2, 0.25]) ** 2, rel=within)


def test_an_effect_below_one_cell_of_high_contrast_still_shows():
    data = idsm.simulate(
        disc(0.025), EIT, idsm.BoundaryData(circle(150), FOUR), [ball((0.4, 0.2), 0.97)]
    )
    data = replace(data, reference=idsm.simulate(disc(0.025), EIT, data, []).values)
    result = idsm.reconstruct(
        disc(0.1), EIT, data, contrast="high", method=idsm.Method(refine=False)
    )
    assert_finds(result, (0.4, 0.2), within=0.2)


def test_drift_of_water_and_contacts_and_a_bad_channel_are_no_inclusions():
    rng = np.random.default_rng(0)
    plans = (
        idsm.ElectrodeData(RING, *all_pairs(12), contact=0.01 * rng.uniform(0.7, 1.4, 12))
        for _ in range(2)
    )
    before, after = (
        idsm.simulate(disc(0.025, RING), EIT, plan, [], background={"conductivity": water}).voltages
        for plan, water in zip(plans, (1.0, 1.06), strict=True)
    )
    after = after + 1e-4 * rng.normal(size=144) * np.tile([30] + [1] * 11, 12)
    data = replace(electrode_data(), voltages=after, reference=before)
    result = idsm.reconstruct(disc(0.05, RING), EIT, data)
    assert (result.summary["verdict"], result.inclusions) == ("empty", [])


def test_electrodes_without_a_reference_work_with_a_warning():
    result = idsm.reconstruct(disc(0.04, RING), EIT, replace(electrode_data(), reference=None))
    assert warned(result, "no reference")
    assert_finds(result, (0.4, 0.2))


@pytest.mark.parametrize("name", ["conductivity-potential", "nonsmooth", "tracer"])
def test_electrodes_serve_other_models(name):
    model, _, coefficient, value = MODELS[name]
    currents, weights = all_pairs(12)
    plan = idsm.ElectrodeData(
        RING, 5 * (currents + np.roll(currents, 1, axis=1))[:72], weights[:72], contact=0.01
    )
    truth = [ball((0.4, 0.2), 3 * value, coefficient=coefficient)]
    data = idsm.simulate(disc(0.04, RING), model, plan, truth, noise=0.01)
    assert_finds(idsm.reconstruct(disc(0.08, RING), model, data), (0.4, 0.2), within=0.08)


def ball_data(name):
    model, experiments, coefficient, value = MODELS[name]
    points = np.random.default_rng(0).normal(size=(400, 3))
    experiments = (
        [*experiments, idsm.Experiment(flux="z")] if experiments is FLUXES else experiments
    )
    plan = idsm.BoundaryData(points / np.linalg.norm(points, axis=1)[:, None], experiments)
    fine = idsm.ellipse([1, 1, 1], cell_size=0.1)
    data = idsm.simulate(
        fine, model, plan, [ball((0.4, 0.2, -0.1), value, 0.35, coefficient)], noise=0.02
    )
    return replace(data, reference=idsm.simulate(fine, model, plan, []).values)


@pytest.mark.parametrize("name", list(MODELS)[:5])
def test_every_model_works_in_3d(name):
    result = idsm.reconstruct(
        idsm.ellipse([1, 1, 1], cell_size=0.18), MODELS[name][0], ball_data(name)
    )
    assert_finds(result, (0.4, 0.2, -0.1), within=0.08)


@pytest.mark.parametrize("weight", ["distance", "fundamental"])
def test_the_classical_method_works_in_3d(weight):
    mesh, method = idsm.ellipse([1, 1, 1], cell_size=0.18), idsm.Method(name="dsm", weight=weight)
    result = idsm.reconstruct(mesh, EIT, ball_data("conductivity"), method=method)
    np.testing.assert_allclose(result.inclusions[0].centroid, (0.4, 0.2, -0.1), atol=0.3)
