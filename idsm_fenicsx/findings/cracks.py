"""From fitted cracks to their table and their drawing."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..domains.geometry import Geometry
from ..domains.locating import locate
from ..fitting.trial import Trial
from ..parts.crack import Crack
from ..parts.wall import receded
from ..shapes.fracture import Fracture
from ..support.arrays import Array
from .inclusion import Findings

STAIRS = 0.5  # cells: a cut follows the mesh, so no end of it is placed better
ONE_WAY = 0.02  # of the strongest: a weaker mean square of the flux across a crack shows nothing


def with_cracks(findings: Findings, best: Trial) -> Findings:
    """Collective."""
    geometry, rows, drawn = best.fitter.body.geometry, [], []
    for number, crack in enumerate(
        sorted(best.of_kind(Crack), key=lambda each: -each.shape.half), 1
    ):
        shape, own = crack.shape, best.slice_of(crack)
        points = geometry.centroid + geometry.radius * shape.points
        inside = locate(geometry, points)[1].min(axis=1) > -1e-6
        cells = shape.cells[inside[shape.cells].any(axis=1)]
        if not len(cells):
            continue
        if not inside.all():  # it is open to the boundary, and ends there
            points[~inside] = geometry.surface.positions(
                geometry.surface.closest(points[~inside])[0]
            )
        used, cells = np.unique(cells, return_inverse=True)
        cells = cells.reshape(-1, geometry.dim)
        drawn.append({"points": points[used], "cells": cells})
        rows.append(
            {"crack": number}
            | _described(geometry, shape, points[used][cells], best.covariance[own, own], ~inside)
        )
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]} if rows else {}
    details = findings.details | {
        "cracks": [row | each for row, each in zip(rows, drawn, strict=True)]
    }
    verdict = "inclusions" if rows else findings.verdict
    tables = findings.tables | ({"crack_table": table} if rows else {})
    return replace(findings, verdict=verdict, details=details, tables=tables)


def _described(
    geometry: Geometry, shape: Fracture, corners: Array, covariance: Array, outside: Array
) -> dict[str, Any]:
    """The extent is a curve's length, or the diameter of the disc as large as a patch."""
    dim, edges = geometry.dim, corners[:, 1:] - corners[:, :1]
    sizes = np.sqrt(abs(np.linalg.det(edges @ edges.mT))) / (dim - 1)
    extent = sizes.sum() if dim == 2 else np.sqrt(4 * sizes.sum() / np.pi)
    errors, stairs = np.sqrt(covariance.diagonal()), STAIRS * geometry.cell_size
    # Where one end is outside the body, only the other end is seen, and that is well placed.
    seen = 0.0 if outside.any() else 1.0
    row = dict(zip("xyz", sizes @ corners.mean(axis=1) / sizes.sum(), strict=False))
    row |= {"extent": extent, "open": int(outside.any())}
    if dim == 2:
        row["angle"] = np.degrees(np.arctan2(*shape.axes[0, ::-1])) % 180
    else:
        row |= {f"normal_{axis}": each for axis, each in zip("xyz", shape.axes[2], strict=True)}
    places = np.hypot(seen * geometry.radius * errors[:dim], stairs)
    row |= {f"{axis}_error": each for axis, each in zip("xyz", places, strict=False)}
    row["extent_error"] = np.hypot(seen * extent * errors[dim], 2 * stairs)
    return row | {
        "angle_error": np.degrees(np.hypot(errors[dim + 1 : 2 * dim].max(), 2 * stairs / extent))
    }


def unseen_directions(empty: Trial) -> list[str]:
    """A crack that lies along the flux of every experiment changes nothing. Collective."""
    geometry, survey = empty.fitter.body.geometry, empty.fitter.survey
    states = survey.forward.layout.with_ghosts(survey.empty_states)[
        :: survey.forward.layout.components
    ]
    gradients = receded(geometry.corners(slice(None)))[0].mT @ states[geometry.cells]
    strengths, axes = np.linalg.eigh(gradients @ gradients.mT)
    is_blind = strengths[:, 0] < ONE_WAY * strengths[:, -1]
    if (share := float(geometry.average(is_blind))) < 0.05:
        return ["The experiments see a crack of any direction nearly everywhere."]
    tensor = geometry.average(
        (axes[:, :, 0, None] * axes[:, None, :, 0] * is_blind[:, None, None]).reshape(
            len(axes), geometry.dim**2
        )
    )
    normal = np.linalg.eigh(tensor.reshape(geometry.dim, -1))[1][:, -1]
    way = ", ".join(f"{round(each, 1) + 0.0:g}" for each in normal * np.sign(max(normal, key=abs)))
    return [
        f"A crack that lies along the current does not disturb it. In {100 * share:.0f} % of the "
        f"body, that could hide one whose normal is near ({way}). An experiment whose current "
        "flows that way would show it."
    ]
