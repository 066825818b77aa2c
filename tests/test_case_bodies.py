"""Bodies that a case file describes: known regions, averaged stills, and tanks with two rings."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_finds, circle, write

import idsm_fenicsx as idsm

TANK = """
model.name = "conductivity"
simulation.noise = 0.005
domain.semi_axes = [1.0, 1.0]
"""
PIPE = "centre = [-0.4, -0.1], half_widths = [0.2, 0.2]"


def inverted(folder, text, **changes):
    case = idsm.Case(write(folder / "case.toml", TANK + text))
    return case.reconstruct(replace(case.simulate(), **changes))


def test_a_known_shape_gets_no_row(folder):
    result = inverted(
        folder,
        f"""
        domain.cell_size = 0.06
        electrodes = {{ count = 16, width = 0.15 }}
        known = [{{ {PIPE} }}]
        inclusions = [
            {{ {PIPE}, value = 5.0 }},
            {{ centre = [0.4, 0.2], half_widths = [0.2, 0.2], value = 0.2 }},
        ]
        """,
        reference=None,  # a simulated one has no pipe, which would then be a change
    )
    assert_finds(result, (0.4, 0.2))
    assert result.summary["trust"] == "sound"
    background = result.summary["background"]["conductivity"]
    assert abs(background["value"] - 1) < 0.005
    (note,) = (each for each in result.summary["notes"] if "Known region 1" in each)
    assert float(note.split()[-1].rstrip(".")) == pytest.approx(5, rel=0.3)


@pytest.mark.parametrize(
    "stated", ["centre = [-0.3, 0.05]", "centre = [0.2, 0.5], value = 0.01"], ids=["near", "far"]
)
def test_a_known_shape_in_the_wrong_place_is_doubted(folder, stated):
    result = inverted(
        folder,
        f"""
        domain.cell_size = 0.06
        electrodes = {{ count = 16, width = 0.15 }}
        known = [{{ {stated}, half_widths = [0.2, 0.2] }}]
        inclusions = [{{ {PIPE}, value = 5.0 }}]
        """,
        reference=None,
    )
    assert result.summary["trust"] == "doubtful"
    assert "contradicted" in [each["code"] for each in result.summary["doubts"]]


@pytest.mark.parametrize("spread", [0.0, 0.5], ids=["one body", "four bodies"])
def test_an_average_of_different_bodies_is_warned_of_and_one_of_noise_is_not(folder, spread):
    text = TANK + "domain.cell_size = 0.1\nelectrodes = { count = 16, width = 0.15 }\n"
    for number, centre in enumerate(spread * circle(4)):
        inclusion = f"centre = {centre.tolist()}, half_widths = [0.3, 0.3], value = 0.1"
        keys = f"simulation.seed = {number}\ninclusions = [{{ {inclusion} }}]"
        data = idsm.Case(write(folder / "case.toml", text + keys)).simulate()
        write_readings(folder / f"still-{number}.csv", data)
    case = idsm.Case(write(folder / "case.toml", text + 'data.file = "still-*.csv"'))
    said = " ".join(case.reconstruct().summary["warnings"])
    assert ("differ by more than noise" in said) == bool(spread)


def write_readings(path, data):
    pairs = (data.currents, -data.currents, data.weights, -data.weights)
    rows = zip(np.argmax(pairs, axis=2).T + 1, data.voltages / data.currents.max(), strict=True)
    lines = [",".join(map(str, [*four, value])) for four, value in rows]
    write(path, "\n".join(["a,b,m,n,resistance", *lines]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [("value = 2.0", "either a mesh's region"), ("centre = [0, 0], width = 1", "width")],
)
def test_a_known_region_without_a_place_is_refused(folder, keys, message):
    text = f"electrodes = {{ count = 16, width = 0.15 }}\nknown = [{{ {keys} }}]"
    with pytest.raises(idsm.InputError, match=message):
        idsm.Case(write(folder / "case.toml", TANK + text))


def test_rings_at_two_levels_give_a_body_in_3d_and_an_inclusions_height(folder):
    positions = np.vstack([np.column_stack([circle(8), [z] * 8]) for z in (0.35, 0.85)])
    result = inverted(
        folder,
        f"""
        domain.height = 1.2
        domain.cell_size = 0.2
        electrodes = {{ positions = {positions.tolist()}, width = 0.25 }}
        inclusions = [{{ centre = [0.45, 0.1, 0.75], half_widths = [0.3, 0.3, 0.3], value = 0.1 }}]
        """,
    )
    assert_finds(result, (0.45, 0.1, 0.75), within=0.07)
