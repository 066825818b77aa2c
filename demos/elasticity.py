"""A stiff and a soft inclusion in a plate that is clamped on one side, from its rim's
displacements.

    mpirun -n 2 python demos/elasticity.py

In plane stress, −∇·σ(y) = 0 with σ = E/(1 + ν) (ε + ν/(1 − ν) tr ε I) and ε the symmetric gradient.
"""

import math

import numpy as np
from ufl import div, dx, grad, inner, sym

import idsm_fenicsx as idsm
from idsm_fenicsx.models import Coefficient, Model


class Plate(Model):
    components, poisson = 2, 0.3
    coefficients = (Coefficient("stiffness", background=1.0, limits=(0, math.inf)),)

    def a(self, y, v, frozen, background):
        return self.b(y, v, background, background)

    def b(self, y, v, u, background):
        swelling = self.poisson / (1 - self.poisson) * div(y) * div(v)
        return (
            u["stiffness"]
            / (1 + self.poisson)
            * (inner(sym(grad(y)), sym(grad(v))) + swelling)
            * dx
        )


TRUTH = [
    idsm.Shape(centre=(0.4, 0.3), half_widths=(0.22, 0.22), value=5),
    idsm.Shape(centre=(-0.2, -0.4), half_widths=(0.28, 0.18), angle=30, value=0.2),
]


def find() -> idsm.Result:
    angles = np.linspace(-2.5, 2.5, 160)
    tractions = [["x", 0], [0, "y"], ["y", "x"], ["x*y", 0], [0, "x^2 - y^2"]]
    plan = idsm.BoundaryData(
        np.column_stack([np.cos(angles), np.sin(angles)]),
        [idsm.Experiment(flux=each) for each in tractions],
        fixed=[idsm.Dirichlet("-0.85 - x", 0)],
    )
    fine = idsm.ellipse([1, 1], cell_size=0.015)
    data, empty = (idsm.simulate(fine, Plate(), plan, each, noise=0.01) for each in (TRUTH, []))
    # The clamp's ends are singular. A reference cancels what two meshes make of them.
    data = idsm.BoundaryData(
        data.points, data.experiments, data.values, reference=empty.values, fixed=data.fixed
    )
    return idsm.reconstruct(idsm.ellipse([1, 1]), Plate(), data)


if __name__ == "__main__":
    find().with_truth(TRUTH).save("results/elasticity")
