"""Real instruments and bodies: what is calibrated, and the verdict when nothing fits."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import WORLD, adjacent, assert_finds, ball, centres_of, circle, disc, warned, whole

import idsm_fenicsx as idsm
from idsm_fenicsx.domains.placement import as_patches
from idsm_fenicsx.runs import cost

EIT, RING = idsm.models.Conductivity(), idsm.Ring(count=16, width=0.15)
PLAN, PLACE = idsm.ElectrodeData(RING, *adjacent(16)), (0.4, 0.2)
ROD = [ball(PLACE, 0.1, 0.2)]


def noisy(data, level=1e-3):
    rng = np.random.default_rng(0)
    voltages, reference = (
        each * rng.normal(1, level, len(each)) for each in (data.voltages, data.reference)
    )
    return replace(data, voltages=voltages, reference=reference)


def measured(truth=ROD, plan=PLAN, model=EIT, **keys):
    return noisy(idsm.simulate(disc(0.025, RING), model, plan, truth, **keys))


@cache
def tank():
    return measured()


def both(change):
    return replace(tank(), voltages=change(tank().voltages), reference=change(tank().reference))


def invert(data, model=EIT, **keys):
    return idsm.reconstruct(disc(0.06, RING), model, data, **keys)


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (np.negative, "opposite sign"),
        (lambda v: v * np.exp(0.6j), "34.4°"),
        (lambda v: 1e-14 * v, None),
        (lambda v: v * np.exp(np.random.default_rng(1).normal(0, 0.5, 208)), "own gain"),
    ],
    ids=["sign", "phase", "units", "gains"],
)
def test_the_instruments_conventions_are_found_and_reported(change, note):
    result = invert(both(change))
    assert_finds(result, PLACE, within=0.03)
    assert note is None or note in " ".join(result.summary["notes"])
    assert not result.summary["warnings"]


def test_a_dead_channel_is_set_aside_and_named():
    result = invert(both(lambda v: v * (PLAN.weights[:, 4] != 1)))
    assert_finds(result, PLACE, within=0.02)
    assert warned(result, "13 readings of the reference as dead")
    assert result.summary["calibration"]["misfit"] < 0.01


def test_a_leak_of_one_electrodes_common_mode_is_no_inclusion():
    unit = np.eye(16)
    spokes = unit[:-1] - unit[-1]
    currents, weights = np.repeat(spokes, 15, axis=0), np.tile(unit[:-1] - unit[1:], (15, 1))
    leaky = weights + 0.08 * weights[:, [5]] * (unit[5] - unit[-1])
    data = measured([ball((-0.2, 0.1), 50, 0.35)], idsm.ElectrodeData(RING, currents, leaky))
    assert_finds(invert(replace(data, weights=weights)), (-0.2, 0.1), within=0.03)


def test_misplaced_electrodes_are_moved_back():
    shifts = np.random.default_rng(2).uniform(-0.08, 0.08, 16)
    angles = 2 * np.pi * np.arange(16) / 16 + shifts - shifts.mean()
    true = idsm.Patches(np.column_stack([np.cos(angles), np.sin(angles)]), width=RING.width)
    result = invert(replace(measured(plan=replace(PLAN, electrodes=true)), electrodes=RING))
    assert_finds(result, PLACE, within=0.04)
    assert np.corrcoef(result.summary["calibration"]["electrode_shifts"], shifts)[0, 1] > 0.9


def test_a_layered_wall_is_calibrated():
    wall = {"conductivity": lambda x: np.where(np.hypot(x[0], x[1]) > 0.85, 3.0, 1.0)}
    result = invert(measured(background=wall))
    assert_finds(result, PLACE)
    assert "uneven background" in " ".join(result.summary["notes"])


def test_a_long_body_has_its_conductivity_per_length():
    result = invert(measured(plan=replace(PLAN, tall=idsm.Tall(np.inf))))
    assert_finds(result, PLACE, within=0.02)
    assert result.summary["settings"]["model"]["background"]["conductivity"] == pytest.approx(
        1, rel=0.03
    )


def shuffled(values):
    return np.random.default_rng(0).permutation(values)


def other_drive():
    unit = np.eye(16)
    drives, reads = unit - np.roll(unit, 3, axis=1), unit - np.roll(unit, 1, axis=1)
    plan = idsm.ElectrodeData(RING, np.repeat(drives, 16, axis=0), np.tile(reads, (16, 1)))
    return replace(measured(plan=plan), currents=np.repeat(reads, 16, axis=0))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: both(shuffled), ""),
        (lambda: replace(tank(), voltages=shuffled(tank().voltages)), "same protocol and order"),
        (lambda: replace(tank(), voltages=1e-6 * shuffled(tank().voltages)), "instrument on"),
        (other_drive, "drive = 3"),
    ],
    ids=["both scrambled", "data scrambled", "switched off", "another drive"],
)
def test_readings_of_no_such_body_are_unexplained(make, cause):
    result = invert(make())
    assert (result.summary["verdict"], result.inclusions) == ("unexplained", [])
    assert warned(result, cause)
    assert np.ptp(whole(result, "conductivity")) == 0


def test_two_cables_that_were_swapped_throughout_are_put_back():
    order = [*range(3), 7, 4, 5, 6, 3, *range(8, 16)]
    crossed = replace(PLAN, currents=PLAN.currents[:, order], weights=PLAN.weights[:, order])
    result = invert(replace(measured(plan=crossed), currents=PLAN.currents, weights=PLAN.weights))
    assert_finds(result, PLACE, within=0.03)
    assert warned(result, "4 and 8")


def test_swapped_data_and_reference_are_named():
    swapped = replace(tank(), voltages=tank().reference, reference=tank().voltages)
    assert warned(invert(swapped), "swapped")


def test_a_smooth_change_is_a_field_with_its_values():
    hill, dip = "exp(-((x - 0.3)^2 + y^2)/0.25)", "exp(-((x + 0.5)^2 + (y - 0.4)^2)/0.1)"
    bump = {"conductivity": f"1 + 0.6*{hill} - 0.3*{dip}"}
    after = idsm.simulate(disc(0.025, RING), EIT, PLAN, [], background=bump).voltages
    result = invert(noisy(replace(measured([]), voltages=after), 1e-4))
    assert result.summary["verdict"] == "field"
    assert whole(result, "conductivity").max() == pytest.approx(1.6, rel=0.15)
    hills = [each.centroid for each in result.inclusions if each.value > 1]
    assert hills == [pytest.approx((0.3, 0), abs=0.2)]


def test_the_blind_radius_parts_what_is_reported_from_what_is_not():
    def found(truth):
        return invert(noisy(measured(truth), 5e-3))

    empty = found([])
    radius = whole(empty, "conductivity_blind").max()  # in the middle
    assert empty.summary["verdict"] == "empty"
    assert empty.summary["blind_radius"]["conductivity"]["largest"] == pytest.approx(radius)
    assert [len(found([ball((0, 0), 2, k * radius)]).inclusions) for k in (0.4, 2)] == [0, 1]


def test_a_triangle_gets_its_corners():
    corners = 0.35 * circle(3)
    truth = idsm.Shape(shape="polygon", centre=(0.35, 0.1), vertices=corners.tolist(), value=1e-3)
    data = noisy(idsm.simulate(disc(0.015, RING), EIT, PLAN, [truth]), 2e-4)
    result = idsm.reconstruct(disc(0.03, RING), EIT, data, contrast="high")
    centres = centres_of(result)
    found, true = whole(result, "conductivity_class") < 0, truth.contains(centres)
    assert (found & true).sum() / (found | true).sum() > 0.88


def test_admittivity_keeps_its_coefficients_apart_and_pins_one_on_request():
    model, water = idsm.models.Admittivity(), {"conductivity": 1.0, "susceptance": 0.1}
    truth = [ball(PLACE, 0.2, 0.22, "conductivity"), ball((-0.4, -0.3), 1.5, 0.22, "susceptance")]
    data = measured(truth, model=model, background=water)
    turned = replace(
        data, voltages=data.voltages * np.exp(0.3j), reference=data.reference * np.exp(0.3j)
    )
    result = invert(turned, model, background=water)
    assert [each.coefficient for each in result.inclusions] == ["conductivity", "susceptance"]
    assert [each.value for each in result.inclusions] == pytest.approx([0.2, 1.5], rel=0.3)
    pinned = invert(
        data, model, bounds={"susceptance": (0.1, 0.1)}, method=idsm.Method(refine=False)
    )
    assert np.ptp(whole(pinned, "susceptance")) == 0


def test_an_absorber_and_a_scatterer_through_fibres_of_unknown_gain():
    model, fibres = idsm.models.Optical(), 30 * circle(24)
    plan = idsm.OptodeData(fibres[::2], fibres[1::2], np.argwhere(np.ones((12, 12))), frequency=1e8)
    truth = [ball((14, 6), 0.03, 6, "absorption"), ball((-12, -10), 2.5, 6, "scattering")]
    data, rng = (
        idsm.simulate(idsm.ellipse([30, 30], cell_size=0.7), model, plan, truth),
        np.random.default_rng(0),
    )
    gains = np.outer(*np.exp(rng.normal(0, 0.3, (2, 12)) + 0.2j * rng.normal(size=(2, 12)))).ravel()
    noise = np.exp(3e-3 * (rng.normal(size=144) + 1j * rng.normal(size=144)))
    data = replace(data, values=gains * noise * data.values, reference=gains * data.reference)
    result = idsm.reconstruct(idsm.ellipse([30, 30], cell_size=1.6), model, data)
    assert [each.coefficient for each in result.inclusions] == ["absorption", "scattering"]
    assert_finds(result, (14, 6), (-12, -10), within=1.5)


def test_a_prescribed_state_and_its_flux_show_an_inclusion():
    experiments = [idsm.Experiment(state=each) for each in ("x", "y", "x*y")]
    plan = idsm.BoundaryData(circle(120), experiments)
    data, empty = (idsm.simulate(disc(0.025), EIT, plan, each, noise=0.02) for each in (ROD, []))
    assert_finds(idsm.reconstruct(disc(0.06), EIT, replace(data, reference=empty.values)), PLACE)


def test_electrodes_of_facets_become_discs_only_if_they_are_compact():
    def rectangle(x, height):
        a, b, c, d = np.array([[x, 0, 0], [x + 1, 0, 0], [x + 1, 0, height], [x, 0, height]])
        return np.array([[a, b, c], [a, c, d]], dtype=float)

    discs = as_patches(idsm.Facets([rectangle(0, 1), rectangle(3, 1)]))
    np.testing.assert_allclose(discs.positions, [[0.5, 0, 0.5], [3.5, 0, 0.5]])
    assert np.pi * discs.width**2 / 4 == pytest.approx(1)
    assert as_patches(idsm.Facets([rectangle(0, 6), rectangle(3, 6)])) is None


def test_a_long_job_is_announced_and_one_that_cannot_fit_is_refused(monkeypatch, caplog):
    monkeypatch.setattr(cost, "NOTED", 0.0)
    invert(tank(), method=idsm.Method(refine=False))
    assert WORLD.bcast(bool(re.search(r"208 readings on \S+ cells would take about", caplog.text)))
    monkeypatch.setattr(cost, "LONGEST", 0.5)
    with pytest.raises(idsm.InputError, match=r"The limit is .* About \d+% of the sensors"):
        invert(tank())
    monkeypatch.setattr(cost, "machine_memory", lambda: 10**8)
    with pytest.raises(idsm.InputError, match=r"Each may have 0.[01] GB"):
        invert(tank())


def test_a_rod_is_found_in_a_background_that_has_changed_as_a_whole():
    result = invert(replace(tank(), voltages=tank().voltages / 2.5))
    assert_finds(result, PLACE)
    (factor,) = re.findall(r"background is (\S+) times", " ".join(result.summary["warnings"]))
    assert float(factor) == pytest.approx(2.5, rel=0.01)
