"""Natural sizes read off a model's forms, so that no setting depends on the user's units or PDE."""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array, blocks
from ..support.parallel import total
from .equations import Equations


@dataclass(frozen=True)
class Scales:
    conductivity: float
    """A's mean diffusion coefficient."""
    strengths: Array
    """For each coefficient, the change at which B matches A on a state that varies linearly across
    the body.
    """
    stiffening: Array
    """β for each coefficient and cell: a change u multiplies the diffusion by 1 + β u.

    Zero for a reaction.
    """


def natural_scales(equations: Equations, states: Array) -> Scales:
    """`states` are those of the empty body, with ghosts. Collective."""
    geometry = equations.geometry
    comm = geometry.comm
    strongest = states[:, total(comm, geometry.volumes @ geometry.at_cells(states) ** 2).argmax()]
    a_local, _ = _energies(equations, equations.a_matrices(strongest))
    diffusion = float(total(comm, a_local.sum()))
    strengths, stiffening = [], []
    for matrices in equations.b_matrices(strongest):
        local, whole = _energies(equations, matrices)
        energy = float(total(comm, abs(whole).sum()))
        strengths.append(diffusion / energy if energy > 0 else 1.0)
        # A reaction's energy on a slope within one cell vanishes with the cell's size; a
        # diffusion's does not.
        diffusive = float(total(comm, abs(local).sum())) > 0.3 * energy
        stiffening.append(local / a_local if diffusive else np.zeros_like(local))
    return Scales(
        diffusion / (geometry.dim * geometry.volume), np.array(strengths), np.array(stiffening)
    )


def _energies(equations: Equations, matrices: Array) -> tuple[Array, Array]:
    """Each cell's Σ ⟨K x, x⟩ over the coordinates x, measured from its own centre and from the
    body's.
    """
    geometry = equations.geometry
    local, whole = np.zeros(len(matrices)), np.zeros(len(matrices))
    for block in blocks(len(matrices), 16):
        corners = geometry.corners(block)
        for energy, origin in ((local, geometry.centres[block, None]), (whole, geometry.centroid)):
            slopes = corners - origin
            energy[block] = np.einsum("nkd,nkd->n", matrices[block] @ slopes, slopes)
    return local, whole
