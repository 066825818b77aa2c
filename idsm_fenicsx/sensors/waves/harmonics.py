"""Cylindrical waves: what antennas send and hear, and what a disc makes of it.

The time dependence is exp(iωt), so an outgoing wave is a Hankel function of the second kind.
"""

import numpy as np
import scipy
from scipy.special import h2vp, hankel2, jv, jvp

from ...support.arrays import Array

NEGLIGIBLE = 3e-3  # of the strongest harmonic, on the region's rim
MOST_ORDER = 80


def _angular(points: Array, order: int) -> tuple[Array, Array]:
    """Each harmonic's order; and 1, √2 cos θ, √2 sin θ, √2 cos 2θ and so on at the points."""
    orders, angles = (np.arange(2 * order + 1) + 1) // 2, np.arctan2(points[:, 1:], points[:, :1])
    waves = np.where(np.arange(len(orders)) % 2, np.cos(orders * angles), np.sin(orders * angles))
    return orders, np.where(orders, np.sqrt(2) * waves, 1)


def harmonics(points: Array, k: float, order: int) -> Array:
    """The regular waves Jₙ(kr) cos nθ and Jₙ(kr) sin nθ, as columns."""
    orders, angular = _angular(points, order)
    radii = np.hypot(*points.T)
    grid = np.linspace(0, radii.max(initial=0) * 1.001 + 1e-9 / k, 400)
    return scipy.interpolate.CubicSpline(grid, jv(orders, k * grid[:, None]))(radii) * angular


def expansion(antennas: Array, k: float, order: int, *, is_far: bool) -> Array:
    """The field of each line source, or of the unit plane wave from that way, in `harmonics`."""
    orders, angular = _angular(antennas, order)
    radii = np.hypot(*antennas.T)[:, None]
    return angular * (1j**orders if is_far else -0.25j * hankel2(orders, k * radii))


def far_factor(k: float) -> complex:
    """A line source's field is this times exp(−ikr)/√r, far away."""
    return complex(-0.25j * np.sqrt(2j / (np.pi * k)))


def needed_order(k: float, reach: float, nearest: float) -> int:
    """For a region of that radius, and antennas no nearer to its middle than that."""
    orders = np.arange(MOST_ORDER)
    sizes = abs(jv(orders, k * reach))
    if np.isfinite(nearest):
        sizes *= np.nan_to_num(abs(hankel2(orders, k * nearest) / hankel2(0, k * nearest)))
    return int(np.flatnonzero(sizes > NEGLIGIBLE * sizes.max()).max())


def incident(sources: Array, receivers: Array, k: Array | float, *, is_plane: bool) -> Array:
    """At each receiver, from the source in the same row."""
    if is_plane:
        return np.exp(1j * k * np.sum(sources * receivers, axis=1) / np.hypot(*sources.T))
    apart = np.hypot(*(sources - receivers).T)
    return -0.25j * hankel2(0, k * np.where(apart > 0, apart, np.nan))


def disc_series(size: Array, permittivity: complex, orders: Array, polarisation: str) -> Array:
    """The multiple of Hₙ that a disc of k · radius = `size` sends out for an incident Jₙ.

    An infinite permittivity is a metal.
    """
    if np.isinf(permittivity):
        value, slope = (0.0, 1.0) if polarisation == "TM" else (1.0, 0.0)
    else:
        index = np.sqrt(permittivity + 0j)
        value = jv(orders, index * size)
        slope = jvp(orders, index * size) * index ** (1 if polarisation == "TM" else -1)
    regular = jvp(orders, size) * value - jv(orders, size) * slope
    return -regular / (h2vp(orders, size) * value - hankel2(orders, size) * slope)
