"""What is usually wrong at points without a reference: the background, or an experiment's load."""

from collections.abc import Iterator
from dataclasses import replace

from ...fitting.trial import Trial
from ...parts.field import uneven
from ...parts.instrument import Setting, setting
from ...search.loop import Move, linear_move

GAIN_COST, LOAD_COST = 12.0, 28.0  # −2 log of the prior odds against each mistake
GAIN_SPREAD = 0.3  # of the logarithm of a factor on all the readings
LOAD_ERRORS = (0.03, 0.5)  # of the readings: less is no mistake, but the model's usual error


def mistakes(trial: Trial, load_count: int) -> Iterator[Move]:
    """Each may come or go, as an object may."""
    gain = replace(setting("gain", 1, GAIN_SPREAD), odds=GAIN_COST)
    load = replace(
        setting("load", load_count, LOAD_ERRORS[0]),
        spreads=LOAD_ERRORS,
        odds=LOAD_COST,
    )
    for new in (gain, load):
        if present := [each for each in trial.of_kind(Setting) if each.name == new.name]:
            yield Move(("no", new.name), trial.without(*present))
        else:
            yield linear_move(new.name, trial, [*trial.parts, new])
            if uneven(trial.parts):
                yield Move((new.name, "for the field"), [*trial.without(*uneven(trial.parts)), new])
