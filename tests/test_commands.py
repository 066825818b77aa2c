"""The command line: its files, its exit codes, and what it leaves alone."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from helpers import CASE, FLUXES, QUICK, ROOT, WORLD, centres_of, launch, whole, write, write_case
from matplotlib.image import imread

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import main
from idsm_fenicsx.runs import result as results
from idsm_fenicsx.support.parallel import on_root


def run(*arguments):
    return main([str(each) for each in arguments])


def contents(folder):
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    WORLD.Barrier()
    return files


def rows(folder):
    with (folder / "inclusions.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("in_pieces", [False, True])
def test_result_folder_holds_each_cell_once_and_reloads(in_pieces, folder, monkeypatch):
    if in_pieces:
        monkeypatch.setattr(results, "SINGLE_FILE_CELLS", 0)
    result = idsm.Case(write_case(folder), {"method.keep": [1]}).reconstruct()
    result.save(folder / "out", picture=False)
    summary = json.loads((folder / "out" / "summary.json").read_text())
    grid = pyvista.read(folder / "out" / summary["files"]["field"])
    assert (summary["format"], summary["ranks"], summary["iterations"], len(summary["misfit"])) == (
        1,
        WORLD.size,
        2,
        2,
    )
    assert summary["settings"]["method"]["alpha"] == pytest.approx(0.1, rel=0.01)
    assert grid.n_cells == summary["cells"]
    assert grid.area == pytest.approx(np.pi, rel=0.01)
    assert {f"conductivity{end}" for end in ("", "_sampled", "_k1", "_class")} <= set(
        grid.cell_data
    )
    assert {"coefficient", "x", "y", "size", "value"} <= set(rows(folder / "out")[0])
    loaded = idsm.Result.load(folder / "out")
    assert repr(loaded.inclusions) == repr(result.inclusions)
    by_place = [
        whole(each, "conductivity")[np.lexsort(centres_of(each).round(9).T)]
        for each in (loaded, result)
    ]
    np.testing.assert_array_equal(*by_place)


def test_files_of_format_1_open():
    """These files were written by the first release, and must never be regenerated."""
    result = idsm.Result.load(ROOT / "tests" / "format_1" / "result")
    assert [each.coefficient for each in result.inclusions] == ["conductivity"]
    assert len(whole(result, "conductivity_k1")) == result.summary["cells"]
    again = idsm.Case(ROOT / "tests" / "format_1" / "case.toml").reconstruct()
    np.testing.assert_allclose(
        again.inclusions[0].centroid, result.inclusions[0].centroid, atol=0.05
    )


def test_a_still_and_a_series_of_version_0_2_open_and_can_be_replaced(folder):
    """These files were written by that release, and must never be regenerated."""
    old = ROOT / "tests" / "release_0_2"
    still = idsm.Result.load(old / "still")
    assert still.summary["version"] == "0.2.0"
    assert {"conductivity_blind", "conductivity_class"} <= set(still.fields)
    case = idsm.Case(old, {"data.frames": still.summary["settings"]["data"]["frames"]})
    (again,), (before,) = case.reconstruct().inclusions, still.inclusions
    np.testing.assert_allclose(again.centroid, before.centroid, atol=0.05)
    reader = pyvista.get_reader(old / "series" / "series.xdmf")
    assert len(reader.time_values) == 3 and "conductivity" in reader.read().cell_data
    on_root(WORLD, lambda: shutil.copytree(old / "series", folder / "series"))
    assert run("track", old, "--out", folder / "series", "--no-picture") == 0
    assert not list((folder / "series").glob("*kept*"))


@pytest.mark.parametrize(
    ("name", "table"), [("wall", "wall"), ("crack", "crack_table"), ("survey", "readings")]
)
def test_results_of_version_0_3_open_whole_and_are_drawn_and_saved_again(name, table, folder):
    """These files were written by that release, and must never be regenerated."""
    old = ROOT / "tests" / "release_0_3" / name / "result"
    result = idsm.Result.load(old)
    assert result.summary["version"] == "0.3.0" and len(result.tables[table]) > 3
    result.save(folder / "again")
    assert {each.name for each in old.iterdir()} < {
        each.name for each in (folder / "again").iterdir()
    }
    assert repr(idsm.Result.load(folder / "again").inclusions) == repr(result.inclusions)


@pytest.mark.parametrize(("kind", "centre"), [([], (0.4, 0.2)), (["--electrodes"], (0.06, 0.04))])
def test_starter_case_from_init_to_picture(kind, centre, folder, capfd):
    case, made, out = folder / "case.toml", folder / "made", folder / "out"
    assert run("init", case, *kind) == 0
    assert run("init", case, *kind) == 2
    assert run("simulate", case, "--out", made) == 0
    assert json.loads((made / "truth.json").read_text())["inclusions"][0]["centre"] == list(centre)
    assert run("check", made, "--out", folder / "check") == 0
    assert run("reconstruct", made / "case.toml", "--out", out) == 0
    assert run("show", out, "--out", folder / "again.png") == 0
    (found,) = rows(out)
    assert (float(found["x"]), float(found["y"])) == pytest.approx(centre, rel=0.05)
    for picture in (folder / "check" / "check.png", out / "picture.png", folder / "again.png"):
        assert imread(picture)[..., :3].std() > 0.03
    assert WORLD.bcast("Found 1 inclusion" in capfd.readouterr().out)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.file=missing.csv", "no such file"),
        ("experiments.1.column=y2", "no column 'y2'"),
        ("method.iteratons=3", "Did you mean 'iterations'"),
        ("method.iterations=many", "method.iterations: should be a valid integer"),
        ("method.keep=[5]", "there are only 2"),
        ("model.name=conductivty", "Did you mean 'conductivity'"),
        ("model.name=own.py:Model", "no such file"),
        ("model.bounds.conductivity=[2, 0.5]", "wrong order"),
        ("model.bounds.conductivity=[2, 5]", "excludes the background"),
        ("model.bounds.sigma=[0.5, 2]", "no such coefficient 'sigma'"),
        ("model.background.conductivity=x", "must lie between"),
        ("domain.semi_axes=[0.5, 0.5]", "millimetres against metres"),
        ("domain.semi_axes=[1, 1, 1]", "no column 'z'"),
        ("domain.cell_size=1e-7", "The limit is"),
        ("domain.mesh=body.msh", "either semi_axes or mesh"),
        ("experiments.1.flux=open('f')", "not arithmetic"),
        ("experiments.1.flux=exp(1e4*x)", "overflows"),
        ("experiments.1.flux=0", "drives nothing"),
        ("electrodes.count=8", "need a width"),
        ("format=2", "Upgrade"),
        ("iterations", "KEY=VALUE"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_the_earlier_result(override, message, folder, capfd):
    arguments = ["reconstruct", write_case(folder), "--out", folder / "out", "--no-picture"]
    assert run(*arguments) == 0
    before = contents(folder / "out")
    assert run(*arguments, "--set", override) == 2
    assert message in WORLD.bcast(capfd.readouterr().err)
    assert contents(folder / "out") == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_file_from_a_windows_editor(encoding, folder):
    text = ("# Größe\n" + CASE.replace('"data.csv"', r"'.\data.csv'")).replace("\n", "\r\n")
    assert idsm.Case(write_case(folder, text.encode(encoding))).data.values.shape == (40, 1)


def test_a_case_keeps_each_run_its_own_warnings(folder):
    case = idsm.Case(write_case(folder))
    own = case.reconstruct().summary["warnings"]
    scaled = case.reconstruct(replace(case.data, values=100 * case.data.values))
    assert len(scaled.summary["warnings"]) > len(own)
    assert case.reconstruct().summary["warnings"] == own


def test_inputs_are_never_overwritten(folder):
    case = write_case(folder, CASE.replace("data.csv", "inclusions.csv"))
    write(folder / "inclusions.csv", (folder / "data.csv").read_bytes())
    before = contents(folder)
    assert run("reconstruct", case, "--out", folder) == 2
    assert run("simulate", case, "--out", folder) == 2
    assert run("reconstruct", case, "--out", folder / "data.csv" / "out") == 2
    assert contents(folder) == before


def test_numbers_are_saved_when_drawing_fails(folder, monkeypatch):
    """Only a solid body needs VTK."""
    ball = idsm.ellipse([1, 1, 1], cell_size=0.3)
    points = np.random.default_rng(0).normal(size=(60, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    data = idsm.BoundaryData(points, FLUXES, points[:, :2])
    result = idsm.reconstruct(ball, idsm.models.Conductivity(), data, method=QUICK)
    monkeypatch.setattr("sys.executable", shutil.which("false"))
    result.save(folder / "out")
    summary = idsm.Result.load(folder / "out").summary
    assert "picture" not in summary["files"]
    assert "could not be drawn" in summary["warnings"][-1]


def test_own_model_in_a_case_file(folder):
    on_root(WORLD, lambda: shutil.copy(ROOT / "demos" / "own_model.py", folder))
    inclusion = "[[inclusions]]\ncentre = [0.4, 0]\nhalf_widths = [0.3, 0.3]\nvalue = 9\n"
    case = write_case(folder, CASE.replace('"conductivity"', '"own_model.py:Tracer"') + inclusion)
    assert run("simulate", case, "--out", folder / "made") == 0
    (found,) = idsm.Case(folder / "made", {"method.refine": True}).reconstruct().inclusions
    assert (found.coefficient, found.centroid) == ("absorption", pytest.approx((0.4, 0), abs=0.05))


@pytest.mark.one_rank
@pytest.mark.parametrize(
    ("script", "options", "centre"),
    [
        ("tank.py", [], [0.05, 0.03]),
        ("cylinder.py", ["--count", "8", "--cell-size", "0.016"], [0.04, 0.02, 0.08]),
    ],
)
def test_electrodes_as_groups_of_a_mesh_from_the_scripts(script, options, centre, folder):
    assert launch(ROOT / "meshes" / script, folder / "body.msh", *options).returncode == 0
    case = f"""domain.mesh = "body.msh"
        model.name = "conductivity"
        electrodes.groups = {[*range(1, 17)]}
        simulation.noise = 0.01
        inclusions = [{{centre = {centre}, half_widths = {[0.03] * len(centre)}, value = 0.1}}]"""
    assert run("simulate", write(folder / "case.toml", case), "--out", folder / "made") == 0
    assert run("reconstruct", folder / "made", "--out", folder / "out") == 0
    (found,) = idsm.Result.load(folder / "out").inclusions
    assert found.centroid == pytest.approx(centre, abs=0.01)
    assert imread(folder / "out" / "picture.png")[..., :3].std() > 0.03
