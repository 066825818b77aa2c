"""What is usually wrong at points without a reference: the background, or an experiment's load."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...fitting.trial import Trial
from ...parts.base import Effect
from ...parts.field import uneven
from ...parts.gaussian import Kernel
from ...parts.instrument import Setting, setting
from ...parts.scene import Scene
from ...search.loop import Move, linear_move
from ...support.arrays import Array

GAIN_COST, LOAD_COST = 12.0, 28.0  # −2 log of the prior odds against each mistake
GAIN_SPREAD = 0.3  # of the logarithm of a factor on all the readings
LOAD_ERRORS = (0.03, 0.5)  # of the readings: less is no mistake, but the model's usual error
MOST_LOADS = 16  # suspected at once, the worst fitted: the memory grows as the square of this


@dataclass(frozen=True, eq=False, kw_only=True)
class Loads(Setting):
    """Smooth modes that are added to those `columns` of the readings."""

    columns: Array

    def apply(self, scene: Scene) -> Effect:
        scene.settings["loaded"] = self.columns
        return super().apply(scene)


def mistakes(trial: Trial, modes: int, misses: Array) -> Iterator[Move]:
    """Each may come or go, as an object may. `misses` are the trial's, by column. Collective."""
    gain = replace(setting("gain", 1, GAIN_SPREAD), odds=GAIN_COST)
    columns = trial.comm.bcast(np.sort(np.argsort(-misses)[:MOST_LOADS]))
    load = Loads(
        name="load",
        columns=columns,
        values=np.zeros(modes * len(columns)),
        kernels=[Kernel.white(modes * len(columns))],
        spread=LOAD_ERRORS[0],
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
