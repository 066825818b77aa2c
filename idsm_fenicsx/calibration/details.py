"""The plainest model of a body and its electrodes that fits a reference."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..fitting.trial import Trial
from ..parts import field, instrument
from ..parts.base import Part
from ..parts.known import Regions, known_regions
from ..sensors.electrodes.instrument import joined
from ..support.arrays import Array
from ..support.reporting import log
from .bench import calibrated
from .electrode_bench import ElectrodeBench
from .given import FITTED

GOOD_FIT = 0.012  # a median miss that needs no more detail: the ratio to the reference mends it
POOR_FIT = 0.2  # a median miss that leaves the readings' gains to themselves
TRUSTED_FIELD = 0.04  # an uneven background that leaves a larger miss stands for something else
PLACES_GAIN, FIELD_GAIN = 0.7, 0.5  # of the miss: more detail must leave less than this
SURE_FIT = 0.008  # what layers must reach to displace fading, which harms no image if it is wrong
PLAIN_FADING = 0.3  # a log range of fading, past which it may stand for layers
MOST_UNEVEN, LUMP_LENGTH = 0.6, 0.64  # the spread of the log conductivity, and in radii
LEAST_GAP, GAP_GAIN = 0.15, 0.6  # in spacings; and the share of the shifts that a gap may leave
WIDE_GAP = 1.5  # spacings: that of a usual buckle
USUAL_GAIN_ERROR = 0.03
PROMISED = 1.25  # times the miss that details must reach: a fit that is farther is given up
STEPS = 8


@dataclass(frozen=True)
class Fit:
    settings: dict[str, Any]
    u: Array
    predicted: Array
    misfit: float
    """The median relative miss."""
    softness: float
    """The size of reading below which an error is likelier to be added than to be a gain."""
    trial: Trial | None = None

    @classmethod
    def of(cls, bench: ElectrodeBench, trial: Trial, softness: float | None = None) -> "Fit":
        fit = cls.reading(bench, trial.scene.settings, trial.readings, softness)
        return replace(fit, u=trial.scene.u, trial=trial)

    @classmethod
    def reading(
        cls,
        bench: ElectrodeBench,
        settings: dict[str, Any],
        readings: Array,
        softness: float | None,
    ) -> "Fit":
        predicted, measured = (joined(each, bench.is_complex) for each in (readings, bench.target))
        used = bench.used[: len(predicted)]
        sizes, misses = abs(predicted[used]), abs(predicted - measured)[used]
        softness = softness or _softness(sizes, misses)
        misfit = float(np.median(misses / (sizes + softness)))
        return cls(settings, bench.equations.zero(), predicted, misfit, softness)


def plain_fit(
    bench: ElectrodeBench, ratio: complex, known: Regions, *, has_contacts: bool, descend: bool
) -> Fit:
    """An even factor on the body, and contacts. `ratio` is the readings' over the model's."""
    level, count = np.log(ratio + 0j), bench.model.parts
    start = -np.array([level.real]) if bench.free else np.array([level.real, level.imag][:count])
    name = "background" if bench.free else "gain"
    states = bench.configured({name: start}).model.empty_states()
    if not descend:
        return Fit.reading(bench, {name: start}, bench.read(states), None)
    parts: list[Part] = [replace(instrument.setting(name, len(start), 100.0), values=start)]
    if not has_contacts:
        parts.append(instrument.contacts(bench.model.count, is_complex=bench.is_complex))
    fitter = bench.fitter(states)
    # The bench's gain stands for the background's level, so a stated value is scaled by it.
    parts += known_regions(fitter.canvas, known, abs(ratio), 0.1)
    return Fit.of(bench, calibrated(fitter.trial(parts), 2 * STEPS))


def detailed_fit(bench: ElectrodeBench, plain: Fit, *, may_move: bool) -> Fit:
    """Places and fading first, then an uneven background. Each must cut the miss to be kept.

    Layers and fading mimic each other, so they are rivals and never fitted together.
    """
    best, trial = plain, plain.trial
    assert trial is not None
    if best.misfit <= GOOD_FIT:
        return best
    fading = instrument.setting("fading", 2, 1.0, is_known=False)
    places = [instrument.places(bench.model.count)] if may_move else []
    goal = min(PLACES_GAIN * best.misfit, POOR_FIT)
    trial = _towards(goal, bench, plain, trial.fitter.trial([*trial.parts, fading, *places], trial))
    trial = _with_gap(bench, trial, plain.softness) if may_move else trial
    if (fit := Fit.of(bench, trial, plain.softness)).misfit < goal:
        best = fit
    fades = np.ptp(bench.distances @ best.settings.get("fading", np.zeros(2))) > PLAIN_FADING
    may_vary = bench.gain_is_background and FITTED in bench.equations.names
    if not may_vary or (best.misfit <= GOOD_FIT and not fades):
        return best
    canvas, row = trial.fitter.canvas, bench.equations.names.index(FITTED)
    lumps, spreads = field.lumps(canvas, row, is_change=True), (field.SPREADS[0], MOST_UNEVEN)
    choice = int(np.argmin([abs(each.length - LUMP_LENGTH) for each in lumps.kernels]))
    parts = [each for each in trial.parts if getattr(each, "name", "") != "fading"]
    parts += [replace(field.layers(canvas, row), spreads=spreads)]
    parts += [replace(lumps, choice=choice, spreads=spreads)]
    goal = min(best.misfit, SURE_FIT) if fades else min(FIELD_GAIN * best.misfit, TRUSTED_FIELD)
    uneven = _towards(goal, bench, plain, trial.fitter.trial(parts, trial))
    return fit if (fit := Fit.of(bench, uneven, plain.softness)).misfit < goal else best


def _towards(goal: float, bench: ElectrodeBench, plain: Fit, start: Trial) -> Trial:
    trial = calibrated(start, STEPS, partial(_misses, bench, plain.softness, PROMISED * goal))
    misfit = Fit.of(bench, trial, plain.softness).misfit
    log.debug("calibration, %d parts: %.4f, for a goal of %.4f", len(trial.parts), misfit, goal)
    return trial


def _misses(bench: ElectrodeBench, softness: float, goal: float, trial: Trial) -> bool:
    return Fit.of(bench, trial, softness).misfit > goal


def _with_gap(bench: ElectrodeBench, trial: Trial, softness: float) -> Trial:
    """A ring that is opened at one place, if that explains most of the shifts, or of the miss."""
    (places,), fit = trial.of_kind(instrument.Places), Fit.of(bench, trial, softness)
    openings = bench.turning * (places.values - np.roll(places.values, 1))
    bench.seam = int(abs(openings).argmax())
    opening, others = openings[bench.seam], np.sqrt(np.mean(np.delete(openings, bench.seam) ** 2))
    is_plain = abs(opening) > max(LEAST_GAP, 3 * others)
    if not is_plain and fit.misfit < TRUSTED_FIELD:
        return trial
    if not is_plain:  # a wide gap is too far for small shifts to reach, but it shows where it is
        misses = np.log1p(
            abs(bench.target - trial.readings)[: len(fit.predicted)]
            / (abs(fit.predicted) + softness)
        )
        uses = (bench.model.currents != 0) | (bench.model.weights != 0)
        across = uses & np.roll(uses, 1, axis=1)
        bench.seam = int(
            np.argmax((misses * bench.used[: len(misses)]) @ across / across.sum(axis=0).clip(1))
        )
        opening = WIDE_GAP
    gap = replace(instrument.setting("gap", 1, 2.0), values=np.array([opening]))
    start = trial.fitter.trial(
        [*trial.without(places), instrument.places(len(openings)), gap], trial
    )
    goal = np.inf if is_plain else FIELD_GAIN * fit.misfit
    belt = calibrated(start, STEPS, partial(_misses, bench, softness, goal))
    is_simpler = np.std(belt.scene.settings["places"]) < GAP_GAIN * np.std(places.values)
    return belt if (is_simpler if is_plain else not _misses(bench, softness, goal, belt)) else trial


def _softness(sizes: Array, misses: Array) -> float:
    """Readings that should be near zero show the errors that are added, such as a leak."""
    typical = float(np.median(sizes))
    small = sizes < 0.3 * typical
    added = np.median(misses[small]) if small.mean() > 0.05 else 0.0
    return float(np.clip(added / USUAL_GAIN_ERROR, 0.2 * typical, 10 * typical))
