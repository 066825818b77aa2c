"""Example 2 of the paper, and its figure 2: two coefficients at once.

    mpirun -n 2 python demos/conductivity_potential.py

The state solves −∇·(σ∇y) + q y = 0 with σ ∂y/∂n = f. Both σ and q are 1 but for inclusions, which
overlap.
"""

import numpy as np

import idsm_fenicsx as idsm

# The body is an ellipse. Readings are simulated on a finer mesh than the one that inverts them.
mesh = idsm.ellipse([1.0, 0.8], cell_size=0.02)
fine_mesh = idsm.ellipse([1.0, 0.8], cell_size=0.01)
model = idsm.models.ConductivityPotential()

# Two experiments, each read at 1,000 points of the boundary.
angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
points = np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
plan = idsm.BoundaryData(points, [idsm.Experiment(flux="x"), idsm.Experiment(flux="y")])

truth = [
    idsm.Shape(
        coefficient="conductivity",
        shape="box",
        centre=(0.4, 0.2),
        half_widths=(0.2, 0.2),
        value=0.3,
    ),
    idsm.Shape(
        coefficient="conductivity",
        shape="box",
        centre=(-0.5, -0.2),
        half_widths=(0.2, 0.2),
        value=0.3,
    ),
    idsm.Shape(
        coefficient="potential", shape="box", centre=(-0.4, 0.1), half_widths=(0.2, 0.2), value=6.0
    ),
    idsm.Shape(
        coefficient="potential", shape="box", centre=(0.5, -0.1), half_widths=(0.2, 0.2), value=6.0
    ),
]
data = idsm.simulate(fine_mesh, model, plan, truth, noise=0.1)

# Bounds and the paper's gain W are given for each coefficient by its name.
bounds = {"conductivity": (0.01, 1.0), "potential": (1.0, 10.0)}
gain = {"conductivity": 0.99, "potential": 9.0}

results = {}
for update in ("bfg", "dfp"):
    method = idsm.Method(
        update=update, iterations=11, keep=(1, 6, 11), refine=False, alpha=0.1, power=2.0, gain=gain
    )
    result = idsm.reconstruct(mesh, model, data, bounds=bounds, method=method)
    results[update] = result.with_truth(truth)

# One result holds both coefficients. Each panel shows the true outlines of its own.
rows, labels = [], []
for name in ("conductivity", "potential"):
    for update, result in results.items():
        rows.append([(result, f"{name}_k{k}", f"$k = {k}$") for k in method.keep])
        labels.append(rf"$\mathrm{{{update.upper()}}}$")

path = "results/figure-2.pdf"
idsm.plot_grid(rows, path, labels=labels, robust=True, size=(6.5, 5.6), dpi=300)
if mesh.comm.rank == 0:
    print(f"Drew {path}")
