"""A scatterer in a disc that is three wavelengths across, from the waves on its absorbing rim.

    mpirun -n 2 python demos/helmholtz.py

The field solves −Δy − k²(1 + q) y = 0 with ∂y/∂n − i k y = f. It is complex, so it has two
components.
"""

import numpy as np
from ufl import as_vector, ds, dx, grad, inner

import idsm_fenicsx as idsm
from idsm_fenicsx.models import Coefficient, Model

K = 3 * np.pi


class Helmholtz(Model):
    components = 2
    coefficients = (Coefficient("index", limits=(-0.9, 2.0), typical=0.3),)

    def a(self, y, v, frozen, background):
        times_i = as_vector([-y[1], y[0]])
        waves = inner(grad(y), grad(v)) - K**2 * (1 + background["index"]) * inner(y, v)
        return waves * dx - K * inner(times_i, v) * ds

    def b(self, y, v, u, background):
        return -(K**2) * u["index"] * inner(y, v) * dx


TRUTH = [idsm.Shape(centre=(0.3, -0.2), half_widths=(0.3, 0.2), angle=40, value=0.3)]


def plane_wave(angle: float) -> idsm.Experiment:
    def flux(x):
        along = x[0] * np.cos(angle) + x[1] * np.sin(angle)
        return 1j * K * (along - 1) * np.exp(1j * K * along)

    return idsm.Experiment(flux=flux)


def find() -> idsm.Result:
    angles = np.linspace(0, 2 * np.pi, 160, endpoint=False)
    plan = idsm.BoundaryData(
        np.column_stack([np.cos(angles), np.sin(angles)]),
        [plane_wave(each) for each in angles[::40]],
    )
    fine = idsm.ellipse([1, 1], cell_size=0.012)
    data, empty = (idsm.simulate(fine, Helmholtz(), plan, each, noise=0.01) for each in (TRUTH, []))
    # Waves travel a little too fast on any mesh. A reference cancels that.
    data = idsm.BoundaryData(data.points, data.experiments, data.values, reference=empty.values)
    return idsm.reconstruct(idsm.ellipse([1, 1], cell_size=0.026), Helmholtz(), data)


if __name__ == "__main__":
    find().with_truth(TRUTH).save("results/helmholtz")
