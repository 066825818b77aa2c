"""A tracker behind an instrument: each frame goes in as it comes, and its inclusions come out.

python demos/live.py
"""

from collections.abc import Iterator

import numpy as np

import idsm_fenicsx as idsm

model, ring = idsm.models.Conductivity(), idsm.Ring(count=16, width=0.16)
pairs = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
drive, read = np.nonzero(abs(pairs) @ abs(pairs).T == 0)
tank = idsm.ellipse([1, 1], cell_size=0.03, electrodes=ring)
water = idsm.simulate(tank, model, idsm.ElectrodeData(ring, pairs[drive], pairs[read]), [])


def instrument() -> Iterator[np.ndarray]:
    """Yours would read a serial port here."""
    noise = np.random.default_rng(0)
    for angle in np.linspace(0, 1.5, 20):
        rod = idsm.Shape(
            centre=(0.5 * np.cos(angle), 0.5 * np.sin(angle)), half_widths=(0.15, 0.15), value=0.1
        )
        yield idsm.simulate(tank, model, water, [rod]).voltages * noise.normal(1, 1e-3, len(drive))


mesh = idsm.ellipse([1, 1], cell_size=1 / 16, electrodes=ring)
with idsm.Tracker(mesh, model, water, rate=20) as tracker:
    for voltages in instrument():
        frame = tracker.update(voltages)
        for each in frame.inclusions if mesh.comm.rank == 0 else ():
            print(f"{frame.time:.2f} s: track {each.track} at {np.round(each.centroid, 2)}")
