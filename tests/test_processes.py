"""Real launches: several ranks, faulty machines, and long-lived processes."""

import sys

import nbclient
import nbformat
import numpy as np
import pytest
import pyvista
from helpers import CASE, ROOT, launch, write, write_case

import idsm_fenicsx as idsm

pytestmark = pytest.mark.one_rank
IDSM = ("-m", "idsm_fenicsx")


@pytest.mark.parametrize(("name", "refine"), [("eit", "true"), ("cardiac", "false")])
def test_one_two_and_three_ranks_give_the_same_image(name, refine, folder):
    grids = []
    for ranks in (1, 2, 3):
        # Three ranks on two cores wait for each other at every message, so they get the sampling
        # alone.
        settings = [
            "--set",
            "domain.cell_size=0.08",
            "--set",
            f"method.refine={refine if ranks < 3 else 'false'}",
        ]
        done = launch(
            *IDSM,
            "demo",
            name,
            "--out",
            folder / str(ranks),
            "--no-picture",
            *settings,
            ranks=ranks,
        )
        assert done.returncode == 0, done.stderr
        grids.append(pyvista.read(folder / str(ranks) / "field.vtu").cell_data)
    for array in [key for key in grids[0] if key.endswith(("_k1", "_k11", "_sampled"))]:
        for other in grids[1:]:
            np.testing.assert_allclose(
                other[array], grids[0][array], rtol=0, atol=1e-4 * np.ptp(grids[0][array])
            )
    for array in grids[0]:
        np.testing.assert_allclose(
            grids[1][array], grids[0][array], rtol=0, atol=1e-4 * np.ptp(grids[0][array])
        )


@pytest.mark.parametrize(
    ("options", "variables", "code", "message"),
    [
        (["--set", "data.file=missing.csv"], {}, 2, "no such file"),
        (["--set", "domain.cell_size=1"], {}, 2, "cannot feed 2 ranks"),
        ([], {"PETSC_OPTIONS": "-idsm_state_pc_type none -idsm_state_ksp_max_it 1"}, 1, "DIVERGED"),
    ],
)
def test_all_ranks_end_together_with_one_message(options, variables, code, message, folder):
    done = launch(
        *IDSM,
        "reconstruct",
        write_case(folder),
        "--out",
        folder / "out",
        *options,
        ranks=2,
        **variables,
    )
    assert (done.returncode, done.stderr.count(message), "Traceback" in done.stderr) == (
        code,
        1,
        False,
    )
    assert not (folder / "out").exists()


def test_an_error_on_one_rank_ends_a_script():
    script = "import idsm_fenicsx as i; comm = i.ellipse([1, 1]).comm\n"
    script += "assert comm.rank == 0, 'alone'; comm.Barrier()"
    done = launch("-c", script, ranks=2)
    assert done.returncode != 0
    assert "alone" in done.stderr


ODD_PARTITIONS = """
import sys; from mpi4py import MPI
import basix.ufl, dolfinx, numpy as np, ufl, idsm_fenicsx as idsm
serial = idsm.Case(sys.argv[1], {"method.refine": True}, comm=MPI.COMM_SELF)
expected, world = serial.reconstruct().inclusions[0], MPI.COMM_WORLD
x, cells = serial.mesh.geometry.x[:, :2].copy(), serial.mesh.geometry.dofmaps[0].astype(np.int64)
for radius in (0.5, 0.0):  # rank 1 has no boundary, then no cells at all
    owners = (np.linalg.norm(x[cells].mean(axis=1), axis=1) < radius).astype(np.int32)
    mine = slice(None if world.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    partition = lambda *_: dolfinx.graph.adjacencylist(owners[mine, None])._cpp_object
    mesh = dolfinx.mesh.create_mesh(world, cells[mine], element, x[mine], partitioner=partition)
    found = idsm.reconstruct(mesh, serial.model, serial.data, method=serial.method).inclusions[0]
    assert abs(found.size / expected.size - 1) < 1e-4, (found, expected)
"""


def test_a_rank_without_boundary_or_cells_gives_the_serial_answer(folder):
    done = launch("-c", ODD_PARTITIONS, write_case(folder), ranks=2)
    assert done.returncode == 0, done.stderr


REPEATED = """
import gc, sys; from mpi4py import MPI
import idsm_fenicsx as idsm
def spare_communicators():
    taken = []
    try:
        while len(taken) < 5000: taken.append(MPI.COMM_WORLD.Dup())
    except MPI.Exception: pass
    return len([each.Free() for each in taken])
spare = []
for _ in range(2):
    for _ in range(10): idsm.Case(sys.argv[1]).reconstruct()
    gc.collect(); spare.append(spare_communicators())
assert spare[0] == spare[1], spare
"""


def test_reconstructions_give_their_communicators_back(folder):
    done = launch("-c", REPEATED, write_case(folder), ranks=2)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("arguments", "absent"), [(["--help"], "numpy"), (["reconstruct", ".", "--no-picture"], "vtk")]
)
def test_nothing_is_imported_before_it_is_needed(arguments, absent, folder):
    write_case(folder)
    done = launch("-X", "importtime", *IDSM, *arguments, cwd=folder)
    assert done.returncode == 0
    assert "idsm_fenicsx.cli" in done.stderr
    assert f" {absent}" not in done.stderr


def test_a_result_reloads_and_plots_itself_in_a_notebook():
    saved = str(ROOT / "tests/format_1/result")
    source = f"import idsm_fenicsx as idsm; idsm.Result.load({saved!r}).plot()"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    (cell,) = nbclient.execute(notebook, timeout=120).cells
    assert any("image/png" in output.get("data", {}) for output in cell.outputs), cell.outputs


def test_a_faulty_machine_gets_a_sentence(folder):
    write(folder / "gmsh.py", "raise OSError('libGLU.so.1: cannot open shared object file')")
    case = write_case(folder, CASE)
    faults = {
        "apt-get install libglu1-mesa": {"PYTHONPATH": str(folder)},
        "apt-get install gcc": {"CC": "no-such-compiler", "XDG_CACHE_HOME": str(folder / "cache")},
        "another MPI": {"OMPI_COMM_WORLD_SIZE": "2"},
    }
    for remedy, variables in faults.items():
        done = launch(*IDSM, "reconstruct", case, "--out", folder / "out", **variables)
        assert (done.returncode, remedy in done.stderr, "Traceback" in done.stderr) == (
            2,
            True,
            False,
        ), done.stderr


def test_an_old_python_gets_a_sentence():
    done = launch("-c", "import sys; sys.version_info = (3, 11, 0); import idsm_fenicsx")
    assert "needs Python 3.12" in done.stderr


def test_every_exported_name_is_its_own_definition():
    for name in set(idsm.__all__) - {"models"}:
        exported = getattr(idsm, name)
        assert getattr(sys.modules[exported.__module__], name) is exported
