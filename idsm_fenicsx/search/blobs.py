"""The moves of blobs that are there: to go, to join or part, or to take another form or value."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..domains.simplices import ball_radius
from ..fitting.trial import Trial
from ..parts import blob_prior
from ..parts.blob import Blob
from ..parts.body import ScaledBody
from ..parts.field import uneven
from ..parts.known import KnownRegion
from ..shapes.harmonics import degrees
from ..shapes.outline import Outline
from ..shapes.templates import TEMPLATES
from ..support.arrays import Array
from ..support.parallel import total
from .births import births, covered
from .inversion import inversion_of
from .loop import CLOSE, Move, place_of

PROMISING, STRAINED = 4.0, 10.0  # in cost: what an exchange, and a split, must have to gain
HUGGING = 1.3  # times the sum of two blobs' reaches: nearer than this, they may be one body
ROOMY = 1.5  # typical radii: a smaller inclusion shows the sensors no core
UNROUND = 0.5  # the ripples' χ² under their prior, below which there are no corners to find
TURNS, TEMPLATES_TRIED = 24, 2
GRID = np.mgrid[-1.5:1.5:28j, -1.5:1.5:28j].reshape(2, -1).T
SOFTENING = 20.0  # about so many numbers take up a lost effect, once the scales are fitted again


def removals(trial: Trial) -> Iterator[Move]:
    """A blob's loss costs what the others cannot mimic of its effect, and saves its parameters."""
    scene, surcharges, idle = trial.scene, trial.fitter.surcharges(trial), dict[Blob, float]()
    for blob, span, surcharge in zip(trial.blobs, scene.blob_slices, surcharges, strict=True):
        own = np.arange(span.start, span.stop) - scene.blob_slices[0].start
        prior, dim = blob.prior(), blob.outline.dim
        precision = np.linalg.inv(trial.blob_covariance[np.ix_(own, own)])
        unique = max(precision[dim, dim] - prior.precision[dim, dim], 0) / dim**2
        saved = np.linalg.slogdet(precision)[1] + prior.normalisation + prior.cost
        gain = saved + surcharge - SOFTENING * np.log1p(unique / SOFTENING)
        # A known region under it may take its place, which no linearisation shows.
        hides = any(each.share_under(blob, scene.body) for each in trial.of_kind(KnownRegion))
        yield Move(
            ("removal", trial.blobs.index(blob), len(trial.blobs))
            if uneven(trial.parts)
            else (*_name("removal", blob), len(trial.blobs)),
            trial.without(blob, *cores_of(trial, blob)),
            None if hides else gain,
        )
        if gain > CLOSE and not cores_of(trial, blob):
            idle[blob] = gain
    if len(idle) > 2:  # seeds often stand for nothing; half of them go, since the rest may mimic
        gone = sorted(idle, key=idle.__getitem__)[len(idle) // 2 :]
        yield Move(
            ("removals", len(trial.blobs)), trial.without(*gone), sum(map(idle.__getitem__, gone))
        )


def merges(trial: Trial) -> Iterator[Move]:
    """Join two near blobs of the same kind into the ellipse that has their moments."""
    for pair in itertools.combinations(trial.blobs, 2):
        if pair[0].kind == pair[1].kind and _are_near(*pair):
            volume, centre, covariance = _moments(trial, pair)
            if volume > 0:
                outline = Outline.with_moments(centre, covariance, ball_radius(volume, len(centre)))
                joined = replace(max(pair, key=lambda each: each.outline.radius), outline=outline)
                yield Move(_name("merger", joined), [*trial.without(*pair), joined])


def splits(trial: Trial) -> Iterator[Move]:
    """Cut a blob across its longest axis, if its shape is strained or the fit is poor."""
    poorness = trial.weights.cost - trial.fitter.errors.usual(trial.effect, 0).cost
    poorness -= float(np.sum(trial.weights(trial.residual) ** 2))
    for blob in trial.blobs:
        if blob_prior.of_shape(blob).cost + poorness < STRAINED:
            continue
        _, centre, covariance = _moments(trial, [blob])
        along = (trial.fitter.body.centres - centre) @ np.linalg.eigh(covariance)[1][:, -1]
        halves = [
            replace(
                blob, outline=Outline.with_moments(middle, spread, ball_radius(volume, len(middle)))
            )
            for volume, middle, spread in (
                _moments(trial, [blob], side) for side in (along > 0, along <= 0)
            )
            if volume > 0
        ]
        yield Move(_name("split", blob), [*trial.without(blob), *halves])


def corners(trial: Trial) -> Iterator[Move]:
    """Give a rippled blob the templates, each at the turn, that resemble it most."""
    for blob in trial.blobs:
        if blob.outline.dim != 2 or blob.outline.template or not len(blob.outline.ripples):
            continue
        volume, centre, covariance = _moments(trial, [blob])
        ripples = blob.outline.ripples * degrees(2) ** 2 / blob_prior.RIPPLE_SPREAD
        if volume <= 0 or ripples @ ripples < UNROUND:
            continue
        ellipse = Outline.with_moments(centre, covariance, ball_radius(volume, 2))
        points = centre + ellipse.reach * GRID
        inside, candidates = blob.outline.level(points) < 0, []
        for template in TEMPLATES:
            turns = np.arange(0, 2 * np.pi / template.symmetry - 1e-9, 2 * np.pi / TURNS)
            outlines = [ellipse.cornered(template, turn) for turn in turns]
            misses = [np.mean((each.level(points) < 0) != inside) for each in outlines]
            candidates.append((min(misses), template.name, outlines[int(np.argmin(misses))]))
        for _, name, outline in sorted(candidates)[:TEMPLATES_TRIED]:
            yield Move(_name(name, blob), [*trial.without(blob), replace(blob, outline=outline)])


def nests(trial: Trial) -> Iterator[Move]:
    """Give a large blob a core; or make one of a blob that others, of the other sign, hug."""
    body = trial.fitter.body
    for blob in trial.blobs:
        if blob.is_nested or cores_of(trial, blob):
            continue
        if blob.outline.radius > ROOMY * blob.material.radius:
            host, middle = (
                replace(blob, p=blob.p + 0.5),
                Outline.ball(blob.outline.centre, blob.outline.radius / 2),
            )
            for core in core_in(body, host, middle, blob.material.base):
                yield Move(_name("core", blob), [*trial.without(blob), host, core])
        opposite = blob.material.row, -blob.material.sign, False
        around = [each for each in trial.blobs if each.kind == opposite and _are_near(each, blob)]
        if len(around) > 1:
            _, centre, covariance = _moments(trial, [blob, *around])
            radius = np.sqrt((len(centre) + 2) * np.linalg.det(covariance) ** (1 / len(centre)))
            largest = max(around, key=lambda each: each.outline.radius)
            host = replace(largest, outline=Outline.ball(centre, radius), p=min(largest.p, 0.5))
            for core in core_in(body, host, blob.outline, blob.value):
                yield Move(_name("enclosure", blob), [*trial.without(blob, *around), host, core])


def exchanges(trial: Trial) -> Iterator[Move]:
    """The same outline in another coefficient: instead, since one may mimic another, or as well."""
    body, lattice = trial.fitter.body, trial.fitter.body.geometry.lattice
    for blob, row in itertools.product(trial.blobs, range(len(body.strengths))):
        inside = blob.outline.level(lattice.centres) < 0.2
        if row == blob.material.row or not inside.any() or covered(trial, row)[inside].mean() > 0.5:
            continue
        (seen,), (novel,) = trial.matched(trial.weights(trial.site_effects[row] @ inside)[:, None])
        if material := body.material(
            row, 1 if seen > 0 else -1, blob.outline.centre, trial.scene.beneath
        ):
            other, gain = (
                Blob(blob.outline, material, material.expected[0]),
                seen**2 / max(novel, 1e-300),
            )
            if gain > PROMISING:
                yield Move(_name(("exchange", row), blob), [*trial.without(blob), other], gain)
                yield Move(_name(("twin", row), blob), [*trial.parts, replace(other, p=0.0)], gain)


def revaluations(trial: Trial) -> Iterator[Move]:
    """The other values that the user has listed."""
    for blob in trial.blobs:
        for other in (inversion_of(trial).listed(blob) or [])[1:]:
            yield Move(_name(("value", other.p), blob), [*trial.without(blob), other])


MOVES = (births, removals, merges, exchanges, revaluations, nests, splits)


def cores_of(trial: Trial, blob: Blob) -> list[Blob]:
    return [each for each in trial.blobs if each.is_nested and blob.contains(each)]


def core_in(body: ScaledBody, host: Blob, outline: Outline, value: float) -> Iterator[Blob]:
    under, row = np.zeros(body.background.shape), host.material.row
    under[row] = host.value - body.background[row]
    material = body.material(row, 1 if value > host.value else -1, outline.centre, under)
    if material and np.isfinite(value) and (p := material.p_of(value)) is not None:
        yield Blob(outline, material, p, is_nested=True)


def _name(kind: object, blob: Blob) -> tuple[object, ...]:
    return kind, blob.kind, place_of(blob.outline.centre)


def _are_near(one: Blob, other: Blob) -> bool:
    gap = np.linalg.norm(one.outline.centre - other.outline.centre)
    return bool(gap < HUGGING * (one.outline.reach + other.outline.reach))


def _moments(
    trial: Trial, blobs: Sequence[Blob], where: Array | None = None
) -> tuple[float, Array, Array]:
    """The volume, centroid and covariance of those blobs, or of their part on some cells."""
    body, sums = trial.fitter.body, np.zeros(1)
    for cover in (trial.scene.covers[trial.blobs.index(each)] for each in blobs):
        lifted = np.column_stack([np.ones(len(cover.cells)), body.centres[cover.cells]])
        volumes = body.volumes[cover.cells] * cover.fractions
        sums = (
            sums
            + (lifted.T * (volumes if where is None else volumes * where[cover.cells])) @ lifted
        )
    sums = total(body.geometry.comm, sums)
    means = sums / max(sums[0, 0], 1e-300)
    spread = means[1:, 1:] - np.outer(means[0, 1:], means[0, 1:])
    return float(sums[0, 0]), means[0, 1:], spread + 1e-6 * np.eye(len(spread))
