"""Measures of a result against the truth. Results must be on one rank."""

import numpy as np
from matplotlib.tri import Triangulation
from scipy.ndimage import gaussian_filter
from scipy.optimize import linear_sum_assignment

import idsm_fenicsx as idsm

TANK_RADIUS, PIXELS = 0.115, 256


def cells(result: idsm.Result) -> tuple[np.ndarray, np.ndarray]:
    return mesh_cells(result.mesh)


def mesh_cells(mesh) -> tuple[np.ndarray, np.ndarray]:
    """Centres, and sizes up to a common factor."""
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0], : mesh.topology.dim]
    return corners.mean(axis=1), abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))


def placed(result: idsm.Result, targets: list[dict]) -> int:
    """How many targets have an inclusion of their own, of their sign and within their tolerance."""
    centres, hits = cells(result)[0], np.zeros((len(result.inclusions), len(targets)))
    for i, found in enumerate(result.inclusions):
        cell = np.linalg.norm(centres - found.centroid, axis=1).argmin()
        sign = np.sign(found.value - result.fields[f"{found.coefficient}_background"].x.array[cell])
        for j, target in enumerate(targets):
            gaps = [
                x - float(target[axis])
                for axis, x in zip("xyz", found.centroid, strict=False)
                if target[axis] != ""
            ]
            hits[i, j] = sign == int(target["sign"]) and np.linalg.norm(gaps) <= float(
                target["tolerance"]
            )
    return int(hits[linear_sum_assignment(hits, maximize=True)].sum())


def overlap(
    result: idsm.Result, truth: list[idsm.Shape], name: str, *, sampled: bool = False
) -> float:
    """Intersection over union, sign by sign.

    For the sampled image, of the region past half its peak.
    """
    centres, sizes = cells(result)
    background = result.fields[f"{name}_background"].x.array
    true, found = np.zeros(len(sizes)), result.fields[f"{name}_class"].x.array
    for shape in truth:
        if shape.coefficient == name:
            true = np.where(shape.contains(centres), np.sign(shape.value - background), true)
    if sampled:
        change = result.fields[f"{name}_sampled"].x.array - background
        found = sum(
            (
                sign * (sign * change > max((sign * change).max() / 2, 0))
                for sign in {-1, 1} & set(true)
            ),
            0 * true,
        )
    return class_overlap(found, true, sizes)


def class_overlap(found: np.ndarray, true: np.ndarray, sizes: np.ndarray) -> float:
    both = sum(sizes @ ((found == sign) & (true == sign)) for sign in (-1, 1))
    either = sum(sizes @ ((found == sign) | (true == sign)) for sign in (-1, 1))
    return float(both / either) if either else 1.0


def pairs(result: idsm.Result, truth: list[idsm.Shape]) -> list[tuple[idsm.Inclusion, idsm.Shape]]:
    """Found and true inclusions of the same coefficient, matched by distance."""
    matched = []
    for name in result.summary["coefficients"]:
        found = [each for each in result.inclusions if each.coefficient == name]
        true = [each for each in truth if each.coefficient == name]
        distances = np.array(
            [[np.linalg.norm(np.subtract(a.centroid, b.centre)) for b in true] for a in found]
        )
        if distances.size:
            matched += [
                (found[i], true[j]) for i, j in zip(*linear_sum_assignment(distances), strict=True)
            ]
    return matched


def value_error(result: idsm.Result, found: idsm.Inclusion, true: idsm.Shape) -> float:
    """The relative error of the change from the background."""
    background = result.fields[f"{found.coefficient}_background"].x.array.mean()
    return float(abs((found.value - true.value) / (true.value - background)))


def pixel_centres() -> np.ndarray:
    """The challenge's grid, row 0 at the top."""
    along = TANK_RADIUS * (2 * np.arange(PIXELS) + 1 - PIXELS) / PIXELS
    return np.stack(np.meshgrid(along, along[::-1]), axis=-1).reshape(-1, 2)


def as_pixels(points: np.ndarray, triangles: np.ndarray, values: np.ndarray) -> np.ndarray:
    found = Triangulation(points[:, 0], points[:, 1], triangles).get_trifinder()(*pixel_centres().T)
    return np.where(found >= 0, values[found], 0).reshape(PIXELS, PIXELS)


def challenge_score(result: idsm.Result, true_classes: np.ndarray) -> float:
    geometry = result.mesh.geometry
    classes = as_pixels(
        geometry.x, geometry.dofmaps[0], result.fields["conductivity_class"].x.array
    )
    return pixel_score(classes, true_classes)


def pixel_score(classes: np.ndarray, true_classes: np.ndarray) -> float:
    """The Kuopio challenge's score: the structural similarity of the resistive masks and of the
    conductive ones.
    """
    scores = []
    for sign in (-1, 1):
        x, y = (classes == sign).astype(float), (true_classes == sign).astype(float)
        sums = gaussian_filter(
            np.array([np.ones_like(x), x, y, x * y]), 80, mode="constant", truncate=2, axes=(1, 2)
        )
        mx, my, mxy = sums[1:] / sums[0]
        luminance = (2 * mx * my + 0.01**2) / (mx**2 + my**2 + 0.01**2)
        structure = (2 * (mxy - mx * my) + 0.03**2) / (mx - mx**2 + my - my**2 + 0.03**2)
        scores.append(np.mean(luminance * structure))
    return float(np.mean(scores))
