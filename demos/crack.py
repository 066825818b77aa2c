"""A kinked crack in a disc, from three experiments on its boundary.

mpirun -n 2 python demos/crack.py
"""

import numpy as np

import idsm_fenicsx as idsm

CRACK = [(0.05, 0.45), (0.3, 0.25), (0.4, -0.1)]

model, angles = idsm.models.Conductivity(), np.linspace(0, 2 * np.pi, 200, endpoint=False)
experiments = [idsm.Experiment(flux=each) for each in ("x", "y", "x*y")]
plan = idsm.BoundaryData(np.column_stack([np.cos(angles), np.sin(angles)]), experiments)
fine_mesh = idsm.ellipse([1, 1], cell_size=0.01)
data = idsm.simulate(fine_mesh, model, plan, [], cracks=[CRACK], noise=0.02)

result = idsm.reconstruct(idsm.ellipse([1, 1]), model, data, cracks=True)
result.plot("results/crack.png")
if fine_mesh.comm.rank == 0:
    print("Drew results/crack.png")
