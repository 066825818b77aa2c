"""Four breaths from a belt of 16 electrodes. After the second, the left lung hardly fills.

mpirun -n 2 python demos/chest.py
"""

import numpy as np

import idsm_fenicsx as idsm

AXES, RATE, BREATH = [0.17, 0.12], 5, 3.0  # metres, frames a second, and seconds
belt = idsm.Ring(count=16, width=0.02, first_angle=90, clockwise=True)
pairs = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
driven, read = np.nonzero(abs(pairs) @ abs(pairs).T == 0)  # neighbours that share no electrode
plan, model = idsm.ElectrodeData(belt, pairs[driven], pairs[read]), idsm.models.Conductivity()
fine_mesh = idsm.ellipse(AXES, cell_size=0.008, electrodes=belt)


def frame(time: float, rng: np.random.Generator) -> np.ndarray:
    filling = 0.25 * np.sin(np.pi * time / BREATH) ** 2
    depths = {-0.08: filling, 0.08: filling * (1 if time < 2 * BREATH else 0.2)}
    lungs = [
        idsm.Shape(centre=(x, -0.01), half_widths=(0.05, 0.07), value=0.4 * (1 - depth))
        for x, depth in depths.items()
    ]
    voltages = idsm.simulate(fine_mesh, model, plan, lungs).voltages
    return voltages * rng.normal(1, 0.001, len(voltages))


rng = np.random.default_rng(0)
frames = [frame(time, rng) for time in np.arange(0, 4 * BREATH + 0.1, 1 / RATE)]
mesh = idsm.ellipse(AXES, cell_size=0.01, electrodes=belt)
data = idsm.ElectrodeData(belt, plan.currents, plan.weights, frames[0])
chest = idsm.Chest(front="+y", left="+x")
idsm.track(mesh, model, data, "results/chest", frames=frames, rate=RATE, chest=chest)

if mesh.comm.rank == 0:
    breaths = idsm.Series.load("results/chest").tables["breaths"]
    print("The right lung's share of each breath:", breaths["right"].round(2))
    print("Open results/chest/report.html")
