"""Proposals for a better set of blobs: seeds from the sampled image, births, removals, merges and
splits.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..domains.simplices import ball_radius
from ..shapes.outline import Outline
from ..support.arrays import Array
from ..support.parallel import total
from . import prior
from .fit import Fitter, Trial
from .scene import Blob, Canvas
from .sites import Sites

SEED_HEIGHT = 0.4  # of the image's highest peak
MOST_SEEDS = 4
PROMISING = 6.0  # the least fall in cost, to first order, for which a birth is tried
SMALLEST_RADIUS = 0.07


def seeds(fitter: Fitter, sites: Sites, image: Array) -> list[Blob]:
    """A blob at each peak of the sampled image that stands clear of its neighbours."""
    blobs = []
    for row, change in enumerate(image):
        effect = sites.average(change / (1 + fitter.canvas.mixing[row] * change))
        peaks = [
            site
            for site in sites.peaks(abs(effect), 2.1)
            if abs(effect[site]) > SEED_HEIGHT * abs(effect).max()
        ]
        radius = 0.8 * prior.TYPICAL_RADIUS[sites.centres.shape[1]]
        blobs += [
            _ball(fitter, sites, site, row, effect[site], radius) for site in peaks[:MOST_SEEDS]
        ]
    return [blob for blob in blobs if blob is not None]


def scan(fitter: Fitter, sites: Sites) -> list[Blob]:
    """The best single blob, by solving for many.

    For models whose linearisation at the empty body misleads.
    """
    radius, spaced = (
        prior.TYPICAL_RADIUS[sites.centres.shape[1]],
        np.linspace(0, len(sites.centres) - 1, 40),
    )
    choices = itertools.product(
        np.unique(spaced.astype(int)), range(len(fitter.canvas.background)), (-1, 1)
    )
    blobs = [
        blob
        for site, row, sign in choices
        if (blob := _ball(fitter, sites, site, row, sign, radius))
    ]
    return [min(blobs, key=lambda blob: fitter.trial([blob]).cost)] if blobs else []


def births(trial: Trial, sites: Sites, count: int) -> Iterator[list[Blob]]:
    """Add a blob where a bump's effect best matches what the present blobs cannot explain."""
    fitter, blobs, dim = trial.fitter, trial.scene.blobs, sites.centres.shape[1]
    sensitivity, root = trial.linearise(), np.sqrt(trial.weight)
    jacobian, residual = root * trial.jacobian, root * trial.residual
    choices = []
    for row, strength in enumerate(fitter.problem.scales.strengths):
        effects = (
            root
            * fitter.channels.response
            @ sensitivity.along(row, np.arange(sites.bumps.shape[0]), sites.bumps)
        )
        novel = effects
        if blobs:
            novel = effects - jacobian @ np.linalg.solve(
                trial.normal_equations[1], jacobian.T @ effects
            )
        typical = strength * (dim + 1) * prior.TYPICAL_RADIUS[dim] ** dim
        curvature = np.einsum("ms,ms->s", novel, effects) + typical**-2
        amounts = -(residual @ effects) / curvature
        room = np.where(
            amounts > 0,
            sites.average(fitter.canvas.upper[row] > 0),
            sites.average(fitter.canvas.lower[row] < 0),
        )
        gains = amounts**2 * curvature * (room > 0.5)
        for blob in blobs:
            gains[(blob.material.row == row) & (blob.outline.level(sites.centres) < 0.1)] = 0
        scores = np.where(
            gains > PROMISING, gains / np.log(np.e + curvature * typical**2) ** 0.5, 0
        )
        choices += [(scores[site], row, site, amounts[site]) for site in sites.peaks(scores, 2.1)]
    for _, row, site, amount in sorted(choices, reverse=True)[:count]:
        if new := _ball(fitter, sites, site, row, amount, prior.TYPICAL_RADIUS[dim]):
            radius = ball_radius(abs(amount) / new.material.strength(new.p), dim)
            radius = float(np.clip(radius, SMALLEST_RADIUS, new.outline.radius))
            yield [*blobs, replace(new, outline=Outline.ball(new.outline.centre, radius))]


def removals(trial: Trial) -> Iterator[list[Blob]]:
    """Leave out each blob, the least needed first."""
    blobs = trial.scene.blobs
    if blobs:
        variances = np.diag(np.linalg.inv(trial.normal_equations[1])).reshape(len(blobs), -1)
        for index in np.argsort(-variances[:, : blobs[0].outline.dim].sum(axis=1)):
            yield [*blobs[:index], *blobs[index + 1 :]]


def merges(trial: Trial) -> Iterator[list[Blob]]:
    """Join two near blobs of the same kind into the ellipse that has their moments."""
    blobs = trial.scene.blobs
    for i, j in itertools.combinations(range(len(blobs)), 2):
        first, second = blobs[i], blobs[j]
        gap = np.linalg.norm(first.outline.centre - second.outline.centre)
        if first.material.kind == second.material.kind and gap < 1.3 * (
            first.outline.reach + second.outline.reach
        ):
            one, other = trial.scene.covers[i], trial.scene.covers[j]
            cells, fractions = (
                np.append(one.cells, other.cells),
                np.append(one.fractions, other.fractions),
            )
            volume, centre, covariance = _moments(trial.scene.canvas, cells, fractions)
            if volume > 0:
                outline = Outline.with_moments(centre, covariance, ball_radius(volume, len(centre)))
                larger = max(first, second, key=lambda blob: blob.outline.radius)
                yield [
                    *(blob for blob in blobs if blob not in (first, second)),
                    replace(larger, outline=outline),
                ]


def splits(trial: Trial) -> Iterator[list[Blob]]:
    """Cut a blob across its longest axis, the least round blob first."""
    blobs = trial.scene.blobs
    for index in np.argsort([blob.outline.radius / blob.outline.reach for blob in blobs]):
        yield [*blobs[:index], *blobs[index + 1 :], *_halves(trial, index, shrink=0.9)]


def hollows(trial: Trial) -> Iterator[list[Blob]]:
    """A small blob against a large one of the other sign may stand for a hollow in it: try two
    halves instead.
    """
    blobs = trial.scene.blobs
    for (index, large), (_, small) in itertools.permutations(enumerate(blobs), 2):
        near = large.outline.level(small.outline.centre[None])[0] < 1
        opposite = small.material.kind == (large.material.row, -large.material.sign)
        if near and opposite and small.outline.radius < 0.6 * large.outline.radius:
            yield [
                *(blob for blob in blobs if blob not in (large, small)),
                *_halves(trial, index, shrink=1.0),
            ]


def _halves(trial: Trial, index: int, *, shrink: float) -> list[Blob]:
    """Ellipses with the moments of the blob's two ends."""
    blob, canvas, cover = trial.scene.blobs[index], trial.scene.canvas, trial.scene.covers[index]
    _, centre, covariance = _moments(canvas, cover.cells, cover.fractions)
    along = (canvas.centres[cover.cells] - centre) @ np.linalg.eigh(covariance)[1][:, -1]
    ends = [
        _moments(canvas, cover.cells, cover.fractions * side) for side in (along > 0, along <= 0)
    ]
    return [
        replace(
            blob,
            outline=Outline.with_moments(middle, spread, shrink * ball_radius(volume, len(middle))),
        )
        for volume, middle, spread in ends
        if volume > 0
    ]


def _moments(canvas: Canvas, cells: Array, fractions: Array) -> tuple[float, Array, Array]:
    """The volume, centroid and covariance of those fractions of those cells."""
    lifted = np.column_stack([np.ones(len(cells)), canvas.centres[cells]])
    sums = total(
        canvas.geometry.comm, lifted.T @ ((canvas.volumes[cells] * fractions)[:, None] * lifted)
    )
    volume, means = float(sums[0, 0]), sums / max(sums[0, 0], 1e-300)
    return (
        volume,
        means[0, 1:],
        means[1:, 1:] - np.outer(means[0, 1:], means[0, 1:]) + 1e-6 * np.eye(len(sums) - 1),
    )


def _ball(
    fitter: Fitter, sites: Sites, site: int, row: int, direction: float, radius: float
) -> Blob | None:
    centre = sites.centres[site]
    material = fitter.canvas.material(row, 1 if direction > 0 else -1, centre)
    outline = Outline.ball(centre, min(radius, max(0.8 * sites.depths[site], SMALLEST_RADIUS)))
    return None if material is None else Blob(outline, material, material.expected[0])
