"""Example 3 of the paper, and its figure 3: diffuse optical tomography.

    mpirun -n 2 python demos/dot.py

The light y solves −Δy + q y = 0 with ∂y/∂n = f. From a single flux, find where the absorption q is
not zero.
"""

import numpy as np

import idsm_fenicsx as idsm

# The body is an ellipse. Readings are simulated on a finer mesh than the one that inverts them.
mesh = idsm.ellipse([1.0, 0.8], cell_size=0.02)
fine_mesh = idsm.ellipse([1.0, 0.8], cell_size=0.01)
model = idsm.models.Potential()

# One experiment, read at 1,000 points of the boundary.
angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
points = np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
plan = idsm.BoundaryData(points, [idsm.Experiment(flux="x")])

truth = [
    idsm.Shape(shape="box", centre=(-0.6, 0.1), half_widths=(0.15, 0.15), value=6.0),
    idsm.Shape(shape="box", centre=(0.5, -0.1), half_widths=(0.2, 0.2), value=6.0),
]
data = idsm.simulate(fine_mesh, model, plan, truth, noise=0.1)

rows, labels = [], []
# α regularises the Dirichlet-to-Neumann map. A small one sharpens the data and their noise, and
# slows the loop.
for alpha, written, keep in ((1e-3, "10^{-3}", (1, 11, 21)), (1.0, "1", (1, 6, 11))):
    for update in ("bfg", "dfp"):
        method = idsm.Method(
            update=update,
            iterations=keep[-1],
            keep=keep,
            refine=False,
            alpha=alpha,
            weight="fundamental",
            power=3.0,
            gain={"potential": 10.0},
        )
        result = idsm.reconstruct(
            mesh, model, data, bounds={"potential": (0, 10)}, method=method
        ).with_truth(truth)
        rows.append([(result, f"potential_k{k}", f"$k = {k}$") for k in keep])
        labels.append(rf"$\mathrm{{{update.upper()}}},\ \alpha = {written}$")

# The noise raises a few cells at the boundary far above the rest. A robust scale leaves them out.
path = "results/figure-3.pdf"
idsm.plot_grid(rows, path, labels=labels, robust=True, size=(6.5, 5.6), dpi=300)
if mesh.comm.rank == 0:
    print(f"Drew {path}")
