"""What a user is handed: the starters, the sentences, the check, and the page in a browser."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from helpers import WORLD, launch, write
from matplotlib.image import imread

import idsm_fenicsx as idsm
from idsm_fenicsx.cases.checking import check_case
from idsm_fenicsx.cli import main
from idsm_fenicsx.cli.main import KINDS
from idsm_fenicsx.outputs.numerals import with_error, with_interval
from idsm_fenicsx.outputs.words import headline

LAYOUTS = {  # the parts of each page, from the top down
    "tank": ["headline", "trust", "image", "rows", "charts", "set-up"],
    "ground": ["headline", "trust", "image", "rows", "charts", "set-up"],
    "waves": ["headline", "trust", "image", "rows", "charts", "set-up"],
    "wall": ["headline", "trust", "image", "losses", "charts", "set-up"],
    "crack": ["headline", "trust", "image", "cracks", "charts", "set-up"],
    "chest": ["notice", "headline", "trust", "image", "curves", "trends", "breaths", "set-up"],
}
CENTRES = {
    "points": (0.4, 0.2),
    "tank": (0.06, 0.04),
    "ground": (10, -1.8),
    "light": (12, 6),
    "waves": (15, 10),
}
TITLE = "<script>alert(1)</script> & $x$"
RIDDLES = r"\w\(s\)|\b(inf|nan|None)\b|\de[+-]\d"
MEASURE = """<script>onload = () => {
  const boxes = [...document.querySelectorAll("[id]")].map(each => {
    const box = each.getBoundingClientRect();
    return [each.id, [box.top, box.bottom, box.right, each.naturalWidth ?? 1]];
  });
  document.title = "SEEN" + JSON.stringify([innerWidth, Object.fromEntries(boxes)]);
};</script>"""
in_browser = pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("pdftotext")),
    reason="needs chromium and poppler",
)


def run(*arguments):
    code = main([str(each) for each in arguments])
    WORLD.Barrier()
    return code


def summary_of(folder):
    return json.loads((folder / "out" / "summary.json").read_text())


def text_of(folder):
    page = (folder / "out" / "report.html").read_text()
    return unescape(re.sub(r"(?s)<(script|style)>.*?</\1>|<[^>]*>", " ", page))


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    """A folder with a starter, its readings in `made` and its result in `out`; each made once."""
    folders = {}

    def start(kind):
        if kind not in folders:
            folder = WORLD.bcast(tmp_path_factory.mktemp(kind))
            assert run("init", folder, "--kind", kind) == 0
            assert run("simulate", folder, "--out", folder / "made") == 0
            command = "track" if kind == "chest" else "reconstruct"
            about = [
                f"--set=report.{key}={json.dumps(TITLE)}" for key in ("title", "author", "remarks")
            ]
            assert run(command, folder / "made", "--out", folder / "out", "--strict", *about) == 0
            folders[kind] = folder
        return folders[kind]

    return start


@pytest.mark.parametrize("kind", KINDS)
def test_a_starter_as_it_stands_gives_a_sound_answer_in_plain_words(kind, started):
    if WORLD.size > 1 and kind not in ("tank", "wall"):
        pytest.skip("two starters are enough on several ranks")
    summary, text = summary_of(started(kind)), text_of(started(kind))
    assert summary["trust"] == "sound" and not summary["warnings"]
    assert text.count(TITLE) == 4 and summary["date"] in text
    assert not re.search(RIDDLES, text)
    if kind in CENTRES:
        (found,) = idsm.Result.load(started(kind) / "out").inclusions
        radius = summary["settings"]["domain"]["radius"]
        assert found.centroid == pytest.approx(CENTRES[kind], abs=0.03 * radius)
    elif kind == "crack":
        (crack,) = summary["cracks"]
        assert [crack["x"], crack["y"], crack["extent"]] == pytest.approx([5.5, 11.5, 8.6], abs=1)
    elif kind == "chest":
        assert summary["chest"]["breaths"] == 3 and "research" in text


def test_a_walls_headline_band_and_table_agree_with_each_other_and_the_truth(started):
    result = idsm.Result.load(started("wall") / "out")
    wall, table = result.summary["wall"], result.tables["wall"]
    x, y, loss, reach = table["x"], table["y"], table["loss"], 1.96 * table["loss_error"]
    true = 6 * np.exp(-((np.hypot(x, y - 80) / 14) ** 2)) + 3 * np.exp(
        -((np.hypot(x + 80, y) / 20) ** 2)
    )
    first, second = wall["losses"]
    assert np.array([first["place"], second["place"]]) == pytest.approx(
        np.array([[0, 80], [-80, 0]]), abs=3
    )
    assert [first["loss"], second["loss"]] == pytest.approx([6, 3], abs=0.25)
    edges = [20 - (loss + reach).max(), 20 - (loss - reach).max()]
    assert wall["thickness_interval"] == pytest.approx(edges, abs=0.01)
    assert wall["thickness_interval"] == pytest.approx(20 - np.flip(first["interval"]), abs=0.02)
    assert edges[0] < 14 < edges[1]
    assert loss[true < 0.01].max() < 0.1
    assert wall["passes"] == "yes" and "passes its limit of 12 mm" in headline(result.summary)


@pytest.mark.one_rank
@pytest.mark.parametrize(("limit", "passes"), [(7.5, "no"), (7.0, "undecided")])
def test_a_plate_fails_its_limit_or_is_undecided(limit, passes, folder):
    case = f"""domain.plate = [60.0, 10.0]
        model.name = "conductivity"
        electrodes = {{ count = 12, spacing = 4.0, width = 1.0 }}
        wall.limit = {limit}
        simulation = {{ wear = "3*exp(-(x/7)^2)", noise = 0.02 }}"""
    case = idsm.Case(write(folder / "case.toml", case))
    summary = case.reconstruct(case.simulate()).summary
    assert summary["wall"]["passes"] == passes
    assert {"no": "fails", "undecided": "undecided"}[passes] in headline(summary)


@pytest.mark.parametrize(
    ("value", "ends", "text"),
    [
        (14.046, (13.807, 14.281), "14.05 (13.80 to 14.29)"),
        (12.2, (11.996, 12.4), "12.20 (11.99 to 12.40)"),
        (60, (4.04, 912), "60 (4 to 910)"),
        (3000, (850, np.inf), "at least 850"),
        (0.25, (np.nan, np.nan), "0.25"),
    ],
)
def test_an_interval_shares_its_decimals_and_is_never_narrowed(value, ends, text):
    assert with_interval(value, ends) == text


def test_an_error_keeps_one_digit_or_two():
    assert [with_error(1.23456, each) for each in (0.04, 0.012)] == ["1.23 ± 0.04", "1.235 ± 0.012"]


def test_check_foretells_the_detection_limit_beside_a_strong_object(folder):
    """Taken for noise, such an object's nonlinear effect would more than double the limit."""
    case = """domain = { semi_axes = [1.0, 1.0], cell_size = 0.045 }
        model.name = "conductivity"
        electrodes = { count = 16, width = 0.15 }
        simulation.noise = 0.01
        inclusions = [{ centre = [0.45, 0.2], half_widths = [0.35, 0.3], value = 0.001 },
                      { centre = [-0.4, -0.3], half_widths = [0.3, 0.3], value = 1000 }]"""
    assert run("simulate", write(folder / "case.toml", case), "--out", folder / "made") == 0
    case = idsm.Case(folder / "made")
    lines = check_case(case).lines
    foretold = float(re.search(r"\d\.\d+", lines["Detection limit"])[0])
    stated = case.reconstruct().summary["blind_radius"]["conductivity"]["mean"]
    assert 0.8 < foretold / stated < 1.6
    assert lines["Calibration"].endswith("good")


@pytest.mark.one_rank
def test_check_compares_arrays_and_draws_a_pseudosection(started, capfd):
    folder, arrays = started("ground"), '--set=protocol.array=["wenner", "dipole-dipole"]'
    capfd.readouterr()
    assert run("check", folder, arrays, "--no-picture") == 0
    said = capfd.readouterr().out
    assert re.search("wenner: +84 readings", said) and re.search("dipole: +141 readings", said)
    assert run("check", folder / "made", "--out", folder / "check") == 0
    assert "Apparent resistivity" in (said := said + capfd.readouterr().out)
    assert not re.search(RIDDLES, said)
    assert np.ptp(imread(folder / "check" / "check.png")[-200:, :, :3], axis=2).max() > 0.5


@pytest.mark.one_rank
def test_check_of_a_chest_asks_for_no_reference(started, capfd):
    folder = started("chest")
    capfd.readouterr()
    assert run("check", folder / "made", "--no-picture") == 0
    said = capfd.readouterr()
    assert "can be tracked" in said.out and "warning" not in said.err


def test_show_takes_a_panel_limits_a_colour_map_and_a_resolution(started, folder):
    def shown(*options):
        assert run("show", started("tank") / "out", "--out", folder / "a.png", *options) == 0
        pixels = imread(folder / "a.png")[..., :3]
        WORLD.Barrier()
        return pixels

    grey = "--panel", "sampled", "--cmap", "gray", "--dpi"
    dark, light = shown(*grey, 40, "--limits", 2, 3), shown(*grey, 80, "--limits", 0, 0.1)
    assert light.shape[1] == 2 * dark.shape[1]
    assert np.ptp(dark, axis=2).max() < 0.02 and dark.mean() < light.mean() - 0.1
    for wrong in (["--panel", "sampeld"], ["--cmap", "vridis"], ["--limits", 2, 1], ["--dpi", 1]):
        assert run("show", started("tank") / "out", "--out", folder / "b.png", *wrong) == 2


def test_a_doubt_stands_above_the_picture_with_its_reason(started, folder):
    result, reason = idsm.Result.load(started("tank") / "out"), "Two <cables> seem swapped."
    doubts = {
        "trust": "doubtful",
        "doubts": [{"code": "wiring", "text": reason}],
        "warnings": [reason],
    }
    replace(result, summary=result.summary | doubts).save(folder / "out")
    text = text_of(folder)
    assert text.count(reason) == 1
    assert text.index("Trust: doubtful") < text.index(reason) < text.index("The fitted answer")


@pytest.mark.one_rank
def test_a_reader_that_stops_early_is_no_crash(folder):
    script = "import os; from idsm_fenicsx.cli import main; r, w = os.pipe(); os.close(r); "
    done = launch("-c", f"{script}os.dup2(w, 1); raise SystemExit(main(['init']))", cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")


def chromium(page, *options):
    flags = (
        "headless disable-gpu no-first-run disable-background-networking disable-component-update"
    )
    flags = [*flags.split(), *["no-sandbox"] * (os.geteuid() == 0), *options]
    flags.append(f"user-data-dir={page.parent / 'profile'}")
    command = ["chromium", *(f"--{each}" for each in flags), page.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


@pytest.mark.one_rank
@in_browser
@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_pages_parts_stand_in_order_and_within_its_width(kind, started, folder):
    page = (started(kind) / "out" / "report.html").read_text()
    assert not re.search(r"""(src|href)=["'](?!data:)|url\(""", page)
    shown = chromium(write(folder / "page.html", page + MEASURE), "window-size=760,900", "dump-dom")
    width, boxes = json.loads(re.search(r"<title>SEEN(.*)</title>", shown)[1])
    tops, bottoms, rights, pixels = np.transpose([boxes[name] for name in LAYOUTS[kind]])
    assert (bottoms > tops + 10).all() and (tops[1:] >= bottoms[:-1]).all()
    assert rights.max() <= width and pixels.all()
    assert boxes["image"][0] < 450 and boxes["image"][1] > boxes["image"][0] + 180


@pytest.mark.one_rank
@in_browser
@pytest.mark.parametrize(
    ("kind", "paper", "last"),
    [("wall", "A4", "thickness left"), ("ground", "letter", "joint effect")],
)
def test_the_first_printed_page_has_the_answer_its_trust_and_its_table(
    kind, paper, last, started, folder
):
    page = (started(kind) / "out" / "report.html").read_text()
    page = write(folder / "page.html", f"{page}<style>@page {{ size: {paper} }}</style>")
    chromium(page, f"print-to-pdf={folder / 'page.pdf'}", "no-pdf-header-footer")
    text = subprocess.check_output(["pdftotext", "-raw", folder / "page.pdf", "-"], text=True)
    first, *others = (" ".join(each.split()) for each in text.split("\f")[:-1])
    assert TITLE in first and "Trust: sound" in first and last in first
    assert len(others) <= 1 and "idsm_fenicsx" in [first, *others][-1]
