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
    first = geometry.at_cells(states[:: equations.components])
    strongest = states[:, total(comm, geometry.volumes @ first**2).argmax()]
    a_local, _ = _energies(equations, equations.a_matrices(strongest))
    diffusion = float(total(comm, a_local.sum()))
    strengths, stiffening = [], []
    for row, matrices in enumerate(equations.b_matrices(strongest)):
        local, whole = _energies(equations, matrices)
        energy = float(total(comm, abs(whole).sum()))
        if energy == 0 and equations.components > 1:  # a term that only couples components
            energy = float(total(comm, abs(_energies(equations, matrices, other=1)[1]).sum()))
        if energy == 0:  # a source
            energy = _energy_of_load(equations, row, strongest)
        # A coefficient with a large background, such as a tissue's absorption, varies by as much.
        base = float(geometry.average(abs(equations.background[equations.names[row]])))
        natural = abs(diffusion) / energy if energy > 0 else 1.0
        strengths.append(base if equations.is_mapped and base else natural)
        # A reaction's energy on a slope within one cell vanishes with the cell's size; a
        # diffusion's does not.
        diffusive = float(total(comm, abs(local).sum())) > 0.3 * energy and not equations.is_mapped
        stiffening.append(local / a_local if diffusive else np.zeros_like(local))
    return Scales(
        diffusion / (geometry.dim * geometry.volume), np.array(strengths), np.array(stiffening)
    )


def _energy_of_load(equations: Equations, row: int, state: Array) -> float:
    """The energy of the reaction that would load the body as much as B does at that state."""
    geometry = equations.geometry
    load = abs(equations.b_vectors(state[:, None])[row]).sum()
    size = geometry.average(geometry.at_cells(abs(state[:: equations.components])))
    spread = geometry.average(((geometry.centres - geometry.centroid) ** 2).sum(axis=1))
    return float(total(geometry.comm, load) * spread / size) if size else 0.0


def _energies(equations: Equations, matrices: Array, other: int = 0) -> tuple[Array, Array]:
    """Each cell's Σ ⟨K x, x⟩ over the coordinates x, measured from its own centre and from the
    body's.
    """
    geometry = equations.geometry
    local, whole = np.zeros(len(matrices)), np.zeros(len(matrices))
    of_first = np.all(np.array(equations.pairs) % equations.components == [[0], [other]], axis=0)
    own = matrices.compress(of_first, axis=1).reshape(-1, geometry.dim + 1, geometry.dim + 1)
    for block in blocks(len(matrices), 16):
        corners = geometry.corners(block)
        for energy, origin in ((local, geometry.centres[block, None]), (whole, geometry.centroid)):
            slopes = corners - origin
            energy[block] = np.einsum("nkd,nkd->n", own[block] @ slopes, slopes)
    return local, whole
