"""Scattering in open space against the series for a disc, and from a file to the objects."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import (
    assert_finds,
    ball,
    circle,
    disc,
    problem_of,
    remainder_order,
    write,
)
from scipy.special import h2vp, hankel2, jv, jvp

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import main
from idsm_fenicsx.inputs.readings.waves import read_fields
from idsm_fenicsx.models import waves
from idsm_fenicsx.parts.blob import Blob
from idsm_fenicsx.search.inversion import Inversion
from idsm_fenicsx.sensors.waves import surroundings
from idsm_fenicsx.sensors.waves.metal import Metal
from idsm_fenicsx.shapes.outline import Outline

K, ROD = 2 * np.pi, [ball((0.3, 0.2), 2.5, 0.25, "permittivity")]
CASE = """
[domain]
semi_axes = [1.0, 1.0]
cell_size = 0.07
[model]
name = "wave"
speed = 1.0
[antennas]
sources = { count = 4, radius = inf }
receivers = { count = 24, radius = inf }
frequencies = [1.0]
[simulation]
noise = 0.05
[[inclusions]]
coefficient = "permittivity"
centre = [0.3, 0.2]
half_widths = [0.25, 0.25]
value = 2.5
"""


def every_pair(sources, receivers):
    pairs = np.indices((len(sources), len(receivers))).reshape(2, -1).T
    return idsm.WaveData(sources, receivers, pairs, np.ones(len(pairs)))


PLAN = every_pair(5 * circle(4), 6 * circle(24))


def scattered(size, kind, truth, plan=PLAN):
    data = idsm.simulate(disc(size), idsm.models.Wave(kind, speed=1), plan, truth)
    return data.values - data.reference


def series(kind, radius, permittivity):
    """For a disc at the origin: the field and its flux are continuous across its rim."""
    n, index = np.arange(-15, 16)[:, None], np.sqrt(permittivity)
    flux = index ** (1 if kind == "TM" else -1) * jvp(n, index * K * radius)
    flux /= jv(n, index * K * radius)
    sent = (flux * jv(n, K * radius) - jvp(n, K * radius)) / (
        h2vp(n, K * radius) - flux * hankel2(n, K * radius)
    )
    source, receiver = PLAN.sources[PLAN.pairs[:, 0]], PLAN.receivers[PLAN.pairs[:, 1]]
    turns = np.exp(1j * n * np.angle(receiver @ [1, 1j] / (source @ [1, 1j])))
    return (-0.25j * hankel2(n, 5 * K) * sent * hankel2(n, 6 * K) * turns).sum(axis=0)


def miss(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


@cache
def measured(kind="TM"):
    return idsm.simulate(disc(0.025), idsm.models.Wave(kind, speed=1), PLAN, ROD, noise=0.05)


@pytest.mark.parametrize("kind", ["TM", "TE"])
def test_a_disc_scatters_as_its_series_says_to_second_order(kind, monkeypatch):
    """The disc is the whole mesh, whose edges then follow its rim."""
    monkeypatch.setattr(surroundings, "LAYER", 14)  # so that reflections hide no order
    whole, true = {"permittivity": 1.3}, series(kind, 1.0, 1.3)
    coarse, fine = (miss(scattered(size, kind, whole), true) for size in (0.06, 0.03))
    assert fine < 0.005
    assert np.log2(coarse / fine) > 1.7


@pytest.mark.parametrize("kind", ["TM", "TE"])
def test_a_disc_that_cuts_the_cells_agrees_too(kind):
    found = scattered(0.025, kind, [ball((0, 0), 2.5, 0.3, "permittivity")])
    assert miss(found, series(kind, 0.3, 2.5)) < 0.03


def test_the_absorbing_layer_reflects_under_a_hundredth(monkeypatch):
    usual = scattered(0.05, "TM", ROD)
    monkeypatch.setattr(waves, "DAMPING", 1.5 * waves.DAMPING)
    assert 0 < miss(scattered(0.05, "TM", ROD), usual) < 0.01
    monkeypatch.setattr(waves, "DAMPING", 0.3)
    assert miss(scattered(0.05, "TM", ROD), usual) > 0.05


@pytest.mark.parametrize("kind", ["TM", "TE"])
def test_source_and_receiver_may_change_places(kind):
    lossy = [*ROD, ball((-0.4, 0.1), 1.0, 0.2, "loss")]
    one, other = 4 * circle(5), 7 * circle(3, turn=2)
    there = scattered(0.08, kind, lossy, every_pair(one, other)).reshape(5, 3)
    back = scattered(0.08, kind, lossy, every_pair(other, one)).reshape(3, 5)
    np.testing.assert_allclose(there, back.T, rtol=1e-8)


@pytest.mark.parametrize("kind", ["TM", "TE"])
def test_plastic_and_metal_have_second_order_remainders(kind):
    with problem_of(disc(0.08), idsm.models.Wave(kind, speed=1), measured(kind)) as problem:
        judge = Inversion.of(problem)
        centres = np.array([[0.3, 0.2], [-0.3, 0.3], [0.0, -0.4]])
        parts = [
            make(Outline.ball(centre, 0.22), judge.body.material(row, 1, centre), 0.2)
            for make, row, centre in zip((Blob, Blob, Metal), (0, 1, 1), centres, strict=True)
        ]
        trial = judge.trial(parts)
        for part in trial.parts:
            assert remainder_order(trial, 1e-4, part=part) > 1.8, part


@pytest.mark.parametrize("kind", ["TM", "TE"])
def test_a_rod_is_found_with_its_permittivity(kind):
    result = idsm.reconstruct(disc(0.06), idsm.models.Wave(kind, speed=1), measured(kind))
    assert_finds(result, (0.3, 0.2), within=0.02)
    assert result.inclusions[0].value == pytest.approx(2.5, rel=0.15)
    assert not result.summary["warnings"]


def test_the_other_time_convention_is_found_and_named():
    data = measured()
    other = replace(data, values=data.values.conj(), reference=data.reference.conj())
    result = idsm.reconstruct(disc(0.06), idsm.models.Wave(speed=1), other)
    assert_finds(result, (0.3, 0.2), within=0.02)
    assert "conjugate" in " ".join(result.summary["notes"] + result.summary["warnings"])


def test_plane_waves_and_far_fields_are_checked_simulated_and_inverted(folder):
    case = write(folder / "case.toml", CASE)
    assert main(["check", str(case), "--out", str(folder / "check")]) == 0
    assert main(["simulate", str(case), "--out", str(folder / "data")]) == 0
    assert_finds(idsm.Case(folder / "data").reconstruct(), (0.3, 0.2), within=0.03)


@pytest.mark.parametrize(
    "text",
    [
        "# Data base: two rows\n# Source Receiver Freq\n1 2 4 .5 -1 2 3\n2 1 4 0 1 2 3\n",
        " 1\t2\t4\t5.0E-001\t-1\t2\t3\r\n2 1 4 0 1 2 3",
        "source,receiver,frequency,real,imag,incident_real,incident_imag\n"
        "1,2,4,.5,-1,2,3\n2,1,4,0,1,2,3\n",
    ],
    ids=["header", "bare", "table"],
)
def test_the_layouts_of_a_file_read_alike(text, folder):
    fields = read_fields(write(folder / "fields.txt", text))
    assert fields.keys.tolist() == [[1, 2, 4], [2, 1, 4]]
    assert (fields.values.tolist(), fields.incident.tolist()) == ([0.5 - 1j, 1j], [2 + 3j] * 2)


@pytest.mark.parametrize(
    ("last", "cause"),
    [("2 1 4 0 1", "seven numbers"), ("1 2 4 0 1 2 3", "earlier row"), ("0 2 4 0 1 2 3", "from 1")],
)
def test_a_bad_row_is_refused_with_its_line(last, cause, folder):
    path = write(folder / "fields.txt", f"1 2 4 .5 -1 2 3\n{last}\n")
    with pytest.raises(idsm.InputError, match=f"line 2.*{cause}"):
        read_fields(path)


def test_the_other_polarisation_is_named():
    result = idsm.reconstruct(disc(0.06), idsm.models.Wave("TM", speed=1), measured("TE"))
    assert "polarisation" in {each["code"] for each in result.summary["doubts"]}


def test_an_object_outside_the_domain_is_named():
    wide, model = idsm.ellipse([2.0, 2.0], cell_size=0.05), idsm.models.Wave(speed=1)
    data = idsm.simulate(wide, model, PLAN, [ball((1.6, 0.3), 2.5, 0.2, "permittivity")])
    result = idsm.reconstruct(disc(0.06), model, data)
    assert "outside" in {each["code"] for each in result.summary["doubts"]}
