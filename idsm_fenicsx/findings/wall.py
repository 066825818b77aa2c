"""From a fitted profile to the wall's table, its separate losses, and its worst place."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..domains.wall import HiddenWall
from ..parts.wall import Loss, Profile
from ..problem.problem import Problem
from ..search.loop import Search
from ..support.arrays import NORMAL_95, Array
from ..support.reporting import doubt
from .inclusion import Findings

DRAWS = 400
SOUGHT = {True: 0.15, False: 1.0}  # the least spread of a loss, or of a log transfer, for the band
REAL = 3.0  # standard errors by which a loss, or a deposit, must stand out
UNSEEN = 0.02  # of the deepest change: what a smooth profile on this mesh misses of a peak


def wall_findings(problem: Problem, found: Search) -> Findings:
    """A sound wall's band is under a prior that expects a flaw, so it is what the data rule out."""
    is_sound, u = not found.best.of_kind(Profile), found.best.scene.u
    fitted = min(found.trials, key=lambda each: (not each.of_kind(Profile), each.marginal_cost))
    (part,), is_loss = fitted.of_kind(Profile), bool(fitted.of_kind(Loss))
    own, wall, name = fitted.slice_of(part), part.wall, "loss" if is_loss else "transfer"
    if is_sound:
        wide = replace(part, choice=1, spread=SOUGHT[is_loss])
        fitted = replace(fitted, parts=[wide if each is part else each for each in fitted.parts])
    values, covariance = part.values * (not is_sound), fitted.covariance[own, own]
    noise = np.random.default_rng(0).normal(size=(len(values), DRAWS))
    draws = part.profile(values[:, None] + np.linalg.cholesky(covariance) @ noise)[0]
    profile = np.full(len(draws), getattr(part, "sound", 0.0)) if is_sound else part.profile()[0]
    errors, peaks = _errors(wall, profile, draws, is_loss=is_loss), list[int]()
    if is_loss and not is_sound:
        peaks, is_lost = _losses(wall, profile, errors)
        # A dip that does not stand out is not drawn, but the band still reaches as deep as it did.
        errors = errors + np.where(is_lost, 0, profile.clip(0)) / NORMAL_95
        profile = np.where(is_lost, profile, 0.0)

    drawn = {"points": wall.points, "cells": wall.surface.facets, "normals": wall.normals}
    drawn |= {"values": profile, "errors": errors} | (
        {"thickness": wall.thickness} if is_loss else {}
    )
    left = wall.thickness - profile if is_loss else -profile
    worst = int(errors.argmax() if is_sound else left.argmin())
    about = {"unknown": name, "drawn": drawn, **_at(wall, worst, profile, errors, name)}
    if is_loss:
        assert problem.given.wall is not None
        about |= _thickness(wall, worst, profile, errors, problem.given.wall.limit)
        about["losses"] = [
            _at(wall, each, profile, errors, name) | {"nominal": wall.thickness[each]}
            for each in peaks
        ]
    if is_sound:
        about["ruled_out"] = np.quantile(profile + NORMAL_95 * errors, [0.5, 1])
    table = dict(zip("xyz", wall.points.T, strict=False)) | {name: profile, f"{name}_error": errors}
    nothing = Findings.nothing("empty" if is_sound else "wall", problem.equations.zero())
    return replace(nothing, change=u, beneath=u, details={"wall": about}, tables={"wall": table})


def _errors(wall: HiddenWall, profile: Array, draws: Array, *, is_loss: bool) -> Array:
    """The posterior's; and about the peaks, what a smooth profile takes off their height."""
    near = np.linalg.norm(wall.points - wall.points[profile.argmax()], axis=1) < wall.typical
    hidden = max(draws[near].max(axis=0).mean() - profile.max(), 0) / NORMAL_95
    shares = (profile - profile.min()) / (np.ptp(profile) or 1)
    errors = np.hypot(draws.std(axis=1), shares * np.hypot(UNSEEN * np.ptp(profile), hidden))
    if is_loss and -profile.min() > max(profile.max(), REAL * errors[profile.argmin()]):
        place = ", ".join(f"{each:.3g}" for each in wall.points[profile.argmin()])
        doubt(
            "deposit",
            f"The wall seems thicker than stated, by {-profile.min():.2g} near ({place}), as under "
            "a deposit. Any loss that is reported may be an echo of that.",
        )
    # Otherwise what the fit has below zero measures the errors that it took for a loss.
    return np.hypot(errors, np.sqrt(2 * np.mean(np.minimum(profile, 0) ** 2)))


def _losses(wall: HiddenWall, profile: Array, errors: Array) -> tuple[list[int], Array]:
    """The peaks that stand out from the pass to any higher one, the deepest first; and which
    points are joined to one of those by a loss.
    """
    facets, tops = wall.surface.facets, np.full(len(profile), -1)
    prominence: dict[int, float] = {}
    for point in np.argsort(-profile, kind="stable")[: np.sum(profile > 0)].tolist():
        around = set(tops[facets[(facets == point).any(axis=1)]].ravel().tolist()) - {-1}
        tops[point], *lesser = sorted(around, key=lambda each: -profile[each]) or [point]
        prominence |= {} if around else {point: profile[point]}
        for top in lesser:
            prominence[top], tops[tops == top] = profile[top] - profile[point], tops[point]
    peaks = [top for top, height in prominence.items() if height > REAL * errors[top]]
    peaks = peaks or list(prominence)[:1]  # the evidence has found the wall worn
    return peaks, np.isin(tops, tops[peaks])


def _at(wall: HiddenWall, point: int, profile: Array, errors: Array, name: str) -> dict[str, Any]:
    ends = profile[point] + NORMAL_95 * errors[point] * np.array([-1, 1])
    return {"place": wall.points[point], name: profile[point], "interval": ends.clip(0)}


def _thickness(
    wall: HiddenWall, worst: int, profile: Array, errors: Array, limit: float | None
) -> dict[str, Any]:
    """The least thickness lies between the lowest points of the band's two edges."""
    reach, deepest = NORMAL_95 * errors, profile.argmax()
    low, high = (
        max((wall.thickness - (profile + each).clip(0)).min(), 0) for each in (reach, -reach)
    )
    about = {
        "nominal": wall.thickness[worst],
        "least_thickness": (wall.thickness - profile).min(),
        "thickness_interval": [low, high],
        "deepest": {
            "place": wall.points[deepest],
            "loss": profile[deepest],
            "error": errors[deepest],
        },
    }
    if limit is not None:
        about |= {
            "limit": limit,
            "passes": "yes" if low >= limit else "no" if high < limit else "undecided",
        }
    return about
