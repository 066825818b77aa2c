"""From the reference's voltages to a calibrated measurement, or to the reason why there is none."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..sensors.change import MOST_ROUGH, ROUGHNESS
from ..sensors.data import ElectrodeData
from ..sensors.electrodes.instrument import Instrument, joined, silent
from ..sensors.electrodes.measurement import ElectrodeMeasurement
from ..sensors.electrodes.model import ElectrodeModel, electrode_model
from ..sensors.electrodes.protocols import labels, reciprocity
from ..sensors.electrodes.rods import Rods
from ..solvers.equations import Equations
from ..support.arrays import Array
from ..support.parallel import largest
from ..support.reporting import log, warn
from .background import FITTED, Fit, Fitting
from .mistakes import convincing, likeness, other_numbering, other_protocol
from .report import Calibration

FEWEST_READINGS = 3
ALIKE = 0.75  # bodies of a wrong shape or filling pass this likeness; wrong protocols do not
AGREEING = 0.8  # of the larger readings' signs
MOST_DEAD = 0.3  # of the readings; more are no channel's fault
GOOD_FIT = 0.012  # a median miss that needs no more detail: the ratio to the reference mends it
POOR_FIT = 0.2  # a median miss that leaves the readings' gains to themselves
UNEVEN_FIT = 0.1  # a median miss that no tank of the given shape leaves
PLACES_GAIN, FIELD_GAIN = 0.7, 0.5  # of the miss: more detail must leave less than this
PROMISED = 0.8  # of the miss: details whose whole step leaves more are not pursued
TRUSTED_FIELD = 0.04  # details that leave a larger miss stand for something else
CANCELLING = 0.5  # a log range of fading: beside layers, each of the two undoes the other
FADING, MOVED = 0.15, 0.005  # the power of the distance, and the radii, that are worth a note
UNKNOWN_ROUGHNESS = 0.15  # where gains hide the miss
WRONG_LEVEL = 1.3  # the factor by which a given background may miss without a warning
ROD_SHIFT = 0.03  # of the radius: how far outwards a ball appears, if it is taken for a rod
STRAY = 3.0  # the factor on a reading past which its channel is dead, clipped or miswired
WHAT_TO_CHECK = (
    "Check the protocol, the count and order of the electrodes, and that the instrument was "
    "connected."
)


def calibrate(
    equations: Equations,
    data: ElectrodeData,
    *,
    fit_background: bool,
    known: Array | None,
    is_quick: bool,
) -> tuple[ElectrodeMeasurement, Calibration]:
    """`known` is a change already found in data that have no reference. Collective."""
    has_reference = data.reference is not None
    raw = data.voltages if data.reference is None else data.reference
    present = np.isfinite(data.voltages + raw)
    kept = present & ~_clipped(data, raw, present)
    used, model, uniform = _uniform_body(equations, data, kept)
    if (dead := _dead(used, uniform, raw[kept])).any():
        model.layout.close()
        kept[kept] = ~dead
        used, model, uniform = _uniform_body(equations, data, kept)
    is_complex = model.parts == 2
    if is_complex and not np.iscomplexobj(raw):
        raise InputError("A complex model needs complex readings, such as a column voltage_imag.")
    turn, notes = _orientation(uniform, raw[kept], is_complex)
    instrument = Instrument(kept, turn, np.ones(len(turn)), None, np.zeros(len(turn)), is_complex)
    voltages, drives = instrument.turned(raw), abs(used.currents).sum(axis=1)
    alike, agreeing = likeness(uniform / drives, raw[kept] / drives), _agreement(uniform, voltages)
    plausible = alike > ALIKE and agreeing > AGREEING

    fitting = Fitting(equations, used, voltages, fit_background=fit_background, known=known)
    fit = fitting.plain(model, _ratio(uniform, voltages), descend=plausible and not is_quick)
    plain_misfit = fit.misfit
    if plausible and has_reference:
        _check_swap(fit, instrument.turned(data.voltages))
    if plausible and not is_quick and (has_reference or known is not None):
        fit = _with_detail(fitting, fit, has_reference=has_reference)

    mismatch = doubt = None
    own_gains = not plausible or (has_reference and fit.misfit > POOR_FIT)
    if own_gains:
        mistake = _usual_mistake(equations, data, raw)
        doubt = (
            f"The {'reference' if has_reference else 'data'} and this body's readings are not "
            f"alike (correlation {alike:.2f}, {agreeing:.0%} of the signs agree). "
            f"{mistake or WHAT_TO_CHECK}"
        )
        mismatch = doubt if mistake or not has_reference or agreeing < AGREEING else None
        notes.append("Each reading has its own gain, so only ratios to the reference are used.")
    gains, stray = _gains(fit, voltages, own=own_gains, has_reference=has_reference)
    set_aside = present & ~kept
    set_aside[kept] = stray
    if not doubt:
        _warn_of_channels(data, set_aside)
    if not (fit_background or doubt):
        _warn_of_gain(abs(fit.gain))

    instrument = replace(
        instrument,
        turn=np.where(stray & (not mismatch), np.nan, turn),
        gains=gains,
        missed=(voltages - fit.predicted) / gains * (has_reference and not own_gains),
        reference=voltages if has_reference else None,
    )
    roughness = min(ROUGHNESS * np.sqrt(plain_misfit * fit.misfit), MOST_ROUGH)
    roughness = roughness if plausible else UNKNOWN_ROUGHNESS
    states = fit.model.empty_states() if known is not None else fit.states
    measurement = ElectrodeMeasurement(fit.model, states, instrument, data.voltages, roughness)

    common_turn = np.median(turn.real) + 1j * np.median(turn.imag)
    found = _found(fit, used, voltages) | {
        "misfit_when_uniform": plain_misfit,
        "likeness": alike,
        "own_gains": own_gains,
        "set_aside": int(set_aside.sum()),
        "phase": float(np.degrees(np.angle(fit.gain) - np.angle(common_turn))),
    }
    errors = _geometric_errors(fit, plain_misfit, own_gains)
    is_even = "layers" not in fit.parameters and (own_gains or fit.misfit < UNEVEN_FIT)
    notes += _notes(found, equations.geometry.radius)
    return measurement, Calibration(found, notes, mismatch, doubt, *errors, is_even)


def _uniform_body(
    equations: Equations, data: ElectrodeData, kept: Array
) -> tuple[ElectrodeData, ElectrodeModel, Array]:
    """Those readings' data, their model, and what it reads before any fit."""
    if kept.sum() < FEWEST_READINGS:
        raise InputError(
            f"Only {kept.sum()} readings are left, once the missing and the excluded are dropped."
        )
    rows = {name: getattr(data, name)[kept] for name in ("currents", "weights", "voltages")}
    used = replace(data, **rows, reference=None)
    model = electrode_model(equations, used)
    model.set_contacts(
        model.typical_contact() if data.contact is None else np.asarray(data.contact)
    )
    return used, model, joined(model.read(model.empty_states()), model.parts == 2)


def _dead(data: ElectrodeData, uniform: Array, voltages: Array) -> Array:
    """The readings of the few patterns or channels that are silent. They would drag any fit."""
    dead = silent(abs(voltages), abs(uniform), [labels(data.currents), labels(data.weights)])
    return dead & (dead.mean() < MOST_DEAD)


def _warn_of_channels(data: ElectrodeData, set_aside: Array) -> None:
    if set_aside.any():
        uses = (data.currents != 0) | (data.weights != 0)
        shares = uses[set_aside].sum(axis=0) / uses.sum(axis=0).clip(1)
        culprit = f" Most use electrode {shares.argmax() + 1}." * bool(shares.max() > 0.2)
        warn(
            f"{set_aside.sum()} reading(s) of the reference look dead, clipped or miswired, and "
            f"were set aside.{culprit}"
        )


def _warn_of_gain(gain: float) -> None:
    if not 1 / WRONG_LEVEL < gain < WRONG_LEVEL:
        warn(
            f"The readings are {gain:.3g} times those of model.background, which was taken for "
            "the instrument's gain. If the given conductivity is wrong, so are all values: leave "
            "it out to have it fitted."
        )


def _orientation(predicted: Array, voltages: Array, is_complex: bool) -> tuple[Array, list[str]]:
    """The factor that gives each reading the model's sign and phase, and what that means."""
    turn, notes = np.ones(len(voltages), dtype=voltages.dtype), []
    large = abs(predicted) >= np.median(abs(predicted))
    if np.iscomplexobj(voltages) and not is_complex:
        # Squares forget the signs, and unit moduli keep the large readings from deciding alone.
        phase = np.angle(np.sum(np.exp(2j * np.angle(voltages[large])))) / 2
        turn *= np.exp(-1j * phase)
        notes.append(
            f"The readings are complex, with a common phase of {np.degrees(phase):.1f}°. This "
            "real model takes their in-phase part."
        )
    turned = (turn * voltages).real
    if not is_complex and np.all(turned >= 0) and 0.05 < np.mean(predicted.real[large] < 0) < 0.95:
        return turn * np.where(predicted.real < 0, -1, 1), [
            *notes,
            "The readings are magnitudes; their signs were taken from the model.",
        ]
    if _agreement(predicted, turn * voltages) < 0.5:
        return -turn, [
            *notes,
            "The readings have the opposite sign to the model's, or none, and were negated.",
        ]
    return turn, notes


def _agreement(predicted: Array, voltages: Array) -> float:
    large = abs(predicted) >= np.median(abs(predicted))
    ratios = voltages[large] / predicted[large]
    common = np.exp(1j * np.angle(np.sum(np.exp(2j * np.angle(ratios)))) / 2)
    return float(np.mean((ratios / common).real > 0))


def _ratio(predicted: Array, voltages: Array) -> complex:
    """The typical ratio of the measured voltages to the model's."""
    large = (abs(predicted) >= np.median(abs(predicted))) & (voltages != 0)
    if not large.any():
        return 1.0
    ratios = voltages[large] / predicted[large]
    phase = np.median(np.angle(ratios)) if np.iscomplexobj(ratios) else 0.0
    return complex(np.median(abs(ratios)) * np.exp(1j * phase))


def _clipped(data: ElectrodeData, voltages: Array, kept: Array) -> Array:
    """Readings that sit at the converter's limit, unless symmetry makes them equal."""
    sizes = np.where(kept, abs(voltages), 0)
    top = sizes >= (1 - 1e-9) * sizes.max()
    driven = np.count_nonzero(data.currents * data.weights, axis=1)
    return top & (len(np.unique(driven[top])) > 1 and sizes.max() > 0)


def _with_detail(fitting: Fitting, best: Fit, *, has_reference: bool) -> Fit:
    """Places and fading first, then an uneven background. Each must cut the miss to be kept."""
    if best.misfit <= GOOD_FIT:
        return best
    latest = best
    for field in (False, True)[: 1 + has_reference]:
        if best.misfit > GOOD_FIT:
            start = latest
            gain, most = (FIELD_GAIN, TRUSTED_FIELD) if field else (PLACES_GAIN, POOR_FIT)
            goal = PROMISED * best.misfit
            latest = fitting.detailed(start, fading=has_reference, field=field, goal=goal)
            log.debug("calibration with field=%s: %.4f", field, latest.misfit)
            is_better = latest.misfit < min(gain * best.misfit, most)
            is_better = is_better and not (field and fitting.fading(latest) > CANCELLING)
            if start is not best:
                start.model.layout.close()
            if is_better:
                best.model.layout.close()
                best = latest
    if latest is not best:
        latest.model.layout.close()
    return fitting.evaluate(best.parameters, best.model)


def _check_swap(plain: Fit, voltages: Array) -> None:
    predicted = plain.predicted * _ratio(plain.predicted, voltages)
    sizes = abs(predicted) + plain.softness
    miss = np.median(abs(predicted - voltages) / sizes)
    if plain.misfit > GOOD_FIT and miss < min(0.5 * plain.misfit, TRUSTED_FIELD):
        warn(
            "The data fit a body without inclusions much better than the reference does. If "
            "data.file and data.reference are swapped, every inclusion has the wrong sign."
        )


def _gains(fit: Fit, voltages: Array, *, own: bool, has_reference: bool) -> tuple[Array, Array]:
    """Each reading's gain, which is the common one where the model's reading is near zero."""
    predicted, typical = fit.predicted, np.median(abs(fit.predicted))
    softness = (0.02 * typical if own else fit.softness) ** 2
    gains = 1 + (voltages - predicted) * predicted.conj() / (abs(predicted) ** 2 + softness)
    limit = STRAY**3 if own else max(STRAY, np.exp(10 * fit.misfit))
    stray = (gains.real < 1 / limit) | (abs(gains) > limit)
    if not has_reference:
        return np.full(len(gains), fit.gain), np.zeros(len(gains), dtype=bool)
    return np.where(stray, 1, gains) * fit.gain, stray


def _usual_mistake(equations: Equations, data: ElectrodeData, raw: Array) -> str | None:
    count, known = data.electrodes.count, np.isfinite(raw)
    spokes = np.eye(count) - 1 / count
    model = electrode_model(
        equations,
        replace(data, currents=spokes, weights=spokes, voltages=np.zeros(0), reference=None),
    )
    if not equations.is_linear:
        model.layout.close()
        return None
    with model.layout:
        model.set_contacts(model.typical_contact())
        transfer = (
            model.probe_basis
            @ model.responses(model.empty_states())[:: model.parts]
            @ model.patterns.T
        )
    raw = raw / abs(data.currents).sum(axis=1)
    stated = np.einsum("ne,ne->n", data.weights @ transfer, data.currents) / abs(data.currents).sum(
        axis=1
    )
    needed = convincing(likeness(stated[known], raw[known]))
    return other_protocol(transfer, raw, needed) or other_numbering(
        transfer, data.currents[known], data.weights[known], raw[known], needed
    )


def _found(fit: Fit, data: ElectrodeData, voltages: Array) -> dict[str, object]:
    equations = fit.model.equations
    found: dict[str, object] = {"misfit": fit.misfit, "gain": abs(fit.gain)}
    found["reciprocity"] = reciprocity(data.currents, data.weights, voltages)
    if "layers" in fit.parameters:
        values, comm = equations.background[FITTED], equations.geometry.comm
        found["background_range"] = [-largest(comm, -values), largest(comm, values)]
    if "fading" in fit.parameters:
        found["fading"] = -float(fit.parameters["fading"].sum())
    if "places" in fit.parameters:
        found["electrode_shifts"] = fit.parameters["places"].tolist()
    return found | {"measured": voltages.real, "modelled": fit.predicted.real}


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


def _geometric_errors(fit: Fit, plain_misfit: float, own_gains: bool) -> tuple[float, float]:
    """A wrong geometry displaces an image in ways that leave no residual; the reference hints at
    it.
    """
    miss = 0.1 if own_gains else plain_misfit
    of_rods = ROD_SHIFT * isinstance(fit.model.equations.model, Rods)
    return float(np.hypot(min(0.3 * miss, 0.05), of_rods)), min(1.5 * miss, 0.3)
