"""A cavity in two layers of ground, from a dipole–dipole line.

mpirun -n 2 python demos/ground.py
"""

from dataclasses import replace

import numpy as np

import idsm_fenicsx as idsm

COUNT = 28
ground = idsm.Ground([[float(x), 0.0] for x in range(COUNT)])
a, b, m, n = np.transpose(
    [
        first + length * np.array([1, 0, gap + 1, gap + 2])
        for length in (1, 2)
        for gap in range(1, 7)
        for first in range(COUNT - length * (gap + 2))
    ]
)
unit, model = np.eye(COUNT), idsm.models.Conductivity()
plan = idsm.ElectrodeData(ground, unit[a] - unit[b], unit[m] - unit[n])

# 100 Ω m over 40 Ω m, and a cavity of 2,000 Ω m. The readings get 1 % of noise.
TRUTH = [idsm.Shape(centre=(12.0, -2.0), half_widths=(1.3, 1.0), value=1 / 2000)]
layers = {"conductivity": lambda x: np.where(x[1] > -4, 1 / 100, 1 / 40)}
fine_mesh = ground.mesh(cell_size=0.4 * ground.cell_size)
exact = idsm.simulate(fine_mesh, model, plan, TRUTH, background=layers).voltages
data = replace(plan, voltages=exact * np.random.default_rng(0).normal(1, 0.01, len(exact)))

result = idsm.reconstruct(ground.mesh(), model, data)
result.with_truth(TRUTH).plot("results/ground.png")
if fine_mesh.comm.rank == 0:
    print(*result.inclusions, "Drew results/ground.png", sep="\n")
