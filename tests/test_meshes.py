"""Users' meshes arrive whole, whatever wrote them."""

import itertools

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import scipy.spatial
from helpers import WORLD, write

import idsm_fenicsx as idsm
from idsm_fenicsx.domains.geometry import Geometry
from idsm_fenicsx.domains.session import gmsh_session
from idsm_fenicsx.domains.subdivision import subdivided
from idsm_fenicsx.inputs.meshes import body as meshes
from idsm_fenicsx.inputs.meshes import xdmf
from idsm_fenicsx.support.parallel import on_root, total

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)


def l_shape(path, *, dim=2, groups=True, **options):
    """Three unit squares, at z = 2 or extruded by 1. With groups: 'arm' is one of them, and 'all'
    is all.
    """

    def make():
        with gmsh_session() as gmsh:
            before = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in options}
            occ = gmsh.model.occ
            parts = occ.fragment(
                [(2, occ.addRectangle(0, 0, 2, 2, 1))], [(2, occ.addRectangle(0, 1, 2, 1, 1))]
            )[0]
            if dim == 3:
                layers = (
                    {"numElements": [3], "recombine": True} if "RecombineAll" in options else {}
                )
                parts = [each for each in occ.extrude(parts, 0, 0, 1, **layers) if each[0] == 3]
            occ.synchronize()
            if groups:
                gmsh.model.addPhysicalGroup(dim, [parts[1][1]], tag=7, name="arm")
                gmsh.model.addPhysicalGroup(dim, [parts[0][1]], tag=8, name="foot")
                tip = gmsh.model.getEntitiesInBoundingBox(1.9, -1, 0, 2.1, 2, 4, dim - 1)
                gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in tip], tag=9, name="tip")
            for name, value in (options | {"MeshSizeMax": 0.3}).items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.model.mesh.generate(dim)
            tags = gmsh.model.mesh.getNodes()[0]
            gmsh.model.mesh.renumberNodes(tags, 10 * tags + 5)
            gmsh.write(str(path))
            for name, value in before.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)

    on_root(WORLD, make)
    return path


def assert_whole(body, dim):
    geometry = Geometry(body.mesh)
    assert geometry.volume == pytest.approx(3)
    assert geometry.surface.areas.sum() == pytest.approx(8 if dim == 2 else 14), (
        "the cells must share their faces"
    )
    return geometry


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {"MshFileVersion": 2.2},
        {"MshFileVersion": 4.1, "Binary": 1},
        {"SaveAll": 1},
        {"ElementOrder": 2},
        {"RecombineAll": 1},
        {"RecombineAll": 0},
        {"RecombineAll": 1, "ElementOrder": 2},
    ],
    ids=str,
)
def test_gmsh_files_keep_their_cells_and_groups(dim, options, folder):
    body = idsm.read_mesh(l_shape(folder / "body.msh", dim=dim, **options))
    geometry = assert_whole(body, dim)
    assert total(WORLD, geometry.volumes[body.regions["arm"]].sum()) == pytest.approx(1)
    assert geometry.average(body.by_region({"7": 4, "foot": "2*x"}).x.array) == pytest.approx(8 / 3)
    assert body.electrodes(["tip"]).corners[0][..., 0] == pytest.approx(2)
    assert body.height == (2 if dim == 2 else 0)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf", ".vtk", ".mesh", ".inp"])
def test_other_formats_with_unused_nodes_and_mixed_orientation(suffix, folder):
    source = l_shape(folder / "body.msh", groups=False)

    def convert():
        mesh = meshio.read(source)
        cells = mesh.get_cells_type("triangle") + 1
        cells[::2] = cells[::2, ::-1]
        meshio.write_points_cells(
            source.with_suffix(suffix), np.vstack([[9, 9, 9], mesh.points]), [("triangle", cells)]
        )

    on_root(WORLD, convert)
    assert_whole(idsm.read_mesh(source.with_suffix(suffix)), 2)


@pytest.mark.parametrize(
    ("suffix", "array"), [(".vtu", "region"), (".xdmf", "region"), (".mesh", "medit:ref")]
)
def test_regions_of_other_formats_with_split_nodes_and_a_doubled_cell(suffix, array, folder):
    """The right square repeats the left one's nodes, and the file lists one triangle twice."""
    points = np.vstack([SQUARE, SQUARE * [2, 1, 1] + [1, 0, 0]])
    cells = [("triangle", np.array([[0, 1, 2], [4, 5, 6], [0, 2, 3], [4, 6, 7], [2, 0, 1]]))]
    grid = meshio.Mesh(points, cells, cell_data={array: [np.array([4, 9, 4, 9, 4])]})
    on_root(WORLD, lambda: grid.write(folder / f"body{suffix}"))
    body = idsm.read_mesh(folder / f"body{suffix}", comm=MPI.COMM_SELF)
    geometry = assert_whole(body, 2)
    assert [geometry.volumes[body.regions[name]].sum() for name in "49"] == pytest.approx([1, 2])


def test_six_pyramids_fill_their_cube(folder):
    corners = np.vstack([SQUARE, SQUARE + np.eye(3)[2], [[0.5, 0.5, 0.5]]])
    faces = [[0, 1, 2, 3], [7, 6, 5, 4], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]]
    cells = [("pyramid", [[*face, 8] for face in faces])]
    on_root(WORLD, lambda: meshio.write_points_cells(folder / "cube.vtu", corners, cells))
    geometry = Geometry(idsm.read_mesh(folder / "cube.vtu", comm=MPI.COMM_SELF).mesh)
    assert (geometry.volume, geometry.surface.areas.sum()) == pytest.approx((1, 6))


def test_every_piece_of_a_vtu_file_arrives(folder):
    def piece(x):
        numbers = " ".join(map(str, (SQUARE + np.array([x, 0, 0])).ravel()))
        arrays = {"connectivity": "0 1 2 3", "offsets": "4", "types": "9"}
        cells = "".join(
            f'<DataArray type="Int32" Name="{k}" format="ascii">{v}</DataArray>'
            for k, v in arrays.items()
        )
        return (
            '<Piece NumberOfPoints="4" NumberOfCells="1"><Points><DataArray type="Float64" '
            f'NumberOfComponents="3" format="ascii">{numbers}</DataArray></Points>'
            f"<Cells>{cells}</Cells></Piece>"
        )

    grid = f"<UnstructuredGrid>{piece(0)}{piece(1)}{piece(2)}</UnstructuredGrid>"
    path = write(folder / "a.vtu", f'<VTKFile type="UnstructuredGrid">{grid}</VTKFile>')
    assert_whole(idsm.read_mesh(path, comm=MPI.COMM_SELF), 2)


def test_abaqus_sets_are_regions(folder):
    nodes = "".join(f"{10 * (4 * j + i) + 1}, {i}, {j}\n" for j in (0, 1) for i in range(4))
    cells = "".join(
        f"{i + 5}, {10 * i + 1}, {10 * i + 11}, {10 * i + 51}, {10 * i + 41}\n" for i in range(3)
    )
    text = f"*Node\n{nodes}*Element, type=CPS4\n{cells}*Elset, elset=Right, generate\n6, 7, 1\n"
    body = idsm.read_mesh(write(folder / "a.inp", text), comm=MPI.COMM_SELF)
    assert assert_whole(body, 2).centres[body.regions["Right"], 0].mean() == pytest.approx(2)


def test_refinement_keeps_the_regions(folder):
    body = idsm.read_mesh(l_shape(folder / "body.msh")).refined()
    assert total(WORLD, assert_whole(body, 2).volumes[body.regions["arm"]].sum()) == pytest.approx(
        1
    )


def test_large_xdmf_is_read_by_all_ranks(folder, monkeypatch):
    source, path = l_shape(folder / "body.msh", dim=3, groups=False), folder / "body.xdmf"

    def convert():
        mesh = meshio.read(source)
        meshio.write_points_cells(path, mesh.points, [("tetra", mesh.get_cells_type("tetra"))])

    on_root(WORLD, convert)
    monkeypatch.setattr(xdmf, "PARALLEL_READ_CELLS", 0)
    monkeypatch.delattr(meshes, "read_blocks")
    assert_whole(idsm.read_mesh(path), 3)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (np.vstack([SQUARE, [[0.5, 2, 0]]]), [("polygon", [[0, 1, 2, 4, 3]])], "'polygon'"),
        (SQUARE, [("line", [[0, 1], [1, 2]])], "no 2D or 3D cells"),
        (SQUARE + np.eye(4, 3), [("triangle", [[0, 1, 2], [0, 2, 3]])], "surface"),
        (
            np.vstack([SQUARE, SQUARE + np.array([2, 0, 0])]),
            [("quad", [[0, 1, 2, 3], [4, 5, 6, 7]])],
            "2 pieces",
        ),
        (np.vstack([SQUARE, [[2, 0, 0]]]), [("triangle", [[0, 1, 2], [0, 1, 4]])], "no size"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(points, cells, message, folder):
    on_root(WORLD, lambda: meshio.write_points_cells(folder / "body.vtu", points, cells))
    with pytest.raises(idsm.InputError, match=message):
        idsm.read_mesh(folder / "body.vtu")


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk"])
def test_a_truncated_mesh_is_refused(suffix, folder):
    source = l_shape(folder / "body.msh", groups=False)
    path = source.with_suffix(suffix)
    if suffix != ".msh":
        on_root(
            WORLD,
            lambda: meshio.write_points_cells(
                path, (mesh := meshio.read(source)).points, mesh.cells
            ),
        )
    content = path.read_bytes()
    with pytest.raises(idsm.InputError, match="cut short"):
        idsm.read_mesh(write(folder / f"cut{suffix}", content[: len(content) * 9 // 10]))


def test_regions_must_exist_and_cover_the_body(folder):
    body = idsm.read_mesh(l_shape(folder / "body.msh"))
    with pytest.raises(idsm.InputError, match="Did you mean 'foot'"):
        body.by_region({"feet": 1})
    with pytest.raises(idsm.InputError, match="none of the regions"):
        body.by_region({"foot": 1})


def test_subdivision_keeps_the_volume_and_finds_the_boundary():
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
    vertices = np.vstack([corners, [0.4, 0.5, 0.6]])
    cells = scipy.spatial.Delaunay(vertices).simplices
    points, finer, is_outside = subdivided(vertices, cells)
    volumes = abs(np.linalg.det(points[finer[:, 1:]] - points[finer[:, :1]])) / 6
    assert len(finer) == 8 * len(cells)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(1)
    is_new = np.arange(len(points)) >= len(vertices)
    assert np.array_equal(is_outside, is_new & np.isin(points, (0, 1)).any(axis=1))


def test_a_fine_disc_is_subdivided_into_even_cells_with_a_round_rim():
    geometry = Geometry(idsm.ellipse([1, 1], cell_size=0.015))
    assert np.allclose(np.linalg.norm(geometry.surface.vertices, axis=1), 1)
    assert geometry.volume == pytest.approx(np.pi, rel=1e-4)
    assert geometry.cell_size == pytest.approx(0.015, rel=0.1)
    assert geometry.volumes.min() > 0.3 * geometry.volume / geometry.cell_count
