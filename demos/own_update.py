"""A third update of the resolver, the symmetric one of rank one, beside the paper's two.

mpirun -n 2 python demos/own_update.py
"""

import numpy as np

import idsm_fenicsx as idsm


def sr1(s, resolved, zeta, inner):
    """R + r ⊗ r / (r, ζ̃), with r = s − R ζ̃. It is skipped where that quotient is unsafe."""
    r = s - resolved
    pairing = inner(r, zeta)
    if abs(pairing) < 1e-3 * np.sqrt(inner(r, r) * inner(zeta, zeta)):
        return None
    return [r], [[1 / pairing]]


mesh, model = idsm.ellipse([1.0, 0.8]), idsm.models.Conductivity()
angles = np.linspace(0, 2 * np.pi, 500, endpoint=False)
points = np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
plan = idsm.BoundaryData(points, [idsm.Experiment(flux="x"), idsm.Experiment(flux="y")])
truth = [
    idsm.Shape(shape="box", centre=centre, half_widths=(0.2, 0.2), value=0.3)
    for centre in ((0.4, 0.2), (-0.5, -0.2))
]
data = idsm.simulate(idsm.ellipse([1.0, 0.8], cell_size=0.012), model, plan, truth, noise=0.1)

panels = []
for name, update, pieces in (
    ("BFG", "bfg", None),
    ("DFP", "dfp", None),
    ("SR1", "bfg", idsm.Pieces(update=sr1)),
):
    method = idsm.Method(update=update, iterations=11, refine=False)
    result = idsm.reconstruct(
        mesh, model, data, bounds={"conductivity": (0.01, 1.0)}, method=method, pieces=pieces
    )
    iou = result.score(truth)["conductivity"]["sampled"]["iou"]
    panels.append((result.with_truth(truth), "conductivity_sampled", f"{name}: IoU {iou:.2f}"))

idsm.plot_grid([panels], "results/own_update.png", limits=True)
if mesh.comm.rank == 0:
    print("Drew results/own_update.png")
