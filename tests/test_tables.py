"""Tables, formulas and MATLAB files, as people save them."""

import h5py
import numpy as np
import pytest
import scipy.io

from idsm_fenicsx import InputError, read_recording
from idsm_fenicsx.inputs.readings.pairing import reference_voltages
from idsm_fenicsx.inputs.readings.points import read_points
from idsm_fenicsx.inputs.tables import read_table
from idsm_fenicsx.support.formulas import evaluate

CLEAN = "x,y,Tür 1\n0.5,-1.25,1234.5\n1.234,0.002,\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "semicolons": SEMICOLONS.encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": '# x  y  "Tür 1"\n 0.5  -1.25 1234.5\n1.234 2D-3 NaN\n'.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "title": f"sep=;\nReadings, tank 2\n\n{SEMICOLONS};;\n".encode(),
    "units below the names": CLEAN.replace("1\n", "1\nmm,mm,V\n# a remark\n", 1).encode(),
    "names": CLEAN.replace("x,y,Tür 1", " X (mm), Y [mm] ,TÜR_1").encode(),
    "quoted commas": 'x,y,Tür 1\n"0,5","−1,25","1.234,5"\n"1,234","2E-03",#N/A\n'.encode(),
    "thousands": 'note,x,y,Tür 1\nok,0.5,-1.25,"1,234.5"\n\n,1.234,0.002,\n'.encode(),
}


def read_voltages(path, count):
    recording = read_recording(path, electrodes=count)
    return recording.currents, recording.weights, recording.mean()


def table(tmp_path, content):
    (path := tmp_path / "table.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return path


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(form, tmp_path):
    names = ["x", "y", "Tür 1"]
    values = read_table(table(tmp_path, SAVED[form]), names).stack(names)
    np.testing.assert_array_equal(values, [[0.5, -1.25, 1234.5], [1.234, 0.002, np.nan]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y;y1\n1,234;2;3\n", "line 2, column 'x'.*ambiguous"),
        ("x,y,y1\n0,5,1,5,2,5\n", "line 2.*decimal commas"),
        ("x,y,y1\n1,2,3\n1,2", "line 3: 2 cells, but the header has 3"),
        ("x,y,y1\n1,2,high\n", "'high' is not a finite number"),
        ("x,y,y1\n1,2,3\n#DIV/0!,2,3\n", "line 3, column 'x'"),
        ("x,y,y1\n1,2,1e999\n", "not a finite number"),
        ("x,y,y2\n1,2,3\n", "no column 'y1'. Did you mean"),
        ("x,y,y1,y1\n1,2,3,4\n", "2 columns are called 'y1'"),
        ("x,y,y1\n,2,3\n", "line 2: a coordinate is missing"),
        ("x,y,z,y1\n1,0,0,3\n0,1,1,3\n", "the body is 2D"),
        ("x,y,y1\n", "no rows"),
        ("", "no header"),
        (b"PK\x03\x04...", "Save it as CSV"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_points(table(tmp_path, content), 2, ["y1"])


def test_reference_is_paired_by_protocol_whatever_its_order_sign_and_current(tmp_path):
    header = "a,b,m,n,current,voltage\n"
    currents, weights, voltages = read_voltages(
        table(tmp_path, header + "2,3,4,1,1,20\n1,2,3,4,1,10\n"), 4
    )
    np.testing.assert_array_equal(voltages, [10, 20])
    reference = table(tmp_path, header + "3,2,4,1,2,-42\n2,1,3,4,1,-99\n1,2,3,4,1,11\n")
    np.testing.assert_allclose(
        reference_voltages("", read_voltages(reference, 4), currents, weights), [11, 21]
    )
    with pytest.raises(InputError, match="another protocol"):
        reference_voltages(
            "", read_voltages(table(tmp_path, header + "1,3,2,4,1,5\n"), 4), currents, weights
        )
    with pytest.raises(InputError, match=r"line 2.*from 1 to 4"):
        read_voltages(table(tmp_path, header + "0,1,2,3,1,5\n"), 4)


@pytest.mark.parametrize("version", ["4", "5", "7.3"])
@pytest.mark.parametrize(
    ("names", "shape"),
    [(("Inj", "Mpat", "Uel"), (6, 1)), (("CurrentPattern", "MeasPattern", "Uel"), (3, 2))],
)
def test_matlab_files(version, names, shape, tmp_path):
    path, pairs = tmp_path / "data.mat", (np.eye(4) - np.eye(4, k=-1))[:, :3]
    variables = dict(
        zip(names, (2 * pairs[:, :2], pairs, np.arange(6.0).reshape(shape, order="F")), strict=True)
    )
    if version == "7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            file.update({name: matrix.T for name, matrix in variables.items()})
    else:
        scipy.io.savemat(path, variables, format=version)
    currents, weights, voltages = read_voltages(path, 4)
    assert (currents[4].tolist(), weights[4].tolist(), voltages[4]) == (
        [0, 2, -2, 0],
        [0, 1, -1, 0],
        4,
    )
    with pytest.raises(InputError, match="4 rows"):
        read_voltages(path, 16)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut short"):
        read_voltages(path, 4)


@pytest.mark.parametrize(
    ("formula", "value"),
    [("-x^2 + 2^3^0", -7), ("2*X − y²", 2), ("max(x, y) / cos(pi)", -3), ("1e-1 + z", 0.1)],
)
def test_formulas_follow_the_rules_of_arithmetic(formula, value):
    assert evaluate(formula, np.array([[3.0, 2.0]])) == pytest.approx([value])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("__import__('os')", "not arithmetic"),
        ("x.real", "not arithmetic"),
        ("2x", "not arithmetic"),
        ("0,5*x", "not arithmetic"),
        ("+" * 1500 + "x", "not arithmetic"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("r", "unknown name 'r'"),
        ("9^9^9^9", "overflows"),
        ("log(-x)", "undefined"),
    ],
    ids=lambda each: each[:16],
)
def test_what_is_not_arithmetic_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        evaluate(formula, np.array([[3.0, 2.0]]))
