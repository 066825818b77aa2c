"""From the ground's fitted interfaces to points on them, with their errors."""

from typing import Any

import numpy as np

from ..fitting.trial import Trial
from ..parts.interface import Horizon, Interface
from ..problem.problem import Problem
from ..support.arrays import Array

POINTS = {2: 61, 3: 13}  # along each horizontal axis
# Of its depth: a mesh that does not follow it blurs an interface, and the ground's anisotropy
# trades with its depth.
UNSEEN_DEPTH = 0.04


def distance_errors(trial: Trial, part: Interface, points: Array) -> tuple[Array, Array]:
    """How far those points lie past it, and the standard error of that; all in radii."""
    own = trial.slice_of(part)
    covariance = trial.covariance[own, own][:-1, :-1]
    distances, rates = part.beyond(points, part.values)
    return distances, np.sqrt(np.sum(rates @ covariance * rates, axis=1))


def interface_table(trial: Trial) -> dict[str, Array] | None:
    """The horizons from the top down, and then the faults. Collective."""
    body, geometry, rows = trial.fitter.body, trial.fitter.body.geometry, []
    if not geometry.region.is_open or not (parts := trial.of_kind(Interface)):
        return None
    (low, high), dim = body.extent, geometry.dim
    for part in parts:
        if isinstance(part, Horizon):
            axes = np.linspace(low[:-1], high[:-1], POINTS[dim]).T
            points = np.stack(np.meshgrid(*axes, [0.0], indexing="ij"), axis=-1).reshape(-1, dim)
            distances, spreads = distance_errors(trial, part, points)
            points[:, -1] += distances
            errors = np.hypot(spreads, UNSEEN_DEPTH * body.burial(points)), spreads * np.nan
        else:
            points = np.column_stack([np.zeros(POINTS[2]), np.linspace(high[1], low[1], POINTS[2])])
            here, there = (part.beyond(points + x * np.eye(2)[0], part.values)[0] for x in (0, 1))
            points[:, 0] = here / (here - there)
            across = distance_errors(trial, part, points)[1] / abs(here - there)
            run, height = np.ptp(points[:, 0]), high[1] - low[1]
            errors = height * across / np.maximum(run, across), across
        depths = body.burial(points)
        places = geometry.centroid + geometry.radius * points
        columns = np.column_stack([places, geometry.radius * np.column_stack([depths, *errors])])
        is_seen = (depths >= 0) & (isinstance(part, Horizon) | geometry.region.imaged(places))
        order = not isinstance(part, Horizon), float(np.mean(depths)), float(np.mean(places[:, 0]))
        rows.append((order, np.insert(columns, dim + 3, np.exp(-part.values[-1]), axis=1)[is_seen]))
    tables = [table for _, table in sorted(rows, key=lambda each: each[0])]
    numbers = np.repeat(np.arange(1, len(tables) + 1), list(map(len, tables)))
    names = [*"xyz"[:dim], "depth", "depth_error", "x_error", "resistivity_ratio"]
    return {"interface": numbers} | dict(zip(names, np.vstack(tables).T, strict=True))


def drawn_logs(problem: Problem) -> list[dict[str, Any]]:
    drawn = []
    for log in problem.given.logs:
        top, order = np.append(log.place, 0.0), np.argsort(log.depths)
        top[-1] = problem.geometry.region.strata(top[None], np.zeros(1))[0][0]
        columns = {
            name: np.asarray(getattr(log, name))[order] for name in ("depths", "resistivities")
        }
        drawn.append({"top": top, "interfaces": list(log.interfaces), **columns})
    return drawn


def drawn_interfaces(table: dict[str, Array] | None) -> list[dict[str, Array]]:
    """For the summary, and so for the picture: each one's columns."""
    if table is None:
        return []
    masks = [table["interface"] == each for each in np.unique(table["interface"])]
    return [
        {name: each[own] for name, each in table.items() if name != "interface"} for own in masks
    ]
