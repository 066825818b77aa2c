"""Example 5 of the paper, and its figure 5: a reaction that is not smooth.

    mpirun -n 2 python demos/nonsmooth.py

The state solves −Δy + y + u |y| y = f with no flux through the boundary. The background is linear,
so it is factored once; only the states with inclusions need Newton's method.
"""

import numpy as np

import idsm_fenicsx as idsm

# The body is an ellipse. Readings are simulated on a finer mesh than the one that inverts them.
mesh = idsm.ellipse([1.0, 0.8], cell_size=0.02)
fine_mesh = idsm.ellipse([1.0, 0.8], cell_size=0.01)
model = idsm.models.Nonsmooth()

# A source may be a formula, a UFL expression or, as here, a function of the coordinates.
angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
points = np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
plan = idsm.BoundaryData(points, [idsm.Experiment(source=lambda x: x[0])])

truth = [
    idsm.Shape(shape="ellipse", centre=(0.6, -0.1), half_widths=(0.2, 0.2), value=40.0),
    idsm.Shape(shape="ellipse", centre=(-0.6, 0.2), half_widths=(0.2, 0.2), value=20.0),
]
data = idsm.simulate(fine_mesh, model, plan, truth, noise=0.1)

rows, labels = [], []
for update in ("bfg", "dfp"):
    method = idsm.Method(
        update=update,
        iterations=11,
        keep=(1, 6, 11),
        refine=False,
        alpha=0.1,
        power=1.0,
        gain={"reaction": 1.0},
    )
    result = idsm.reconstruct(
        mesh, model, data, bounds={"reaction": (0, 50)}, method=method
    ).with_truth(truth)
    rows.append([(result, f"reaction_k{k}", f"$k = {k}$") for k in method.keep])
    labels.append(rf"$\mathrm{{{update.upper()}}}$")

path = "results/figure-5.pdf"
idsm.plot_grid(rows, path, labels=labels, robust=True, size=(6.5, 2.8), dpi=300)
if mesh.comm.rank == 0:
    print(f"Drew {path}")
