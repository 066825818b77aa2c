"""Cracks and hidden walls: their forward models, their derivatives, and their recovery."""

from dataclasses import replace
from functools import cache

import dolfinx
import numpy as np
import pytest
import pyvista
import ufl
from helpers import WORLD, ball, centres_of, circle, disc, response_order, warned, whole
from scipy.spatial.distance import cdist

import idsm_fenicsx as idsm
from idsm_fenicsx.domains.geometry import Geometry
from idsm_fenicsx.outputs.flaws import of_wall
from idsm_fenicsx.outputs.words import headline
from idsm_fenicsx.parts.crack import Crack
from idsm_fenicsx.parts.tensor import Tensors
from idsm_fenicsx.parts.wall import profile_of
from idsm_fenicsx.problem.assumptions import Assumptions
from idsm_fenicsx.search.inversion import Inversion
from idsm_fenicsx.sensors.set_up import set_up
from idsm_fenicsx.shapes.fracture import Fracture

MODEL, CRACK = idsm.models.Conductivity(), np.linspace([0.1, 0.4], [0.45, -0.05], 20)
PLAN = idsm.BoundaryData(circle(200), [idsm.Experiment(flux=each) for each in ("x", "y", "x*y")])
PIT, WALL = "0.4*exp(-((x - 3.5)/0.7)^2)", idsm.Wall("0.001 - y")
LOSSY = idsm.Wall("0.001 - y", unknown="transfer", transfer=0.2)
TOP = np.column_stack([np.linspace(0.05, 5.95, 120), np.ones(120)])
HEATINGS = idsm.BoundaryData(
    TOP, [idsm.Experiment(flux=f"cos({n}*pi*x/6)*max(0, 1e3*(y - 0.999))") for n in (1, 2, 4)]
)


def noisy(data, level=1e-3):
    rng = np.random.default_rng(0)
    return replace(data, values=rng.normal(data.values, level * data.values.std()))


@cache
def cracked():
    return noisy(idsm.simulate(disc(0.012), MODEL, PLAN, [], cracks=[CRACK]))


@cache
def plate(layers, height=0.0):
    return dolfinx.mesh.create_rectangle(WORLD, [[0, height], [6, 1]], [6 * layers, layers])


@cache
def worn(wear=PIT, wall=WALL):
    return noisy(idsm.simulate(plate(32), MODEL, HEATINGS, [], wall=wall, wear=wear))


def test_a_short_crack_is_the_dipole_of_its_closed_form_and_is_unseen_along_the_current():
    """Across a unit gradient, a crack of half-length a adds a² cos θ on the unit circle."""
    sound = idsm.simulate(disc(0.012), MODEL, PLAN, []).values
    cut = idsm.simulate(disc(0.012), MODEL, PLAN, [], cracks=[[(0, -0.2), (0, 0.2)]]).values
    across, along, _ = (cut - sound).T
    assert 2 * np.mean(across * PLAN.points[:, 0]) == pytest.approx(0.2**2, rel=0.08)
    assert abs(along).max() < 0.05 * abs(across).max()


def test_an_even_loss_reads_as_a_thinner_plate():
    receded = idsm.simulate(plate(24), MODEL, HEATINGS, [], wall=WALL, wear=0.3).values
    thinner = idsm.simulate(plate(24, 0.3), MODEL, HEATINGS, []).values
    assert np.ptp(receded - thinner, axis=0).max() < 2e-3 * abs(thinner).max()


@pytest.mark.parametrize("wall", [WALL, LOSSY], ids=["loss", "transfer"])
def test_a_walls_profile_has_a_second_order_remainder(wall):
    with set_up(Geometry(plate(8)), MODEL, worn(), Assumptions(wall=wall)) as problem:
        part = profile_of(problem.wall, wall.unknown, wall.transfer, 1.0)
        values = np.random.default_rng(0).uniform(0.1, 0.2, len(part.values))
        assert response_order(Inversion.of(problem).trial([replace(part, values=values)])) > 1.8


def test_a_cracks_tensor_has_a_second_order_remainder_and_its_secants_predict_a_step():
    with set_up(Geometry(disc(0.03)), MODEL, cracked(), Assumptions()) as problem:
        judge = Inversion.of(problem)
        assert response_order(judge.trial([Tensors.on(judge.body)])) > 1.8
        trial = judge.trial([Crack(Fracture.across(np.array([0.3, 0.2]), 0.3, np.eye(2)))])
        # A cut moves from edge to edge, so it has no order, and the step spans a cell.
        step = np.array([0.03, -0.02, 0.1, 0.1, 0.1, 0.0])
        change = (trial.moved(step).residual - trial.moved(-step).residual) / 2
        assert np.linalg.norm(change - trial.jacobian @ step) < 0.15 * np.linalg.norm(change)


def test_a_crack_is_found_and_saved(folder):
    result = idsm.reconstruct(disc(0.035), MODEL, cracked(), cracks=True)
    (crack,) = result.summary["cracks"]
    apart = cdist(crack["points"], CRACK)
    assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 0.06
    assert result.summary["verdict"] == "inclusions" and not result.inclusions
    result.save(folder)
    saved = pyvista.read(folder / idsm.Result.load(folder).summary["files"]["cracks"])
    assert set(saved["crack"]) == {1}


def test_a_crack_that_was_not_asked_for_names_its_key():
    assert warned(idsm.reconstruct(disc(0.035), MODEL, cracked()), "model.cracks")


def test_a_hole_is_no_crack():
    data = noisy(idsm.simulate(disc(0.015), MODEL, PLAN, [ball((0.3, 0.2), 1e-3, 0.18)]))
    result = idsm.reconstruct(disc(0.035), MODEL, data, cracks=True)
    assert len(result.inclusions) == 1 and not result.summary.get("cracks")


def test_a_pit_is_found_with_the_thickness_that_is_left(folder):
    result = idsm.reconstruct(plate(12), MODEL, worn(), wall=WALL)
    low, high = result.summary["wall"]["thickness_interval"]
    assert result.summary["verdict"] == "wall" and low < 0.6 < high < low + 0.25
    result.save(folder)
    table = idsm.Result.load(folder).tables["wall"]
    for name in ("loss", "sampled"):
        assert table["x"][table[name].argmax()] == pytest.approx(3.5, abs=0.3)


def test_a_pit_is_named_though_the_wall_is_thinner_elsewhere():
    def wedge(layers):
        mesh = plate.__wrapped__(layers)  # a mesh of its own, since it is moved
        x, y = mesh.geometry.x.T[:2]
        mesh.geometry.x[:, 1] = y + 0.6 * (1 - y) * np.clip(1 - x, 0, 1)
        return mesh

    wall = idsm.Wall("0.01 + 0.6*max(1 - x, 0) - y")
    data = idsm.simulate(wedge(24), MODEL, worn(0.0), [], wall=wall, wear="0.3*exp(-(x - 3.5)^2)")
    result = idsm.reconstruct(wedge(12), MODEL, noisy(data), wall=wall)
    assert "The deepest loss is" in headline(result.summary)
    deepest = result.summary["wall"]["deepest"]
    assert [deepest["loss"], deepest["place"][0]] == pytest.approx([0.3, 3.5], rel=0.05)


def test_a_sound_wall_is_empty():
    summary = idsm.reconstruct(plate(12), MODEL, worn(0.0), wall=WALL).summary
    assert summary["verdict"] == "empty"
    assert "No loss was found" in of_wall(summary) and "rule out a loss of over" in of_wall(summary)


def test_a_transfer_coefficient_is_found():
    data = worn("0.2 + 1.5*exp(-((x - 2)/0.8)^2)", LOSSY)
    table = idsm.reconstruct(plate(12), MODEL, data, wall=LOSSY).tables["wall"]
    assert table["transfer"].max() == pytest.approx(1.7, rel=0.2)
    assert table["x"][table["transfer"].argmax()] == pytest.approx(2, abs=0.3)


class Leaky(idsm.models.Model):
    coefficients = (idsm.models.Coefficient("leak", background=0.5, limits=(0, np.inf)),)

    def a(self, y, v, frozen, background):
        return ufl.inner(ufl.grad(y), ufl.grad(v)) * ufl.dx + background["leak"] * y * v * ufl.ds

    def b(self, y, v, u, background):
        return u["leak"] * y * v * ufl.ds


def test_a_users_model_may_have_its_unknown_on_the_boundary():
    plan = idsm.BoundaryData(circle(200), [idsm.Experiment(flux=each) for each in ("1", "x", "y")])
    truth = {"leak": "0.5 + 1.5*exp(-((x - 0.6)^2 + (y - 0.8)^2)/0.15)"}
    data = noisy(idsm.simulate(disc(0.02), Leaky(), plan, truth))
    result = idsm.reconstruct(disc(0.05), Leaky(), data)
    centres, leak = centres_of(result), whole(result, "leak")
    on_rim = np.hypot(*centres.T) > 0.975
    true = 0.5 + 1.5 * np.exp(-np.sum((centres - [0.6, 0.8]) ** 2, axis=1) / 0.15)
    assert np.linalg.norm((leak - true)[on_rim]) < 0.25 * np.linalg.norm((true - 0.5)[on_rim])
    assert result.summary["verdict"] == "field"
    np.testing.assert_allclose(leak[np.hypot(*centres.T) < 0.8], 0.5)


def test_a_deposit_is_doubted():
    thick = plate(32, -0.25)
    lost = "0.25 - 0.25*exp(-((x - 3)/0.6)^2)"
    data = idsm.simulate(thick, MODEL, HEATINGS, [], wall=idsm.Wall("-0.249 - y"), wear=lost)
    result = idsm.reconstruct(plate(12), MODEL, noisy(replace(data, reference=None)), wall=WALL)
    assert "deposit" in {each["code"] for each in result.summary["doubts"]}
