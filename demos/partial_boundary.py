"""Readings on all of the boundary, on a half of it, and on a quarter.

    mpirun -n 2 python demos/partial_boundary.py

Nothing has to be declared: a stretch of the boundary without points counts as unmeasured. What lies
far from the measured arc is lost first, and each result maps how large an object could be missed.
"""

import numpy as np

import idsm_fenicsx as idsm

mesh, fine_mesh = (idsm.ellipse([1.0, 0.8], cell_size=size) for size in (0.04, 0.02))
model = idsm.models.Conductivity()
experiments = [idsm.Experiment(flux=each) for each in ("x", "y", "x*y")]
truth = [
    idsm.Shape(centre=(0.45, 0.2), half_widths=(0.2, 0.2), value=0.3),
    idsm.Shape(centre=(-0.45, -0.2), half_widths=(0.2, 0.2), value=0.3),
]

rows, labels = [], {1.0: "all", 0.5: "a half", 0.25: "a quarter"}
for share in labels:
    angles = 0.5 + share * np.linspace(-np.pi, np.pi, round(400 * share), endpoint=False)
    plan = idsm.BoundaryData(np.column_stack([np.cos(angles), 0.8 * np.sin(angles)]), experiments)
    data = idsm.simulate(fine_mesh, model, plan, truth, noise=0.05)
    result = idsm.reconstruct(mesh, model, data).with_truth(truth)
    panels = {"_sampled": "Sampled image", "": "Fit", "_blind": "Detection limit"}
    rows.append([(result, f"conductivity{name}", title) for name, title in panels.items()])

idsm.plot_grid(rows, "results/partial-boundary.png", labels=list(labels.values()), robust=True)
if mesh.comm.rank == 0:
    print("Drew results/partial-boundary.png")
