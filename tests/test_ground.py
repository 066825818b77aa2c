"""The ground against closed forms, the surveys' files, and from a file to a buried body."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
from helpers import WORLD, assert_finds, ball, write

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import main
from idsm_fenicsx.inputs.readings.formats import read_raw
from idsm_fenicsx.inputs.readings.raw import Request

MODEL, COUNT, REMOTE = idsm.models.Conductivity(), 20, -1
LINE = idsm.Ground([[float(x), 0.0] for x in range(COUNT)])
ARRAYS = {  # a, b, m and n
    "wenner": [(0, 3 * a, a, 2 * a) for a in range(1, 7)],
    "schlumberger": [(0, 2 * n + 1, n, n + 1) for n in range(1, 9)],
    "dipole-dipole": [(1, 0, n + 1, n + 2) for n in range(1, 9)],
    "pole-dipole": [(0, REMOTE, n, n + 1) for n in range(1, 9)],
    "pole-pole": [(0, REMOTE, n, REMOTE) for n in range(1, 9)],
}
EVERY_ARRAY = [row for rows in ARRAYS.values() for row in rows]
CASE = '[domain]\nground = true\n[model]\nname = "conductivity"\n[data]\nfile = "line.ohm"\n'


def plan_of(ground, rows):
    a, b, m, n = np.transpose(rows)
    unit = np.eye(ground.count + 1)[:, :-1]  # a remote electrode has no column
    return idsm.ElectrodeData(ground, unit[a] - unit[b], unit[m] - unit[n])


def assert_agrees(ground, rows, potential, conductivity, mesh=None):
    """`potential` takes the places of a unit source and of a reading."""
    plan, places = plan_of(ground, rows), np.array(ground.positions)
    with np.errstate(divide="ignore"):
        table = np.nan_to_num(potential(places[:, None], places[None]), posinf=0)
    true = np.einsum("ri,ij,rj->r", plan.currents, table, plan.weights)
    background = {"conductivity": conductivity}
    found = idsm.simulate(mesh or ground.mesh(), MODEL, plan, [], background=background).voltages
    np.testing.assert_allclose(found, true, rtol=0.005)


def layered_mesh():
    """Cells of an eighth of a metre, which grow outside the line and follow every level."""
    padding = np.geomspace(0.15, LINE.reach, 40)
    x = np.concatenate([-padding[::-1], np.arange(0, COUNT - 0.9, 0.125), COUNT - 1 + padding])
    y = -np.append(np.arange(0, 3.1, 0.125), 3 + padding)
    counts = len(x) - 1, len(y) - 1
    mesh = dolfinx.mesh.create_rectangle(WORLD, [(0, 0), counts], counts)
    across, down = mesh.geometry.x[:, :2].round().astype(int).T
    mesh.geometry.x[:, 0], mesh.geometry.x[:, 1] = x[across], y[down]
    return mesh


def half_space(source, place):
    mirrored = source * np.append(np.ones(source.shape[-1] - 1), -1)
    return sum(1 / np.linalg.norm(each - place, axis=-1) for each in (source, mirrored)) / (
        4 * np.pi * 0.01
    )


def test_every_array_reads_the_half_space():
    assert_agrees(LINE, EVERY_ARRAY, half_space, 0.01)


@pytest.mark.parametrize("below", [0.05, 0.002])
def test_every_array_reads_two_layers_as_their_images_say(below):
    depth, reflection = 2.0, (0.01 - below) / (0.01 + below)

    def potential(source, place):
        apart, images = np.linalg.norm(source - place, axis=-1), np.arange(1, 200)[:, None, None]
        echoes = reflection**images / np.hypot(apart, 2 * images * depth)
        return (1 / apart + 2 * echoes.sum(axis=0)) / (2 * np.pi * 0.01)

    def layers(x):
        return np.where(x[1] > -depth, 0.01, below)

    assert_agrees(LINE, EVERY_ARRAY, potential, layers, layered_mesh())


def test_sources_in_boreholes_read_the_half_space():
    holes = idsm.Ground([[x, -float(z)] for x in (0.0, 5.0) for z in range(8)])
    rows = [(a, a + 8, a + 1, a + 9) for a in range(7)]
    assert_agrees(holes, rows + [(a, REMOTE, 15 - a, REMOTE) for a in range(8)], half_space, 0.01)


def dipoles():
    steps = [length * np.array(row) for length in (1, 2) for row in ARRAYS["dipole-dipole"][:6]]
    return [row + first for row in steps for first in range(COUNT - row.max())]


def survey(truth, seed=0):
    plan, layers = plan_of(LINE, dipoles()), {"conductivity": "0.01*exp(-0.1*max(y, -6))"}
    fine = LINE.mesh(cell_size=0.5 * LINE.cell_size)
    exact = idsm.simulate(fine, MODEL, plan, truth, background=layers).voltages
    return replace(plan, voltages=exact * np.random.default_rng(seed).normal(1, 0.01, len(exact)))


def test_a_cavity_is_found_from_a_file_and_three_keys(folder):
    rows = zip(np.add(dipoles(), 1), survey([ball((8.0, -1.7), 5e-4, 0.9)]).voltages, strict=True)
    lines = [f"{COUNT}\n# x z", *(f"{x} 0" for x in range(COUNT)), f"{len(dipoles())}\n# a b m n r"]
    lines += [" ".join(map(str, [*numbers, value])) for numbers, value in rows]
    write(folder / "line.ohm", "\n".join(lines))
    case = write(folder / "case.toml", CASE)
    assert main(["check", str(case), "--out", str(folder / "check")]) == 0
    assert main(["reconstruct", str(case), "--out", str(folder / "out")]) == 0
    result = idsm.Result.load(folder / "out")
    assert_finds(result, (8.0, -1.7), within=0.25)
    assert result.inclusions[0].value < 0.004 and "picture" in result.summary["files"]


def test_layers_are_no_body():
    result = idsm.reconstruct(LINE.mesh(), MODEL, survey([]))
    assert result.summary["verdict"] == "field" and not result.inclusions


def test_a_reference_gives_the_change_alone():
    data = replace(survey([ball((11.0, -1.7), 0.1, 0.9)]), reference=survey([], seed=1).voltages)
    assert_finds(idsm.reconstruct(LINE.mesh(), MODEL, data), (11.0, -1.7), within=0.25)


def test_a_series_of_surveys_is_followed():
    places = [(7.0, -1.7), (7.5, -1.7), (8.0, -1.7)]
    surveys = [survey([ball(each, 0.1, 0.9)], seed) for seed, each in enumerate(places, start=2)]
    data = replace(surveys[0], reference=survey([], seed=1).voltages)
    with idsm.Tracker(LINE.mesh(), MODEL, data) as tracker:
        for place, each in zip(places, surveys, strict=True):
            (found,) = tracker.update(each.voltages).inclusions
            assert found.track == 1 and found.centroid == pytest.approx(place, abs=0.3)


WENNER = 100 / (2 * np.pi * 2)  # the resistance of 100 Ω m, for electrodes 2 m apart
PLACES = "0,0,0,6,0,0,2,0,0,4,0,0"
FILES = {
    "bert.dat": "4# places\n#x z\n0 0\n2 0\n4 0\n6 0\n1# readings\n#a b m n rhoa\n1 4 2 3 100\n",
    "bert.ohm": f"4\n#x y z\n0 0 0\n2 0 0\n4 0 0\n6 0 0\n1\n#a b m n u/mV i/mA\n1 4 2 3 {WENNER} 1",
    "wenner.dat": "A line\n2.0\n1\n1\n0\n0\n0 2 100\n0\n0\n",
    "midpoint.dat": "A line\n2.0\n7\n1\n1\n0\n3, 2, 1, 100\n0\n",
    "general.dat": "A line\n2.0\n11\n0\nType of measurement (0=app. resistivity,1=resistance)\n"
    f"1\n1\n1\n0\n4 0 0 6 0 2 0 4 0 {WENNER}\n0\n",
    "spreadsheet.dat": "A line\t\n\t2\t\n11\t\n0\t\nType\tof\tmeasurement\t\n0\t\n1\t\n\t1\t\n0\t\n"
    "4\t0\t0\t6\t0\t2\t0\t4\t0\t100\n0\t\n",
    "syscal.csv": f",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho,Vp,In\n,Wenner,0,6,2,4,100,{WENNER},1\n",
    "prosys.csv": f"xA (m),xB (m),xM (m),xN (m),VMN (mV),IAB (mA)\n0,6,2,4,{2 * WENNER},2\n",
    "reordered.csv": f"In,Vp,Spa.4,Spa.3,Spa.2,Spa.1\n1,{WENNER},4,2,6,0\n",
    "sting.stg": "Advanced Geosciences, Inc. SuperSting R8\nRecords: 1\nUnit: meter\n"
    f"1,USER,20200101,10:00:00,{WENNER},1,200,100,LINE,{PLACES}\n",
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_reads_one_wenner_reading(name, folder):
    raw = read_raw(Request(write(folder / name, FILES[name]), is_ground=True))
    assert raw.positions["electrodes"][:, 0].tolist() == [0, 2, 4, 6]
    current = raw.currents[0, 0]
    assert (raw.currents / current).tolist() == [[1, 0, 0, -1]]
    assert raw.weights.tolist() == [[0, 1, -1, 0]]
    assert raw.values[0, 0] / current == pytest.approx(WENNER)


@pytest.mark.parametrize("name", ["bert.dat", "wenner.dat", "sting.stg"])
def test_a_survey_with_too_few_rows_is_refused(name, folder):
    text = FILES[name].replace("1# readings", "5#").replace("Records: 1", "Records: 5")
    path = write(folder / name, text.replace("2.0\n1\n1\n", "2.0\n1\n5\n"))
    with pytest.raises(idsm.InputError, match="count"):
        read_raw(Request(path, is_ground=True))


def test_a_reading_on_an_electrode_that_carries_current_is_left_out(folder):
    write(folder / "line.ohm", FILES["bert.dat"].replace("1# readings", "2#") + "1 4 1 3 7\n")
    case = idsm.Case(write(folder / "case.toml", CASE))
    assert case.data.voltages == pytest.approx([WENNER])
    assert any("carries current" in each for each in case.warnings)


def test_a_missing_place_is_no_remote_electrode(folder):
    path = write(folder / "syscal.csv", FILES["syscal.csv"].replace("0,6,2", "0,,2"))
    with pytest.raises(idsm.InputError, match="line 2: an electrode's place is missing"):
        read_raw(Request(path, is_ground=True))
