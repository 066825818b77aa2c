"""Example 2: two coefficients at once.

    mpirun -n 2 python demos/conductivity_potential.py

The state solves −∇·(σ∇y) + q y = 0 with σ ∂y/∂n = f. Both σ and q are 1 but for inclusions, which
overlap.
"""

import numpy as np

import idsm_fenicsx as idsm

# The body is an ellipse. Readings are simulated on a finer mesh than the one that inverts them.
mesh = idsm.ellipse([1.0, 0.8])
fine_mesh = idsm.ellipse([1.0, 0.8], cell_size=0.012)
model = idsm.models.ConductivityPotential()

# Two experiments, each read at 500 points of the boundary.
angles = np.linspace(0, 2 * np.pi, 500, endpoint=False)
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

rows = []
for update in ("bfg", "dfp"):
    method = idsm.Method(
        update=update, iterations=11, keep=(1, 6, 11), refine=False, alpha=0.1, power=2.0, gain=gain
    )
    result = idsm.reconstruct(mesh, model, data, bounds=bounds, method=method).with_truth(truth)
    rows += [
        [(result, f"{name}_k{k}", f"{update.upper()}, k = {k}") for k in method.keep]
        for name in bounds
    ]

idsm.plot_grid(rows, "results/conductivity_potential.png", limits=True)
if mesh.comm.rank == 0:
    print("Drew results/conductivity_potential.png")
