"""Example 1: electrical impedance tomography.

    mpirun -n 2 python demos/eit.py

The potential y solves −∇·(σ∇y) = 0 with the current σ ∂y/∂n = f through the boundary. From y on the
boundary for two currents, find where σ differs from 1.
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

rows = []
for noise in (0.1, 0.3):
    data = idsm.simulate(fine_mesh, model, plan, truth, noise=noise)
    for update in ("bfg", "dfp"):
        # The paper's settings. Without a Method all is automatic, and sharp inclusions are fitted
        # as well.
        method = idsm.Method(
            update=update,
            iterations=11,
            keep=(1, 6, 11),
            refine=False,
            alpha=1.0,
            weight="fundamental",
            power=1.0,
            gain={"conductivity": 0.99},
        )
        result = idsm.reconstruct(
            mesh, model, data, bounds={"conductivity": (0.01, 1.0)}, method=method
        )
        # result.fields holds DOLFINx functions. The truth is attached afterwards, for the picture
        # alone.
        shown = result.with_truth(truth)
        rows.append(
            [
                (shown, f"conductivity_k{k}", f"{update.upper()}, noise {noise:.0%}, k = {k}")
                for k in method.keep
            ]
        )

idsm.plot_grid(rows, "results/eit.png", limits=True)
if mesh.comm.rank == 0:
    print("Drew results/eit.png")
