"""Example 4 of the paper, and its figure 4: ischemia in the heart.

    mpirun -n 2 python demos/cardiac.py

The potential solves −∇·((1 − u + s u)∇y) + (1 − u) y³ = f with s = 1e-4 and no flux through the
boundary; u is 1 in ischemic tissue. Each state needs Newton's method, and the background operator
is frozen again at every iteration.
"""

import numpy as np

import idsm_fenicsx as idsm

# The body is an ellipse. Readings are simulated on a finer mesh than the one that inverts them.
mesh = idsm.ellipse([1.0, 0.8], cell_size=0.02)
fine_mesh = idsm.ellipse([1.0, 0.8], cell_size=0.01)
model = idsm.models.Cardiac()

# One experiment, driven by a source inside the body and read at 1,000 points of the boundary.
angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
points = np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
plan = idsm.BoundaryData(points, [idsm.Experiment(source="x^2 + 0.1")])

truth = [
    idsm.Shape(shape="ellipse", centre=(0.6, -0.1), half_widths=(0.2, 0.2), value=1.0),
    idsm.Shape(shape="box", centre=(-0.4, 0.2), half_widths=(0.3, 0.2), value=1.0),
]
data = idsm.simulate(fine_mesh, model, plan, truth, noise=0.1)

rows, labels = [], []
for update in ("bfg", "dfp"):
    # The relaxed projection stretches each image to [0, 1], and takes a fifth of a step towards it.
    method = idsm.Method(
        update=update,
        iterations=11,
        keep=(1, 6, 11),
        refine=False,
        alpha=0.1,
        power=1.0,
        gain={"ischemia": 1.0},
        projection="relaxed",
    )
    result = idsm.reconstruct(mesh, model, data, method=method).with_truth(truth)
    rows.append([(result, f"ischemia_k{k}", f"$k = {k}$") for k in method.keep])
    labels.append(rf"$\mathrm{{{update.upper()}}}$")

path = "results/figure-4.pdf"
idsm.plot_grid(rows, path, labels=labels, robust=True, size=(6.5, 2.8), dpi=300)
if mesh.comm.rank == 0:
    print(f"Drew {path}")
