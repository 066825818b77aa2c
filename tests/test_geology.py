"""Interfaces, logs and bodies in the ground; and what a section cannot hold."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from helpers import assert_finds, ball, centres_of, remainder_order, whole, write
from scipy.special import eval_legendre
from test_ground import COUNT, LINE, MODEL, dipoles, plan_of

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import main
from idsm_fenicsx.domains.geometry import Geometry
from idsm_fenicsx.findings.fields import field_errors
from idsm_fenicsx.findings.posterior import Hypothesis, doubt_interfaces
from idsm_fenicsx.outputs.words import further
from idsm_fenicsx.parts.interface import Horizon
from idsm_fenicsx.parts.known import known_regions
from idsm_fenicsx.problem.assumptions import Assumptions
from idsm_fenicsx.search.fields import fields_of
from idsm_fenicsx.search.hypotheses import question_interfaces
from idsm_fenicsx.search.inversion import Inversion
from idsm_fenicsx.sensors.ground.layout import inverse_factors
from idsm_fenicsx.sensors.set_up import set_up
from idsm_fenicsx.support.reporting import collected_warnings


def surveyed(conductivity, truth=(), noise=0.01):
    plan, fine = plan_of(LINE, dipoles()), LINE.mesh(cell_size=0.5 * LINE.cell_size)
    exact = idsm.simulate(fine, MODEL, plan, truth, background={"conductivity": conductivity})
    factors = np.random.default_rng(0).normal(1, noise, len(exact.voltages))
    return replace(plan, voltages=exact.voltages * factors)


def bedrock(x):
    return np.where(-x[1] < 1 + 0.05 * x[0].clip(0, COUNT), 0.03, 0.004)


def section(result):
    return centres_of(result), np.log10(whole(result, "conductivity"))


def test_a_dipping_bedrock_is_found_unasked_and_its_band_holds_it():
    result = idsm.reconstruct(LINE.mesh(), MODEL, surveyed(bedrock))
    (top,) = result.summary["interfaces"]
    x, depth, error = (np.array(top[name])[15:-15] for name in ("x", "depth", "depth_error"))
    assert np.mean(abs(depth / (1 + 0.05 * x) - 1)) < 0.15
    assert np.mean(abs(depth - 1 - 0.05 * x) < 2 * error) > 0.8 and error.max() < 0.5
    assert not result.inclusions and result.summary["trust"] == "sound"
    said = further(result.summary)[0]
    assert "deep" in said and "times as resistive" in said


@pytest.mark.parametrize(("weight", "doubts"), [(0.05, 0), (0.4, 1)])
def test_a_rival_with_other_interfaces_widens_the_errors_and_is_a_doubt(weight, doubts):
    with set_up(Geometry(LINE.mesh(), LINE), MODEL, surveyed(bedrock), Assumptions()) as problem:
        fitter = Inversion.of(problem)
        smooth = [*fitter.certain_parts(), *fields_of(fitter)]
        horizon = Horizon.at(fitter.body, 0, 1.3 / problem.geometry.radius, -1.0)
        winner, rival = fitter.trial(smooth), fitter.trial([*smooth, horizon])
        both = [Hypothesis(winner, 1 - weight, []), Hypothesis(rival, weight, [])]
        added = (field_errors(both) ** 2 - field_errors(both[:1]) ** 2)[0] / problem.background**2
        with collected_warnings() as said:
            doubt_interfaces(both)
    assert horizon.logs.size == 0 or np.ptp(horizon.logs) > 0.5
    np.testing.assert_allclose(added.ravel(), weight * horizon.logs**2, atol=1e-9)
    assert [each.code for each in said] == ["rival"] * doubts
    assert all("with 1 interface" in each and "40%" in each for each in said)


@pytest.mark.parametrize(("count", "doubts"), [(0, ["contradicted"]), (1, [])])
def test_a_given_count_of_interfaces_is_kept_and_compared_with_the_readings(count, doubts):
    summary = idsm.reconstruct(LINE.mesh(), MODEL, surveyed(bedrock), interfaces=count).summary
    assert len(summary.get("interfaces", [])) == count
    assert [each["code"] for each in summary["doubts"]] == doubts


def test_a_second_search_under_a_given_count_adds_to_the_rivals(monkeypatch):
    searches = []

    def question(found, *rest):
        searches.extend([found, question_interfaces(found, *rest)])
        return searches[-1]

    monkeypatch.setattr("idsm_fenicsx.runs.job.question_interfaces", question)
    idsm.reconstruct(LINE.mesh(), MODEL, surveyed(bedrock), interfaces=0)
    before, after = searches
    assert set(before.trials) < set(after.trials)


def test_a_known_regions_value_is_a_mean_over_its_volume_on_a_graded_mesh():
    with set_up(Geometry(LINE.mesh(), LINE), MODEL, surveyed(0.01), Assumptions()) as problem:
        body = Inversion.of(problem).body
        depths = -body.centres[:, 1]
        (region,) = known_regions(body, [(0, np.ones(len(depths)), None)])
        mean = replace(region, start=1 + depths).mean_value(body)
        deepest = body.geometry.comm.allreduce(depths.max(), MPI.MAX)
    assert mean == pytest.approx(1 + deepest / 2, rel=0.2)


def test_a_fault_is_one_interface_and_no_body():
    data = surveyed(lambda x: np.where(x[0] < 11.3, 0.03, 0.004))
    result = idsm.reconstruct(LINE.mesh(), MODEL, data)
    (fault,) = result.summary["interfaces"]
    assert np.median(fault["x"]) == pytest.approx(11.3, abs=0.5) and not result.inclusions
    said = further(result.summary)[0]
    assert "a fault from x = 11" in said and "times as resistive" in said


def test_a_steel_pipe_gets_its_row():
    data = surveyed(0.01, [ball((9.0, -1.2), 100.0, 0.4)])
    result = idsm.reconstruct(LINE.mesh(), MODEL, data)
    assert_finds(result, (9.0, -1.2), within=0.4)
    assert result.inclusions[0].value > 0.03


def test_offsets_between_spacings_make_no_stripes():
    data, spans = surveyed(0.01, noise=0.005), np.ptp(dipoles(), axis=1)
    offsets = np.random.default_rng(1).normal(1, 0.02, COUNT)[spans]
    result = idsm.reconstruct(LINE.mesh(), MODEL, replace(data, voltages=data.voltages * offsets))
    assert np.ptp(section(result)[1]) < 0.1
    assert not result.inclusions and not result.summary.get("interfaces")


def test_a_noisy_line_with_negative_readings_is_imaged():
    data = surveyed(bedrock, noise=0.1)
    data.voltages[[3, 40, 77]] *= -1
    result = idsm.reconstruct(LINE.mesh(), MODEL, data)
    centres, logs = section(result)
    assert np.median(abs(logs - np.log10(bedrock(centres.T)))) < 0.25
    assert result.summary["fit"]["used"] <= len(data.voltages) - 3


def test_a_log_is_followed_where_the_readings_are_blind():
    def truth(x):
        return np.where((x[1] < -3) & (x[1] > -4), 0.002, 0.01)

    depths, data = np.arange(0.2, 4.6, 0.1), surveyed(truth, noise=0.02)
    log = idsm.Log(place=9.0, depths=depths, resistivities=1 / truth([0, -depths]))
    misses = []
    for logs in ([], [log]):
        centres, found = section(idsm.reconstruct(LINE.mesh(), MODEL, data, logs=logs))
        near = np.linalg.norm(centres - [9, -3.5], axis=1) < 0.35
        misses.append(abs(found[near].mean() - np.log10(0.002)))
    assert misses[1] < 0.25 < misses[0]


def test_a_logged_depth_ties_the_interface():
    log = idsm.Log(place=9.0, interfaces=[1.45], error=0.01)
    result = idsm.reconstruct(LINE.mesh(), MODEL, surveyed(bedrock, noise=0.05), logs=[log])
    (top,) = result.summary["interfaces"]
    assert np.interp(9, top["x"], top["depth"]) == pytest.approx(1.45, abs=0.04)


def test_the_derivatives_of_a_horizon_and_of_logs_are_of_second_order():
    log = idsm.Log(place=9.0, depths=[1.0, 2.0], resistivities=[50.0, 200.0], interfaces=[1.5])
    given, data = Assumptions(logs=[log]), surveyed(bedrock)
    with set_up(Geometry(LINE.mesh(), LINE), MODEL, data, given) as problem:
        fitter = Inversion.of(problem)
        horizon = Horizon.at(fitter.body, 0, 1.3 / problem.geometry.radius, -1.0)
        trial = fitter.trial([*fitter.certain_parts(), *fields_of(fitter), horizon])
        assert remainder_order(trial) > 1.8 and remainder_order(trial, part=horizon) > 1.8


def test_phases_on_a_line_give_a_susceptance():
    model, plan = idsm.models.Admittivity(), plan_of(LINE, dipoles()[::2])
    background = {"conductivity": 0.01, "susceptance": 2e-4}
    data = idsm.simulate(LINE.mesh(), model, plan, [], background=background)
    noise = np.random.default_rng(0).normal(size=(2, len(data.voltages))).T @ [0.01, 0.001j]
    result = idsm.reconstruct(
        LINE.mesh(), model, replace(data, voltages=data.voltages * (1 + noise))
    )
    assert np.median(whole(result, "susceptance")) == pytest.approx(2e-4, rel=0.1)


def test_the_sampled_image_of_layers_is_a_section():
    method = idsm.Method(refine=False)
    centres, logs = section(idsm.reconstruct(LINE.mesh(), MODEL, surveyed(bedrock), method=method))
    seen = (abs(centres[:, 0] - 9.5) < 6) & (centres[:, 1] > -3)
    assert np.mean(abs(logs - np.log10(bedrock(centres.T)))[seen]) < 0.2


def test_a_series_shows_a_wetting_as_a_field_though_a_survey_lacks_readings():
    wetted = surveyed(
        lambda x: 0.01 * (1 + 0.8 * np.exp(x[1] / 1.5)) * (1 + 0.01 * x[0].clip(0, 20))
    )
    dry = idsm.simulate(LINE.mesh(), MODEL, wetted, [], background={"conductivity": 0.01}).voltages
    with idsm.Tracker(LINE.mesh(), MODEL, replace(wetted, reference=dry)) as tracker:
        noise = np.random.default_rng(5).normal(1, 0.01, len(dry))
        assert tracker.update(dry * noise).verdict == "empty"
        frame = tracker.update(np.where(np.arange(len(dry)) % 7, wetted.voltages, np.nan))
    assert frame.verdict == "field" and frame.trust == "sound"


def test_a_logged_interface_that_the_readings_do_not_show_is_doubted():
    log = idsm.Log(place=9.0, interfaces=[2.0])
    result = idsm.reconstruct(LINE.mesh(), MODEL, surveyed(0.01), logs=[log])
    (top,) = result.summary["interfaces"]
    assert np.interp(9, top["x"], top["depth"]) == pytest.approx(2.0, rel=0.2)
    assert [each["code"] for each in result.summary["doubts"]] == ["contradicted"]


@pytest.mark.parametrize(("depth", "doubts"), [(1.45, set()), (0.7, {"contradicted"})])
def test_a_logged_depth_is_compared_with_the_readings(depth, doubts):
    log = idsm.Log(place=9.0, interfaces=[depth], error=0.02)
    result = idsm.reconstruct(LINE.mesh(), MODEL, surveyed(bedrock), logs=[log])
    assert {each["code"] for each in result.summary["doubts"]} & {"contradicted"} == doubts


def test_apparent_resistivities_on_a_slope_take_distances_along_it():
    points = np.arange(4.0)[:, None] * [1.6, 1.2]
    factors = 1 / inverse_factors(
        points, points * [1, 0], np.array([[1, 0, 0, -1]]), np.array([[0, 1, -1, 0]])
    )
    assert factors == pytest.approx([2 * np.pi * 2])


def test_a_plan_takes_its_noise_without_a_file(folder):
    text = 'domain.ground = true\nmodel.name = "conductivity"\n'
    text += "electrodes = { count = 12, spacing = 1.0 }\n"
    limits = []
    for noise in (0.01, 0.1):
        case = write(folder / "plan.toml", f"{text}data.noise = {noise}")
        limits.append(idsm.Case(case).file.planned_noise)
        assert main(["check", str(case), "--no-picture", "--out", str(folder / "check")]) == 0
    assert limits == [0.01, 0.1]


def test_a_survey_from_the_other_end_of_its_reference_is_doubted():
    before, after = (surveyed(0.01, [ball((x, -1.6), 5e-4, 0.9)]) for x in (6.0, COUNT - 7.0))
    result = idsm.reconstruct(LINE.mesh(), MODEL, replace(after, reference=before.voltages))
    assert "wiring" in {each["code"] for each in result.summary["doubts"]}


def test_a_conductor_past_the_end_makes_no_cavity_under_the_line():
    result = idsm.reconstruct(LINE.mesh(), MODEL, surveyed(0.01, [ball((-1.3, -1.1), 0.5, 0.9)]))
    assert not [each for each in result.inclusions if each.centroid[0] > 0.5]


def test_a_ball_has_no_cavity_beneath_it():
    plan, to = plan_of(LINE, dipoles()), np.arange(COUNT) - 9 + 2j
    cosine, product = np.cos(np.angle(to[:, None] / to)), abs(to[:, None] * to)
    table = 0.5 / (abs(to[:, None] - to) + np.eye(COUNT))
    for n in range(1, 30):  # the series for a perfect conductor of radius 1.2
        table -= 1.2 ** (2 * n + 1) / product ** (n + 1) * eval_legendre(n, cosine)
    exact = np.einsum("ri,ij,rj->r", plan.currents, table, plan.weights) * 100 / np.pi
    voltages = exact * np.random.default_rng(0).normal(1, 0.015, len(exact))
    (found,) = idsm.reconstruct(LINE.mesh(), MODEL, replace(plan, voltages=voltages)).inclusions
    assert found.value > 0.01 and found.centroid[0] == pytest.approx(9, abs=0.3)
