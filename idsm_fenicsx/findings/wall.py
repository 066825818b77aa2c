"""From a fitted profile to the wall's table, and its worst place."""

from dataclasses import replace

import numpy as np

from ..parts.wall import Loss, Profile
from ..problem.problem import Problem
from ..search.loop import Search
from ..support.reporting import doubt
from .inclusion import Findings

DRAWS = 400
SOUGHT = {True: 0.15, False: 1.0}  # the least spread of a loss, or of a log transfer, for the band
DEPOSIT = 3.0  # standard errors, by which a wall must have grown for that to be said
UNSEEN = 0.02  # of the deepest change: what a smooth profile on this mesh misses of a peak


def wall_findings(problem: Problem, found: Search) -> Findings:
    """A sound wall's band is under a prior that expects a flaw, so it is what the data rule out."""
    is_sound, u = not found.best.of_kind(Profile), found.best.scene.u
    fitted = min(found.trials, key=lambda each: (not each.of_kind(Profile), each.marginal_cost))
    findings = replace(Findings.nothing("empty", problem.equations.zero()), change=u, beneath=u)
    (part,), is_loss = fitted.of_kind(Profile), bool(fitted.of_kind(Loss))
    own, wall, name = fitted.slice_of(part), part.wall, "loss" if is_loss else "transfer"
    if is_sound:
        wide = replace(part, choice=1, spread=SOUGHT[is_loss])
        fitted = replace(fitted, parts=[wide if each is part else each for each in fitted.parts])
    values, covariance = part.values * (not is_sound), fitted.covariance[own, own]
    noise = np.random.default_rng(0).normal(size=(len(values), DRAWS))
    draws = part.profile(values[:, None] + np.linalg.cholesky(covariance) @ noise)[0]
    profile = (
        part.profile(values)[0]
        if is_loss or not is_sound
        else np.full(len(draws), getattr(part, "sound", 0.0))
    )
    unseen = UNSEEN * np.ptp(profile)
    errors = np.hypot(
        draws.std(axis=1), unseen * (profile - profile.min()) / (np.ptp(profile) or 1)
    )
    if is_loss and -profile.min() > max(profile.max(), DEPOSIT * errors[profile.argmin()]):
        place = ", ".join(f"{each:.3g}" for each in wall.points[profile.argmin()])
        doubt(
            "deposit",
            f"The wall seems thicker than stated, by {-profile.min():.2g} near ({place}), as under "
            "a deposit. Any loss that is reported may be an echo of that.",
        )
    # Otherwise what the fit has below zero measures the errors that it took for a loss.
    errors = np.hypot(errors, np.sqrt(2 * np.mean(np.minimum(profile, 0) ** 2)))
    profile = np.maximum(profile, 0)
    table = dict(zip("xyz", wall.points.T, strict=False)) | {name: profile, f"{name}_error": errors}
    left = wall.thickness - profile if is_loss else -profile
    worst = int(left.argmin()) if not is_sound else int(errors.argmax())
    near = np.linalg.norm(wall.points - wall.points[worst], axis=1) < wall.typical
    peaks = draws[near].max(axis=0)
    reach = np.hypot(1.96 * peaks.std(), 2 * unseen)
    low, high = profile[worst] - reach, max(profile[worst], float(peaks.mean())) + reach
    about = {
        "unknown": name,
        "place": wall.points[worst],
        name: profile[worst],
        "interval": [max(low, 0), high],
    }
    if is_loss:
        thickness = wall.thickness[worst]
        about |= {
            "least_thickness": left[worst],
            "deepest": {
                "place": wall.points[deepest := profile.argmax()],
                "loss": profile[deepest],
                "error": errors[deepest],
            },
            "thickness_interval": [max(thickness - high, 0), min(thickness - low, thickness)],
        }
    if is_sound:
        about["ruled_out"] = (
            float(np.median(profile + 2 * errors)),
            float((profile + 2 * errors).max()),
        )
    about["drawn"] = {
        "points": wall.points,
        "cells": wall.surface.facets,
        "normals": wall.normals,
        "values": profile,
        "errors": errors,
    }
    details, tables = findings.details | {"wall": about}, findings.tables | {"wall": table}
    return replace(
        findings, verdict="empty" if is_sound else "wall", details=details, tables=tables
    )
