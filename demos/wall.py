"""A pit in the far side of a plate, from electrodes on the near side.

mpirun -n 2 python demos/wall.py
"""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np

import idsm_fenicsx as idsm

LENGTH, THICKNESS, COUNT = 80.0, 10.0, 15  # millimetres
PIT = "4*exp(-((x - 48)/7)^2)"


def plate(layers: int) -> dolfinx.mesh.Mesh:
    corners, counts = [[0, 0], [LENGTH, THICKNESS]], [round(layers * LENGTH / THICKNESS), layers]
    return dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, corners, counts)


electrodes = idsm.Patches([[x, THICKNESS] for x in np.linspace(5, 75, COUNT)], width=0.5)
a, b, m, n = np.transpose(
    [
        (first, first + span, read, read + 1)
        for span in (3, 7, COUNT - 1)
        for first in range(COUNT - span)
        for read in range(COUNT - 1)
        if not {first, first + span} & {read, read + 1}
    ]
)
unit, model, wall = np.eye(COUNT), idsm.models.Conductivity(), idsm.Wall("0.01 - y")
plan = idsm.ElectrodeData(electrodes, unit[a] - unit[b], unit[m] - unit[n])
exact = idsm.simulate(plate(40), model, plan, [], wall=wall, wear=PIT)
noise = np.random.default_rng(0).normal(0, 0.002 * np.median(abs(exact.voltages)), len(a))

result = idsm.reconstruct(
    plate(14), model, replace(exact, voltages=exact.voltages + noise), wall=wall
)
result.plot("results/wall.png")
if MPI.COMM_WORLD.rank == 0:
    print("The least thickness, 95 %:", np.round(result.summary["wall"]["thickness_interval"], 2))
    print("Drew results/wall.png")
