"""The files of ground surveys, and the daily routine with them. Readings come from formulas."""

import csv
import re

import numpy as np
import pytest
from helpers import WORLD

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import main
from idsm_fenicsx.sensors.ground.layout import pseudosection
from idsm_fenicsx.support.parallel import on_root

CASE = 'domain.ground = true\nmodel.name = "conductivity"\n'
RESISTIVITY, SPACING, COUNT = 80.0, 2.0, 10
X = SPACING * np.arange(COUNT)
DIPOLES = [(a + 1, a, a + 1 + n, a + 2 + n) for n in (1, 2, 3) for a in range(COUNT - 2 - n)]
POLES = [(a, None, a + n, a + n + 1) for n in (1, 2) for a in range(COUNT - 1 - n)]


def uniform(a, b, m, n):
    """The resistance between those places on flat ground. A remote one is None."""
    pairs = (1, a, m), (-1, a, n), (-1, b, m), (1, b, n)
    terms = [s / np.linalg.norm(np.subtract(p, q)) for s, p, q in pairs if None not in (p, q)]
    return RESISTIVITY * sum(terms) / (2 * np.pi)


def placed(rows=DIPOLES, x=X):
    """Each row's four places, and its resistance."""
    places = [[None if each is None else float(x[each]) for each in row] for row in rows]
    return [(*each, uniform(*each)) for each in places]


def lines(rows, separator=" "):
    def cell(each):
        return each if isinstance(each, str) else f"{each:.10g}"

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def numbered(rows=DIPOLES):
    """From 1, with 0 for a remote electrode; and the resistance."""
    numbers = [[0 if each is None else each + 1 for each in row] for row in rows]
    return [(*own, row[-1]) for own, row in zip(numbers, placed(rows), strict=True)]


def bert(rows=None, sensors=None, axes="x z", columns="r"):
    rows, sensors = rows or numbered(), [(x, 0) for x in X] if sensors is None else sensors
    head = f"{len(sensors)}\n# {axes}\n{lines(sensors)}"
    return f"{head}{len(rows)}\n# a b m n {columns}\n{lines(rows)}"


def syscal(rows=None, errors=None):
    rows = rows or placed()
    cells = [
        (*row[:4], error, 50 * row[4], 50)
        for row, error in zip(rows, errors or [0.1] * len(rows), strict=True)
    ]
    return "Spa.1,Spa.2,Spa.3,Spa.4,Dev.,Vp,In\n" + lines(cells, ",")


def res2dinv(array, rows, *, location=0, before="", after="0\n0\n0\n0\n"):
    return f"A field\n{SPACING}\n{array}\n{before}{len(rows)}\n{location}\n0\n{lines(rows)}{after}"


def indexed():
    return [(X[b], SPACING, m - a, RESISTIVITY) for a, b, m, _ in DIPOLES]


def general(rows=None, height=lambda x: 0, **keys):
    cells = [
        (4, *(each for x in row[:4] for each in (x, height(x))), row[4]) for row in rows or placed()
    ]
    return res2dinv(11, cells, before="0\nType of measurement\n1\n", **keys)


def in_space(row):
    return [each for x in row[:4] for each in (["inf"] * 3 if x is None else (x, 0, 0))]


def sting(rows=None, unit="meter"):
    cells = [
        (k, "USER", "20240506", "08:00:00", row[4], 2, 150, 0, "A", *in_space(row))
        for k, row in enumerate(rows or placed(), start=1)
    ]
    title = "Advanced Geosciences, Inc. SuperSting"
    return f"{title}\nFirmware 1 Records: {len(cells)}\nUnit: {unit}\n{lines(cells, ',')}"


def terrameter(rows=None):
    names = [f"{electrode}({axis})" for electrode in "ABMN" for axis in "xyz"]
    cells = [
        ("2024-05-06 08:00:00", k, *in_space(row), row[4], 0.2)
        for k, row in enumerate(rows or placed(), start=1)
    ]
    head = "Filename: field\n" + "\tSetting:\t1\n" * 250
    table = lines([("Time", "MeasID", *names, "R(Ohm)", "Var(%)"), *cells], "\t")
    return f"{head}{table}\n--------\nLog\n2024-05-06\tMeasuring done\n"


def lund(rows=None):
    """In two stations, whose midpoints are not to be added to the places."""
    rows = [(*(1e38 if x is None else x for x in row), 0.2, 1, 1) for row in rows or placed()]
    text = "\n0  { first station coordinate }\n2024-05-06 08:00:00\n2  { spacing }\n1\nLINE 5\n"
    for station, own in ((6, [k for k in rows if k[0] < 8]), (12, [k for k in rows if k[0] >= 8])):
        text += f"LINE.ORG\n{len(own)} 1\n{station}\n2024-05-06 08:00:10\n{lines(own)}"
    return text


def lippmann(lag=0.0):
    text = "* Data file\n" + "* A setting = 0\n" * 250 + "* Electrode positions ****\n"
    for k, x in enumerate(X, start=1):
        text += f"* Electrode [{k:3}] x y z (m) = {x:9.3f} 0.000 0.000\n"
    text += f"* Remote electrode positions ****\n* Count = {len(DIPOLES)}\n"
    text += "* # R (kOhm) =\n1 1.843\n2 1.993\n* Data ****\n"
    text += "* num A B M N I U dU U90 f n Time\n*   mA mV % mV Hz - hh:mm:ss.ss\n"
    return text + lines(
        (k, *row[:4], "5.0000", 5 * row[4], "0.200", 5 * row[4] * lag, 8.33, 2, "08:00:00")
        for k, row in enumerate(numbered(), start=1)
    )


def ares(rows=DIPOLES, start=0):
    text = f"Device: ARES II\nX-loc: {start} m\nY-loc: 0 m\nDirection: X\n"
    text += f"Electrode distance: {SPACING} m\nMeasured data:\n"
    header = "C1[el]", "C2[el]", "P1[el]", "P2[el]", "Array", "I[mA]", "U[mV]", "St-dev[%]"
    cells = [
        (*("inf" if each is None else each for each in row), "DD", 40, 40 * own[4], 0.2)
        for row, own in zip(rows, placed(rows), strict=True)
    ]
    return text + lines([header, *cells], "\t")


def crtomo(flag="", last=0.0):
    rows = [(10_000 * a + b, 10_000 * m + n, r, last) for a, b, m, n, r in numbered()]
    return f"{len(rows)}{flag}\n{lines(rows)}"


@pytest.fixture
def write(folder):
    def written(files, *keys):
        """The first file is data.file, unless the keys name it."""
        files = {"line.dat": files} if isinstance(files, str) else files
        if files and not any(key.startswith("data.file") for key in keys):
            keys += (f'data.file = "{next(iter(files))}"',)
        files = files | {"case.toml": CASE + "\n".join(keys) + "\n"}
        on_root(WORLD, lambda: [(folder / k).write_text(files[k], "utf-8") for k in files])
        return folder / "case.toml"

    return written


@pytest.fixture
def survey(write):
    def opened(files, *keys):
        case = idsm.Case(write(files, *keys))
        assert case.data.voltages is not None
        return case

    return opened


def points(case):
    return case.data.electrodes.points


def apparent(case):
    """Of each reading, from the places as the case has them, on flat ground."""
    data, where = case.data, points(case)
    apart = np.linalg.norm(where[:, None] - where, axis=2) + np.diag(np.full(len(where), np.inf))
    factors = np.einsum("ni,ij,nj->n", data.weights, 1 / (2 * np.pi * apart), data.currents)
    return data.voltages / factors


def said(case, pattern):
    return any(re.search(pattern, each) for each in case.warnings)


def assert_is_the_line(case, count=None, x=X):
    np.testing.assert_allclose(points(case), np.column_stack([x, 0 * x]), atol=1e-6)
    np.testing.assert_allclose(apparent(case), [RESISTIVITY] * (count or len(DIPOLES)), rtol=1e-4)


FORMATS = {
    "BERT": bert(),
    "BERT, with both values": bert([(*row, RESISTIVITY) for row in numbered()], columns="r rhoa"),
    "BERT, in mm": bert(sensors=[(1e3 * x, 0) for x in X], axes="x/mm z/mm"),
    "BERT, with units apart": bert(sensors=[(1e3 * x, 0) for x in X], axes="x [mm] z [mm]"),
    "BERT, with a unit in a remark": bert(sensors=[(100 * x, 0) for x in X], axes="x z # in cm"),
    "BERT, with factors that have no signs": bert(
        [(b, a, m, n, RESISTIVITY, RESISTIVITY / r) for a, b, m, n, r in numbered()],
        columns="rhoa k",
    ),
    "BERT, in Ω cm": bert([(*row[:4], 8000) for row in numbered()], columns="rhoa/Ohmcm"),
    "Res2DInv": res2dinv(3, indexed()),
    "Res2DInv, general": general(),
    "Res2DInv, with decimal commas": general().replace(".", ","),
    "Res2DInv, with remarks": res2dinv("3  ; dipole-dipole", indexed()),
    "Res2DInv, titled as another": res2dinv(3, indexed()).replace("A field", "SuperSting 1"),
    "Syscal": syscal(),
    "Syscal, with Rho alone": "Spa.1,Spa.2,Spa.3,Spa.4,Rho\n"
    + lines([(*row[:4], RESISTIVITY) for row in placed()], ","),
    "Syscal, with a row of units": syscal().replace("In\n", "In\n-,-,-,-,%,mV,mA\n"),
    "Syscal, as a table of places": "xA,xB,xM,xN,R\n" + lines(placed(), ","),
    "SuperSting": sting(),
    "ABEM": terrameter(),
    "ABEM Lund": lund(),
    "Lippmann": lippmann(),
    "Lippmann, with decimal commas": lippmann().replace(".", ","),
    "ARES": ares(),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_survey(name, survey):
    case = survey(FORMATS[name])
    assert_is_the_line(case)
    assert case.readings.description["format"] == name.split(",")[0]
    assert not [each for each in case.warnings if "not used: 'n'" not in each]


@pytest.mark.parametrize("name", ["SuperSting", "ABEM", "ABEM Lund", "Lippmann", "ARES"])
def test_stacking_errors_are_read_as_fractions(name, survey):
    np.testing.assert_allclose(survey(FORMATS[name]).data.errors, 0.002)


def test_crtomo_has_phases_unless_its_flag_makes_them_errors(survey):
    case = survey(crtomo(last=-20), "electrodes.spacing = 2.0")
    np.testing.assert_allclose(apparent(case), RESISTIVITY * np.exp(-0.02j), rtol=1e-4)
    case = survey(crtomo(" T", last=0.01), "electrodes.spacing = 2.0")
    assert np.isrealobj(case.data.voltages) and said(case, "column 4")


def test_lippmann_counts_a_lag_as_positive(survey):
    np.testing.assert_allclose(np.angle(apparent(survey(lippmann(0.02)))), -0.02, rtol=0.01)


def with_remote(mark):
    return [tuple(mark if each is None else each for each in row) for row in placed(POLES)]


REMOTES = {
    "BERT's 0": bert(numbered(POLES)),
    "Syscal's nines": syscal(with_remote(9999999)),
    "Res2DInv's nines": general(with_remote(-99999)),
    "SuperSting's 1e9": sting(with_remote(1e9)),
    "ABEM's inf": terrameter(placed(POLES)),
    "Lund's 1e38": lund(placed(POLES)),
    "ARES's inf": ares(POLES),
}


@pytest.mark.parametrize("name", REMOTES)
def test_a_format_marks_its_remote_electrode(name, survey):
    case = survey(REMOTES[name])
    assert_is_the_line(case, len(POLES))
    assert not case.warnings


@pytest.mark.parametrize("place", [(9, 40, 0), (-400, 0, 0)], ids=["beside", "beyond"])
@pytest.mark.parametrize("index", [0, 4, COUNT])
def test_a_remote_electrode_is_found_wherever_it_is_listed(index, place, survey):
    sensors = [(x, 0, 0) for x in X]
    sensors.insert(index, place)
    rows = [[index if k is None else k + (k >= index) for k in row] for row in POLES]
    rows = [(*np.add(row, 1), uniform(*(sensors[k] for k in row))) for row in rows]
    case = survey(bert(rows, sensors, "x y z"))
    assert said(case, f"Electrode {index + 1} is far")
    np.testing.assert_allclose(points(case)[:, 0], X, atol=1e-9)
    np.testing.assert_allclose(apparent(case), RESISTIVITY, rtol=1e-3)


@pytest.mark.parametrize("middle", [0.0, 0.5], ids=["to P1", "to P2"])
def test_res2dinv_midpoints_of_pole_dipoles_in_both_directions(middle, survey):
    rows = [
        (X[a] + SPACING * (n / 2 + np.sign(n) * middle), SPACING, n, RESISTIVITY)
        for n in (1, 2, -1, -2)
        for a in range(COUNT)
        if 0 <= a + n + np.sign(n) < COUNT
    ]
    assert_is_the_line(survey(res2dinv(6, rows, location=1)), len(rows))


SLOPE = np.column_stack([0.8 * X, 50 + 0.6 * X])
SLOPES = {
    "taped": res2dinv(3, indexed(), after="2\n2\n0 50\n18 60.8\n1\n0\n0\n"),
    "horizontal": res2dinv(3, indexed(), after="1\n2\n0 50\n14.4 60.8\n1\n0\n0\n"),
    "in each row": general(height=lambda x: 50 + 0.6 * x, location=2),
    "in other distances": res2dinv(3, indexed(), after="2\n2\n100 50\n118 60.8\n1\n0\n0\n"),
}


@pytest.mark.parametrize("name", SLOPES)
def test_res2dinv_electrodes_keep_their_spacing_along_a_slope(name, survey):
    case = survey(SLOPES[name])
    np.testing.assert_allclose(points(case), SLOPE, atol=1e-6)
    np.testing.assert_allclose(apparent(case), RESISTIVITY, rtol=1e-4)


TABLE = "a,b,m,n,r\n" + lines(numbered(), ",")
GRID = [(x, y) for x in X[:5] for y in (0, 2, 4)]
WARNED = {
    "a column of numbers": (bert([(*row, 7) for row in numbered()], columns="r t"), "'t'"),
    "a column of the sensors": (bert(sensors=[(x, 0, 1) for x in X], axes="x z d"), "'d'"),
    "an effect that is no phase": (
        bert([(*row, 7) for row in numbered()], columns="r ip/FE"),
        "chargeabilities",
    ),
    "a grid without z": (bert(sensors=GRID, axes="x y"), "level ground"),
    "apparent resistivities of other places": (
        bert([(*row, 2 * RESISTIVITY) for row in numbered()], columns="r rhoa"),
        "are 2 times",
    ),
    "a total": (TABLE + "Total,1,2,3,99\n", "'Total' is no reading"),
    "numbers from 0": (
        "a,b,m,n,r\n" + lines([(*np.subtract(row[:4], 1), row[4]) for row in numbered()], ","),
        "numbered from 0",
    ),
    "errors in per cent": (
        "a,b,m,n,r,err\n" + lines([(*row, 2.5) for row in numbered()], ","),
        "no unit",
    ),
    "no current": (syscal() + "0,18,8,10,0,0,0\n", "no current flowed in 1"),
    "water after the readings": (
        res2dinv(3, indexed(), after="0\n0\n1\n25,-10,30,1,1\n"),
        "water",
    ),
    "joined electrodes": (ares() + "1*1\t0\t5\t6\tDD\t40\t1\t0.2\n", "join"),
}


@pytest.mark.parametrize("name", WARNED)
def test_what_is_not_used_or_was_guessed_is_named(name, survey):
    text, words = WARNED[name]
    case = survey(text)
    assert said(case, words), case.warnings


def without_last_row(text):
    return text[: text.rstrip().rindex("\n") + 1]


@pytest.mark.parametrize(
    "text",
    [bert(), res2dinv(3, indexed(), after=""), sting(), lund(), lippmann(), crtomo()],
    ids=["BERT", "Res2DInv", "SuperSting", "Lund", "Lippmann", "CRTomo"],
)
def test_a_count_that_is_not_met_is_cut_short(text, survey):
    survey(text)
    with pytest.raises(idsm.InputError, match="cut short"):
        survey(without_last_row(text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Line 1\n 3 1 1\n 0.0 10.0 2\n 20.0 30.0 -.53 .02\n 30.0 40.0 -.13 .01\n", "unknown"),
        ("A grid\n7\n7\n1\n1\n2\n1\n0 0 1 0 350.4\n", "Res3DInv"),
        (res2dinv(12, indexed()), "array 12"),
        ("a,b,m,n,rhoa\n1,4,2,3,80\n", "geometric factors"),
        ("a,b,m,n,Res (Ohm.m)\n1,4,2,3,80\n", "of a resistivity"),
        ("A (m),B (m),M (m),N (m),R\n2,8,4,6,1\n", "xA"),
        (bert(sensors=[(8 + x / 1e5, 50 + x / 1e5, 99) for x in X], axes="x y z"), "latitudes"),
        (sting(unit="rods"), "'rods'"),
        (lund() + "0 18 8 10 1.0 0.2 1 1\n", "more rows"),
    ],
    ids=lambda each: each if len(each) < 20 else "",
)
def test_what_cannot_be_read_is_refused_for_its_own_cause(text, words, survey):
    with pytest.raises(idsm.InputError, match=words) as caught:
        survey(text)
    assert "cut short" not in str(caught.value)


def test_lengths_are_converted_to_the_unit_of_the_case(survey):
    assert points(survey(sting(unit="feet")))[-1, 0] == pytest.approx(18 * 0.3048)
    assert points(survey(sting(unit="feet"), 'domain.unit = "ft"'))[-1, 0] == pytest.approx(18)


def test_a_roll_along_in_two_formats_is_one_survey(survey):
    files = {"one.csv": syscal(), "two.2dm": ares(start=12)}
    case = survey(files, 'data.file = ["one.csv", "two.2dm"]')
    assert_is_the_line(case, 2 * len(DIPOLES), SPACING * np.arange(16))
    assert not case.warnings


def test_a_roll_along_whose_places_begin_again_is_warned_of(survey):
    files = {"one": syscal(), "two": syscal([(*row[:4], 1.5 * row[4]) for row in placed()])}
    assert said(survey(files, 'data.file = ["one", "two"]'), "roll-along")


def test_a_file_without_heights_shares_the_electrodes_of_one_that_has_them(survey):
    files = {"one": bert(sensors=[(x, 50 + x / 10) for x in X]), "two": syscal()}
    case = survey(files, 'data.file = ["one", "two"]')
    np.testing.assert_allclose(points(case)[:, 1], 50 + X / 10)


@pytest.mark.parametrize("direction", [(0.6, 0.8), (-0.6, -0.8), (-1.0, 0.0)])
def test_files_along_a_tape_are_matched_to_a_list_on_the_map(direction, survey):
    """The tape begins at 100, and the second file takes up where the first left off."""
    along = SPACING * np.arange(16)
    plan = np.array([431_000, 5_620_000]) + np.outer(along, direction)
    files = {
        "one": syscal(placed(x=X + 100)),
        "two": syscal([(*row[:4], 2 * row[4]) for row in placed(x=X + 112)[2:]]),
        "map.csv": "Elevation,Northing,Easting\n" + lines([(7, y, x) for x, y in plan], ","),
    }
    case = survey(files, 'data.file = ["one", "two"]', 'electrodes.positions = "map.csv"')
    np.testing.assert_allclose(points(case), np.column_stack([along, 0 * along + 7]), atol=1e-3)
    assert case.data.weights[len(DIPOLES) :, -1].any()
    assert not case.data.weights[len(DIPOLES) :, :6].any()


def test_a_reference_that_lacks_the_first_electrode_is_matched_by_place(survey):
    def rising(rows):
        return syscal([(*row[:4], row[4] * (1 + row[0] / 10)) for row in placed(rows)])

    listed = [[431_000 + x, 5_620_000.0, 7.0] for x in X.tolist()]
    files = {"now": rising(DIPOLES), "before": rising([row for row in DIPOLES if 0 not in row])}
    data = survey(files, 'data.reference = "before"', f"electrodes.positions = {listed}").data
    assert np.nanmax(abs(data.voltages / data.reference - 1)) < 1e-6


def test_a_spacing_scales_the_places_and_keeps_a_gap(survey):
    rows = [row for row in DIPOLES if 4 not in row]
    text = syscal([(*np.divide(row[:4], SPACING), row[4]) for row in placed(rows)])
    assert_is_the_line(survey(text, "electrodes.spacing = 2.0"), len(rows), np.delete(X, 4))


def test_a_list_without_a_header_that_may_count_its_rows_is_warned_of(survey):
    files = {"line": TABLE, "list": lines([(k + 1, x, 5) for k, x in enumerate(X)])}
    assert said(survey(files, 'electrodes.positions = "list"'), "counts the rows")


def test_heights_come_from_a_sparse_list_in_its_own_unit(survey):
    files = {"line": syscal(), "levels": "Height (cm);Distance (m)\n5000;-2\n5100;8\n4900;28\n"}
    case = survey(files, 'electrodes.heights = "levels"')
    np.testing.assert_allclose(points(case)[:, 1], np.interp(X, [-2, 8, 28], [50, 51, 49]))


def test_boreholes_that_lean_are_under_the_surface(survey):
    sensors = [(x + 0.15 * depth, -depth) for x in (0, 4) for depth in range(1, 6)]
    ground = survey(bert(sensors=sensors)).data.electrodes
    np.testing.assert_allclose(ground.burial(ground.points), [*range(1, 6)] * 2)


@pytest.mark.parametrize("datum", [0, 100], ids=["depths", "heights"])
def test_boreholes_alone_take_their_surface_from_the_heights(datum, survey):
    sensors = [(x, datum - depth) for x in (0, 4) for depth in range(1, 6)]
    case = survey(bert(sensors=sensors), "electrodes.heights = [[0, 100], [4, 100]]")
    np.testing.assert_allclose(points(case)[:, 1], [*range(99, 94, -1)] * 2)


def test_a_list_on_the_map_need_not_be_in_the_order_of_the_line(survey):
    along = X[[0, 1, 2, 7, 8, 9, 3, 4, 5, 6]]
    listed = [[431_000 + 0.6 * x, 5_620_000 + 0.8 * x, 0.0] for x in along.tolist()]
    case = survey(syscal(), f"electrodes.positions = {listed}")
    assert_is_the_line(case, x=along)
    assert not case.warnings


def test_a_pseudosection_has_each_array_at_its_median_depth(survey):
    """Edwards's table has 0.519, 0.416 and 0.866 spacings for these three arrays."""
    rows = [(1, 0, 2, 3), (0, 3, 1, 2), (0, None, 1, None)]
    data = survey(bert(numbered(rows))).data
    where = data.electrodes.points
    table = pseudosection(where, where, data.currents, data.weights, data.voltages)
    np.testing.assert_allclose(np.sort(table[:, 1]) / SPACING, [0.416, 0.519, 0.866], atol=1e-3)
    np.testing.assert_allclose(table[:, 2], RESISTIVITY)


def test_water_covers_only_the_low_part_of_a_line(survey):
    heights = [0.5, 0.5, 0.2, -1, -1, -1, -1, 0.2, 0.5, 0.5]
    text = bert(sensors=list(zip(X, heights, strict=True)))
    case = survey(text, "domain.surface = 0.0", "domain.water = 25.0")
    np.testing.assert_allclose(case.data.electrodes.height(X[:, None]), np.maximum(heights, 0))
    (water,) = case.assumptions(case.body).known
    assert water.value == pytest.approx(1 / 25)
    assert (water.where(np.array([[9, 9, 1], [-0.5, -1.5, 0.4], [0, 0, 0]])) > 0).tolist() == [
        1,
        0,
        0,
    ]


@pytest.mark.parametrize(
    "table",
    [
        "1 40\n2 200\n",
        "depth (cm),resistivity (Ohm.m)\n100,40\n200,200\n",
        "Depth (m);EC (µS/cm)\n1;250\n2;50\n",
        "resistivity [kOhm m] z\n0.04 -1\n0.2 -2\n",
    ],
)
def test_a_log_is_read_in_its_own_units(table, survey):
    files = {"line": bert(), "hole": table}
    (log,) = survey(files, 'logs = [{ x = 9.0, file = "hole" }]').sensors.logs
    np.testing.assert_allclose([log.depths, log.resistivities], [[1, 2], [40, 200]])


def test_a_unit_that_only_the_case_can_confirm_is_named(folder):
    text = 'domain.semi_axes = [1.0, 1.0]\nmodel.name = "conductivity"\ndata.file = "points"\n'
    files = {"case.toml": text + 'experiments = [{ flux = "x" }]', "points": "x,y,y1 (mV)\n"}
    files["points"] += lines([(np.cos(t), np.sin(t), np.cos(t)) for t in range(6)], ",")
    on_root(WORLD, lambda: [(folder / name).write_text(files[name]) for name in files])
    case = idsm.Case(folder, {"domain.cell_size": 0.3})
    assert len(case.data.values) == 6 and said(case, "in mV")


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_filters_results_and_exports_of_a_line_on_the_map(write, folder):
    """Reading 2 is unsteady, 3 has a reciprocal that disagrees, and 4 is wild."""
    rng, rows = np.random.default_rng(0), placed()
    rows = [(*row[:4], row[4] * (1 + 0.005 * rng.normal())) for row in rows]
    rows[3] = (*rows[3][:4], 30 * rows[3][4])
    back = [(m, n, a, b, r * (1.3 if k == 2 else 1)) for k, (a, b, m, n, r) in enumerate(rows[:3])]
    errors = [9.0 if k == 1 else 0.1 for k in range(len(rows))]
    listed = [[431_000 - 0.6 * x, 5_620_000 + 0.8 * x, 7.0] for x in X.tolist()]
    case = write(
        {"one": syscal(rows, errors), "two": syscal(back)},
        'data.file = ["one", "two"]',
        "data.filter = { stacking = 0.05, reciprocal = 0.1, resistivity = [10, 1000] }",
        "data.ignore = [[6, 5, 7, 8]]",
        f"electrodes.positions = {listed}",
        "domain.cell_size = 1.0",
    )
    out, table, grid = folder / "out", folder / "section.csv", folder / "section.grd"
    assert main(["reconstruct", str(case), "--out", str(out), "--quiet", "--no-picture"]) == 0
    readings = read_csv(out / "readings.csv")
    reasons = ["", "filter: stacking", "filter: reciprocal", "filter: resistivity", "data.ignore"]
    assert [row["reason"] for row in readings[:5]] == reasons
    assert readings[-1]["reason"] == "filter: reciprocal"
    assert [readings[4][name] for name in "abmn"] == ["6", "5", "7", "8"]
    assert float(readings[0]["apparent_resistivity"]) == pytest.approx(RESISTIVITY, rel=0.03)

    on_root(WORLD, lambda: table.write_text("mine"))
    assert all(main(["export", str(out), "--out", str(each)]) == 0 for each in (table, grid))
    assert (folder / "section.kept-1.csv").read_text() == "mine"
    names = "x", "resistivity", "easting", "northing"
    cells = {k: np.array([float(row[k]) for row in read_csv(table)]) for k in names}
    np.testing.assert_allclose(cells["resistivity"], RESISTIVITY, rtol=0.05)
    np.testing.assert_allclose(cells["easting"], 431_000 - 0.6 * cells["x"], atol=0.01)
    np.testing.assert_allclose(cells["northing"], 5_620_000 + 0.8 * cells["x"], atol=0.01)
    mark, counts, _, heights, _, *nodes = grid.read_text().splitlines()
    values = np.loadtxt(nodes)
    assert mark == "DSAA" and values.shape[::-1] == tuple(map(int, counts.split()))
    assert float(heights.split()[1]) == pytest.approx(7)
    np.testing.assert_allclose(values[values < 1e38], RESISTIVITY, rtol=0.05)
    assert main(["export", str(out), "--out", str(out / "readings.csv")]) == 2


@pytest.mark.parametrize("has_reference", [True, False])
def test_a_planned_array_is_simulated_as_a_case_of_its_own(has_reference, write, folder):
    case = write(
        {},
        "model.background.conductivity = 0.0125",
        "electrodes = { count = 10, spacing = 2.0, heights = [[0, 5], [18, 5]] }",
        'protocol.array = "pole-dipole"',
        f"simulation = {{ reference = {str(has_reference).lower()}, cell_size = 0.5 }}",
    )
    assert main(["simulate", str(case), "--out", str(folder / "made"), "--quiet"]) == 0
    made = idsm.Case(folder / "made")
    np.testing.assert_allclose(apparent(made), RESISTIVITY, rtol=0.01)
    assert (made.data.reference is not None) == has_reference and not made.warnings
    assert (points(made)[:, 1] == 5).all() and not (made.data.currents < 0).any()
