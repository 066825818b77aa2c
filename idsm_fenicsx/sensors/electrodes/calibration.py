"""From the reference's voltages to a calibrated measurement, or to the reason why there is none."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...problem.assumptions import Regions
from ...problem.background import FITTED
from ...problem.calibration import Calibration
from ...solvers.equations import Equations
from ...support.arrays import Array
from ...support.parallel import largest
from ...support.reporting import counted, doubt, warn
from ..change import MOST_ROUGH, ROUGHNESS
from ..data import ignored_of
from .data import ElectrodeData
from .details import GOOD_FIT, POOR_FIT, TRUSTED_FIELD, Fit, detailed_fit, plain_fit
from .instrument import Instrument, clipped, flat, joined, silent
from .measurement import ElectrodeMeasurement
from .mistakes import SWAPPED_FILES, convincing, likeness, other_numbering, other_protocol
from .model import ElectrodeModel, electrode_model
from .orientation import AGREEING, agreement, orientation, typical_ratio
from .protocols import labels, reciprocity, touches
from .reference import IMAGINARY, ElectrodeReference, seam_of
from .rods import Rods
from .wiring import swapped_cables

FEWEST_READINGS = 3
ALIKE = 0.75  # bodies of a wrong shape or filling pass this likeness; wrong protocols do not
MOST_SWAPS = 2
LEAST_PHASE = 0.01  # radians: a smaller one may be the instrument's
MOST_DEAD = 0.3  # of the readings; more are no channel's fault
FADING, MOVED = 0.15, 0.005  # the power of the distance, and the radii, that are worth a note
UNKNOWN_ROUGHNESS = 0.15  # where gains hide the miss
UNEVEN_HEIGHT = 0.06  # of the effect: a trunk or a core is not the same at every height
WRONG_LEVEL = 1.3  # the factor by which a given background may miss without a warning
ROD_SHIFT = 0.07  # of the radius: how far outwards a ball appears, if it is taken for a rod
STRAY = 3.0  # the factor on a reading past which its channel is dead, clipped or miswired
MOST_REFINED = {2: 40_000, 3: 12_000}  # cells, of a mesh whose error is worth a finer solve
WHAT_TO_CHECK = (
    "Check the protocol, the count and order of the electrodes, and that the instrument was "
    "connected."
)
# Electrodes that are so many widths apart are too narrow for the mesh to widen them to the truth;
# a rim that conducts so many times better then stands for that.
NARROW, RIM = 10.0, 1.5


def calibrate(
    equations: Equations,
    data: ElectrodeData,
    *,
    fit_background: bool,
    is_quick: bool,
    known: Regions = (),
    swaps: int = 0,
) -> tuple[ElectrodeMeasurement, Calibration]:
    """Without a reference, the data calibrate themselves. Collective."""
    has_reference, ignored = data.reference is not None, ignored_of(data)
    raw = data.voltages if data.reference is None else data.reference
    if not has_reference:
        warn(
            "There is no reference measurement of the empty body, so an error of the model, such "
            "as a wrong outline, may look like an inclusion or a flaw. Give data.reference if you "
            "can."
        )
    present = np.isfinite(data.voltages + raw) & ~ignored
    present &= ~clipped(np.where(present & has_reference, raw, np.nan))
    sound = present.copy()
    model, uniform = _uniform_body(equations, data, sound | ignored, int(sound.sum()))
    if (dead := _dead(data, sound, uniform[sound[sound | ignored]], raw[sound])).any():
        model.layout.close()
        sound[sound] = ~dead
        model, uniform = _uniform_body(equations, data, sound | ignored, int(sound.sum()))
    kept, is_complex = sound | ignored, model.parts == 2
    used, chosen = sound[kept], _rows_of(data, kept)
    if equations.is_linear and swaps < MOST_SWAPS:
        phase = np.exp(-0.5j * np.angle(np.sum(np.exp(2j * np.angle(raw[sound])))))
        counted = np.where(used, (raw[kept] * phase).real, np.nan)
        if pair := swapped_cables(model.transfer().real, chosen.currents, chosen.weights, counted):
            model.layout.close()
            options = {"fit_background": fit_background, "is_quick": is_quick}
            return calibrate(
                equations, _rewired(data, *pair), **options, known=known, swaps=swaps + 1
            )
    if is_complex and not np.iscomplexobj(raw):
        raise InputError("A complex model needs complex readings, such as a column voltage_imag.")
    turn, notes = orientation(uniform, raw[kept], used, is_complex)
    count = len(turn)
    instrument = Instrument(kept, turn, np.ones(count), None, np.zeros(count), is_complex, ~used)
    voltages, drives = instrument.turned(raw), abs(chosen.currents).sum(axis=1)
    alike = likeness((uniform / drives)[used], (raw[kept] / drives)[used])
    agreeing = agreement(uniform[used], voltages[used])
    plausible = alike > ALIKE and agreeing > AGREEING

    counted = np.where(used, voltages, np.nan)
    survey = ElectrodeReference(model, chosen, counted, fit_background=fit_background)
    # An uneven body is unlike an even one, but still has most of its signs.
    ratio, is_fitted = (
        typical_ratio(uniform[used], voltages[used]),
        agreeing > AGREEING and not is_quick,
    )
    # Contacts that no reading crosses would only mimic what is inside, unless the body is empty.
    shows_contacts = has_reference or touches(chosen.currents, chosen.weights, "driven")[used].any()
    fitting = partial(
        plain_fit, survey, ratio, known, fits_contacts=data.contact is None and bool(shows_contacts)
    )
    fit = plain = fitting(descend=is_fitted and (has_reference or plausible))
    if plausible and has_reference:
        _check_swap(fit, instrument.turned(data.voltages), used)
    if is_fitted and has_reference:
        fit = detailed_fit(survey, plain)
        plausible = plausible or fit.misfit < TRUSTED_FIELD
        if fit.misfit > POOR_FIT or not plausible:  # its details then stand for something else
            fit = plain = plain if plausible else fitting(descend=False)
    found = _found(survey, fit, chosen, counted)
    model, gain = survey.finished(fit.settings, fit.u)
    states = model.empty_states()

    mismatch = suspicion = None
    own_gains = not plausible or (has_reference and fit.misfit > POOR_FIT)
    if own_gains:
        mistake = _usual_mistake(equations, data, np.where(ignored, np.nan, raw))
        suspicion = (
            f"The {'reference' if has_reference else 'data'} and this body's readings are not "
            f"alike (correlation {alike:.2f}, {agreeing:.0%} of the signs agree). "
            f"{mistake or WHAT_TO_CHECK}"
        )
        mismatch = suspicion if mistake or (has_reference and agreeing < AGREEING) else None
        if has_reference:
            notes.append("Each reading has its own gain, so only ratios to the reference are used.")
    if has_reference:
        voltages = np.where(np.isfinite(voltages), voltages, fit.predicted)
        gains, stray = _gains(fit, voltages, used, own=own_gains)
        gains = gains * gain
        missed = (voltages - fit.predicted) / gains * (used & (not own_gains))
    else:
        stray, (gains, missed) = (
            np.zeros(count, bool),
            _of_the_mesh(model, chosen, states, is_fitted),
        )
        gains = gains * gain
    set_aside = present & ~kept
    set_aside[kept] = stray
    if not suspicion:
        _warn_of_channels(data, set_aside)
    if not (fit_background or suspicion):
        _warn_of_gain(abs(gain))

    instrument = replace(
        instrument,
        turn=np.where(stray & (not mismatch), np.nan, turn),
        gains=gains,
        missed=missed,
        reference=voltages if has_reference else None,
    )
    left = fit.misfit if fit is plain else max(fit.misfit, GOOD_FIT)  # details can fit by chance
    roughness = min(ROUGHNESS * np.sqrt(plain.misfit * left), MOST_ROUGH)
    roughness = roughness if plausible else UNKNOWN_ROUGHNESS
    if not has_reference:
        roughness = UNEVEN_HEIGHT if isinstance(equations.model, Rods) else 0.0
    measurement = ElectrodeMeasurement(model, states, instrument, data.voltages, roughness)
    if has_reference and not own_gains:
        measurement.reference_miss = flat((voltages - plain.predicted) / gains * used, is_complex)
    if is_complex and plausible:
        _warn_of_conjugate(equations, gain)
    measurement.softness = fit.softness * plausible

    common_turn = np.median(turn.real) + 1j * np.median(turn.imag)
    found |= {
        "gain": abs(gain),
        "misfit_when_uniform": plain.misfit,
        "likeness": alike,
        "own_gains": own_gains,
        "set_aside": int(set_aside.sum()),
        "phase": float(np.degrees(np.angle(gain) - np.angle(common_turn))),
    }
    if fit.is_uneven:
        values, comm = equations.background[FITTED], equations.geometry.comm
        found["background_range"] = [-largest(comm, -values), largest(comm, values)]
    # What the model misses is shared by many readings, so it does not average out.
    unsure = (
        {FITTED: max(fit.misfit, 0.005)} if fit_background and has_reference and plausible else {}
    )
    # Gains of their own hide whether the body is tall, and near the wall that moves an object.
    may_be_tall = own_gains and has_reference and equations.geometry.dim == 2
    radial = ROD_SHIFT if may_be_tall or isinstance(equations.model, Rods) else 0.0
    errors = _geometric_errors(
        plain.misfit if has_reference else GOOD_FIT, own_gains and has_reference
    )
    notes += _notes(found, equations.geometry.radius)
    levels = [FITTED] * (model.only_conducts and not has_reference and FITTED in equations.names)
    return measurement, Calibration(
        found, notes, mismatch, suspicion, *errors, levels, radial, unsure
    )


def _rewired(data: ElectrodeData, one: int, other: int) -> ElectrodeData:
    doubt(
        "wiring",
        f"The cables of electrodes {one + 1} and {other + 1} seem to be swapped: the "
        f"{'data fit' if data.reference is None else 'reference fits'} far better that way, so "
        "that is how the readings were taken.",
    )
    order = np.arange(data.electrodes.count)
    order[[one, other]] = other, one
    return replace(data, currents=data.currents[:, order], weights=data.weights[:, order])


def _rows_of(data: ElectrodeData, kept: Array) -> ElectrodeData:
    rows = {name: getattr(data, name)[kept] for name in ("currents", "weights", "voltages")}
    return replace(data, **rows, reference=None, ignore=(), errors=None)


def _uniform_body(
    equations: Equations, data: ElectrodeData, kept: Array, usable: int
) -> tuple[ElectrodeModel, Array]:
    """The model of those readings, and what it reads before any fit."""
    if usable < FEWEST_READINGS:
        raise InputError(
            f"Only {usable} readings are left, once the missing and the excluded are dropped."
        )
    model = electrode_model(equations, _rows_of(data, kept))
    model.set_contacts(
        model.typical_contact() if data.contact is None else np.asarray(data.contact)
    )
    return model, joined(model.read(model.empty_states()), model.parts == 2)


def _of_the_mesh(
    model: ElectrodeModel, data: ElectrodeData, states: Array, is_wanted: bool
) -> tuple[Array, Array]:
    """Gains that take the mesh's own error out of each reading, and the error that they leave.

    Halving the cells leaves at most half of it. Without a reference, nothing else cancels it.
    """
    equations, is_complex = model.equations, model.parts == 2
    rough = joined(model.read(states), is_complex)
    if not is_wanted or equations.geometry.cell_count > MOST_REFINED[equations.geometry.dim]:
        return np.ones(len(rough)), 0 * rough
    finer = electrode_model(equations.on_refined(), data)
    with finer.layout:
        finer.set_contacts(model.contacts)
        error = 4 / 3 * (joined(finer.read(finer.empty_states()), is_complex) - rough)
    softness = 0.05 * np.median(abs(rough))
    return 1 + error * rough.conj() / (abs(rough) ** 2 + softness**2), error / 4


def _dead(data: ElectrodeData, rows: Array, uniform: Array, voltages: Array) -> Array:
    """The readings of the few patterns or channels that are silent. They would drag any fit."""
    families = [labels(data.currents[rows]), labels(data.weights[rows])]
    dead = silent(abs(voltages), abs(uniform), families)
    return dead & (dead.mean() < MOST_DEAD)


def _warn_of_channels(data: ElectrodeData, set_aside: Array) -> None:
    if set_aside.any():
        uses = (data.currents != 0) | (data.weights != 0)
        shares = uses[set_aside].sum(axis=0) / uses.sum(axis=0).clip(1)
        culprit = f" Most use electrode {shares.argmax() + 1}." * bool(shares.max() > 0.2)
        warn(
            f"Set aside {counted(set_aside.sum(), 'reading')} of the reference as dead, clipped or "
            f"miswired.{culprit}"
        )


def _warn_of_gain(gain: float) -> None:
    if not 1 / WRONG_LEVEL < gain < WRONG_LEVEL:
        doubt(
            "background",
            f"The readings are {gain:.3g} times those of model.background, which was taken for "
            "the instrument's gain. If the given conductivity is wrong, so are all values: leave "
            "it out to have it fitted.",
        )


def _warn_of_conjugate(equations: Equations, gain: complex) -> None:
    """No body is inductive, and no instrument turns a phase into its opposite."""
    whole = equations.background[FITTED] + 1j * equations.background.get(IMAGINARY, 0.0)
    parts = equations.geometry.average(np.column_stack([whole.real, whole.imag]))
    phase = float(np.angle(complex(*parts) / gain))
    if phase < -LEAST_PHASE:
        doubt(
            "phase",
            f"The readings give the background a phase of {np.degrees(phase):.1f}°, as if it were "
            "inductive. If they follow exp(−iωt), take their complex conjugates: every "
            "susceptance has the wrong sign.",
        )


def _check_swap(plain: Fit, voltages: Array, used: Array) -> None:
    predicted, voltages = plain.predicted[used], voltages[used]
    predicted = predicted * typical_ratio(predicted, voltages)
    miss = np.median(abs(predicted - voltages) / (abs(predicted) + plain.softness))
    if plain.misfit > GOOD_FIT and miss < min(0.5 * plain.misfit, TRUSTED_FIELD):
        doubt("exchanged", SWAPPED_FILES)


def _gains(fit: Fit, voltages: Array, used: Array, *, own: bool) -> tuple[Array, Array]:
    """Each reading's gain, which is the common one where the model's reading is near zero."""
    predicted, typical = fit.predicted, np.median(abs(fit.predicted[used]))
    softness = (0.02 * typical if own else fit.softness) ** 2
    gains = 1 + (voltages - predicted) * predicted.conj() / (abs(predicted) ** 2 + softness)
    limit = STRAY**3 if own else max(STRAY, np.exp(10 * fit.misfit))
    stray = (gains.real < 1 / limit) | (abs(gains) > limit)
    return np.where(stray, 1, gains), stray & used


def _usual_mistake(equations: Equations, data: ElectrodeData, raw: Array) -> str | None:
    if not equations.is_linear:
        return None
    known = np.isfinite(raw)
    model = electrode_model(equations, data)
    with model.layout:
        model.set_contacts(model.typical_contact())
        transfer = model.transfer().real
    raw = raw / abs(data.currents).sum(axis=1)
    stated = np.einsum("ne,ne->n", data.weights @ transfer, data.currents) / abs(data.currents).sum(
        axis=1
    )
    needed = convincing(likeness(stated[known], raw[known]))
    return other_protocol(transfer, raw, needed) or other_numbering(
        transfer, data.currents[known], data.weights[known], raw[known], needed
    )


def _found(
    survey: ElectrodeReference, fit: Fit, data: ElectrodeData, voltages: Array
) -> dict[str, object]:
    used = np.isfinite(voltages)
    found: dict[str, object] = {"misfit": fit.misfit}
    found["reciprocity"] = reciprocity(data.currents[used], data.weights[used], voltages[used])
    if "fading" in fit.settings:
        found["fading"] = -float(fit.settings["fading"].sum())
    for name in (name for name in fit.settings if name.startswith("gap")):
        count, gap, seam = (
            data.electrodes.count,
            survey.spacing * float(fit.settings[name][0]),
            seam_of(name),
        )
        doubt(
            "gap",
            f"The ring is not even: its gap between electrodes {seam or count} and "
            f"{seam + 1} seems {abs(gap):.2g} {'wider' if gap > 0 else 'narrower'} than "
            "stated, as at a belt's buckle. That was allowed for, but may turn the image. Give "
            "electrodes.positions if you can.",
        )
    if abs(width := fit.settings.get("width", [0.0])[0]) > np.log(WRONG_LEVEL):
        doubt(
            "width",
            f"The reference fits far better if the electrodes are {np.exp(width):.2g} times as "
            "wide as stated. That was allowed for. Check electrodes.width.",
        )
    if fit.is_uneven and survey.may_move and survey.room > NARROW and _has_rim(survey, fit):
        doubt(
            "width",
            "The reference fits only with a conductive layer along the wall, which is also how "
            "electrodes look that are far wider than stated. Check electrodes.width.",
        )
    if survey.shifts(fit.settings).any():
        found["electrode_shifts"] = survey.shifts(fit.settings).tolist()
    return found | {"measured": voltages.real[used], "modelled": fit.predicted.real[used]}


def _has_rim(survey: ElectrodeReference, fit: Fit) -> bool:
    """Whether the fitted background conducts far better at the boundary than inside. Collective."""
    geometry = survey.equations.geometry
    values = survey.equations.background[survey.equations.names[0]] + fit.u[0]
    rim = 1.0 * (geometry.depth < geometry.cell_size)
    return bool(
        geometry.average(values * rim) > RIM * geometry.average(values) * geometry.average(rim)
    )


def _notes(found: dict, radius: float) -> list[str]:
    notes = []
    if "background_range" in found and (ends := found["background_range"])[1] > 1.1 * ends[0]:
        notes.append(
            f"The reference shows an uneven background, from {ends[0]:.3g} to {ends[1]:.3g}."
        )
    if found.get("fading", 0) > FADING:
        notes.append(
            "The readings fade with distance as in a taller body, which was allowed for. Give "
            "domain.height to model it."
        )
    shifts = np.abs(found.get("electrode_shifts", [0.0]))
    if shifts.max() > MOVED * radius:
        notes.append(
            f"The electrodes were moved along the wall, by up to {shifts.max():.2g} (number "
            f"{shifts.argmax() + 1})."
        )
    return notes


def _geometric_errors(plain_misfit: float, own_gains: bool) -> tuple[float, float]:
    """A wrong geometry displaces an image in ways that leave no residual; the reference hints at
    it.
    """
    miss = 0.1 if own_gains else plain_misfit
    return min(0.3 * miss, 0.05), min(1.5 * miss, 0.3)
