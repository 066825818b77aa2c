"""gmsh's work for the ground, in units of the electrodes' spacing. Nothing here imports MPI."""

from typing import Any

import numpy as np

from ...domains.meshing import mesh_arrays
from ...support.arrays import Array

GROWTH = {2: 0.09, 3: 0.3}  # of a cell, for each unit of distance from the electrodes
PADDING_GROWTH = {2: 0.3, 3: 0.45}  # the same, outside what is imaged


def ground_arrays(
    gmsh: Any, electrodes: Array, box: Array, reach: float, size: float, coarseness: float
) -> tuple[Array, Array]:
    """The lower half of a disc or a ball, whose cells follow the imaged `box`."""
    occ, dim, (low, high) = gmsh.model.occ, electrodes.shape[1], box
    if dim == 2:
        disc, lower = occ.addDisk(0, 0, 0, reach, reach), (-reach, -reach, 0, 2 * reach, reach)
        whole = occ.intersect([(2, disc)], [(2, occ.addRectangle(*lower))])[0]
        inner = occ.addRectangle(*low, 0, *(high - low))
    else:
        whole = [(3, occ.addSphere(0, 0, 0, reach, angle1=-np.pi / 2, angle2=0))]
        inner = occ.addBox(*low, *(high - low))
    padded = np.pad(electrodes, ((0, 0), (0, 3 - dim)))
    parts = occ.fragment(whole, [(dim, inner), *((0, occ.addPoint(*each)) for each in padded)])[1]
    occ.synchronize()
    field = gmsh.model.mesh.field
    distance, sizes = field.add("Distance"), field.add("MathEval")
    field.setNumbers(distance, "PointsList", [each[0][1] for each in parts[-len(padded) :]])
    bounds = zip("xyz", low, high, strict=False)
    beyond = "+".join(f"max(0,max(({a:.9f})-{x},{x}-({b:.9f})))^2" for x, a, b in bounds)
    growth, padding = coarseness * GROWTH[dim], coarseness**0.5 * PADDING_GROWTH[dim]
    field.setString(sizes, "F", f"{size:.9f}+{growth:.9f}*F{distance}+{padding:.9f}*sqrt({beyond})")
    field.setAsBackgroundMesh(sizes)
    for name in ("ExtendFromBoundary", "FromPoints"):
        gmsh.option.setNumber(f"Mesh.MeshSize{name}", 0)
    gmsh.model.mesh.generate(dim)
    return mesh_arrays(gmsh, dim, 1.0)
