"""The move of a wall's profile."""

from collections.abc import Iterator

from ..fitting.trial import Trial
from ..parts.wall import Profile, localised
from .loop import Move

MOST_LOCALISINGS = 2  # each fits the prior to the data, so more would overfit


def localisings(trial: Trial) -> Iterator[Move]:
    """Corrosion is pits in a sound wall as often as it is waves, and the evidence tells which."""
    for profile in trial.of_kind(Profile):
        if profile.localisings < MOST_LOCALISINGS:
            yield Move("pits", [*trial.without(profile), localised(profile)])
