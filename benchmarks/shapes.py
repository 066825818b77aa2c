"""Random inclusions that keep clear of each other and of the wall."""

from collections.abc import Callable

import numpy as np

import idsm_fenicsx as idsm

CIRCLE = np.linspace(0, 2 * np.pi, 48, endpoint=False)


def outline(kind: str, rng: np.random.Generator) -> np.ndarray:
    """A polygon of that kind about its centroid, with the area of the unit disc."""
    if kind in ("disc", "ellipse"):
        corners = np.column_stack(
            [np.cos(CIRCLE), np.sin(CIRCLE) * (1 if kind == "disc" else rng.uniform(0.4, 0.8))]
        )
    elif kind == "polygon":
        count = rng.integers(3, 7)
        angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.15, 0.15, count)) / count
        corners = np.column_stack([np.cos(angles), np.sin(angles) * rng.uniform(0.7, 1)])
    elif kind == "L":
        arm = rng.uniform(0.4, 0.6)
        corners = np.array([[0, 0], [1, 0], [1, arm], [arm, arm], [arm, 1], [0, 1]])
    elif kind == "star":
        arms = rng.integers(3, 6)
        radii = 1 + rng.uniform(0.3, 0.5) * np.cos(arms * CIRCLE)
        corners = radii[:, None] * np.column_stack([np.cos(CIRCLE), np.sin(CIRCLE)])
    else:  # a horseshoe, which is not star-shaped
        angles = np.linspace(-1, 1, 16) * rng.uniform(1.6, 2.3)
        arc = np.column_stack([np.cos(angles), np.sin(angles)])
        corners = np.vstack([arc, rng.uniform(0.4, 0.55) * arc[::-1]])
    following = np.roll(corners, -1, axis=0)
    crosses = corners[:, 0] * following[:, 1] - corners[:, 1] * following[:, 0]
    centroid = crosses @ (corners + following) / (3 * crosses.sum())
    return (corners - centroid) * np.sqrt(2 * np.pi / abs(crosses.sum()))


def scatter(
    rng: np.random.Generator,
    count: int,
    *,
    kinds: list[str],
    radii: tuple[float, float],
    semi_axes: tuple[float, float],
    wall: float,
    gap: float,
    material: Callable[[], tuple[str, float]],
) -> list[idsm.Shape]:
    """`count` shapes whose edges are `gap` apart, and `wall` inside an ellipse."""
    while True:
        shapes, rims = [], []
        for _ in range(count):
            corners = outline(rng.choice(kinds), rng) * rng.uniform(*radii)
            coefficient, value = material()
            for _ in range(200):
                shape = idsm.Shape(
                    coefficient=coefficient,
                    shape="polygon",
                    centre=(rng.uniform(-1, 1, 2) * semi_axes).tolist(),
                    vertices=corners.tolist(),
                    angle=rng.uniform(0, 360),
                    value=value,
                )
                steps = np.linspace(0, 1, 8, endpoint=False)[:, None, None]
                rim = (corners + steps * (np.roll(corners, -1, axis=0) - corners)).reshape(-1, 2)
                rim = rim @ shape.rotation.T + shape.centre
                inside = np.linalg.norm(rim / (np.array(semi_axes) - wall), axis=1).max() < 1
                apart = all(
                    np.linalg.norm(rim[:, None] - other, axis=2).min() > gap for other in rims
                )
                nested = any(
                    a.contains(rim).any() or shape.contains(b).any()
                    for a, b in zip(shapes, rims, strict=True)
                )
                if inside and apart and not nested:
                    shapes.append(shape)
                    rims.append(rim)
                    break
        if len(shapes) == count:
            return shapes
