"""Every part's derivative against differences, and the evidence against its closed form."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    RING,
    disc,
    electrode_data,
    equations_on,
    problem_of,
    random_blobs,
    remainder_order,
)

import idsm_fenicsx as idsm
from idsm_fenicsx.calibration.electrode_bench import ElectrodeBench
from idsm_fenicsx.fitting.tuning import choose
from idsm_fenicsx.parts import field, instrument
from idsm_fenicsx.parts.blob import Blob
from idsm_fenicsx.search.judge import Judge
from idsm_fenicsx.sensors.electrodes.model import electrode_model
from idsm_fenicsx.shapes.outline import Outline

MODEL = idsm.models.Conductivity()


def shaken(part, size=0.3):
    return part.stepped(size * np.random.default_rng(3).normal(size=len(part.parameters)))


@pytest.mark.parametrize("tall", [None, idsm.Tall(2.0)])
def test_fields_and_the_blobs_over_them_have_second_order_remainders(tall):
    data = replace(electrode_data(), reference=None, tall=tall)
    with problem_of(disc(0.08, RING), MODEL, data) as problem:
        judge = Judge.of(problem)
        fields = [shaken(each) for each in (field.level(judge.canvas, 0), *judge.fields())]
        blobs, centre = random_blobs(judge, np.random.default_rng(1)), np.array([0.3, 0.1])
        core = Blob(
            Outline.ball(centre, 0.15), judge.canvas.material(0, -1, centre), 1.0, is_nested=True
        )
        trial = judge.trial([*fields, *blobs, core])
        assert [each.kind for each in fields] == ["level", "layers", "lumps"]
        for part in trial.parts:
            assert remainder_order(trial, 4e-4, part=part) > 1.8, part


@pytest.mark.parametrize("contact", [None, 0.05])
@pytest.mark.parametrize("model", [MODEL, idsm.models.Admittivity()])
def test_the_instruments_settings_have_second_order_remainders(model, contact):
    data = replace(electrode_data(), reference=None, contact=contact)
    sensors = electrode_model(equations_on(disc(0.08, RING), model), data)
    with sensors.layout:
        bench = ElectrodeBench(sensors, data, data.voltages + 0j, fit_background=True)
        parts = [
            instrument.setting("gain", sensors.parts, 1.0),
            instrument.setting("fading", 2, 1.0),
        ]
        parts += [] if contact else [instrument.contacts(12, is_complex=sensors.parts == 2)]
        trial = bench.fitter(bench.configured({}).model.empty_states()).trial(map(shaken, parts))
        for part in trial.parts:
            assert remainder_order(trial, part=part) > 1.8, part.name


def test_moving_the_electrodes_changes_the_readings_as_their_derivative_says():
    """An electrode moves in steps of its quadrature, so its remainder has no order."""
    data = replace(electrode_data(), reference=None, contact=0.05)
    sensors = electrode_model(equations_on(disc(0.03, RING), MODEL), data)
    with sensors.layout:
        bench = ElectrodeBench(sensors, data, data.voltages, fit_background=True)
        trial = bench.fitter(bench.configured({}).model.empty_states()).trial(
            [instrument.places(12)]
        )
        step = 0.03 * np.random.default_rng(0).normal(size=12)
        expected = trial.jacobian @ step
        change = (trial.moved(step).residual - trial.moved(-step).residual) / 2
        bench.model.layout.close()
    assert np.linalg.norm(change - expected) < 0.1 * np.linalg.norm(expected)


def test_the_chosen_spread_is_the_true_one_and_its_evidence_is_the_gaussians():
    rng = np.random.default_rng(0)
    jacobian = rng.normal(size=(300, 200))
    signal = jacobian @ rng.normal(0, 0.1, 200) + rng.normal(size=300)
    choice = choose(instrument.setting("any", 200, 10.0, is_known=False), jacobian, signal, reach=0)
    assert choice.part.spread == pytest.approx(0.1, rel=0.2)
    root = choice.part.spread * jacobian @ choice.part.kernel.root
    covariance = choice.tempering * np.eye(300) + root @ root.T
    exact = signal @ np.linalg.solve(covariance, signal) + np.linalg.slogdet(covariance)[1]
    assert choice.evidence == pytest.approx(exact)
