"""Nothing of the user's is lost, and no failure spoils a later run."""

import gc
import json
import shutil

import dolfinx
import numpy as np
import pytest
from helpers import (
    CASE,
    QUICK,
    ROOT,
    WORLD,
    boundary_data,
    disc,
    launch,
    petsc_options,
    whole,
    write,
    write_case,
)

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import main
from idsm_fenicsx.runs import job
from idsm_fenicsx.solvers import options
from idsm_fenicsx.support.installation import check_versions, launched_processes
from idsm_fenicsx.support.parallel import on_root

EIT = idsm.models.Conductivity()
INCLUSION = "[[inclusions]]\ncentre = [0.4, 0]\nhalf_widths = [0.3, 0.3]\nvalue = 0.2\n"


def run(*arguments):
    code = main([str(each) for each in arguments])
    WORLD.Barrier()
    return code


def contents(folder):
    found = [path.read_bytes() for path in folder.iterdir() if path.is_file()]
    WORLD.Barrier()
    return found


def test_a_changed_or_foreign_file_is_kept_and_an_untouched_one_is_replaced(folder):
    arguments = "reconstruct", write_case(folder), "--out", folder / "out", "--no-picture"
    assert run(*arguments) == run(*arguments) == 0
    assert not list((folder / "out").glob("*kept*"))
    WORLD.Barrier()
    write(folder / "out" / "inclusions.csv", "my notes")
    write(folder / "out" / "picture.png", "my photograph")
    assert run(*arguments[:-1]) == 0
    assert {b"my notes", b"my photograph"} <= set(contents(folder / "out"))


def test_a_simulation_never_replaces_measurements(folder):
    case = write_case(folder, CASE + INCLUSION)
    on_root(WORLD, (folder / "lab").mkdir)
    write(folder / "lab" / "data.csv", "a year's work")
    assert run("simulate", case, "--out", folder / "lab") == 2
    assert contents(folder / "lab") == [b"a year's work"]


def test_a_plot_keeps_a_picture_that_is_not_its_own(folder):
    result = idsm.Result.load(ROOT / "tests" / "format_1" / "result")
    write(folder / "a.png", "mine")
    for _ in range(2):
        result.plot(folder / "a.png")
    found = contents(folder)
    assert len(found) == 2 and b"mine" in found


def test_a_result_of_the_first_release_is_run_over_and_nothing_is_lost(folder):
    old = ROOT / "tests" / "format_1"
    on_root(WORLD, lambda: shutil.copytree(old / "result", folder / "out"))
    assert run("reconstruct", old, "--out", folder / "out", "--no-picture") == 0
    assert idsm.Result.load(folder / "out").summary["version"] == idsm.__version__
    assert set(contents(old / "result")) <= set(contents(folder / "out"))


@pytest.mark.one_rank
@pytest.mark.parametrize("release", ["format_1", "release_0_2", "release_0_3"])
def test_a_script_of_an_earlier_release_runs(release, folder):
    done = launch(ROOT / "tests" / release / "script.py", cwd=folder)
    assert done.returncode == 0, done.stderr


@pytest.mark.one_rank
def test_a_killed_compilation_does_not_spoil_the_next_run(folder):
    arguments = "-m", "idsm_fenicsx", "reconstruct", write_case(folder), "--no-picture"
    killer = write(folder / "cc", "#!/bin/sh\nkill -9 $PPID\n")
    killer.chmod(0o755)
    cache = {"XDG_CACHE_HOME": str(folder / "cache")}
    assert launch(*arguments, cwd=folder, CC=str(killer), **cache).returncode == -9
    assert list((folder / "cache").rglob("*.c"))
    done = launch(*arguments, cwd=folder, **cache)
    assert done.returncode == 0, done.stderr


CALLERS_GMSH = """
import signal, gmsh, idsm_fenicsx as idsm
def cells(): return idsm.ellipse([1, 1], cell_size=0.2).topology.index_map(2).size_global
def mine(*_): pass
signal.signal(signal.SIGINT, mine); alone = cells()
gmsh.initialize(interruptible=False); gmsh.option.setNumber("Mesh.MeshSizeFactor", 3)
assert cells() == alone and gmsh.option.getNumber("Mesh.MeshSizeFactor") == 3
assert signal.getsignal(signal.SIGINT) is mine
"""


@pytest.mark.one_rank
def test_the_callers_gmsh_and_ours_leave_each_other_alone():
    done = launch("-c", CALLERS_GMSH)
    assert done.returncode == 0, done.stderr


def spare_communicators():
    gc.collect()
    taken = []
    try:
        while len(taken) < 5000:
            taken.append(WORLD.Dup())
    except Exception:
        pass
    return len([each.Free() for each in taken])


def test_kept_results_take_no_communicators(folder):
    case = write_case(folder)
    kept = [idsm.Case(case).reconstruct()]
    before = spare_communicators()
    kept += [idsm.Case(case).reconstruct() for _ in range(5)]
    assert spare_communicators() >= before


def test_a_solver_of_our_choice_that_fails_is_exchanged(monkeypatch):
    arguments = disc(0.1), EIT, boundary_data()
    expected = whole(idsm.reconstruct(*arguments, method=QUICK), "conductivity")
    monkeypatch.setattr(options, "DIRECT_LIMIT_2D", 0)
    with petsc_options(idsm_state_ksp_max_it=1):
        result = idsm.reconstruct(*arguments, method=QUICK)
    assert result.summary["settings"]["solver"]["pc_type"] == "lu"
    np.testing.assert_allclose(whole(result, "conductivity"), expected, atol=1e-5)


def test_a_factorisation_that_fails_is_an_error():
    class Void(idsm.models.Conductivity):
        """Nothing conducts in the inclusion, so its unknowns have empty rows."""

        coefficients = (idsm.models.Coefficient("void", background=1.0),)

        def a(self, y, v, frozen, background):
            return self.b(y, v, background, background)

        def b(self, y, v, u, background):
            return super().b(y, v, {"conductivity": u["void"]}, background)

    hole = idsm.Shape(centre=(0.5, 0.5), half_widths=(0.3, 0.3), value=0)
    plan = idsm.BoundaryData([[0, 0.5]], [idsm.Experiment(flux="x - 0.5")] * 2)
    with pytest.raises(idsm.SolverError, match="DIVERGED"):
        idsm.simulate(dolfinx.mesh.create_unit_square(WORLD, 16, 16), Void(), plan, [hole])


def test_if_the_fit_fails_the_sampled_image_is_saved(folder, monkeypatch):
    def fail(*_):
        raise idsm.SolverError("It diverged.")

    monkeypatch.setattr(job, "explain", fail)
    assert (
        run(
            "reconstruct",
            write_case(folder),
            "--out",
            folder / "out",
            "--set",
            "method.refine=true",
            "--no-picture",
        )
        == 1
    )
    summary = json.loads((folder / "out" / "summary.json").read_text())
    assert "the sampled image is all there is" in summary["warnings"][0]
    assert np.ptp(whole(idsm.Result.load(folder / "out"), "conductivity_sampled")) > 0


@pytest.mark.parametrize(
    ("dolfinx_version", "scalar", "words"),
    [
        ("0.9.0", "float64", "too old"),
        ("0.11.0", "complex128", "complex"),
        ("0.11.0", "float32", "single"),
    ],
)
def test_an_unfit_stack_gets_a_sentence(dolfinx_version, scalar, words):
    with pytest.raises(idsm.SetupError, match=f"{words}.*environment.yml"):
        check_versions(dolfinx_version, scalar)


def test_a_newer_dolfinx_is_called_untried(caplog):
    check_versions("0.12.0", "float64")
    assert "untried" in caplog.text


def test_a_shell_inside_a_slurm_allocation_is_one_process():
    allocation = {"SLURM_NTASKS": "8", "SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0"}
    assert launched_processes(allocation) == 1
    assert launched_processes(allocation | {"SLURM_PROCID": "3"}) == 8
