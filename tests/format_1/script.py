"""Written against version 0.1.0. It must keep running as it is."""

from pathlib import Path

import numpy as np

import idsm_fenicsx as idsm
from idsm_fenicsx.models import Cardiac, Coefficient, Conductivity, ConductivityPotential, Model, Nonsmooth, Potential
from ufl import dx, grad, inner


class Own(Model):
    coefficients = (Coefficient("dye", background=0.0, limits=(0, np.inf), typical=8.0, known=False),)
    initial_state = 0.0

    def a(self, y, v, frozen, background):
        return (inner(grad(y), grad(v)) + (1 + background["dye"]) * y * v) * dx

    def b(self, y, v, u, background):
        return u["dye"] * y * v * dx


angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
points = np.column_stack([np.cos(angles), np.sin(angles)])
fine, coarse = idsm.ellipse([1, 1], cell_size=0.04), idsm.ellipse([1, 1], cell_size=0.08)
truth = [idsm.Shape(coefficient="dye", shape="ellipse", centre=(0.4, 0.2), half_widths=(0.25, 0.25), angle=0, value=8)]
plan = idsm.BoundaryData(points, [idsm.Experiment(flux="x"), idsm.Experiment(flux="y", source=1)])
data = idsm.simulate(fine, Own(), plan, truth, background={"dye": 0}, noise=0.02, seed=3)
method = idsm.Method(update="dfp", iterations=6, keep=(2,), weight="distance", power=2, projection="box")
result = idsm.reconstruct(coarse, Own(), data, background={"dye": 0}, bounds={"dye": (0, 50)}, contrast=None, method=method)
(found,) = result.inclusions
assert np.hypot(*np.subtract(found.centroid, (0.4, 0.2))) < 0.06
assert found.value_interval[0] < found.value < found.value_interval[1] and found.size > 0
assert min(found.value_error, found.size_error, *found.centroid_error) > 0 and isinstance(found.note, str)
assert {"dye", "dye_sampled", "dye_k2", "dye_class", "dye_fraction", "dye_background"} <= set(result.fields)
assert {"noise", "wild_readings", "warnings", "misfit_over_noise", "smooth", "misfit", "seconds"} <= set(result.summary)
result.with_truth(truth).save("saved", picture=False)
idsm.plot_grid([[(idsm.Result.load("saved"), "dye", "Dye")]], "grid.png")

ring = idsm.Ring(count=8, width=0.3, first_angle=90, clockwise=True)
pairs = np.eye(8) - np.roll(np.eye(8), 1, axis=1)
rod = idsm.Shape(centre=(0.4, 0.2), half_widths=(0.25, 0.25), value=0.01)
for electrodes in (ring, idsm.Patches(points[::11][:8].tolist(), width=0.3)):
    plan = idsm.ElectrodeData(electrodes, np.repeat(pairs, 8, axis=0), np.tile(pairs, (8, 1)), contact=0.01)
    data = idsm.simulate(fine, Conductivity(), plan, [rod], noise=0.01)
    (found,) = idsm.reconstruct(coarse, Conductivity(), data, contrast="high").inclusions
    assert np.hypot(*np.subtract(found.centroid, (0.4, 0.2))) < 0.06

case = idsm.Case(Path(__file__).with_name("case.toml"), {"method.iterations": 3})
assert case.reconstruct(case.data).summary["iterations"] == case.method.iterations == 3
assert case.mesh.topology.dim == 2 and isinstance(case.model, Model) and case.inclusions == []
assert all(issubclass(each, Model) for each in (Cardiac, ConductivityPotential, Nonsmooth, Potential))
assert all(issubclass(each, Exception) for each in (idsm.InputError, idsm.SolverError, idsm.SetupError))
assert callable(idsm.read_mesh) and callable(idsm.Facets.from_tags)
