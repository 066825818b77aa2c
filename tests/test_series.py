"""Recordings and bodies with time: their tracks, their files and their page."""

import csv
import json
import os
import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
import pyvista
from helpers import WORLD, adjacent, ball, disc, launch, problem_of, write
from PIL import Image

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import MOVING, main
from idsm_fenicsx.tracking.recording import Follower

EIT, RING = idsm.models.Conductivity(), idsm.Ring(count=16, width=0.16)
RECORDING = """
domain = { semi_axes = [1.0, 1.0], unit = "<b>$x$</b>" }
model.name = "conductivity"
electrodes = { count = 16, width = 0.16 }
data = { file = "data.csv", rate = 10 }
simulation = { duration = 1, noise = 0.02, cell_size = 0.04 }
inclusions = [{ centre = [-0.2, 0.4], half_widths = [0.2, 0.2], value = 0.2, path = ["t/2", "0"] }]
"""


def truth(number):
    """One passes the other, which enters at frame 6 and is gone after frame 20."""
    first = [ball((-0.5 + 0.04 * number, 0.3), 0.1, 0.17)] * (number > 2)
    return first + [ball((0.5 - 0.04 * number, -0.3), 0.1, 0.17)] * (5 < number <= 20)


@cache
def recording():
    plan, rng = idsm.ElectrodeData(RING, *adjacent(16)), np.random.default_rng(0)
    exact = [idsm.simulate(disc(0.04, RING), EIT, plan, truth(k)) for k in range(1, 25)]
    return exact[0], [
        each.voltages * rng.normal(1 + 1e-3 * k, 1e-3, 208) for k, each in enumerate(exact)
    ]


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_tracks_survive_births_drift_and_bad_frames():
    data, frames = recording()
    bad = {10: None, 14: np.random.default_rng(0).permutation(frames[13])}
    with idsm.Tracker(disc(1 / 16, RING), EIT, data) as tracker:
        for number, readings in enumerate(frames, start=1):
            frame = tracker.update(bad.get(number, readings))
            expected = [] if number in bad else truth(number)
            assert frame.verdict == (
                "unexplained" if number in bad else "inclusions" if expected else "empty"
            )
            assert frame.trust == ("unfit" if number in bad else "sound"), number
            assert [each.track for each in frame.inclusions] == [1, 2][: len(expected)], number
            for found, true in zip(frame.inclusions, expected, strict=True):
                assert found.centroid == pytest.approx(true.centre, abs=0.05)


def test_an_interrupted_series_opens_and_is_marked_partial(folder):
    data, frames = recording()

    def interrupted():
        yield from frames[:5]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        idsm.track(disc(1 / 16, RING), EIT, data, folder, frames=interrupted())
    WORLD.Barrier()
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["partial"], summary["frames"]) == (True, 5)
    assert len(pyvista.get_reader(folder / summary["files"]["series"]).time_values) == 5
    assert [row["frame"] for row in rows(folder / "inclusions.csv")] == ["3", "4", "5"]


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    folder = WORLD.bcast(tmp_path_factory.mktemp("series"))
    case = write(folder / "case.toml", RECORDING)
    assert main(["simulate", str(case), "--out", str(folder / "made")]) == 0
    assert main(["track", str(folder / "made"), "--out", str(folder / "out")]) == 0
    WORLD.Barrier()
    return folder


def test_the_series_folder_keeps_its_contract(tracked):
    summary = json.loads((tracked / "out" / "summary.json").read_text())
    assert (summary["frames"], summary["partial"], summary["verdict"]) == (10, False, "inclusions")
    assert {row["trust"] for row in rows(tracked / "out" / "frames.csv")} == {summary["trust"]}
    table = rows(tracked / "out" / "inclusions.csv")
    assert {row["track"] for row in table} == {"1"}
    for row in table:
        assert float(row["x"]) == pytest.approx(-0.2 + float(row["time"]) / 2, abs=0.03)
    reader = pyvista.get_reader(tracked / "out" / summary["files"]["series"])
    assert reader.time_values == pytest.approx(np.arange(10) / 10)
    reader.set_active_time_point(9)
    grid = reader.read()
    inside = grid.cell_centers().points[grid["conductivity_class"] < 0]
    assert inside.mean(axis=0) == pytest.approx([0.25, 0.4, 0], abs=0.05)
    assert Image.open(tracked / "out" / summary["files"]["movie"]).n_frames == 10


@pytest.mark.one_rank
def test_one_rank_and_two_give_the_same_tracks(tracked):
    arguments = "track", tracked / "made", "--out", tracked / "two", "--no-picture"
    done = launch("-m", "idsm_fenicsx", *arguments, ranks=2)
    assert done.returncode == 0, done.stderr
    one, two = (
        [[float(row[key]) for key in ("frame", "track", "x", "y", "size")] for row in rows(table)]
        for table in (tracked / name / "inclusions.csv" for name in ("out", "two"))
    )
    np.testing.assert_allclose(one, two, atol=1e-4)


USE_THE_PAGE = """<script>
const seen = [];
slider.value = 6; slider.dispatchEvent(new Event("input"));
seen.push(label.textContent, rows.rows.length, image.src === frames[6].image);
play.click();
setTimeout(() => {
  seen.push(play.textContent, slider.value !== "6", image.naturalWidth > 100);
  seen.push(document.querySelectorAll("b").length);
  play.click(); document.title = "SEEN" + JSON.stringify(seen);
}, 350);
</script>"""


@pytest.mark.one_rank
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
def test_the_page_plays_in_a_browser_and_keeps_text_as_text(tracked):
    page = (tracked / "out" / "report.html").read_text()
    assert "&lt;b&gt;$x$&lt;/b&gt;" in page
    assert not re.search(r"""(src|href)=["'](?!data:)""", page)
    used = write(tracked / "used.html", page + USE_THE_PAGE)
    flags = (
        "headless disable-gpu no-first-run disable-background-networking disable-component-update"
    )
    flags += " no-sandbox" * (os.geteuid() == 0) + " virtual-time-budget=2000 dump-dom"
    command = ["chromium", *(f"--{each}" for each in flags.split())]
    command += [f"--user-data-dir={tracked / 'profile'}", used.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    label, *seen = json.loads(re.search(r"<title>SEEN(.*)</title>", shown)[1])
    assert "7" in label
    assert seen == [1, True, "Pause", True, True, 0]


@pytest.mark.parametrize("name", MOVING)
def test_each_example_in_time_is_followed(name, folder):
    if WORLD.size > 1 and name != "nonlinear":
        pytest.skip("one example is enough on several ranks")
    settings = ["--set", "simulation.duration=1", "--set", "simulation.cell_size=0.04"]
    assert main(["demo", name, "--out", str(folder), "--no-picture", *settings]) == 0
    WORLD.Barrier()
    frames = json.loads((folder / "simulated" / "truth.json").read_text())["frames"]
    true = min(frames, key=lambda each: abs(each["time"] - 0.75))["inclusions"]
    found = [
        row for row in rows(folder / "inclusions.csv") if abs(float(row["time"]) - 0.75) < 0.01
    ]
    assert found
    for row in found:
        alike = [each["centre"] for each in true if each["coefficient"] == row["coefficient"]]
        assert (
            np.linalg.norm(np.subtract(alike, [float(row["x"]), float(row["y"])]), axis=1).min()
            < 0.15
        )


def test_a_track_is_predicted_over_all_the_frames_that_were_skipped():
    data, frames = recording()
    with problem_of(disc(1 / 16, RING), EIT, data) as problem:
        follower = Follower(problem, rate=1.0)
        for number in range(3, 10):
            follower.follow(frames[number - 1], number, number)
        follower.follow(np.full(208, np.nan), 14, 14)
        predicted = follower._motion.blobs[0].outline.centre
    assert predicted == pytest.approx(truth(14)[0].centre, abs=0.08)
