"""The ripples that turn an ellipse into any star-shaped outline: Fourier modes in 2D, spherical
harmonics in 3D.
"""

import itertools
from functools import cache

import numpy as np

from ..support.arrays import Array

# Degrees 1 and 2 are a shift and a stretch, which an outline has already.
DEGREES = {2: range(3, 11), 3: range(3, 5)}


@cache
def degrees(dim: int) -> Array:
    """The degree of each harmonic."""
    return np.concatenate(
        [np.full(2 if dim == 2 else 2 * degree + 1, degree) for degree in DEGREES[dim]]
    )


def harmonics(directions: Array) -> Array:
    """A column for each harmonic, of mean square one, at rows of unit vectors."""
    if directions.shape[1] == 2:
        turn = directions[:, 0] + 1j * directions[:, 1]
        powers = [np.sqrt(2) * turn ** DEGREES[2][0]]
        for _ in DEGREES[2][1:]:
            powers.append(powers[-1] * turn)
        return np.stack(powers, axis=1).view(float)
    return np.hstack(
        [_monomials(directions, degree) @ _harmonic_polynomials(degree) for degree in DEGREES[3]]
    )


def _monomials(directions: Array, degree: int) -> Array:
    factors = np.array(list(itertools.combinations_with_replacement(range(3), degree)))
    return directions[:, factors].prod(axis=2)


@cache
def _harmonic_polynomials(degree: int) -> Array:
    """On the sphere, they are the homogeneous polynomials that are orthogonal to those two degrees
    lower.
    """
    from scipy.integrate import lebedev_rule  # slow to import, and needed only in 3D

    points, weights = lebedev_rule(2 * DEGREES[3][-1] + 1)
    root = np.sqrt(weights / weights.sum())[:, None]
    own, lower = root * _monomials(points.T, degree), root * _monomials(points.T, degree - 2)
    mixes = np.linalg.svd(lower.T @ own)[2][lower.shape[1] :].T
    return mixes @ np.linalg.inv(np.linalg.qr(own @ mixes)[1])
