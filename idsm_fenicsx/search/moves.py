"""Proposals for a better set of blobs: seeds from the sampled image, births, removals, merges and
splits.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from ..domains.simplices import ball_radius
from ..fitting.descent import solve
from ..fitting.trial import Fitter, Trial
from ..parts import blob_prior as prior
from ..parts.base import Part
from ..parts.blob import Blob
from ..parts.canvas import HIGH_CONTRAST, TYPICAL_RADIUS, Canvas
from ..parts.metal import Metal
from ..sensors.base import Measurement
from ..shapes.harmonics import degrees
from ..shapes.outline import Outline
from ..shapes.templates import TEMPLATES
from ..support.arrays import Array
from ..support.parallel import total
from .judge import uneven

SEED_HEIGHT = 0.4  # of the image's highest peak
MOST_SEEDS = 4
SEED_ERROR = 0.3  # a seed is a rough guess, so only its coarse effect is compared
NEEDED = 0.03  # of the χ² that all seeds explain; a seed that adds less is left to the births
PROMISING = 6.0  # the least fall in cost, to first order, for which a birth is tried
BIRTHS = 2
FIRST_ERROR = 0.1
ROOMY = 1.3  # typical radii: a smaller inclusion shows the sensors no more than its dipole
HUGGING = 1.3  # times the sum of two blobs' reaches: nearer than this, they may be one body
SMALLEST_RADIUS = 0.07
CERTAIN = 0.01  # of its radius: a blob whose centre is fixed as well as this is needed
CERTAIN_IN_FIELD = 0.5
UNROUND = 0.5  # the ripples' χ² under their prior, below which there are no corners to find
TURNS, TEMPLATES_TRIED = 24, 2
GRID = np.mgrid[-1.5:1.5:36j, -1.5:1.5:36j].reshape(2, -1).T


def seeds(fitter: Fitter, image: Array) -> list[Blob]:
    """A blob at each peak of the sampled image that stands clear of its neighbours."""
    blobs, lattice = [], fitter.canvas.geometry.lattice
    radius = 0.8 * TYPICAL_RADIUS[lattice.centres.shape[1]]
    for row, change in enumerate(image):
        effect = lattice.average(change / (1 + fitter.canvas.mixing[row] * change))
        least = SEED_HEIGHT * abs(effect[lattice.inner]).max()
        peaks = [site for site in lattice.peaks(abs(effect)) if abs(effect[site]) > least]
        blobs += [
            ball_at(fitter.canvas, site, row, effect[site], radius) for site in peaks[:MOST_SEEDS]
        ]
    return _needed(fitter, [blob for blob in blobs if blob is not None])


def _needed(fitter: Fitter, seeds: list[Blob]) -> list[Blob]:
    """Those that explain the readings, to first order. The others are the image's ringing."""
    if len(seeds) < 3:
        return seeds
    channels, lattice = fitter.errors, fitter.canvas.geometry.lattice
    effects, change = fitter.trial([]).site_effects, -channels.residual(fitter.survey.empty)
    scales, columns = channels.scales(SEED_ERROR, change), []
    for blob in seeds:
        inside = np.exp(-4 * np.maximum(blob.outline.level(lattice.centres), 0))
        columns.append(scales * blob.material.sign * (effects[blob.material.row] @ inside))
    target, kept = scales * change, list(range(len(seeds)))

    def left(chosen: list[int]) -> float:
        return float(
            scipy.optimize.nnls(np.column_stack([columns[each] for each in chosen]), target)[1] ** 2
        )

    explained = target @ target - left(kept)  # the rest is noise, or beyond first order
    while len(kept) > 1:
        fewer = min(([each for each in kept if each != out] for out in kept), key=left)
        if left(fewer) - left(kept) > NEEDED * explained:
            break
        kept = fewer
    return [seeds[each] for each in kept]


def scan(fitter: Fitter) -> list[Blob]:
    """The best single blob, by solving for many, where the empty body's linearisation misleads."""
    canvas, inner = fitter.canvas, np.flatnonzero(fitter.canvas.geometry.lattice.inner)
    sites = np.unique(inner[np.linspace(0, len(inner) - 1, 40).astype(int)])
    choices = itertools.product(sites, range(len(canvas.background)), (-1, 1))
    radius = TYPICAL_RADIUS[canvas.geometry.dim]
    blobs = [
        blob for site, row, sign in choices if (blob := ball_at(canvas, site, row, sign, radius))
    ]
    return [min(blobs, key=lambda blob: fitter.trial([blob]).cost)] if blobs else []


def births(trial: Trial, promising: float = PROMISING) -> Iterator[list[Part]]:
    """Add a blob where a bump's effect best matches what the present blobs cannot explain."""
    canvas, choices = trial.fitter.canvas, []
    lattice, gained = (
        canvas.geometry.lattice,
        birth_gains(trial, trial.site_effects, trial.residual),
    )
    for row, (gains, amounts, stiffness) in enumerate(gained):
        scores = np.where(gains > promising, gains / np.log(np.e + stiffness) ** 0.5, 0)
        choices += [(scores[site], row, site, amounts[site]) for site in lattice.peaks(scores)]
    for _, row, site, amount in sorted(choices, reverse=True)[:BIRTHS]:
        typical = TYPICAL_RADIUS[canvas.geometry.dim]
        if new := ball_at(canvas, site, row, amount, typical, trial.scene.beneath):
            volume = abs(amount) / new.material.strength(new.p)
            radius = np.clip(
                ball_radius(volume, canvas.geometry.dim), SMALLEST_RADIUS, new.outline.radius
            )
            yield [*trial.parts, replace(new, outline=Outline.ball(new.outline.centre, radius))]


def guesses(trial: Trial) -> Iterator[list[Part]]:
    """Add a blob that the measurement itself proposes. It may lie in another, or around one."""
    canvas, survey, geometry = (
        trial.fitter.canvas,
        trial.fitter.survey,
        trial.fitter.canvas.geometry,
    )
    assert isinstance(survey, Measurement)
    for guess in survey.guesses(trial.readings):
        centre, sign = (
            (guess.centre - geometry.centroid) / geometry.radius,
            int(np.sign(guess.change)),
        )
        ball = Outline.ball(centre, guess.radius / geometry.radius)
        own = [
            each for each in trial.blobs if each.material.row == guess.row and not each.is_nested
        ]
        host = next((each for each in own if _holds(each.outline, ball)), None)
        if host is not None:
            yield from (
                [*trial.parts, core]
                for core in _core(canvas, host, ball, host.value + guess.change)
            )
        elif material := canvas.material(guess.row, sign, centre, trial.scene.beneath):
            if np.isinf(guess.change):
                new: Blob = Metal(ball, replace(material, expected=HIGH_CONTRAST), HIGH_CONTRAST[0])
            else:
                new = Blob(ball, material, material.p_of(material.base + guess.change) or 0.0)
            held = [each for each in own if _holds(ball, each.outline)]
            cores = [core for each in held for core in _core(canvas, new, each.outline, each.value)]
            yield [*trial.without(*held), new, *cores]


def _holds(outer: Outline, inner: Outline) -> bool:
    return bool(outer.level(inner.centre[None])[0] < -0.75 * inner.radius / outer.radius)


def _core(canvas: Canvas, host: Blob, outline: Outline, value: float) -> Iterator[Blob]:
    under, row = np.zeros(canvas.background.shape), host.material.row
    under[row] = host.value - canvas.background[row]
    material = canvas.material(row, 1 if value > host.value else -1, outline.centre, under)
    if material and np.isfinite(value) and (p := material.p_of(value)) is not None:
        yield Blob(outline, material, p, is_nested=True)


def layerings(trial: Trial) -> Iterator[list[Part]]:
    """What only waves can tell: a metal for a high loss, or a strong core in a wider coat."""
    canvas = trial.fitter.canvas
    for blob in trial.blobs if canvas.geometry.region.is_remote else ():
        if blob.material.row and blob.p > 0 and not isinstance(blob, Metal):
            material = replace(blob.material, expected=HIGH_CONTRAST)
            yield [*trial.without(blob), Metal(blob.outline, material, HIGH_CONTRAST[0])]
        elif not (
            blob.material.row
            or blob.is_nested
            or cores_of(trial, blob)
            or blob.outline.radius < TYPICAL_RADIUS[2]
        ):
            wide, narrow = (
                Outline.ball(blob.outline.centre, each * blob.outline.radius)
                for each in (1.25, 0.55)
            )
            coat, value = (
                replace(blob, outline=wide, p=blob.p - 0.8),
                blob.value + blob.material.change(blob.p),
            )
            yield from (
                [*trial.without(blob), coat, each] for each in _core(canvas, coat, narrow, value)
            )


def nests(trial: Trial) -> Iterator[list[Part]]:
    """Give a large blob a core of the other sign, and make the rest stronger for it."""
    canvas, dim = trial.fitter.canvas, trial.fitter.canvas.geometry.dim
    for blob in trial.blobs:
        centre, row = blob.outline.centre, blob.material.row
        has_core = blob.is_nested or cores_of(trial, blob)
        if has_core or blob.outline.radius < ROOMY * TYPICAL_RADIUS[dim]:
            continue
        outer = replace(blob, p=blob.p + 0.7)
        under = np.zeros(canvas.background.shape)
        under[row] = outer.value - canvas.background[row]
        if material := canvas.material(row, -blob.material.sign, centre, under):
            core = Outline.ball(centre, 0.5 * blob.outline.radius)
            p = material.p_of(blob.material.base) or material.expected[0]
            yield [*trial.without(blob), outer, Blob(core, material, p + 0.5, is_nested=True)]


def covered(trial: Trial, row: int) -> Array:
    """The sites that lie in a blob of that coefficient."""
    centres = trial.fitter.canvas.geometry.lattice.centres
    levels = [each.outline.level(centres) for each in trial.blobs if each.material.row == row]
    return np.min([np.ones(len(centres)), *levels], axis=0) < 0.1


def birth_gains(
    trial: Trial, effects: list[Array], residual: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """For each coefficient, what a new blob at each site promises, to first order.

    That is the fall in χ², its amount, and how much better the data fix that than the prior does.
    `effects` are the channels' derivatives in the lattice's bumps.
    """
    canvas, weighing = trial.fitter.canvas, trial.weighing
    lattice, dim = canvas.geometry.lattice, canvas.geometry.dim
    if not trial.objects:  # a first blob would bring a model error of its own
        weighing = replace(weighing, scales=trial.fitter.errors.scales(FIRST_ERROR, residual))
    jacobian = weighing(trial.jacobian)
    taken = solve(trial.factor, jacobian.T) if trial.parts else jacobian.T
    for row, strength in enumerate(canvas.strengths):
        effect, typical = (
            weighing(effects[row]) / lattice.masses,
            strength * (dim + 1) * TYPICAL_RADIUS[dim] ** dim,
        )
        mimicked = np.einsum("ps,ps->s", jacobian.T @ effect, taken @ effect)
        stiffness = np.maximum(np.einsum("ms,ms->s", effect, effect) - mimicked, 0) + typical**-2
        amounts = -(weighing(residual) @ effect) / stiffness
        gains = (
            amounts**2 * stiffness * np.where(amounts > 0, *canvas.site_room[row]) * lattice.inner
        )
        yield gains * ~covered(trial, row), amounts, stiffness * typical**2


def removals(trial: Trial) -> Iterator[list[Part]]:
    """Leave out each blob that the others might replace, the least needed first."""
    blobs = trial.blobs
    if blobs:
        variances, dim = np.diag(trial.covariance), blobs[0].outline.dim
        doubts = [variances[own][:dim].sum() for own in trial.scene.blob_slices]
        # A blob in a field has already beaten the field that would stand in for it.
        certain = CERTAIN_IN_FIELD if uneven(trial.parts) else CERTAIN
        for index in np.argsort(doubts)[::-1]:
            if doubts[index] > (certain * blobs[index].outline.radius) ** 2:
                yield trial.without(blobs[index], *cores_of(trial, blobs[index]))


def cores_of(trial: Trial, blob: Blob) -> list[Blob]:
    return [each for each in trial.blobs if each.is_nested and blob.contains(each)]


def exchanges(trial: Trial) -> Iterator[list[Part]]:
    """The same outline in another coefficient, since one may mimic another."""
    for blob, other in _in_other_coefficients(trial):
        yield [*trial.without(blob), other]


def twins(trial: Trial) -> Iterator[list[Part]]:
    """The same outline in another coefficient too, since one object may change both."""
    for _, other in _in_other_coefficients(trial):
        yield [*trial.parts, replace(other, p=other.p - 1.5)]


def _in_other_coefficients(trial: Trial) -> Iterator[tuple[Blob, Blob]]:
    """With the sign that the residual asks for, if it asks for any."""
    canvas, lattice = trial.fitter.canvas, trial.fitter.canvas.geometry.lattice
    if len(canvas.strengths) == 1 or not trial.blobs:
        return
    effects = trial.site_effects
    jacobian, residual = trial.weighing(trial.jacobian), trial.weighing(trial.residual)
    for blob, row in itertools.product(trial.blobs, range(len(effects))):
        inside = blob.outline.level(lattice.centres) < 0.2
        occupied = any(
            each.material.row == row and each.outline.level(blob.outline.centre[None]) < 0
            for each in trial.blobs
        )
        if inside.any() and not occupied:
            effect = trial.weighing(effects[row] @ inside)
            novel = effect - jacobian @ solve(trial.factor, jacobian.T @ effect)
            sign = -1 if effect @ residual > 0 else 1
            material = canvas.material(row, sign, blob.outline.centre, trial.scene.beneath)
            if material and (effect @ residual) ** 2 > PROMISING * (novel @ effect):
                yield blob, Blob(blob.outline, material, material.expected[0])


def corners(trial: Trial) -> Iterator[list[Part]]:
    """Give a rippled blob the templates, each at the turn, that resemble it most."""
    scene, canvas = trial.scene, trial.scene.canvas
    rounds = [i for i, blob in enumerate(trial.blobs) if blob.outline.template is None]
    for index in rounds if canvas.geometry.dim == 2 else ():
        blob, cover = trial.blobs[index], scene.covers[index]
        volume, centre, covariance = _moments(canvas, cover.cells, cover.fractions)
        ripples = blob.outline.ripples * degrees(2) ** 2 / prior.RIPPLE_SPREAD
        if volume <= 0 or ripples @ ripples < UNROUND:
            continue
        ellipse = Outline.with_moments(centre, covariance, ball_radius(volume, 2))
        points = centre + ellipse.reach * GRID
        inside = blob.outline.level(points) < 0
        candidates = []
        for template in TEMPLATES:
            turns = np.arange(0, 2 * np.pi / template.symmetry - 1e-9, 2 * np.pi / TURNS)
            outlines = [ellipse.cornered(template, turn) for turn in turns]
            misses = [np.mean((each.level(points) < 0) != inside) for each in outlines]
            candidates.append((min(misses), outlines[int(np.argmin(misses))]))
        for _, outline in sorted(candidates, key=lambda each: each[0])[:TEMPLATES_TRIED]:
            yield [replace(blob, outline=outline) if each is blob else each for each in trial.parts]


def merges(trial: Trial) -> Iterator[list[Part]]:
    """Join two near blobs of the same kind into the ellipse that has their moments."""
    blobs = trial.scene.blobs
    for i, j in itertools.combinations(range(len(blobs)), 2):
        first, second = blobs[i], blobs[j]
        gap = np.linalg.norm(first.outline.centre - second.outline.centre)
        if first.likeness == second.likeness and gap < HUGGING * (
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
                    *trial.without(first, second),
                    replace(larger, outline=outline),
                ]


def splits(trial: Trial) -> Iterator[list[Part]]:
    """Cut a blob across its longest axis, the least round blob first."""
    blobs = trial.scene.blobs
    for index in np.argsort([blob.outline.radius / blob.outline.reach for blob in blobs]):
        yield [*trial.without(blobs[index]), *_halves(trial, index, shrink=0.9)]


def hollows(trial: Trial) -> Iterator[list[Part]]:
    """A small blob against a large one of the other sign may stand for a hollow in it: try two
    halves instead.
    """
    blobs = trial.scene.blobs
    for (index, large), (_, small) in itertools.permutations(enumerate(blobs), 2):
        near = large.outline.level(small.outline.centre[None])[0] < 1
        opposite = small.material.kind == (large.material.row, -large.material.sign)
        if (
            near
            and opposite
            and not small.is_nested
            and small.outline.radius < 0.6 * large.outline.radius
        ):
            yield [
                *trial.without(large, small),
                *_halves(trial, index, shrink=1.0),
            ]


def enclosures(trial: Trial) -> Iterator[list[Part]]:
    """Blobs of one sign that hug one of the other may be a single one, with that as its core."""
    canvas, blobs, covers = trial.fitter.canvas, trial.blobs, trial.scene.covers
    for index, inner in enumerate(blobs):
        around = [
            number
            for number, each in enumerate(blobs)
            if each.material.kind == (inner.material.row, -inner.material.sign)
            and not (each.is_nested or inner.is_nested)
            and np.linalg.norm(each.outline.centre - inner.outline.centre)
            < HUGGING * (each.outline.reach + inner.outline.reach)
        ]
        if len(around) < 2:
            continue
        cells, fractions = (
            np.concatenate([getattr(covers[each], name) for each in (*around, index)])
            for name in ("cells", "fractions")
        )
        _, centre, covariance = _moments(canvas, cells, fractions)
        radius = np.sqrt((len(centre) + 2) * np.linalg.det(covariance) ** (1 / len(centre)))
        largest = max((blobs[each] for each in around), key=lambda each: each.outline.radius)
        host = replace(largest, outline=Outline.ball(centre, radius), p=min(largest.p, 0.5))
        rest = trial.without(inner, *(blobs[each] for each in around))
        yield from ([*rest, host, each] for each in _core(canvas, host, inner.outline, inner.value))


def releases(trial: Trial) -> Iterator[list[Part]]:
    """The reverse: a core that straddles several hosts may be a blob of its own, between them."""
    canvas, pairs = trial.fitter.canvas, list(zip(trial.blobs, trial.scene.covers, strict=True))
    for core, own in ((blob, cover) for blob, cover in pairs if blob.is_nested):
        free = np.ones(len(canvas.volumes))
        free[own.cells] -= own.fractions
        hosts = {}
        for host, cover in pairs:
            if (
                host.material.kind == (core.material.row, -core.material.sign)
                and not host.is_nested
            ):
                whole = _moments(canvas, cover.cells, cover.fractions)[0]
                volume, centre, spread = _moments(
                    canvas, cover.cells, cover.fractions * free[cover.cells]
                )
                if 0 < volume < whole:
                    outline = Outline.with_moments(centre, spread, ball_radius(volume, len(centre)))
                    hosts[host] = replace(host, outline=outline)
        row, sign = core.material.kind
        material = canvas.material(row, sign, core.outline.centre, trial.scene.beneath)
        if len(hosts) > 1 and material and (p := material.p_of(core.value)) is not None:
            smaller = Outline.ball(core.outline.centre, 0.8 * core.outline.radius)
            yield [*trial.without(core, *hosts), *hosts.values(), Blob(smaller, material, p)]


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


def ball_at(
    canvas: Canvas, site: int, row: int, direction: float, radius: float, under: Array | None = None
) -> Blob | None:
    """A blob at a site of the lattice, if the bounds leave room for a change in that direction."""
    centre, depth = canvas.geometry.lattice.centres[site], canvas.geometry.lattice.depths[site]
    material = canvas.material(row, 1 if direction > 0 else -1, centre, under)
    outline = Outline.ball(centre, min(radius, max(0.8 * depth, SMALLEST_RADIUS)))
    return None if material is None else Blob(outline, material, material.expected[0])
