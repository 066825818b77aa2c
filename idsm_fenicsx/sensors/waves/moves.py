"""The moves that only waves have. They see into an object, and linearising them misleads."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...fitting.trial import Trial
from ...parts.blob import Blob
from ...parts.body import HIGH_CONTRAST
from ...search.blobs import core_in, cores_of
from ...search.loop import Move, place_of
from ...shapes.outline import Outline
from .discs import Guess
from .metal import Metal

COAT, CORE = 1.25, 0.55  # of a blob's radius, when it is tried as a strong core in a weaker coat


def guessed(trial: Trial, guesses: Iterable[Guess]) -> Iterator[Move]:
    """Add a blob that the disc filter proposes. It may lie in another, or around one."""
    body, geometry = trial.fitter.body, trial.fitter.body.geometry
    for guess in guesses:
        centre = (guess.centre - geometry.centroid) / geometry.radius
        ball, name = (
            Outline.ball(centre, guess.radius / geometry.radius),
            ("disc", guess.row, place_of(centre)),
        )
        own = [
            each for each in trial.blobs if each.material.row == guess.row and not each.is_nested
        ]
        if host := next((each for each in own if _holds(each.outline, ball)), None):
            for core in core_in(body, host, ball, host.value + guess.change):
                yield Move(name, [*trial.parts, core])
        elif material := body.material(
            guess.row, int(np.sign(guess.change)), centre, trial.scene.beneath
        ):
            if np.isinf(guess.change):
                new: Blob = Metal(ball, replace(material, expected=HIGH_CONTRAST), HIGH_CONTRAST[0])
            else:
                new = Blob(ball, material, material.p_of(material.base + guess.change) or 0.0)
            held = [each for each in own if _holds(ball, each.outline)]
            cores = [core for each in held for core in core_in(body, new, each.outline, each.value)]
            yield Move(name, [*trial.without(*held), new, *cores])


def layerings(trial: Trial) -> Iterator[Move]:
    """A metal for a high loss, or a strong core in a wider coat."""
    for blob in trial.blobs:
        outline, rest = blob.outline, trial.without(blob)
        if blob.material.row and blob.p > 0 and not isinstance(blob, Metal):
            metal = Metal(outline, replace(blob.material, expected=HIGH_CONTRAST), HIGH_CONTRAST[0])
            yield Move(("metal", place_of(outline.centre)), [*rest, metal])
        elif (
            blob.kind[::2] == (0, False)
            and outline.radius > blob.material.radius
            and not cores_of(trial, blob)
        ):
            wide, narrow = (
                Outline.ball(outline.centre, each * outline.radius) for each in (COAT, CORE)
            )
            coat = replace(blob, outline=wide, p=blob.p - 1)
            for core in core_in(
                trial.fitter.body, coat, narrow, blob.value + blob.material.change(blob.p)
            ):
                yield Move(("coat", place_of(outline.centre)), [*rest, coat, core])


def _holds(outer: Outline, inner: Outline) -> bool:
    return bool(outer.level(inner.centre[None])[0] < -0.75 * inner.radius / outer.radius)
