"""Breaths in a curve over time, with the heartbeat filtered out."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..support.arrays import Array

SLOWEST_HEART = 0.75  # Hz: the filter keeps all that is slower
HEART_OVER_BREATH = 2.3  # the least ratio of their rates
SLOWEST_BREATH = 0.05  # Hz: anything slower is drift
SHALLOWEST = 0.25  # of a typical breath: a smaller swing is none
RIPPLE = 0.12  # of a large breath: a smaller swing says nothing of the typical one
OVER_NOISE = 8.0  # the same, over the noise of the filtered curve
RISEN = 0.03  # of its depth: from there a breath has begun


@dataclass(frozen=True)
class Breath:
    """Frames, from 0."""

    start: int
    peak: int
    end: int


def without_heartbeat(values: Array, curve: Array, rate: float) -> Array:
    """`values` along their first axis, less what is much faster than the curve's main rhythm."""
    if len(curve) < 8:
        return values
    rates, powers = scipy.signal.periodogram(curve, rate, "tukey", 8 * len(curve), detrend="linear")
    cutoff = max(
        HEART_OVER_BREATH * rates[np.argmax(powers * (rates > SLOWEST_BREATH))], SLOWEST_HEART
    )
    if cutoff > 0.45 * rate:
        return values
    sections, padding = (
        scipy.signal.butter(5, cutoff, fs=rate, output="sos"),
        int(3 * rate / cutoff),
    )
    return scipy.signal.sosfiltfilt(sections, values, axis=0, padlen=min(padding, len(curve) - 1))


def breaths_in(curve: Array, noise: float) -> list[Breath]:
    """Those that both begin and turn within it."""
    peaks, found = scipy.signal.find_peaks(curve, prominence=OVER_NOISE * noise)
    if not len(peaks):
        return []
    depths = np.sort(found["prominences"])
    large = depths[np.searchsorted(np.cumsum(depths), depths.sum() / 2)]
    # Neither many ripples nor a few sighs may set what is typical.
    typical = np.median(depths[depths > RIPPLE * large])
    peaks = peaks[found["prominences"] > SHALLOWEST * typical].tolist()
    starts = []
    for before, peak in zip([0, *peaks], peaks, strict=False):
        lowest = before + int(curve[before:peak].argmin())
        level = curve[lowest] + RISEN * (curve[peak] - curve[lowest])
        starts.append(lowest + int(np.flatnonzero(curve[lowest:peak] <= level)[-1]))
    ends = [*starts[1:], peaks[-1] + int(curve[peaks[-1] :].argmin())]
    breaths = list(map(Breath, starts, peaks, ends))
    slopes = np.diff(curve[: peaks[0] + 1])
    return breaths[1:] if starts[0] == 0 and slopes[0] > slopes.max() / 3 else breaths
