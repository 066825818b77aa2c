"""Against the authors' images, an independent code's cases, and measured tanks."""

import csv
import runpy
from collections import Counter

import numpy as np
import pytest
from helpers import ROOT, write
from scipy.signal import find_peaks

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import DEMOS, main


@pytest.mark.parametrize("name", DEMOS)
def test_demo_agrees_with_the_authors_code(name, folder, outside, score):
    assert (
        main(["demo", name, "--out", str(folder), "--no-picture", "--set", "method.refine=false"])
        == 0
    )
    for k in (1, 6, 11):
        for measures in score(
            folder, outside / "reference" / f"{name}_k{k}.npz", f"_k{k}"
        ).values():
            assert measures["correlation"] >= 0.98
            assert 0.85 <= measures["amplitude"] <= 1.15


@pytest.mark.one_rank
def test_independent_cases(folder, outside, score):
    sampled, fitted, errors = [], [], []
    for case in sorted((outside / "cases").iterdir()):
        idsm.Case(case).reconstruct().save(folder, picture=False)
        blurred = score(folder, case / "truth.json", "_sampled")
        for name, measures in score(folder, case / "truth.json").items():
            assert measures["found"] == measures["true"], case.name
            if measures["true"]:
                sampled.append(blurred[name]["iou"])
                fitted.append(measures["iou"])
                errors += [abs(match["contrast"] - 1) for match in measures["matches"]]
    assert np.mean(sampled) >= 0.65
    assert min(sampled) >= 0.35
    assert np.mean(fitted) >= 0.85
    assert np.median(errors) <= 0.1


@pytest.mark.one_rank
@pytest.mark.parametrize(
    ("overrides", "least"),
    [({"method.refine": False}, 0.65), ({"electrodes.exclude": [*range(1, 13)]}, 0.88)],
)
def test_challenge_tanks(overrides, least, folder, outside, score):
    tanks, scores = outside / "data" / "ktc2023", []
    for number in range(1, 5):
        idsm.Case(tanks, overrides | {"data.file": f"data{number}.mat"}).reconstruct().save(
            folder, picture=False
        )
        scores.append(score(folder, tanks / f"true{number}.mat")["ktc"])
    assert np.mean(scores) >= least


@pytest.mark.one_rank
@pytest.mark.parametrize(
    "name", ["datamat_1_2.mat", "datamat_2_1.mat", "datamat_2_4.mat", "datamat_3_1.mat"]
)
def test_archive_tanks_show_every_object_and_nothing_else(name, outside):
    tanks = outside / "data" / "kit4"
    with (tanks / "targets.csv").open() as file:
        targets = [row for row in csv.DictReader(file) if row["file"] == name]
    result = idsm.Case(tanks, {"data.file": name}).reconstruct()
    water = result.summary["settings"]["model"]["background"]["conductivity"]
    assert len(result.inclusions) == len(targets)
    for target in targets:
        same_sign = [
            each
            for each in result.inclusions
            if (each.value > water) == (target["material"] == "metal")
        ]
        assert (
            min(
                np.hypot(*np.subtract(each.centroid, [float(target["x"]), float(target["y"])]))
                for each in same_sign
            )
            < 0.02
        )


@pytest.mark.one_rank
@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("neonate", "P04P-1016.get"),
        ("swisstom", "landquart_data_2014.mat:vv"),
        ("rpi-chest-phantom", "Rensselaer_EIT_Phantom.mat:ACT2000_phant"),
        ("resipy", "dataset025.dat"),
        ("nirfast", "anom.paa"),
        ("limetree", "hollow_limetree.ohm"),
    ],
)
def test_other_instruments_show_their_objects_and_nothing_else(name, file, outside):
    with (outside / "data" / name / "targets.csv").open() as table:
        targets = [row for row in csv.DictReader(table) if row["file"] == file]
    result = idsm.Case(outside / "data" / name).reconstruct()
    placed = runpy.run_path(str(ROOT / "benchmarks" / "scores.py"))["placed"]
    assert placed(result, targets) == len(targets) == len(result.inclusions)


@pytest.mark.one_rank
def test_the_hollow_tree_predicts_readings_that_it_never_saw(folder, outside, score):
    withheld = outside / "data" / "limetree" / "withheld.csv"
    ignore = np.loadtxt(withheld, delimiter=",", skiprows=1)[:, 0].astype(int).tolist()
    idsm.Case(withheld.parent, {"data.ignore": ignore}).reconstruct().save(folder, picture=False)
    assert score(folder, withheld) == {"withheld_error": pytest.approx(0, abs=0.045), "used": 0}


@pytest.mark.one_rank
def test_rods_behind_a_conductive_rim(folder, outside, score):
    case = outside / "uneven" / "rings-and-rods"
    idsm.Case(case).reconstruct().save(folder, picture=False)
    assert score(folder, case / "targets.csv")["right"]
    assert score(folder, case / "probes.csv")["field_error"] < 0.05


def test_a_recording_of_noise_is_unexplained(outside):
    assert idsm.Case(outside / "data" / "openeit").reconstruct().summary["verdict"] == "unexplained"


@pytest.mark.one_rank
@pytest.mark.parametrize(
    ("name", "least"),
    [("light/modulated", 0.8), ("admittivity/two-objects", 0.85)],
)
def test_two_coefficients_from_an_independent_code(name, least, folder, outside, score):
    idsm.Case(outside / name).reconstruct().save(folder, picture=False)
    for measures in score(folder, outside / name / "truth.json").values():
        assert measures["found"] == measures["true"]
        assert measures["iou"] > least


@pytest.mark.one_rank
def test_a_recording_from_an_independent_code(folder, outside, score):
    idsm.Case(outside / "series" / "recording").track(folder, picture=False)
    measures = score(folder, outside / "series" / "recording" / "truth.json")
    assert measures["right_count"] >= 0.95 and measures["iou"] >= 0.85
    assert measures["switches"] == 0


@pytest.mark.one_rank
def test_both_lungs_of_a_newborn_show_every_breath(folder, outside):
    idsm.Case(outside / "data" / "neonate", {"data.frames": "all"}).track(folder, picture=False)
    with (folder / "inclusions.csv").open() as table:
        rows = list(csv.DictReader(table))
    lungs = Counter(row["track"] for row in rows)
    assert len(lungs) == 2 and min(lungs.values()) > 0.85 * 220
    for track in lungs:
        values = np.array([float(row["value"]) for row in rows if row["track"] == track])
        assert len(find_peaks(-values, prominence=0.3 * np.ptp(values))[0]) >= 8


def test_every_survey_is_read(folder, outside):
    paths = sorted((outside / "surveys" / "more").iterdir())
    case = write(folder / "case.toml", 'domain.ground = true\nmodel.name = "conductivity"')
    for path in paths:
        data = idsm.Case(case, {"data.file": str(path)}).data
        assert np.isfinite(data.voltages).sum() > data.electrodes.count
    assert len(paths) >= 10


def test_a_bed_with_two_interfaces_is_not_sound_with_one(outside):
    summary = idsm.Case(outside / "ground" / "plain").reconstruct().summary
    rivals = [each["text"] for each in summary["doubts"] if each["code"] == "rival"]
    assert len(summary["interfaces"]) == 2 or any("2 interfaces" in each for each in rivals)


def test_the_one_interface_that_is_asked_for_is_not_just_the_first_that_was_tried(outside):
    """The bed's base, at about 4.8 m, explains more than its top, which is plainer in a section."""
    case = idsm.Case(outside / "ground" / "plain", {"model.interfaces": 1})
    (found,) = case.reconstruct().summary["interfaces"]
    assert np.median(found["depth"]) == pytest.approx(4.8, rel=0.2)
