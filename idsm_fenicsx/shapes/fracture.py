"""The shape of a crack: a curve in 2D, or a flat ellipse in 3D. Lengths are in radii."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from ..support.arrays import Array

SEGMENTS = 16


@dataclass(frozen=True, eq=False)
class Fracture:
    """The parameters are its middle, the logarithm of half its extent, and then its direction.

    In 2D that is the tangent's angle, as a Legendre series in the arc. In 3D it is two turns of
    the `frame`, whose last row is the normal, and two stretches within the plane.
    """

    parameters: Array
    frame: Array

    @classmethod
    def across(cls, centre: Array, half: float, axes: Array) -> "Fracture":
        """`axes` has orthonormal rows, of which the last is its normal."""
        rest = [np.arctan2(*axes[0, ::-1]), 0, 0] if len(centre) == 2 else np.zeros(4)
        return cls(np.concatenate([centre, [np.log(half)], rest]), axes)

    @property
    def dim(self) -> int:
        return len(self.frame)

    @property
    def centre(self) -> Array:
        return self.parameters[: self.dim]

    @property
    def half(self) -> float:
        return float(np.exp(self.parameters[self.dim]))

    @cached_property
    def axes(self) -> Array:
        """Its tangents and its normal, at its middle."""
        if self.dim == 3:
            return Rotation.from_rotvec(self.parameters[4:6] @ self.frame[:2]).apply(self.frame)
        chord = self.points[-1] - self.points[0]
        return np.array([chord, [-chord[1], chord[0]]]) / np.linalg.norm(chord)

    @cached_property
    def points(self) -> Array:
        """Along a curve; or the middle of a patch, and then its rim."""
        if self.dim == 3:
            rim = (
                np.exp(2j * np.pi * np.arange(2 * SEGMENTS) / (2 * SEGMENTS))
                .view(float)
                .reshape(-1, 2)
            )
            return self.centre + np.vstack([[0, 0], rim @ self._stretch]) @ self.axes[:2]
        middles = (np.arange(SEGMENTS) + 0.5) * 2 / SEGMENTS - 1
        angles = np.polynomial.legendre.legval(middles, self.parameters[3:])
        curve = np.append(0, np.cumsum(np.exp(1j * angles))) * 2 * self.half / SEGMENTS
        return self.centre + (curve - curve.mean()).view(float).reshape(-1, 2)

    @property
    def cells(self) -> Array:
        """Lines or triangles, of its `points`."""
        if self.dim == 2:
            return np.arange(SEGMENTS)[:, None] + [0, 1]
        rim = np.arange(1, len(self.points))
        return np.column_stack([0 * rim, rim, np.roll(rim, -1)])

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """Each point's signed distance from it, prolonged; and its place along it, where its edge
        is at a norm of one.
        """
        if self.dim == 3:
            local = (points - self.centre) @ self.axes.T
            return local[:, 2], local[:, :2] @ np.linalg.inv(self._stretch)
        return along_curve(self.points, points)

    @cached_property
    def _stretch(self) -> Array:
        one, other = self.parameters[6:]
        logs, turn = np.linalg.eigh(np.array([[one, other], [other, -one]]))
        return self.half * (turn * np.exp(logs)) @ turn.T


def along_curve(corners: Array, points: Array) -> tuple[Array, Array]:
    """`Fracture.coordinates`, for any polyline in 2D."""
    steps, lengths = np.diff(corners @ [1, 1j]), np.linalg.norm(np.diff(corners, axis=0), axis=1)
    local = ((points @ [1, 1j])[:, None] - corners[:-1] @ [1, 1j]) * (steps / lengths).conj()
    nearest = abs(local - local.real.clip(0, lengths)).argmin(axis=1)
    own = local[np.arange(len(points)), nearest]
    arcs = np.append(0, np.cumsum(lengths))
    return own.imag, 2 * (arcs[nearest] + own.real)[:, None] / arcs[-1] - 1
