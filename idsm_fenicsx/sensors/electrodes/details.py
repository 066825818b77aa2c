"""The plainest model of a body and its electrodes that fits a reference."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...fitting.trial import Trial
from ...fitting.tuning import fit
from ...noise.likelihood import principal_columns
from ...parts import field, instrument
from ...parts.base import Part
from ...parts.known import known_regions
from ...problem.assumptions import Regions
from ...problem.background import FITTED
from ...search.loop import Move, linear_move, search
from ...support.arrays import Array
from ..reference import calibrated, informed
from .instrument import joined
from .reference import ElectrodeReference

GOOD_FIT = 0.012  # a median miss that needs no more detail: the ratio to the reference mends it
FAIR_FIT = 1.5 * GOOD_FIT  # an even body that misses by no more is preferred to an uneven one
TRUSTED_FIELD = 0.04  # an uneven background that leaves a larger miss stands for something else
POOR_FIT = 0.2  # a median miss that leaves the readings' gains to themselves
# A model's errors are systematic, so more readings are no more evidence of a detail. Its prior
# cost is so much for each reading: what it gains by leaving 70 % of the miss.
DETAIL_COST = 0.7
FADING_ODDS = 1.5  # in details: it models nothing, so one that does and fits as well is preferred
MOST_UNEVEN = 1.0  # the spread of the log conductivity
WIDE_GAP = 1.5  # spacings: that of a usual buckle
WIDTH_ROOM = 1.25  # spacings over widths, with less of which no wider electrode fits
USUAL_GAIN_ERROR = 0.03
BUDGET, ROUNDS = 80, 2  # forward solves in a search; and searches, each under new errors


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

    @property
    def is_uneven(self) -> bool:
        return self.trial is not None and bool(field.uneven(self.trial.parts))

    @classmethod
    def of(cls, survey: ElectrodeReference, trial: Trial, softness: float | None = None) -> "Fit":
        fit = cls.reading(survey, trial.scene.settings, trial.readings, softness)
        return replace(fit, u=trial.scene.u, trial=trial)

    @classmethod
    def reading(
        cls,
        survey: ElectrodeReference,
        settings: dict[str, Any],
        readings: Array,
        softness: float | None,
    ) -> "Fit":
        predicted, measured = (
            joined(each, survey.is_complex) for each in (readings, survey.target)
        )
        used = survey.used[: len(predicted)]
        sizes, misses = abs(predicted[used]), abs(predicted - measured)[used]
        softness = softness or _softness(sizes, misses)
        misfit = float(np.median(misses / (sizes + softness)))
        return cls(settings, survey.equations.zero(), predicted, misfit, softness)


def plain_fit(
    survey: ElectrodeReference,
    ratio: complex,
    known: Regions,
    *,
    fits_contacts: bool,
    descend: bool,
) -> Fit:
    """An even factor on the body, and contacts. `ratio` is the readings' over the model's."""
    level, count = np.log(ratio + 0j), survey.model.parts
    start = -np.array([level.real]) if survey.free else np.array([level.real, level.imag][:count])
    name = "background" if survey.free else "gain"
    states = survey.configured({name: start}).model.empty_states()
    if not descend:
        return Fit.reading(survey, {name: start}, survey.read(states), None)
    parts: list[Part] = [replace(instrument.setting(name, len(start), 100.0), values=start)]
    if fits_contacts:
        parts.append(instrument.contacts(survey.model.count, is_complex=survey.is_complex))
    fitter = survey.fitter(states)
    # The survey's gain stands for the background's level, so a stated value is scaled by it.
    parts += known_regions(fitter.body, known, *((1.0,) if survey.free else (abs(ratio), 0.1)))
    return Fit.of(survey, calibrated(fitter.trial(parts)))


def detailed_fit(survey: ElectrodeReference, plain: Fit) -> Fit:
    """With those details that earn their place, until the reference is met closely enough."""
    assert plain.trial is not None
    if plain.misfit <= GOOD_FIT:
        return plain
    sizes = abs(plain.trial.readings)[:, None] + plain.softness
    responses = np.hstack(plain.trial.solution.site_responses)
    interior, best = principal_columns(responses / sizes, 1e-7) * sizes, plain.trial
    price, tried = DETAIL_COST * survey.used.sum(), list[Fit]()
    # A detail that is missing passes for noise, and hides the next one.
    for _ in range(ROUNDS):
        start = informed(best, interior)
        fitter = replace(start.fitter, odds=lambda parts: price * sum(map(_weight, parts)))
        starts = [fit(fitter.adopt(start))]
        if not tried:
            faded = fitter.trial([*starts[0].parts, _fading()], starts[0])
            starts.append(fit(faded, target=starts[0].marginal_cost))
        found = search(starts, [partial(_details, survey, plain.softness)], BUDGET)
        ranked = sorted(found.trials, key=lambda each: each.marginal_cost)
        tried = [Fit.of(survey, each, plain.softness) for each in ranked] + tried
        is_same, best = len(found.best.parts) == len(best.parts), found.best
        if is_same or tried[0].misfit < TRUSTED_FIELD / 2:
            break
    evens = [each for each in tried if not each.is_uneven]
    wide = (each for each in evens if "width" in each.settings and "fading" not in each.settings)
    even = next((each for each in wide if each.misfit <= FAIR_FIT), evens[0])
    # An uneven background can mimic a wrong geometry, and then harms the image, as no detail does.
    if "fading" in even.settings:
        return tried[0] if tried[0].misfit < GOOD_FIT else even
    return tried[0] if tried[0].misfit < TRUSTED_FIELD and even.misfit > FAIR_FIT else even


def _details(survey: ElectrodeReference, softness: float, trial: Trial) -> Iterator[Move]:
    """Fading, layers and wide electrodes mimic each other, so each is tried in another's place."""
    settings = {each.name: each for each in trial.of_kind(instrument.Setting)}
    body, may_widen = trial.fitter.body, survey.may_move and survey.room > WIDTH_ROOM
    mimics = [*field.uneven(trial.parts), *filter(None, [settings.get("fading")])]
    if may_widen and mimics and "width" not in settings:
        yield Move("width instead", [*trial.without(*mimics), instrument.width(survey.room)])
    now, added = Fit.of(survey, trial, softness), dict[str, list[Part]]()
    is_good, is_even = now.misfit <= GOOD_FIT, not field.uneven(trial.parts)
    may_vary = survey.gain_is_background and FITTED in survey.equations.names
    if is_even and may_vary and ("fading" in settings or not is_good):
        row = survey.equations.names.index(FITTED)
        fields = [field.layers(body, row)]
        if not is_good:
            lumps = field.heterogeneity(body, row, body.geometry.lattice, is_change=False)
            fields.append(replace(lumps, kernels=[k for k in lumps.kernels if not k.family]))
        parts = trial.without(*filter(None, [settings.get("fading")]))
        parts += [replace(each, spreads=(field.SPREADS[0], MOST_UNEVEN)) for each in fields]
        yield linear_move("field", trial, parts)
    if is_good:
        return
    if is_even:
        added["fading"] = [_fading()]
    if survey.may_move:
        added["places"] = [instrument.places(survey.model.count)]
    if may_widen:
        added["width"] = [instrument.width(survey.room)]
    for name in (name for name in added if name not in settings):
        yield linear_move(name, trial, [*trial.parts, *added[name]])
    if survey.may_move and not any(name.startswith("gap") for name in settings):
        yield from _gaps(survey, now, settings.get("places"))


def _fading() -> Part:
    return instrument.setting("fading", 2, 1.0)


def _weight(part: Part) -> float:
    return FADING_ODDS if isinstance(part, instrument.Setting) and part.name == "fading" else 1.0


def _gaps(survey: ElectrodeReference, now: Fit, places: Part | None) -> Iterator[Move]:
    """A ring that is opened where the readings across two neighbours miss most."""
    assert now.trial is not None
    count, model = len(now.predicted), survey.model
    misses = np.log1p(
        abs(survey.target - now.trial.readings)[:count] / (abs(now.predicted) + now.softness)
    )
    uses = (model.currents != 0) | (model.weights != 0)
    across = uses & np.roll(uses, 1, axis=1)
    seam, opening = (
        int(np.argmax((misses * survey.used[:count]) @ across / across.sum(axis=0).clip(1))),
        WIDE_GAP / 2,
    )
    if places is not None:
        openings = survey.turning * (places.parameters - np.roll(places.parameters, 1))
        seam = int(abs(openings).argmax())
        opening = openings[seam]
    gap = replace(instrument.setting(f"gap {seam}", 1, WIDE_GAP), values=np.array([opening]))
    yield linear_move(gap.name, now.trial, [*now.trial.without(*filter(None, [places])), gap])


def _softness(sizes: Array, misses: Array) -> float:
    """Readings that should be near zero show the errors that are added, such as a leak."""
    typical = float(np.median(sizes))
    small = sizes < 0.3 * typical
    added = np.median(misses[small]) if small.mean() > 0.05 else 0.0
    return float(np.clip(added / USUAL_GAIN_ERROR, 0.2 * typical, 10 * typical))
