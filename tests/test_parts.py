"""Every part's derivative against differences, and the evidence against its closed form."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    RING,
    boundary_data,
    circle,
    disc,
    electrode_data,
    equations_on,
    moved,
    problem_of,
    random_blobs,
    remainder_order,
)

import idsm_fenicsx as idsm
from idsm_fenicsx.domains.geometry import Geometry
from idsm_fenicsx.fitting.tuning import choose
from idsm_fenicsx.noise.likelihood import NOISE_TAIL
from idsm_fenicsx.parts import field, instrument
from idsm_fenicsx.parts.blob import Blob
from idsm_fenicsx.parts.body import ScaledBody
from idsm_fenicsx.parts.crack import Crack
from idsm_fenicsx.parts.crowding import Crowding
from idsm_fenicsx.parts.interface import Horizon, Plane
from idsm_fenicsx.parts.known import known_regions
from idsm_fenicsx.parts.path import Past
from idsm_fenicsx.parts.path import Path as MovingPath
from idsm_fenicsx.parts.scene import Scene
from idsm_fenicsx.problem.assumptions import Assumptions
from idsm_fenicsx.problem.medium import Medium, room
from idsm_fenicsx.search.fields import fields_of
from idsm_fenicsx.search.inversion import Inversion
from idsm_fenicsx.sensors.electrodes.model import electrode_model
from idsm_fenicsx.sensors.electrodes.reference import ElectrodeReference
from idsm_fenicsx.sensors.ground.arrays import line_protocol
from idsm_fenicsx.sensors.points.timed import TimedSensors
from idsm_fenicsx.sensors.set_up import set_up
from idsm_fenicsx.shapes.fracture import Fracture
from idsm_fenicsx.shapes.outline import Outline
from idsm_fenicsx.solvers.scales import natural_scales
from idsm_fenicsx.solvers.stepping import Stepper
from idsm_fenicsx.tracking.motion import Motion
from idsm_fenicsx.tracking.window import Window, WindowFitter

MODEL = idsm.models.Conductivity()


def shaken(part, size=0.3):
    return part.stepped(size * np.random.default_rng(3).normal(size=len(part.parameters)))


@pytest.mark.parametrize("tall", [None, idsm.Tall(2.0)])
def test_fields_and_the_blobs_over_them_have_second_order_remainders(tall):
    data = replace(electrode_data(), reference=None, tall=tall)
    with problem_of(disc(0.08, RING), MODEL, data) as problem:
        judge = Inversion.of(problem)
        fields = [shaken(each) for each in (field.level(judge.body, 0), *fields_of(judge))]
        blobs, centre = random_blobs(judge, np.random.default_rng(1)), np.array([0.3, 0.1])
        core = Blob(
            Outline.ball(centre, 0.15), judge.body.material(0, -1, centre), 1.0, is_nested=True
        )
        trial = judge.trial([*fields, *blobs, core])
        assert [each.kind for each in fields] == ["level", "layers", "heterogeneity"]
        for part in trial.parts:
            assert remainder_order(trial, 4e-4, part=part) > 1.8, part


@pytest.mark.parametrize("contact", [None, 0.05])
@pytest.mark.parametrize("model", [MODEL, idsm.models.Admittivity()])
def test_the_instruments_settings_have_second_order_remainders(model, contact):
    data = replace(electrode_data(), reference=None, contact=contact)
    sensors = electrode_model(equations_on(disc(0.08, RING), model), data)
    with sensors.layout:
        survey = ElectrodeReference(sensors, data, data.voltages + 0j, fit_background=True)
        parts = [
            instrument.setting("gain", sensors.parts, 1.0),
            instrument.setting("fading", 2, 1.0),
        ]
        parts += [] if contact else [instrument.contacts(12, is_complex=sensors.parts == 2)]
        trial = survey.fitter(survey.configured({}).model.empty_states()).trial(map(shaken, parts))
        for part in trial.parts:
            assert remainder_order(trial, part=part) > 1.8, part.name


def test_moving_the_electrodes_changes_the_readings_as_their_derivative_says():
    """An electrode moves in steps of its quadrature, so its remainder has no order."""
    data = replace(electrode_data(), reference=None, contact=0.05)
    sensors = electrode_model(equations_on(disc(0.03, RING), MODEL), data)
    with sensors.layout:
        survey = ElectrodeReference(sensors, data, data.voltages, fit_background=True)
        trial = survey.fitter(survey.configured({}).model.empty_states()).trial(
            [instrument.places(12)]
        )
        step = 0.03 * np.random.default_rng(0).normal(size=12)
        expected = trial.jacobian @ step
        change = (trial.moved(step).residual - trial.moved(-step).residual) / 2
        survey.model.layout.close()
    assert np.linalg.norm(change - expected) < 0.1 * np.linalg.norm(expected)


def test_the_chosen_spread_is_the_true_one_and_its_evidence_is_the_gaussians():
    rng = np.random.default_rng(0)
    jacobian = rng.normal(size=(300, 200))
    signal = jacobian @ rng.normal(0, 0.1, 200) + rng.normal(size=300)
    part = instrument.setting("any", 200, 10.0, is_known=False)
    choice = choose(part, lambda kernel: kernel.coloured(jacobian), np.asarray, signal, reach=0)
    assert choice.part.spread == pytest.approx(0.1, rel=0.2)
    root = choice.part.spread * jacobian @ choice.part.kernel.root
    covariance = choice.noise * np.eye(300) + root @ root.T
    exact = signal @ np.linalg.solve(covariance, signal) + np.linalg.slogdet(covariance)[1]
    assert choice.marginal_cost == pytest.approx(exact + NOISE_TAIL * np.log(choice.noise))


def test_an_interface_has_a_second_order_remainder():
    data = replace(electrode_data(), reference=None)
    with problem_of(disc(0.08, RING), MODEL, data) as problem:
        fitter = Inversion.of(problem)
        part = shaken(Plane.at(fitter.body, 0, np.array([0.6, 0.8]), 0.2, 0.7), 0.1)
        assert remainder_order(fitter.trial([part]), 4e-4) > 1.8


def test_the_usual_mistakes_at_points_have_second_order_remainders():
    with problem_of(disc(0.08), MODEL, boundary_data()) as problem:
        fitter = Inversion.of(problem)
        faults = [shaken(each.parts[0], 0.05) for each in fitter.survey.moves(fitter.trial([]))]
        trial = fitter.trial([*faults, *random_blobs(fitter, np.random.default_rng(1))])
        assert [each.name for each in faults] == ["gain", "load"]
        assert remainder_order(trial, 4e-4) > 1.8


@pytest.mark.parametrize("moved", [0, 1, 3, 6], ids=["background", "size", "shift", "shape"])
def test_the_derivatives_hold_for_a_known_regions_edge_and_the_background_beside_it(moved):
    model, data = idsm.models.ConductivityPotential(), replace(electrode_data(), reference=None)
    sensors = electrode_model(equations_on(disc(0.08, RING), model), data)
    with sensors.layout:
        survey = ElectrodeReference(sensors, data, data.voltages, fit_background=True)
        fitter = survey.fitter(survey.configured({}).model.empty_states())
        pipe = np.clip(4 - 12 * np.linalg.norm(fitter.body.centres - 0.3, axis=1), 0, 1)
        level = instrument.setting("background", 1, 1.0)
        trial = fitter.trial([level, *known_regions(fitter.body, [(0, pipe, 5.0)])])
        step = 0.01 * np.eye(trial.jacobian.shape[1])[moved]
        expected = trial.jacobian @ step
        change = (trial.moved(step).residual - trial.moved(-step).residual) / 2
    assert np.linalg.norm(change - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("part", "step"),
    [(instrument.setting("gap 3", 1, 1.0), 0.1), (instrument.width(2.0), 0.1)],
    ids=["gap", "width"],
)
def test_a_gap_and_a_width_change_the_readings_as_their_derivatives_say(part, step):
    data = replace(electrode_data(), reference=None, contact=0.05)
    sensors = electrode_model(equations_on(disc(0.03, RING), MODEL), data)
    with sensors.layout:
        survey = ElectrodeReference(sensors, data, data.voltages, fit_background=True)
        trial = survey.fitter(survey.configured({}).model.empty_states()).trial([part])
        expected, step = trial.jacobian[:, 0] * step / 2, np.array([step / 2])
        change = (trial.moved(step).residual - trial.moved(-step).residual) / 2
        survey.model.layout.close()
    assert np.linalg.norm(change - expected) < 0.15 * np.linalg.norm(expected)


def test_the_grounds_jacobian_has_a_second_order_remainder():
    ground = idsm.Ground([[float(x), 0.0] for x in range(10)])
    data = idsm.simulate(ground.mesh(), MODEL, idsm.ElectrodeData(ground, *line_protocol(10)), [])
    geometry, data = Geometry(ground.mesh(), ground), replace(data, reference=None)
    with set_up(geometry, MODEL, data, Assumptions()) as problem:
        fitter = Inversion.of(problem)
        centre = (np.array([4.5, -1.2]) - geometry.centroid) / geometry.radius
        body = Blob(
            Outline.ball(centre, 0.7 / geometry.radius), fitter.body.material(0, -1, centre), 1.0
        )
        trial = fitter.trial([*map(shaken, fields_of(fitter)), body])
        for part in trial.parts:
            assert remainder_order(trial, 4e-4, part=part) > 1.8, part


def test_the_timed_runs_jacobian_has_a_second_order_remainder():
    plan = idsm.TimedData(circle(24), [idsm.Experiment(flux="x")], np.linspace(0, 0.2, 21))
    equations = equations_on(disc(0.1), idsm.models.Heat())
    sensors = TimedSensors(equations, plan)
    with sensors.layout:
        states, values = sensors.initial_states(), np.zeros((20, 24, 1))
        scales = natural_scales(equations, np.ones((len(equations.geometry.vertices), 1)))
        body = ScaledBody(Medium(equations.geometry, equations, scales, *room(equations, {}), None))
        stepper = Stepper(sensors.layout, 0.01)
        window = Window(body, sensors, stepper, 0.0, states, values, 1 + values, False)
        knots = np.array([[0.4, 0.1 * knot, -1.3, 1.0] for knot in range(window.knots)])
        path = MovingPath(body.material(0, -1, knots[0, :2]), knots, 0.0)
        trial = WindowFitter.of(window, Past()).trial([window.state_error(), path])
        assert remainder_order(trial) > 1.8


def assert_is_gradient(cost, gradient):
    """`cost` takes a step. `gradient` is half its slope."""
    step = 1e-6 * np.random.default_rng(0).normal(size=len(gradient))
    assert abs(gradient).max() > 0.1
    assert (cost(step) - cost(-step)) / 2 == pytest.approx(2 * gradient @ step, rel=1e-3)


def test_the_gradients_of_crowding_of_a_crack_and_of_a_motion_match_differences():
    with problem_of(disc(0.06), MODEL, boundary_data()) as problem:
        body = Inversion.of(problem).body
        blobs = [
            Blob(
                Outline.ball(centre, 0.25, rippled=False),
                body.material(0, sign, centre),
                1.0,
                track,
            )
            for track, (centre, sign) in enumerate(
                [(np.array([0.73, 0.1]), 1), (np.array([0.4, 0]), -1)]
            )
        ]
        gradient = np.zeros(12)
        Crowding(Scene(body, blobs)).add_to(gradient, np.zeros((12, 12)))
        assert_is_gradient(lambda step: Crowding(Scene(body, moved(blobs, step))).cost, gradient)
    crack = shaken(Crack(Fracture.across(np.array([0.3, 0.2]), 0.3, np.eye(2))))
    assert_is_gradient(lambda step: crack.stepped(step).prior().cost, crack.prior().gradient)
    motion = Motion(blobs[1:], [np.zeros(2)], 0.01 * np.eye(8) + 0.002).predicted()
    now = [shaken(replace(blobs[0], track=None), 0.05), shaken(blobs[1], 0.05)]
    assert_is_gradient(lambda step: motion.prior(moved(now, step)).cost, motion.prior(now).gradient)


def test_many_states_give_the_derivatives_that_few_do(monkeypatch):
    """The line is also long enough for its outer cells' rounding to outweigh its first entries."""
    ground = idsm.Ground([[5.0 * x, 0.0] for x in range(64)])
    mesh = ground.mesh(cell_size=2 * ground.cell_size)
    data = idsm.simulate(mesh, MODEL, idsm.ElectrodeData(ground, *line_protocol(64)), [])
    geometry, found = Geometry(mesh, ground), []
    with set_up(geometry, MODEL, replace(data, reference=None), Assumptions()) as problem:
        fitter = Inversion.of(problem)
        assert problem.equations.is_symmetric
        parts = [*map(shaken, fields_of(fitter)), Horizon.at(fitter.body, 0, 0.1, 1.0)]
        for many in (1, 100):
            monkeypatch.setattr("idsm_fenicsx.solvers.sensitivity.MANY_STATES", (many, many))
            found.append(fitter.trial(parts).solution.jacobian)
    assert found[0].any() and np.allclose(*found, 0, 1e-9 * abs(found[0]).max())
