"""Two plastic rods in open space, by the classical index, the iterated image and the fit.

mpirun -n 2 python demos/waves.py
"""

import numpy as np

import idsm_fenicsx as idsm

TRUTH = [
    idsm.Shape(coefficient="permittivity", centre=(25, 15), half_widths=(16, 16), value=2.5),
    idsm.Shape(coefficient="permittivity", centre=(-30, -20), half_widths=(12, 12), value=3.0),
]


def ring(count: int, radius: float) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


# Millimetres and gigahertz: four sources, 36 receivers and two frequencies.
model = idsm.models.Wave("TM", speed=299.79)
which, *pair = np.indices((2, 4, 36)).reshape(3, -1)
plan = idsm.WaveData(ring(4, 720), ring(36, 760), np.transpose(pair), np.take([2.5, 5.0], which))
mesh, fine_mesh = (idsm.ellipse([80, 80], cell_size=size) for size in (4.0, 1.5))
data = idsm.simulate(fine_mesh, model, plan, TRUTH, noise=0.1)

classical = idsm.reconstruct(mesh, model, data, method=idsm.Method(name="dsm")).with_truth(TRUTH)
result = idsm.reconstruct(mesh, model, data).with_truth(TRUTH)
panels = [
    (classical, "index", "DSM"),
    (result, "permittivity_sampled", "IDSM"),
    (result, "permittivity", "IDSM and fit"),
]
idsm.plot_grid([panels], "results/waves.png")
if mesh.comm.rank == 0:
    print("Drew results/waves.png")
