"""The ground's level from a survey; or from a reference survey, its whole background."""

from functools import partial

import numpy as np

from ...errors import InputError
from ...fitting.trial import Fitter
from ...fitting.tuning import as_fitted, fit
from ...parts import field
from ...parts.body import ScaledBody
from ...parts.known import known_regions
from ...problem.assumptions import Regions
from ...problem.background import FITTED
from ...problem.calibration import Calibration
from ...problem.medium import Medium, room
from ...solvers.equations import Equations
from ...support.arrays import Array
from ...support.reporting import counted, warn
from ..data import ignored_of
from ..electrodes.data import ElectrodeData
from ..electrodes.instrument import joined
from ..electrodes.mistakes import likeness
from ..electrodes.orientation import AGREEING, agreement, orientation, typical_ratio
from ..electrodes.protocols import reciprocal_gaps, reciprocity
from .layout import in_boreholes
from .measurement import GroundMeasurement
from .model import GroundModel

ALIKE = 0.3  # layers can undo much of the fall with distance, but not all
ROUNDS = 3  # of estimating the errors and fitting


def calibrate(
    equations: Equations, data: ElectrodeData, *, fit_background: bool, known: Regions
) -> tuple[GroundMeasurement, Calibration]:
    """Collective."""
    model, ignored = GroundModel(equations, data), ignored_of(data)
    raw, is_complex = data.voltages if data.reference is None else data.reference, model.parts == 2
    if (used := np.isfinite(raw) & ~ignored).sum() < 3:
        raise InputError(f"Only {used.sum()} readings are left, once the missing are dropped.")
    if is_complex and not np.iscomplexobj(raw):
        raise InputError("The model 'admittivity' needs phases, and these readings have none.")
    uniform = joined(model.read(model.empty_states()), is_complex)
    turn, notes = orientation(uniform, raw, used, is_complex)
    voltages = raw * turn if is_complex else (raw * turn).real
    ratio = typical_ratio(uniform[used] / abs(uniform[used]), (voltages / abs(uniform))[used])
    if fit_background:
        start = equations.background
        whole = (start[FITTED] + 1j * start.get("susceptance", 0.0)) / ratio
        parts = {FITTED: whole.real} | ({"susceptance": whole.imag} if is_complex else {})
        equations.set_background(start | parts)
    alike, agreeing = likeness(uniform[used], raw[used]), agreement(uniform[used], voltages[used])
    mismatch = None
    if alike < ALIKE or agreeing < AGREEING:
        mismatch = (
            f"They are unlike those of any ground (correlation {alike:.2f}, {agreeing:.0%} of the "
            "signs agree). Check the electrodes' order and places, and whether the values are "
            "resistances or apparent resistivities."
        )
    stated = _stated_errors(data, raw)
    measurement = GroundMeasurement(model, raw, turn, None, ignored, stated)
    if count := np.sum(measurement.table(measurement.empty, None)["reason"] == "negative"):
        warn(f"Set aside {counted(count, 'reading')} with a negative apparent resistivity.")
    ground = model.ground
    if ground.surface is ground.heights is None and in_boreholes(ground.points).all():
        warn(
            "All the electrodes are in boreholes, so the surface was taken at height "
            f"{ground.centre[-1]:g}. If it is elsewhere, give electrodes.heights."
        )
    modelled = uniform * (ratio if fit_background else 1)
    if data.reference is not None:
        if fit_background and not mismatch:
            modelled = _as_background(measurement, known) * turn
        reference = np.where(
            np.isfinite(voltages), voltages, modelled if is_complex else modelled.real
        )
        if fit_background and not mismatch:
            reference = _denoised(
                reference, modelled if is_complex else modelled.real, data.voltages * turn, used
            )
        measurement = GroundMeasurement(model, data.voltages, turn, reference, ignored, stated)
        measurement.as_measured = raw
    found = {
        "misfit": float(np.median(abs(modelled / voltages - 1)[used])),
        "likeness": alike,
        "reciprocity": reciprocity(data.currents[used], data.weights[used], voltages[used]),
        "set_aside": 0,
        "measured": voltages.real[used],
        "modelled": modelled.real[used],
    }
    levels = list(equations.names) if data.reference is None else []
    return measurement, Calibration(found, notes, mismatch, levels=levels)


def _stated_errors(data: ElectrodeData, raw: Array) -> dict[str, Array]:
    """Readings that have no such error are given the typical one."""
    given = {"stated": data.errors, "reciprocal": reciprocal_gaps(data.currents, data.weights, raw)}
    return {
        name: np.where(np.isnan(each), np.nanmedian(each), each).clip(max=1)
        for name, each in given.items()
        if each is not None and not np.isnan(each).all()
    }


def _denoised(reference: Array, modelled: Array, data: Array, used: Array) -> Array:
    """What the model misses of the reference is kept as far as it is in the data too.

    The rest is the reference's own noise, which a ratio would only add to the data's.
    """
    before, after = (np.nan_to_num((each / modelled - 1).real[used]) for each in (reference, data))
    before, after = (
        each.clip(*np.quantile(each, [0.05, 0.95])) for each in (before, after - np.median(after))
    )
    lasting = np.clip(2 * (before @ after) / max(float(before @ before), 1e-300), 0, 1)
    return modelled + lasting * (reference - modelled)


def _as_background(survey: GroundMeasurement, known: Regions) -> Array:
    """Fit layers and lumps to the survey, and make them the background. Returns their readings."""
    equations = survey.forward.equations
    body = ScaledBody(
        Medium(equations.geometry, equations, survey.scales, *room(equations, {}), None)
    )
    kinds = (
        field.level,
        field.layers,
        partial(field.heterogeneity, lattice=equations.geometry.fine_lattice, is_change=False),
    )
    fitter = Fitter(survey, body, survey.whitener)
    fields = [kind(body, row) for row in range(len(equations.names)) for kind in kinds]
    trial = fitter.trial([*fields, *known_regions(body, known)])
    for count in range(ROUNDS):
        if count:
            errors = survey.estimate_errors(as_fitted(trial))
            trial = Fitter(survey, body, errors).adopt(trial)
        trial = fit(trial, steps=12, tolerance=0.5)
    predicted = survey.table(trial.readings, None)
    changed = dict(zip(equations.names, body.background + trial.scene.u, strict=True))
    equations.set_background(equations.background | changed)
    return predicted["predicted"] + (
        1j * predicted["predicted_imag"] if "predicted_imag" in predicted else 0
    )
