"""From the incident field: the time convention, the unit of frequency, and each antenna's gain."""

import itertools
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...models.waves import Wave
from ...problem.calibration import Calibration
from ...solvers.equations import Equations
from ...support.arrays import Array
from ...support.parallel import Comm
from ...support.reporting import warn
from ..data import ignored_of
from .band import Band
from .data import WaveData
from .forward import WaveForward
from .harmonics import incident
from .measurement import Tone, WaveMeasurement, filter_of
from .reduction import Reduction

CELLS_IN_WAVELENGTH = 12.0  # of empty space; a plastic then has seven
MOST_FREQUENCIES, LEAST_STEP = 3, 1.3  # more, or closer ones, add time and nothing else
UNITS = (1e3, 1e6, 1e9, 1e12, 2 * np.pi)
COHERENT = 0.5  # of the incident field with a line source's, however a horn tapers it
BEAM = np.radians(8)  # about the direction of the target, in which a horn is a line source
ASTRAY = 0.5  # of the energy, if discs leave more; and of that, what an offset must halve
FEWEST_VIEWS = 8  # with fewer, an offset is only another place
NOTED = 0.05  # of a drift
HORN_ERROR = 0.1  # of the effect: what a line source misses of a horn
PLACE_ERROR, SIZE_ERROR = 0.015, 0.15  # in radii and of the effect, if no line source fits at all


def chosen_frequencies(frequencies: Array, highest: float) -> Array:
    """The lowest; the highest that the mesh resolves; and one between."""
    distinct = np.unique(frequencies)
    usable = distinct[: max(np.searchsorted(distinct, 1.1 * highest, side="right"), 1)]
    wanted = np.geomspace(max(usable[0], usable[-1] / 4), usable[-1], MOST_FREQUENCIES)
    kept = [usable[-1]]
    for each in usable[abs(np.log(usable / wanted[:, None])).argmin(axis=1)][::-1]:
        kept += [each] * bool(LEAST_STEP * each <= kept[-1])
    return np.array(kept[::-1])


def largest_cell(frequencies: Array | float, speed: float) -> float:
    """One that resolves two frequencies, since a single one does not part size from value."""
    distinct = np.unique(frequencies)
    return float(speed / distinct[min(1, len(distinct) - 1)] / CELLS_IN_WAVELENGTH)


def understood(data: WaveData, speed: float) -> tuple[WaveData, float]:
    """In the model's time convention and units; and its coherence with a line source's field."""
    known = data.values if data.reference is None else data.reference
    rows = np.isfinite(known) & (data.frequencies == data.frequencies.min())
    if data.far_field or not rows.any():
        return data, 1.0
    (source, receiver), known = data.pairs[rows].T, known[rows]

    def coherence(factor: float, is_conjugate: bool) -> float:
        k = 2 * np.pi * factor * data.frequencies.min() / speed
        model = incident(
            data.sources[source], data.receivers[receiver], k, is_plane=data.plane_waves
        )
        products = np.nan_to_num(
            abs(known) ** 2 * known * (model if is_conjugate else model.conj())
        )
        sums = [np.bincount(source, part) for part in (products.real, products.imag)]
        return float(np.hypot(*sums).sum() / (abs(products).sum() or 1.0))

    stated, factors = coherence(1.0, False), (1.0, *UNITS, *(1 / each for each in UNITS))
    factor, is_conjugate = max(
        itertools.product(factors, (False, True)), key=lambda each: coherence(*each)
    )
    if (best := coherence(factor, is_conjugate)) < COHERENT or 1 - best > (1 - stated) / 2 - 0.01:
        return data, stated
    if factor != 1:
        warn(
            f"The incident field fits frequencies that are {factor:.4g} times those given, for "
            "this "
            "model.speed, so they were converted. Check their unit."
        )
    if is_conjugate:
        warn("The fields follow exp(−iωt), not exp(iωt), so their complex conjugates were taken.")
        reference = None if data.reference is None else data.reference.conj()
        data = replace(data, values=data.values.conj(), reference=reference)
    return replace(data, frequencies=factor * data.frequencies), best


def calibrate(equations: Equations, data: WaveData) -> tuple[WaveMeasurement, Calibration]:
    """Collective."""
    model = equations.model
    assert isinstance(model, Wave)
    (data, coherence), geometry = understood(data, model.speed), equations.geometry
    used = np.isfinite(data.values if data.reference is None else data.values + data.reference)
    if not (used := used & ~ignored_of(data)).any():
        raise InputError("No readings are left, once the missing are dropped.")
    if data.reference is None and not data.far_field:
        warn(
            "There is no incident field, so the readings are taken for total fields of ideal "
            "antennas. Give data.reference if you can."
        )
    highest = model.speed / geometry.cell_size / CELLS_IN_WAVELENGTH
    forward = WaveForward.at(equations, data, chosen_frequencies(data.frequencies[used], highest))
    tones = _centred(
        geometry.comm,
        [_tone(band, data, used[band.rows]) for band in forward.bands],
        geometry.surface.vertices,
    )
    listed, count = (
        ", ".join(f"{each.frequency:g}" for each in forward.bands),
        len(set(data.frequencies)),
    )
    notes = [f"Of the file's {count} frequencies, these were used: {listed}."] * (
        count > len(tones)
    )
    notes += [
        f"Allowed for: a drift by a factor {abs(each.drift):.2f} and "
        f"{np.angle(each.drift, deg=True):.0f}° since the incident field was taken, at the "
        f"frequency {each.band.frequency:g}."
        for each in tones
        if abs(each.drift - 1) > NOTED
    ]
    mismatch = None
    if coherence < COHERENT:
        mismatch = (
            f"The incident field is not that of these antennas (coherence {coherence:.2f}). Check "
            "their places and order, model.speed, and the units of length and frequency."
        )
    known = tones[0].incident[tones[0].reduction.used]
    modelled = (tones[0].gains * ideal_field(tones[0].band, data))[tones[0].reduction.used]
    miss = min(float(np.linalg.norm(known - modelled) / (np.linalg.norm(known) or 1.0)), 1.0)
    found = {"likeness": coherence, "measured": known.real, "modelled": modelled.real}
    errors = PLACE_ERROR * miss, SIZE_ERROR * miss
    return WaveMeasurement(forward.layout, data, tones, HORN_ERROR * miss), Calibration(
        found, notes, mismatch, None, *errors
    )


def _centred(comm: Comm, tones: list[Tone], rim: Array) -> list[Tone]:
    """Where a turntable makes the views, its axis may lie off the middle of the receivers' arc.

    That delays each reading by a length that depends on the angle between its antennas alone.
    """

    def delayed(tone: Tone, offset: float) -> Array:
        return np.exp(1j * tone.band.k * offset * (1 + np.cos(tone.band.between)))

    def leftover(offset: float) -> float:
        fields = [each.scattered / delayed(each, offset) for each in tones[:2]]
        return float(discs.leftovers(fields)[-1])

    discs, step = filter_of(tones[:2], rim), 1 / tones[:2][-1].band.k
    if (stated := comm.bcast(leftover(0.0))) < ASTRAY or len(tones[0].band.sources) < FEWEST_VIEWS:
        return tones

    def likeliest(offsets: Array) -> float:
        own = [(leftover(each), float(each)) for each in offsets[comm.rank :: comm.size]]
        return min(itertools.chain(*comm.allgather(own)))[1]

    reach = tones[0].band.space.reach
    best = likeliest(likeliest(np.arange(-reach, reach, step)) + step * np.linspace(-0.5, 0.5, 5))
    if comm.bcast(leftover(best)) > ASTRAY * stated:
        return tones
    warn(
        f"The readings fit far better if the body turned about an axis {abs(best):.2g} "
        f"{'nearer to' if best > 0 else 'farther from'} the source than the middle of the "
        "antennas. That was allowed for, and places are measured from that axis."
    )
    return [
        replace(
            each,
            scattered=each.scattered / delayed(each, best),
            gains=each.gains * delayed(each, best),
        )
        for each in tones
    ]


def ideal_field(band: Band, data: WaveData) -> Array:
    """The incident field of unit sources. A far field has none."""
    ends = data.sources[band.pairs[:, 0]], data.receivers[band.pairs[:, 1]]
    return np.nan_to_num(incident(*ends, band.k, is_plane=data.plane_waves)) * (not data.far_field)


def _tone(band: Band, data: WaveData, used: Array) -> Tone:
    """A source's gain is its field over a line source's, at the receivers opposite to it.

    A drift since the incident field was taken leaves a share of that in the change.
    """
    values, ideal, source = data.values[band.rows], ideal_field(band, data), band.pairs[:, 0]
    known = values if data.reference is None else data.reference[band.rows]
    aside = np.pi - abs(np.angle(np.exp(1j * (band.between))))
    gains = np.ones(len(values), dtype=complex)
    for own in (source == each for each in np.unique(source) if not data.far_field):
        if (chosen := own & np.isfinite(known) & (ideal != 0)).any():
            if data.reference is not None:
                chosen &= aside <= aside[chosen].min() + BEAM
            ratios = known[chosen] / ideal[chosen]
            gains[own] = ratios[abs(ratios - ratios[:, None]).sum(axis=0).argmin()]  # their medoid
            is_near = abs(ratios - gains[own][0]) <= abs(gains[own][0]) / 4
            gains[own] = ratios[is_near].mean()
    before = gains * ideal if data.reference is None else known
    if not (used := used & (gains != 0)).any():
        raise InputError(f"The incident field is zero at the frequency {band.frequency:g}.")
    reduction = Reduction(band, used)
    total, unchanged = (
        np.where(used, each / np.where(used, gains, 1), 0) for each in (values, before)
    )
    drift = 1.0 + 0j
    for _ in range(3):
        scattered, wild = reduction.tamed(total / drift - unchanged)
        drift *= 1 + reduction.share_of(unchanged, scattered, wild)
    scattered, wild = reduction.tamed(total / drift - unchanged)
    return Tone(band, reduction, scattered, drift * gains, drift * before, wild, drift)
