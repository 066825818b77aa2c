"""The classical direct sampling method beside the iterative one, at rising noise.

    mpirun -n 2 python demos/dsm_versus_idsm.py

The classical method takes one step. It differentiates the data along the boundary, which amplifies
their noise, and its index marks where current is diverted, not the conductivity.
"""

import numpy as np

import idsm_fenicsx as idsm

# The body is an ellipse. Readings are simulated on a finer mesh than the one that inverts them.
mesh = idsm.ellipse([1.0, 0.8])
fine_mesh = idsm.ellipse([1.0, 0.8], cell_size=0.012)
model = idsm.models.Conductivity()

# Two experiments, each read at 500 points of the boundary.
angles = np.linspace(0, 2 * np.pi, 500, endpoint=False)
points = np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
plan = idsm.BoundaryData(points, [idsm.Experiment(flux="x"), idsm.Experiment(flux="y")])

truth = [
    idsm.Shape(shape="box", centre=(0.4, 0.2), half_widths=(0.2, 0.2), value=0.3),
    idsm.Shape(shape="box", centre=(-0.5, -0.2), half_widths=(0.2, 0.2), value=0.3),
]

# Each method, the field that holds its answer, and its name.
methods = [
    (idsm.Method(name="dsm", weight="distance"), "index", "DSM, distance"),
    (idsm.Method(name="dsm", weight="fundamental"), "index", "DSM, fundamental"),
    (idsm.Method(refine=False), "conductivity_sampled", "IDSM"),
    (idsm.Method(), "conductivity", "IDSM and fit"),
]

rows = []
for noise in (0.0, 0.1, 0.3):
    data = idsm.simulate(fine_mesh, model, plan, truth, noise=noise)
    rows.append([])
    for method, field, name in methods:
        result = idsm.reconstruct(
            mesh, model, data, bounds={"conductivity": (0.01, 1.0)}, method=method
        )
        rows[-1].append((result.with_truth(truth), field, f"{name}, noise {noise:.0%}"))

idsm.plot_grid(rows, "results/dsm_versus_idsm.png")
if mesh.comm.rank == 0:
    print("Drew results/dsm_versus_idsm.png")
