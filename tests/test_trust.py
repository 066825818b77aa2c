"""How far an answer may be trusted: its test of fit, its doubts, and its probabilities."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    FLUXES,
    QUICK,
    ROOT,
    adjacent,
    assert_finds,
    ball,
    boundary_data,
    centres_of,
    circle,
    disc,
    whole,
    write_case,
)

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import main
from idsm_fenicsx.findings.ridge import along_ridge
from idsm_fenicsx.search import hypotheses
from idsm_fenicsx.sensors.points.mistakes import MOST_LOADS

MODEL, RING = idsm.models.Conductivity(), idsm.Ring(count=16, width=0.16)
ROD = ball((0.4, 0.2), 0.2, 0.2)


def codes(result):
    summary = result.summary
    assert all(each["text"] in summary["warnings"] for each in summary["doubts"])
    assert (summary["trust"] == "sound") == (not summary["doubts"])
    return {each["code"] for each in summary["doubts"]}


def tank(truth, before=1.0, after=None, ring=RING, noise=2e-3):
    plan, rng = idsm.ElectrodeData(ring, *adjacent(16)), np.random.default_rng(0)
    voltages, reference = (
        idsm.simulate(
            disc(0.02, ring), MODEL, plan, each, background={"conductivity": value}
        ).voltages
        * rng.normal(1, noise, 208)
        for each, value in ((truth, after or before), ([], before))
    )
    return idsm.ElectrodeData(RING, plan.currents, plan.weights, voltages, reference=reference)


def at_points(truth, fluxes=FLUXES, background=1.0, noise=2e-3):
    plan = idsm.BoundaryData(circle(150), fluxes)
    values = idsm.simulate(
        disc(0.02), MODEL, plan, truth, background={"conductivity": background}
    ).values
    return idsm.BoundaryData(plan.points, FLUXES, np.random.default_rng(0).normal(values, noise))


def invert(data, **options):
    mesh = disc(0.05, RING) if isinstance(data, idsm.ElectrodeData) else disc(0.05)
    return idsm.reconstruct(mesh, MODEL, data, **options)


def test_a_plain_rod_is_sound_and_sure_and_its_figures_are_saved(folder):
    result = invert(tank([ROD]))
    assert not codes(result) and result.inclusions[0].probability > 0.99
    fit = result.summary["fit"]
    assert fit["used"] == 208 and 0.5 < fit["chi2"] < 2 and 0.001 < fit["rms"] < 0.004
    chance, distance = (
        whole(result, "conductivity_probability"),
        np.hypot(*(centres_of(result) - ROD.centre).T),
    )
    assert chance[distance < 0.12].min() > 0.9 and chance[distance > 0.3].max() < 0.1
    result.save(folder, picture=False)
    loaded = idsm.Result.load(folder)
    headers = [
        next(csv.reader((folder / loaded.summary["files"][name]).read_text().splitlines()))
        for name in ("inclusions", "candidates")
    ]
    assert headers[0] == headers[1] and headers[0][-2:] == ["note", "probability"]
    assert loaded.inclusions[0].probability == result.inclusions[0].probability


@pytest.mark.one_rank
def test_a_fading_object_goes_from_a_row_to_a_candidate_to_nothing(folder):
    seen = []
    for radius in np.geomspace(0.11, 0.03, 12):
        result = invert(at_points([ball((0.4, 0.2), 0.3, radius)], noise=0.02))
        near = [
            each.probability
            for each in (*result.inclusions, *result.candidates)
            if np.hypot(*np.subtract(each.centroid, (0.4, 0.2))) < 0.3
        ]
        assert all(each.probability >= 0.5 for each in result.inclusions)
        assert all(0.05 <= each.probability < 0.5 for each in result.candidates)
        seen.append(max(near, default=0.0))
        assert codes(result) == {"rival"} or not 0.1 < seen[-1] < 0.9
        if result.candidates:
            result.save(folder, picture=False)
            assert idsm.Result.load(folder).candidates == result.candidates
    assert seen[0] > 0.99 and seen[-1] < 0.3 and any(0.05 <= each < 0.5 for each in seen)


def test_a_very_uneven_body_is_fitted_and_not_refused():
    data = tank([ROD], "exp(1.3*sin(3*x + 1) + 1.1*cos(3*y - x))")
    assert_finds(invert(data), ROD.centre, within=0.08)


def test_an_object_is_found_in_an_uneven_change():
    result = invert(tank([ROD], after="exp(0.2*sin(2*y - x))"))
    assert result.summary["verdict"] == "inclusions" and not codes(result)
    assert_finds(result, ROD.centre)
    assert np.ptp(np.log(whole(result, "conductivity_background"))) > 0.25


def test_two_materials_side_by_side_are_no_inclusions_and_hide_none():
    halves = "1.5 + 0.5*sign(y + 0.3*x + 0.35)"
    result = invert(replace(tank([ROD], halves), reference=None))
    assert_finds(result, ROD.centre)
    x, y = centres_of(result).T
    true = 1.5 + 0.5 * np.sign(y + 0.3 * x + 0.35)
    assert np.mean(abs(np.log(whole(result, "conductivity_background") / true))) < 0.04


def test_clipped_readings_are_named_and_make_no_conductor():
    data = tank([ball((0.6, 0.3), 0.05, 0.2)])
    top = 1.03 * abs(data.reference).max()
    result = invert(replace(data, voltages=data.voltages.clip(-top, top)))
    assert "clipped" in codes(result)
    assert_finds(result, (0.6, 0.3))


def test_a_wrong_width_is_named_and_allowed_for():
    result = invert(tank([ROD], ring=replace(RING, width=0.3)))
    assert codes(result) == {"width"}
    assert_finds(result, ROD.centre, within=0.02)


def test_a_wrong_background_is_named_and_allowed_for():
    result = invert(at_points([ROD], background=1.3))
    assert "background" in codes(result)
    assert_finds(result, ROD.centre)


def test_a_wrong_flux_is_named():
    fluxes = [idsm.Experiment(flux="x + 0.3*(x^2 - y^2) + 0.2*y"), FLUXES[1]]
    assert "flux" in codes(invert(at_points([ROD], fluxes)))


def test_a_wrong_flux_among_many_is_named_though_only_some_are_suspected():
    formulas = [f"cos({1 + k % 4}*atan2(y, x) + {k})" for k in range(MOST_LOADS + 8)]
    stated = [idsm.Experiment(flux=each) for each in formulas]
    true = [*stated[:-1], idsm.Experiment(flux=f"{formulas[-1]} + 0.1*x")]
    fine, points = idsm.ellipse([1, 1], cell_size=0.025), circle(100)
    values = idsm.simulate(fine, MODEL, idsm.BoundaryData(points, true), [ROD], noise=0.02).values
    result = invert(idsm.BoundaryData(points, stated, values))
    (text,) = [each["text"] for each in result.summary["doubts"] if each["code"] == "flux"]
    assert f"of experiment {len(stated)} is another" in text
    assert_finds(result, ROD.centre)


def test_an_empty_answer_meets_the_test_of_fit_too():
    result = invert(tank([ROD]), count=0, contrast="high", bounds={"conductivity": (0.99, 5)})
    assert not result.inclusions or result.summary["verdict"] == "field"
    assert codes(result) & {"misfit", "mismatch"}


def test_a_search_that_runs_out_says_so(monkeypatch):
    monkeypatch.setattr(hypotheses, "BUDGET", 0)
    assert "unfinished" in codes(invert(boundary_data()))


def test_an_image_that_was_not_fitted_is_not_called_sound():
    assert codes(invert(boundary_data(), method=QUICK)) == {"unfitted"}


def test_strict_fails_only_what_is_not_sound(folder):
    case = str(write_case(folder))
    common = ["reconstruct", case, "--no-picture", "--out", str(folder / "out")]
    assert main(common) == 0 and main([*common, "--strict"]) == 3
    assert (folder / "out" / "summary.json").exists()
    sound = ["reconstruct", str(ROOT / "tests/release_0_3/wall"), "--out", str(folder / "wall")]
    assert main([*sound, "--no-picture", "--strict"]) == 0


def test_the_manual_lists_every_code():
    source = "".join(each.read_text() for each in (ROOT / "idsm_fenicsx").rglob("*.py"))
    used = set(re.findall(r'(?:doubt\(|yield \(?)\s*"([a-z]+)",', source))
    table = (ROOT / "docs/errors.md").read_text().partition("## Doubts")[2].partition("\n## ")[0]
    assert len(used) > 15 and used == set(re.findall(r"(?m)^\| `([a-z]+)` \|", table))


def test_a_slipped_decimal_in_the_width_is_doubted():
    data = tank([ROD], ring=replace(RING, width=0.25))
    narrow = replace(RING, width=0.025)
    result = idsm.reconstruct(disc(0.05, narrow), MODEL, replace(data, electrodes=narrow))
    assert "width" in codes(result)


@pytest.mark.one_rank
def test_a_ring_of_small_objects_is_not_thinned_out_one_by_one():
    """Most are found whole. The others are a field, and none has only some of its rows."""
    mesh, fields = idsm.ellipse([1, 1], electrodes=RING), 0
    for turn in (0.0, 0.1, 0.2, 0.3):
        places = 0.65 * np.exp(1j * (turn + np.arange(8) * np.pi / 4))
        data = tank([ball((each.real, each.imag), 0.1, 0.07) for each in places], noise=5e-3)
        result = idsm.reconstruct(mesh, MODEL, data)
        fields += (is_field := result.summary["verdict"] == "field")
        found = np.array([complex(*each.centroid) for each in result.inclusions])
        assert is_field or (len(found) == 8 and abs(found[:, None] - places).min(0).max() < 0.1)
    assert fields <= 1


def test_inclusions_that_stand_for_a_slightly_wrong_flux_are_doubted():
    """On an ellipse, a uniform field's flux is not x. Central inclusions mimic that but roughly."""
    norm, points = "sqrt(x^2 + y^2/0.4096)", circle(200) * [1, 0.8]
    true = [idsm.Experiment(flux=f"{each}/{norm}") for each in ("x", "1.25*y")]
    fine, plan = idsm.ellipse([1, 0.8], cell_size=0.014), idsm.BoundaryData(points, true)
    values = idsm.simulate(fine, MODEL, plan, [ball((0.03, -0.14), 0.25, 0.2)]).values
    stated = [idsm.Experiment(flux=each) for each in "xy"]
    data = idsm.BoundaryData(points, stated, np.random.default_rng(0).normal(values, 4e-3))
    assert "flux" in codes(idsm.reconstruct(idsm.ellipse([1, 0.8]), MODEL, data))


def test_a_slope_that_the_readings_barely_fix_does_not_shrink_an_inclusion_away(monkeypatch):
    shrinkings = []

    def pushed(blob, step, covariance, hidden):
        own = blob.prior().precision.diagonal() - blob.prior().excess
        loose = np.diag(1 / (own[[2, -1]] + 1e-3))
        radii, values = along_ridge(blob, np.array([-3.0, 0.0]), loose, hidden)
        shrinkings.append(np.median(radii))
        return radii - 10, values

    monkeypatch.setattr("idsm_fenicsx.findings.blobs.along_ridge", pushed)
    assert_finds(invert(at_points([ROD])), ROD.centre)
    assert -2 < min(shrinkings) < 0
