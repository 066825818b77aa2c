"""The moves of a field: to come, or to go."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..domains.region import SKIN
from ..domains.simplices import ball_radius
from ..fitting.trial import Trial
from ..parts.base import Part
from ..parts.blob import Blob
from ..parts.crowding import CLEARANCE
from ..parts.field import Field, flattening, heterogeneity, layers, natural_sizes, uneven
from ..parts.gaussian import is_open
from ..parts.interface import Interface, Plane
from ..parts.scene import Scene
from ..support.parallel import anywhere
from .births import MOST_SEEDS, PLACE_COST, SEED_HEIGHT, ball_at, with_fields_moved
from .blobs import core_in
from .inversion import Inversion, inversion_of
from .loop import Move

DIRECTIONS, OFFSETS = 24, np.linspace(-0.7, 0.7, 15)  # at which an interface is looked for


def fields_of(fitter: Inversion) -> list[Field]:
    """An uneven background, or an uneven change, in each coefficient that is sought. Collective."""
    body, survey, parts = fitter.body, fitter.survey, []
    for row, room in enumerate(body.upper > body.lower):
        if not anywhere(body.geometry.comm, room):
            continue
        is_change = not (survey.is_absolute or fitter.problem.equations.on_boundary[row])
        # A reference cancels the detail just under the sensors.
        lattice = body.geometry.lattice if is_change else body.geometry.fine_lattice
        if survey.is_absolute:
            is_logged = any(len(each.depths) for each in fitter.problem.given.logs)
            is_lining = not body.geometry.region.is_open
            parts.append(layers(body, row, is_logged=is_logged, is_lining=is_lining))
        elif survey.level and (part := flattening(body, row)):
            parts.append(part)
        parts.append(
            heterogeneity(
                body, row, lattice, is_change=is_change, level_is_drift=survey.level_is_drift
            )
        )
    return parts


def field_moves(fields: Sequence[Field], trial: Trial) -> Iterator[Move]:
    present = [each for each in uneven(trial.parts) if is_open(each)]
    is_absolute, is_closed = (
        inversion_of(trial).survey.is_absolute,
        not trial.fitter.body.geometry.region.is_open,
    )
    if not present:
        yield Move("field", [*trial.parts, *fields])
    elif is_closed or not is_absolute:  # no ground is even
        own = np.r_[*map(trial.slice_of, present)]
        effect = trial.weights(
            trial.jacobian[:, own] @ np.concatenate([each.values for each in present])
        )
        loss = len(effect) / 2 * np.log1p(effect @ effect / len(effect))
        saved = trial.linear.system.log_determinant
        yield Move("no field", trial.without(*present), min(saved - loss, 0.0))
        if not is_absolute:
            yield Move(("sharpening", len(trial.blobs)), _sharpened(trial, present))


def _sharpened(trial: Trial, fields: list[Field]) -> list[Part]:
    """With blobs for the fields' peaks, in which any blobs that are there become cores."""
    body, rest = trial.fitter.body, trial.without(*fields)
    beneath, lattice = Scene(body, rest).beneath, body.geometry.lattice
    new: list[Blob] = []
    for part in fields:
        logs = lattice.average(part.logs)
        logs -= np.median(logs[lattice.depths < SKIN]) * inversion_of(trial).survey.level_is_drift
        tall = abs(logs) > SEED_HEIGHT * abs(logs[lattice.inner]).max()
        peaks = lattice.peaks(abs(logs) * tall)[:MOST_SEEDS]
        nearest = cdist(lattice.centres, lattice.centres[peaks]).argmin(axis=1)
        for number, site in enumerate(peaks):
            own = (nearest == number) & (logs / logs[site] > 0.5)
            radius = ball_radius(lattice.masses[own].sum(), body.geometry.dim)
            if blob := ball_at(body, site, part.row, logs[site], radius, beneath):
                new.append(replace(blob, p=0.0))
    for blob in trial.blobs:
        for host in [each for each in new if each.contains(blob)][:1]:
            rest = [each for each in rest if each is not blob]
            rest += core_in(body, host, blob.outline, blob.value)
    return [*rest, *new]


def interface_moves(trial: Trial) -> Iterator[Move]:
    if interfaces := trial.of_kind(Interface):
        yield Move("no interface", trial.without(*interfaces))
    elif inversion_of(trial).survey.is_absolute and len(trial.scene.u) == 1:
        # Blobs that reach the boundary may stand for one side of it.
        depths = trial.fitter.body.depths
        rim = [
            blob
            for blob, cover in zip(trial.blobs, trial.scene.covers, strict=True)
            if anywhere(trial.comm, depths[cover.cells] < CLEARANCE)
            and blob.outline.radius > blob.material.radius
        ]
        yield _interface(trial)
        if rim:
            yield Move(
                ("interface for blobs", len(rim)),
                _interface(trial.fitter.trial(trial.without(*rim), trial)).parts,
            )


def _interface(trial: Trial) -> Move:
    """Where a matched filter finds a step, with the fields rid of what stood for it."""
    body, lattice = trial.fitter.body, trial.fitter.body.geometry.lattice
    normals = np.random.default_rng(0).normal(size=(DIRECTIONS, body.geometry.dim))
    if body.geometry.dim == 2:
        normals = np.exp(1j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS).view(float).reshape(-1, 2)
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    heights = (lattice.centres @ normals.T)[:, :, None] - OFFSETS
    sides = np.clip(heights / lattice.spacing, -1, 1).reshape(len(heights), -1) / 2
    sizes = lattice.average(natural_sizes(body, 0, trial.scene.u[0])[0])
    columns = trial.weights(trial.site_effects[0] * sizes) @ sides
    seen, novel = trial.matched(columns)
    best = int(np.argmax(gains := seen**2 / (novel + 1)))
    ratio, (direction, offset) = seen[best] / (novel[best] + 1), divmod(best, len(OFFSETS))
    parts = with_fields_moved(trial, ratio * columns[:, best])
    new = Plane.at(body, 0, normals[direction], OFFSETS[offset], ratio)
    return Move(("interface", direction // 4), [*parts, new], gains[best] - PLACE_COST)
