"""A model that the paper lacks: a tracer that diffuses, drifts, leaks through the wall, and is
absorbed by inclusions.

    mpirun -n 2 python demos/own_model.py

The concentration solves −∇·(D∇y) + w·∇y + q y = 0 with D ∂y/∂n + y/2 = f. The flow w makes it
unsymmetric; the adjoints are derived from the forms. A case file names this model as
"own_model.py:Tracer".
"""

import math

import numpy as np
from ufl import as_vector, ds, dx, grad, inner

import idsm_fenicsx as idsm
from idsm_fenicsx.models import Coefficient, Model


class Tracer(Model):
    coefficients = (
        Coefficient("diffusivity", background=1.0, limits=(0, math.inf), known=True),
        Coefficient("absorption", background=0.5, limits=(0, math.inf)),
    )

    def a(self, y, v, frozen, background):
        flow = as_vector([1.5, 0.5])
        transport = background["diffusivity"] * inner(grad(y), grad(v)) + inner(flow, grad(y)) * v
        return (transport + background["absorption"] * y * v) * dx + y * v / 2 * ds

    def b(self, y, v, u, background):
        return u["absorption"] * y * v * dx


if __name__ == "__main__":
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    experiments = [idsm.Experiment(flux=each) for each in ("1 + x", "1 - x", "1 + y")]
    plan = idsm.BoundaryData(np.column_stack([np.cos(angles), np.sin(angles)]), experiments)
    truth = [
        idsm.Shape(centre=(0.45, 0.3), half_widths=(0.28, 0.18), angle=120, value=8),
        idsm.Shape(centre=(-0.4, -0.35), half_widths=(0.2, 0.2), value=8),
    ]
    data = idsm.simulate(idsm.ellipse([1, 1], cell_size=0.015), Tracer(), plan, truth, noise=0.02)

    result = idsm.reconstruct(idsm.ellipse([1, 1]), Tracer(), data)
    result.with_truth(truth).save("results/own_model")
    if result.mesh.comm.rank == 0:
        for each in result.inclusions:
            print(
                f"absorption {each.value:.1f} ± {each.value_error:.1f} at "
                f"{np.round(each.centroid, 2)}"
            )
        print("Wrote results/own_model")
