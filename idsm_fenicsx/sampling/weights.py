"""The pointwise weights that lift the numerator where the data are least sensitive: deep in the
body.
"""

from typing import Literal

import numpy as np

from ..domains.boundary_sums import clusters, inverse_power_integral
from ..domains.geometry import Geometry
from ..problem.measurement import Measurement
from ..support.arrays import Array, blocks
from ..support.parallel import anywhere

type Family = Literal["distance", "fundamental"]
PROBING_MODES = {2: 41, 3: 81}
LEVELLING, MOST_LIFT = 0.5, 3.0  # the power of the sensitivity; with more, deep specks appear


def first_weight(geometry: Geometry, family: Family, power: float) -> Array:
    """R₀: d(x, Γ)^p, or ‖∇Φ_x‖^(−p) with the norm of L²(Γ) and Φ_x the fundamental solution."""
    if geometry.region.is_remote:
        return np.ones(len(geometry.cells))
    if family == "distance":
        return geometry.depth**power
    return inverse_power_integral(geometry.surface, geometry.centres, 2 * geometry.dim - 2) ** (
        -power / 2
    )


def classical_weight(geometry: Geometry, family: Family, gamma: float) -> Array:
    """d(x, Γ)^γ, or the reciprocal of Φ_x's squared norm in H^γ(Γ)."""
    if family == "distance":
        return geometry.depth**gamma
    surface = geometry.surface
    eigenvalues, modes = surface.modes(PROBING_MODES[geometry.dim])
    # A fixed number of clusters resolves a fixed number of modes, which keeps the cost linear.
    size = geometry.radius / (50 if geometry.dim == 2 else 8)
    group, centres, _ = clusters(surface, size)
    charges = np.zeros((len(centres), len(eigenvalues)))
    np.add.at(charges, group, surface.areas[:, None] * modes[surface.facets].mean(axis=1))
    diameter = np.linalg.norm(
        np.ptp(surface.vertices, axis=0)
    )  # the unit of length in which Φ is positive
    softening = (max(size, surface.spacing) / 3) ** 2
    norms = np.zeros(len(geometry.vertices))
    for block in blocks(len(norms), 3 * len(centres)):
        squared = (
            ((geometry.vertices[block, None] - centres) ** 2).sum(axis=2) + softening
        ) / diameter**2
        fundamental = -np.log(squared) / 2 if geometry.dim == 2 else 1 / np.sqrt(squared)
        norms[block] = (fundamental @ charges) ** 2 @ (
            1 + eigenvalues * geometry.radius**2
        ) ** gamma
    return 1 / geometry.at_cells(norms)


def levelling(measurement: Measurement) -> Array:
    """A factor on R₀ for each coefficient and cell, which lifts a diffusion where it shows least.

    Depth alone knows nothing of weak currents or of a gap between the sensors. Collective.
    """
    geometry, rows = measurement.forward.layout.geometry, []
    pairs = zip(measurement.site_responses, measurement.scales.stiffening, strict=True)
    for responses, stiffening in pairs:
        effects = measurement.whitener.response @ responses
        logs = np.log(np.linalg.norm(effects, axis=0) / geometry.lattice.masses + 1e-300)
        power = LEVELLING * anywhere(geometry.comm, stiffening)
        rows.append(np.exp(-power * (geometry.lattice.bumps @ (logs - np.median(logs)))))
    return np.minimum(rows, MOST_LIFT)
