"""Written against version 0.2.0. It must keep running as it is."""

from pathlib import Path

import numpy as np

import idsm_fenicsx as idsm
from idsm_fenicsx.models import Admittivity, Conductivity, Heat, HeatNonsmooth, Optical

here = Path(__file__).parent
recording = idsm.read_recording(here / "data.csv")
assert len(recording) == 3 and recording.currents.shape == recording.weights.shape

case = idsm.Case(here / "case.toml")
summary = case.track("tracked", picture=False)
assert (summary["frames"], summary["verdict"], summary["partial"]) == (3, "inclusions", False)
with idsm.Tracker(
    case.mesh, case.model, case.data, background=None, bounds=None, contrast=None, rate=2.0
) as tracker:
    frame = tracker.update(recording.frame(1), 1)
assert (
    frame.verdict == "inclusions" and frame.inclusions[0].track == 1 and frame.misfit_over_noise > 0
)
idsm.track(
    case.mesh,
    case.model,
    case.data,
    "again",
    frames=[recording.frame(2), None],
    rate=2.0,
    picture=False,
)

mesh, quick = idsm.ellipse([1, 1], cell_size=0.12), idsm.Method(iterations=2, refine=False)
rod = idsm.Shape(coefficient="conductivity", centre=(0.4, 0.2), half_widths=(0.25, 0.25), value=0.2)
ring = idsm.Ring(count=8, width=0.3)
for model, tall in ((Conductivity(), idsm.Tall(np.inf, None, 0.3)), (Admittivity(), None)):
    plan = idsm.ElectrodeData(ring, recording.currents, recording.weights, tall=tall)
    result = idsm.reconstruct(
        mesh, model, idsm.simulate(mesh, model, plan, [rod], noise=0.02), method=quick
    )
    assert {"verdict", "notes", "calibration", "blind_radius", "readings"} <= set(result.summary)
    assert "conductivity_blind" in result.fields

points = np.exp(2j * np.pi * np.arange(24) / 24).view(float).reshape(-1, 2)
light = idsm.OptodeData(
    20 * points[::4], 20 * points[2::4], np.argwhere(np.ones((6, 6))), frequency=1e8
)
assert np.iscomplexobj(
    idsm.simulate(idsm.ellipse([20, 20], cell_size=2.5), Optical(1.4), light, []).values
)
held = idsm.BoundaryData(
    points, [idsm.Experiment(flux="y")], fixed=[idsm.Dirichlet("x - 0.9", 1.0)]
)
assert np.isfinite(idsm.simulate(mesh, Conductivity(), held, [rod]).values).all()
timed = idsm.TimedData(points, [idsm.Experiment(flux="x*t", initial=1.0)], np.linspace(0, 0.2, 5))
for model in (Heat(), HeatNonsmooth()):
    assert idsm.simulate(mesh, model, timed, []).values.shape == (5, 24, 1)
