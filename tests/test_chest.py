"""Breathing: breaths in a curve, their measures, and electrodes that come loose."""

from functools import cache

import numpy as np
import pytest
from helpers import adjacent

import idsm_fenicsx as idsm
from idsm_fenicsx.tracking.breaths import breaths_in, without_heartbeat

AXES, RATE, EIT = [1.0, 0.72], 10, idsm.models.Conductivity()
BELT = idsm.Ring(count=16, width=0.12, first_angle=90, clockwise=True)
PLAN, CHEST = idsm.ElectrodeData(BELT, *adjacent(16)), idsm.Chest(front="+y", left="+x")
TIMES = np.arange(0, 15.6, 1 / RATE)
FILLING = np.sin(np.pi * (TIMES - 0.3) / 3) ** 2  # peaks at 1.8 s, and every 3 s from there


@cache
def readings(right, left, y=0.0):
    """With each lung's log resistivity risen by so much."""
    lungs = [
        idsm.Shape(centre=(x, y), half_widths=(0.27, 0.36), value=0.4 * np.exp(-rise))
        for x, rise in ((-0.47, right), (0.47, left))
    ]
    fine = idsm.ellipse(AXES, cell_size=0.04, electrodes=BELT)
    return idsm.simulate(fine, EIT, PLAN, lungs).voltages


def recording(left=0.2, y=0.0):
    empty, full = readings(0, 0, y), readings(0.2, left, y)
    frames = empty + FILLING[:, None] * (full - empty)
    return frames * np.random.default_rng(0).normal(1, 0.001, frames.shape)


def followed(frames, folder, chest=CHEST):
    data = idsm.ElectrodeData(BELT, PLAN.currents, PLAN.weights, frames[0])
    mesh = idsm.ellipse(AXES, cell_size=0.07, electrodes=BELT)
    idsm.track(mesh, EIT, data, folder, frames=frames, rate=RATE, chest=chest, picture=False)
    return idsm.Series.load(folder)


def test_a_heartbeat_makes_no_breath_and_a_sigh_hides_none():
    sigh = 1 + 2 * (abs(TIMES - 7.8) < 1.5)
    curve = sigh * FILLING + 0.3 * np.sin(2 * np.pi * 1.3 * TIMES)
    found = breaths_in(without_heartbeat(curve, curve, RATE), noise=0.001)
    assert TIMES[[each.peak for each in found]] == pytest.approx(1.8 + 3 * np.arange(5), abs=0.2)


def test_a_lung_that_hardly_fills_has_its_share(folder):
    series = followed(recording(left=0.025, y=0.1), folder / "out")
    breaths, curves = series.tables["breaths"], series.tables["curves"]
    assert breaths["peak"] == pytest.approx(1.8 + 3 * np.arange(5), abs=0.15)
    assert breaths["right"] == pytest.approx(np.full(5, 0.2 / 0.225), abs=0.05)
    assert breaths["centre"] == pytest.approx(np.full(5, 0.5 - 0.1 / 1.44), abs=0.025)
    assert set(breaths["trust"]) == {"sound"} and series.summary["trust"] == "sound"
    assert curves["right"] + curves["left"] == pytest.approx(curves["global"], abs=1e-6)
    assert np.corrcoef(curves["global"], FILLING)[0, 1] > 0.99
    assert series.fields["conductivity"].shape == (len(TIMES), len(series.cells))


def test_the_sides_follow_the_keys(folder):
    turned = idsm.Chest(front="-y", left="-x")
    breaths = followed(recording(left=0.025, y=0.1), folder / "out", turned).tables["breaths"]
    assert (breaths["right"] < 0.2).all() and (breaths["centre"] > 0.53).all()


def test_a_loose_electrode_is_named_and_leaves_the_breaths_as_they_were(folder):
    frames, on = recording(), (PLAN.currents[:, 4] != 0) | (PLAN.weights[:, 4] != 0)
    frames[60:95, on] *= np.random.default_rng(1).normal(1, 0.3, (35, on.sum()))
    series = followed(frames, folder / "out")
    (warning,) = [each for each in series.summary["warnings"] if "loose" in each]
    assert warning.startswith("Electrode 5 ")
    breaths = series.tables["breaths"]
    assert breaths["right"] == pytest.approx(np.full(5, 0.5), abs=0.03)
    assert breaths["replaced"].max() == pytest.approx(on.mean()) and not breaths["replaced"][0]
    assert np.ptp(breaths["tidal"]) < 0.1 * breaths["tidal"].mean()


def test_a_recording_without_a_breath_is_doubted(folder):
    frames = readings(0, 0) * np.random.default_rng(0).normal(1, 0.001, (60, len(PLAN.currents)))
    series = followed(frames, folder / "out")
    assert series.summary["trust"] == "doubtful" and not len(series.tables["breaths"]["peak"])
