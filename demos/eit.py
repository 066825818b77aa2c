"""Example 1 of the paper, and its figure 1: electrical impedance tomography.

    mpirun -n 2 python demos/eit.py

The potential y solves −∇·(σ∇y) = 0 with the current σ ∂y/∂n = f through the boundary. From y on the
boundary for two currents, find where σ differs from 1.
"""

import numpy as np

import idsm_fenicsx as idsm

# The body is an ellipse. Readings are simulated on a finer mesh than the one that inverts them.
mesh = idsm.ellipse([1.0, 0.8], cell_size=0.02)
fine_mesh = idsm.ellipse([1.0, 0.8], cell_size=0.01)
model = idsm.models.Conductivity()

# Two experiments, each read at 1,000 points of the boundary.
angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
points = np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
plan = idsm.BoundaryData(points, [idsm.Experiment(flux="x"), idsm.Experiment(flux="y")])

truth = [
    idsm.Shape(shape="box", centre=(0.4, 0.2), half_widths=(0.2, 0.2), value=0.3),
    idsm.Shape(shape="box", centre=(-0.5, -0.2), half_widths=(0.2, 0.2), value=0.3),
]

rows, labels = [], []
for percent in (10, 30):
    data = idsm.simulate(fine_mesh, model, plan, truth, noise=percent / 100)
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
        # A panel is a result, the name of one of its fields, and a title. The truth is attached
        # afterwards, for the picture alone. What stands between dollar signs is typeset.
        shown = result.with_truth(truth)
        rows.append([(shown, f"conductivity_k{k}", f"$k = {k}$") for k in method.keep])
        labels.append(rf"$\mathrm{{{update.upper()}}},\ \varepsilon = {percent}\%$")

# Each panel has its own colour scale, since the first image is far fainter than the later ones.
path = "results/figure-1.pdf"
idsm.plot_grid(rows, path, labels=labels, robust=True, size=(6.5, 5.6), dpi=300)
if mesh.comm.rank == 0:
    print(f"Drew {path}")
