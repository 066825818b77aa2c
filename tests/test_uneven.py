"""Bodies that vary everywhere, nested inclusions, and readings that are only predicted."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    WORLD,
    adjacent,
    assert_finds,
    ball,
    centres_of,
    circle,
    disc,
    problem_of,
    whole,
    write,
)

import idsm_fenicsx as idsm
from idsm_fenicsx.findings.inclusion import Findings
from idsm_fenicsx.findings.transfer import on_finer
from idsm_fenicsx.fitting.tuning import fit
from idsm_fenicsx.parts.blob import Blob
from idsm_fenicsx.parts.body import ScaledBody
from idsm_fenicsx.search.blobs import core_in, removals
from idsm_fenicsx.search.fields import fields_of
from idsm_fenicsx.search.inversion import Inversion
from idsm_fenicsx.search.loop import Move, search
from idsm_fenicsx.shapes.outline import Outline

MODEL, RING = idsm.models.Conductivity(), idsm.Ring(count=16, width=0.15)
LUMPS, SLOPE = "exp(0.6*sin(2*x + 1) + 0.5*cos(3*y - x))", "exp(0.8*x - 0.3*y)"


def measured(truth, background=1.0, noise=1e-3):
    plan = idsm.ElectrodeData(RING, *adjacent(16))
    exact = idsm.simulate(
        disc(0.02, RING), MODEL, plan, truth, background={"conductivity": background}
    )
    rng = np.random.default_rng(0)
    after, before = (
        each * rng.normal(1, noise, len(each)) for each in (exact.voltages, exact.reference)
    )
    return replace(exact, voltages=after, reference=before)


def test_lumps_are_a_field_whose_errors_hold_and_whose_ignored_readings_are_predicted():
    data, ignore = replace(measured([], LUMPS), reference=None), list(range(3, 208, 7))
    spoilt = data.voltages.copy()
    spoilt[np.array(ignore) - 1] *= -3
    result = idsm.reconstruct(
        disc(0.05, RING), MODEL, replace(data, voltages=spoilt, ignore=ignore)
    )
    x, y = centres_of(result).T
    true, found = (
        np.exp(0.6 * np.sin(2 * x + 1) + 0.5 * np.cos(3 * y - x)),
        whole(result, "conductivity"),
    )
    assert result.summary["verdict"] == "field"
    assert np.mean(abs(np.log10(found / true))) < 0.03
    assert np.mean(abs(found - true) < 2 * whole(result, "conductivity_error")) > 0.8
    table = result.tables["readings"]
    assert (table["reading"][table["used"] == 0] == ignore).all()
    assert np.median(abs(table["predicted"] / data.voltages - 1)[table["used"] == 0]) < 0.005


def test_a_rod_among_lumps_is_an_inclusion_in_a_fitted_background():
    data = replace(measured([ball((0.35, -0.25), 0.05, 0.2)], LUMPS), reference=None)
    result = idsm.reconstruct(disc(0.05, RING), MODEL, data)
    assert result.summary["verdict"] == "inclusions"
    assert_finds(result, (0.35, -0.25))
    assert np.ptp(np.log(whole(result, "conductivity_background"))) > 1.5


def test_a_rod_in_the_very_middle_is_not_taken_for_layers():
    data = measured([ball((0.0, 0.0), 3.0, 0.25)], SLOPE, noise=3e-3)
    result = idsm.reconstruct(disc(0.05, RING), MODEL, replace(data, reference=None))
    assert_finds(result, (0.0, 0.0), within=0.04)
    assert result.inclusions[0].value > 2


def test_a_speck_is_not_kept_for_what_a_smoother_field_gained_at_its_birth():
    with problem_of(disc(0.05, RING), MODEL, replace(measured([], SLOPE), reference=None)) as body:
        fitter, centre = Inversion.of(body), np.array([0.0, -0.4])
        layers, lumps = fields_of(fitter)
        rough = replace(lumps, choice=0, values=lumps.values + 1e-3)
        start = fit(fitter.trial([*fitter.certain_parts(), layers, rough]))
        speck = Blob(Outline.ball(centre, 0.08), fitter.body.material(0, -1, centre), 0.0)
        births = iter([[Move("birth", [*start.parts, speck], undo=("removal", 0, 1))]])
        found = search([start], [lambda trial: next(births, []), removals], 100)
    assert any(each.blobs and each.marginal_cost < start.marginal_cost for each in found.rivals)
    assert not found.best.blobs


def test_a_core_in_an_inclusion_has_a_row_of_its_own():
    truth = [ball((0.15, 0.1), 0.4, 0.55), ball((0.25, 0.15), 10.0, 0.25)]
    result = idsm.reconstruct(disc(0.04, RING), MODEL, measured(truth, noise=3e-4))
    outer, core = result.inclusions
    assert_finds(result, (0.15, 0.1), (0.25, 0.15), within=0.06)
    assert outer.size == pytest.approx(np.pi * 0.55**2, rel=0.2)
    assert outer.value < 0.6 and core.value > 1.5


def test_a_ring_is_hollow():
    truth = [ball((0.1, 0.1), 0.3, 0.65), ball((0.1, 0.1), 1.0, 0.42)]
    result = idsm.reconstruct(disc(0.04, RING), MODEL, measured(truth, noise=3e-4))
    distances = np.linalg.norm(centres_of(result) - 0.1, axis=1)
    values = whole(result, "conductivity")
    assert result.summary["verdict"] == "inclusions"
    assert (
        np.median(values[distances < 0.25]) > 0.7 > np.median(values[abs(distances - 0.55) < 0.05])
    )


def test_many_small_objects_are_never_one_large_one():
    truth = [ball(each, 0.1, 0.07) for each in (0.65 * circle(8)).tolist()]
    result = idsm.reconstruct(disc(0.04, RING), MODEL, measured(truth, noise=0.005))
    assert result.summary["verdict"] == "field" or len(result.inclusions) >= 6


def test_the_table_of_readings_follows_the_file(folder):
    """Its rows are shuffled, one is repeated, and the currents differ."""
    data, rng = measured([ball((0.4, 0.2), 0.2)]), np.random.default_rng(0)
    order = np.append(rng.permutation(208), 5)
    numbers = [
        pick(rows, axis=1) + 1
        for rows in (data.currents, data.weights)
        for pick in (np.argmax, np.argmin)
    ]
    currents = rng.uniform(1, 2, 208)
    for name, values in (("data", data.voltages), ("reference", data.reference)):
        table = np.column_stack([*numbers, currents, currents * values])[order]
        lines = [",".join(f"{cell:.12g}" for cell in row) for row in table]
        write(folder / f"{name}.csv", "\n".join(["a,b,m,n,current,voltage", *lines]))
    write(
        folder / "case.toml",
        'domain = { semi_axes = [1.0, 1.0], cell_size = 0.07 }\nmodel.name = "conductivity"\n'
        "electrodes = { count = 16, width = 0.15, exclude = [9] }\n"
        'data = { file = "data.csv", reference = "reference.csv", ignore = [209] }\n',
    )
    idsm.Case(folder).reconstruct().save(folder / "out", picture=False)
    rows = list(csv.DictReader((folder / "out" / "readings.csv").read_text().splitlines()))
    excluded = (np.array(numbers) == 9).any(axis=0)[order]
    assert [row["used"] == "0" for row in rows] == [*excluded[:-1], True]
    for row, true in zip(np.array(rows)[~excluded], data.voltages[order][~excluded], strict=True):
        assert float(row["measured"]) == pytest.approx(true)
        assert float(row["predicted"]) == pytest.approx(true, rel=0.02)
    assert WORLD.bcast(len(idsm.Result.load(folder / "out").tables["readings"]["used"])) == 209
    with pytest.raises(idsm.InputError, match="from 1 to 209"):
        idsm.Case(folder, {"data.ignore": [210]}).reconstruct()


def test_a_rings_hole_is_no_inclusion_where_the_fit_is_drawn_on_a_finer_mesh():
    with problem_of(disc(0.08, RING), MODEL, measured([])) as problem:
        body = ScaledBody(problem)
        host = Blob(Outline.ball(np.zeros(2), 0.6), body.material(0, -1, np.zeros(2)), 1.0)
        (hole,) = core_in(body, host, Outline.ball(np.zeros(2), 0.3), 0.95)
        ring = Findings.nothing("inclusions", problem.equations.zero())
        ring = replace(ring, blobs=[host, hole], holes=[1], beneath=ring.change)
        with problem_of(disc(0.04, RING), MODEL, measured([])) as fine:
            classes = on_finer(ring, problem, fine).classes[0]
            radii = np.linalg.norm(fine.geometry.centres, axis=1)
    assert not classes[radii < 0.25].any() and (classes[abs(radii - 0.45) < 0.08] == -1).all()
