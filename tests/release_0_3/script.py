"""Written against version 0.3.0. It must keep running as it is."""

from pathlib import Path

import numpy as np

import idsm_fenicsx as idsm
from idsm_fenicsx.models import Conductivity, Wave

here = Path(__file__).parent
wall, crack, survey = (idsm.Case(here / name).reconstruct() for name in ("wall", "crack", "survey"))
low, high = wall.summary["wall"]["thickness_interval"]
assert wall.summary["verdict"] == "wall" and low <= wall.summary["wall"]["least_thickness"] <= high
assert {"x", "y", "loss", "loss_error", "sampled"} <= set(wall.tables["wall"])
assert len(crack.summary["cracks"]) == 1 and "crack_sampled" in crack.fields
assert {"crack", "extent", "open", "angle"} <= set(crack.tables["crack_table"])
assert len(survey.inclusions) == 1 and survey.summary["settings"]["domain"]["is_open"]
assert {"reading", "measured", "predicted", "used"} <= set(survey.tables["readings"])
assert {"misfit_over_noise", "model_error", "smooth", "background", "noise"} <= set(survey.summary)
assert set(survey.summary["evidence"]) == {"empty", "inclusions", "field"}
assert survey.summary["forward_solves"] > 0 and survey.summary["wild_readings"] == []

mesh, model = idsm.ellipse([1, 1], cell_size=0.1), Conductivity()
points = np.exp(2j * np.pi * np.arange(60) / 60).view(float).reshape(-1, 2)
plan = idsm.BoundaryData(points, [idsm.Experiment(flux=each) for each in "xy"], ignore=[3])
rod = idsm.Shape(centre=(0.4, 0.2), half_widths=(0.25, 0.25), value=0.2)
pipe = idsm.Shape(centre=(-0.4, -0.3), half_widths=(0.2, 0.2), value=3.0)
data = idsm.simulate(idsm.ellipse([1, 1], cell_size=0.04), model, plan, [rod, pipe], noise=0.02)
seen = []
result = idsm.reconstruct(
    mesh,
    model,
    data,
    count=1,
    shape="round",
    values={"conductivity": [0.2]},
    known=[idsm.Known(pipe, value=3.0, coefficient="conductivity")],
    cracks=False,
    wall=None,
    noise=0.01,
    pieces=idsm.Pieces(stop=lambda misfits: len(misfits) == 3),
    callback=seen.append,
)
assert len(seen) == 3 and result.score([rod])["conductivity"]["iou"] > 0.6
assert next(iter(idsm.iterate(mesh, model, data))).k == 1
found = result.inclusions[0]
assert idsm.Inclusion(
    coefficient=found.coefficient,
    centroid=found.centroid,
    size=found.size,
    value=found.value,
    centroid_error=found.centroid_error,
    size_error=found.size_error,
    value_error=found.value_error,
    value_interval=found.value_interval,
).note == ""
idsm.Result(result.mesh, result.fields, result.inclusions, result.summary, result.tables).save(
    "saved", picture=False
)

idsm.simulate(mesh, model, plan, [], cracks=[[(0, -0.2), (0, 0.2)]])
hidden = idsm.Wall("-0.8 - y", unknown="loss", transfer=0.0)
upper = idsm.BoundaryData(points[:30], [idsm.Experiment(flux="x")])
assert np.isfinite(idsm.simulate(mesh, model, upper, [], wall=hidden, wear=0.05).values).all()
ground, unit = idsm.Ground([[float(x), 0.0] for x in range(6)]), np.eye(6)
line = idsm.ElectrodeData(ground, unit[:3] - unit[3:], unit[1:4] - unit[2:5])
assert (idsm.simulate(ground.mesh(cell_size=ground.cell_size), model, line, []).voltages > 0).all()
pairs = np.argwhere(np.ones((2, 6)))
waves = idsm.WaveData(5 * points[::30], 6 * points[::10], pairs, 0.5, plane_waves=False)
assert np.iscomplexobj(idsm.simulate(mesh, Wave(polarisation="TM", speed=1.0), waves, []).values)
