"""Each format of readings, on a small file written here from one known recording."""

import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from helpers import launch

from idsm_fenicsx import InputError, read_recording
from idsm_fenicsx.inputs import text

COUNT = 16
PAIRS = np.eye(COUNT) - np.roll(np.eye(COUNT), 1, axis=1)
TRANSFER = np.random.default_rng(0).normal(size=(COUNT, COUNT))
ALL = [(k, j) for k in range(COUNT) for j in range(COUNT)]
FREE = [(k, j) for k, j in ALL if (j - k) % COUNT not in (0, 1, COUNT - 1)]
ROTATED = [(k, (k + j) % COUNT) for k in range(COUNT) for j in range(2, COUNT - 1)]
ADJACENT = {"drive": 1, "measure": 1}


def volts(order):
    return np.array([PAIRS[j] @ TRANSFER @ PAIRS[k] for k, j in order])


def numbered(order):
    return [(k + 1, (k + 1) % COUNT + 1, j + 1, (j + 1) % COUNT + 1) for k, j in order]


def rows(pattern, scale=1.0):
    numbers = enumerate(zip(numbered(FREE), volts(FREE), strict=True), start=1)
    return "".join(pattern.format(*four, v=scale * v, i=i) for i, (four, v) in numbers)


def assert_true(path, *, frames=1, count=208, **options):
    """Every reading is what its own currents and weights make of the known transfer matrix."""
    recording = read_recording(path, electrodes=COUNT, **options)
    expected = np.einsum("ne,ef,nf->n", recording.weights, TRANSFER, recording.currents)
    assert (len(recording), len(expected)) == (frames, count)
    for number, frame in enumerate(recording, start=1):
        np.testing.assert_allclose(frame, number * expected, rtol=1e-5, atol=1e-9)
    return recording


TABLES = {
    "plain": "a,b,m,n,current,voltage\n" + rows("{},{},{},{},2,{v}\n", 2),
    "resistance": "C1;C2;P1;P2;R\n" + rows("{};{};{};{};{v}\n"),
    "units in the header": "A,B,M,N,I (mA),U (mV)\n" + rows("{},{},{},{},1000,{v}\n", 1000),
    "units below it": "a,b,m,n,current,voltage\n,,,,mA,V\n" + rows("{},{},{},{},5,{v}\n", 0.005),
    "resipy": "208\n" + rows("{i} {} {} {} {} {v}\n"),
    "resipy in 3D": "208\n" + rows("{i} 1 {} 1 {} 1 {} 1 {} {v}\n"),
}


@pytest.mark.parametrize("name", TABLES)
def test_labelled_tables(name, tmp_path):
    (tmp_path / "data").write_text(TABLES[name])
    assert_true(tmp_path / "data")


def test_frames_and_imaginary_parts_in_a_table(tmp_path):
    body = rows("1,{},{},{},{},1,{v},0\n") + rows("2,{},{},{},{},1,{v},0\n", 2)
    (tmp_path / "data.csv").write_text("frame,a,b,m,n,current,voltage,voltage_imag\n" + body)
    assert np.iscomplexobj(assert_true(tmp_path / "data.csv", frames=2).frame(1))


def test_bert_lists_its_sensors(tmp_path):
    sensors = "".join(f"{k} {2 * k}\n" for k in range(COUNT))
    readings = rows("{} {} {} {} 1000 {v}\n")
    (tmp_path / "tree.ohm").write_text(
        f"16# sensors\n# x y\n{sensors}208\n# a b m n i/mA u\n{readings}"
    )
    assert assert_true(tmp_path / "tree.ohm").first.positions["electrodes"][3].tolist() == [3, 6]


def test_a_workbook_gives_its_values_and_runs_no_formula(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Tank 2"], [*"abmn", "resistance"], *map(np.append, numbered(FREE), volts(FREE))):
        book.active.append(list(row))
    book.active["G1"] = "=1/0"
    book.save(tmp_path / "data.xlsx")
    assert_true(tmp_path / "data.xlsx")


BARE = {
    "a column": (volts(FREE), {}, 1, 208),
    "rotated": (volts(ROTATED), {"rotate": True}, 1, 208),
    "with the driven": (volts(ALL), {}, 1, 256),
    "zeros for the driven": (volts(ALL) * [each in FREE for each in ALL], {}, 1, 208),
    "a row a pattern": (volts(FREE).reshape(16, 13), {}, 1, 208),
    "a row a frame": (np.outer([1, 2, 3], volts(FREE)), {}, 3, 208),
    "a column a frame": (np.outer(volts(FREE), [1, 2, 3]), {}, 3, 208),
}
WRITERS = {
    "data.txt": np.savetxt,
    "data.npy": np.save,
    "data.npz": lambda path, values: np.savez_compressed(path, v=values, rate=20.0),
    "data.mat": lambda path, values: scipy.io.savemat(path, {"run": {"v": values, "who": "x"}}),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("layout", BARE)
def test_bare_voltages_take_their_meaning_from_the_protocol(layout, name, tmp_path):
    values, keys, frames, count = BARE[layout]
    WRITERS[name](tmp_path / name, values)
    assert_true(tmp_path / name, frames=frames, count=count, protocol=ADJACENT | keys)


def test_potentials_against_a_ground_under_given_currents(tmp_path):
    patterns = np.cos(np.outer([1, 2, 3], 2 * np.pi * np.arange(COUNT) / COUNT))
    np.save(tmp_path / "u.npy", (0.2 * patterns @ TRANSFER.T + [[5], [6], [7]]).ravel())
    protocol = {"currents": patterns, "measure": 0, "current": 0.2}
    assert_true(tmp_path / "u.npy", count=45, protocol=protocol)


def test_matlab_sparse_and_complex_arrays_and_a_choice_of_variable(tmp_path):
    path, values = tmp_path / "data.mat", volts(FREE)[:, None]
    scipy.io.savemat(path, {"one": scipy.sparse.csc_array(values), "two": 2 * values})
    assert_true(path, variable="one", protocol=ADJACENT)
    with pytest.raises(InputError, match=r"data\.variable.*one"):
        read_recording(path, electrodes=COUNT, protocol=ADJACENT)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["run/v"] = (values.T + 0j).view([("real", float), ("imag", float)])
    assert_true(path, variable="run.v", protocol=ADJACENT)


def test_goe_mf_and_its_rate(tmp_path):
    frames = np.pad(np.outer([1, 2], volts(ROTATED)), ((0, 0), (0, 48)), constant_values=9)
    frames.astype("<f4").tofile(tmp_path / "a.get")
    (tmp_path / "a.prl").write_text("Frames=2\nFramerate=13\n")
    assert assert_true(tmp_path / "a.get", frames=2).rate == 13


def sciospec(scale):
    channels = ",".join(map(str, range(1, COUNT + 1)))
    header = [
        18,
        2,
        "run",
        "2026.01.01. 12:00:00.000",
        1e4,
        1e4,
        0,
        1,
        0.005,
        20.0,
        0.0,
        1,
        1,
        1,
        1,
        0,
    ]
    lines = [*header, f"MeasurementChannels: {channels}"]
    lines.append(f"MeasurementChannelsIndependentFromInjectionPattern: {channels}")
    for k, pair in enumerate(PAIRS):
        potentials = "\t".join(f"{each}\t0" for each in scale * 0.005 * TRANSFER @ pair)
        lines += [f"{k + 1} {(k + 1) % COUNT + 1}", potentials]
    return "\n".join(map(str, lines))


def test_sciospec_files_are_frames_in_natural_order(tmp_path):
    for scale, number in enumerate((2, 9, 10), start=1):
        (tmp_path / f"run_{number}.eit").write_text(sciospec(scale))
    assert assert_true(tmp_path / "*.eit", frames=3).rate == 20
    (tmp_path / "run_9.eit").write_text(sciospec(2)[:-40])
    assert np.isnan(read_recording(tmp_path / "*.eit", electrodes=COUNT).frame(2)).all()


def test_manchester_text(tmp_path):
    body = "".join(f"{0.001 * each} 0 0.001\n" for each in volts(FREE))
    (tmp_path / "a.txt").write_text(f"#MEAS\n#Strategy: Adjacent\n#Length: 208\n#Vector\n{body}")
    assert_true(tmp_path / "a.txt")


def test_openeit_log_with_a_torn_line(tmp_path):
    lines = ["magnitudes: " + ", ".join(map(str, scale * volts(FREE))) for scale in (1, 2)]
    (tmp_path / "log.txt").write_text("\n".join(["starting", *lines]))
    assert_true(tmp_path / "log.txt", frames=2, protocol=ADJACENT)
    (tmp_path / "log.txt").write_text("\n".join([*lines, lines[0][:500]]))
    torn = read_recording(tmp_path / "log.txt", electrodes=COUNT, protocol=ADJACENT).frame(3)
    assert np.isnan(torn).all()


def test_tables_of_light(tmp_path):
    (tmp_path / "a.csv").write_text("source,detector,amplitude,phase\n2,1,3,90\n1,2,5,0\n")
    (tmp_path / "a.paa").write_text("source\tdet\tw761\tw785\n1 2 1 7 7 1 5 0\n2 1 0 7 7 1 3 90\n")
    for name, variable in (("a.csv", None), ("a.paa", "785")):
        recording = read_recording(tmp_path / name, variable=variable)
        assert recording.pairs.tolist() == [[0, 1], [1, 0]]
        np.testing.assert_allclose(recording.frame(1), [5, -3j], atol=1e-12)
    with pytest.raises(InputError, match="pick one wavelength"):
        read_recording(tmp_path / "a.paa")


WRITE_SNIRF = """
import numpy as np
np.string_ = np.bytes_  # the library predates NumPy 2
import snirf
with snirf.Snirf("light.snirf", "w") as file:
    file.formatVersion = "1.1"
    file.nirs.appendGroup(); run = file.nirs[0]
    for key, value in dict(LengthUnit="cm", TimeUnit="s", FrequencyUnit="MHz").items():
        setattr(run.metaDataTags, key, value)
    run.probe.wavelengths, run.probe.frequencies = np.array([690.0, 830.0]), np.array([100.0])
    run.probe.sourcePos2D = np.array([[4.0, 0.0]])
    run.probe.detectorPos2D = np.array([[0.0, 4.0], [-4.0, 0.0]])
    run.data.appendGroup(); data, columns = run.data[0], []
    for colour in (1, 2):
        for kind in (102, 101):
            for detector in (1, 2):
                data.measurementList.appendGroup(); channel = data.measurementList[-1]
                channel.sourceIndex, channel.detectorIndex = 1, detector
                channel.wavelengthIndex, channel.dataType, channel.dataTypeIndex = colour, kind, 1
                channel.dataUnit = "deg" if kind == 102 else "V"
                columns.append([90 * detector if kind == 102 else colour * k for k in (1, 2, 3)])
    data.dataTimeSeries, data.time = np.array(columns, dtype=float).T, np.array([0, 0.1, 0.2])
    file.save()
"""


@pytest.mark.one_rank
def test_snirf_from_the_reference_library(tmp_path):
    done = launch("-c", WRITE_SNIRF, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    recording = read_recording(tmp_path / "light.snirf", variable="830")
    assert (recording.pairs.tolist(), recording.first.frequency) == ([[0, 0], [0, 1]], 1e8)
    assert recording.rate == pytest.approx(10)
    assert recording.first.positions["detectors"].tolist() == [[0, 40], [-40, 0]]
    np.testing.assert_allclose(recording.frame(3), [-6j, -6], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.get", b"\0" * 1000, "cut short"),
        ("a.eit", sciospec(1)[:-40].encode(), "cut short"),
        ("a.dat", TABLES["resipy"][:2000].rpartition("\n")[0].encode(), "cut short"),
        ("a.txt", b"1\n" * 928, "would fit 32 electrodes"),
    ],
    ids=lambda each: str(each)[:10],
)
def test_a_damaged_file_names_its_cause(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / name, electrodes=COUNT, protocol=ADJACENT)


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", v=np.array([{"a": 1}], dtype=object))
    with pytest.raises(InputError, match="never loaded"):
        read_recording(tmp_path / "a.npz", electrodes=COUNT, protocol=ADJACENT)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_a_compressed_file_is_refused_by_its_full_size(name, tmp_path, monkeypatch):
    path, zeros = tmp_path / name, np.zeros((208, 1000))
    np.savez_compressed(tmp_path / "a.npz", v=zeros)
    scipy.io.savemat(tmp_path / "a.mat", {"v": zeros}, do_compression=True)
    assert path.stat().st_size < 100_000 and zipfile.is_zipfile(path) == (name == "a.npz")
    monkeypatch.setattr(text, "LARGEST", 100_000)
    with pytest.raises(InputError, match="limit"):
        read_recording(path, electrodes=COUNT, protocol=ADJACENT)


def test_a_bad_cell_does_not_turn_the_first_frame_into_a_title(tmp_path):
    path, cells = tmp_path / "frames.csv", ["0.25"] * (COUNT * (COUNT - 3))
    path.write_text("\n".join(",".join([first, *cells[1:]]) for first in ("oops", "1", "1")))
    with pytest.raises(InputError, match="line 1"):
        read_recording(path, electrodes=COUNT, protocol=ADJACENT)
    path.write_text("\n".join(",".join([first, *cells[1:]]) for first in ("n/a", "１", "1")))
    assert len(read_recording(path, electrodes=COUNT, protocol=ADJACENT)) == 3
