"""The sign, the phase and the size of some voltages, against the model's."""

import numpy as np

from ...support.arrays import Array

AGREEING = 0.8  # of the larger readings' signs


def orientation(
    modelled: Array, raw: Array, used: Array, is_complex: bool
) -> tuple[Array, list[str]]:
    """The factor that gives each reading the model's sign and phase, and what that means."""
    turn, notes = np.ones(len(raw), dtype=raw.dtype), []
    predicted, voltages = modelled[used], raw[used]
    large = abs(predicted) >= np.median(abs(predicted))
    if np.iscomplexobj(voltages) and not is_complex:
        # Squares forget the signs, and unit moduli keep the large readings from deciding alone.
        phase = np.angle(np.sum(np.exp(2j * np.angle(voltages[large])))) / 2
        turn *= np.exp(-1j * phase)
        notes.append(
            f"The readings are complex, with a common phase of {np.degrees(phase):.1f}°. This "
            "real model takes their in-phase part."
        )
    turned = (turn[used] * voltages).real
    if not is_complex and np.all(turned >= 0) and 0.05 < np.mean(predicted.real[large] < 0) < 0.95:
        return turn * np.where(modelled.real < 0, -1, 1), [
            *notes,
            "The readings are magnitudes; their signs were taken from the model.",
        ]
    if agreement(predicted, turn[used] * voltages) < 0.5:
        return -turn, [
            *notes,
            "The readings have the opposite sign to the model's, or none, and were negated.",
        ]
    return turn, notes


def agreement(predicted: Array, voltages: Array) -> float:
    large = abs(predicted) >= np.median(abs(predicted))
    ratios = voltages[large] / predicted[large]
    common = np.exp(1j * np.angle(np.sum(np.exp(2j * np.angle(ratios)))) / 2)
    return float(np.mean((ratios / common).real > 0))


def typical_ratio(predicted: Array, voltages: Array) -> complex:
    """The typical ratio of the measured voltages to the model's."""
    large = (abs(predicted) >= np.median(abs(predicted))) & (voltages != 0)
    if not large.any():
        return 1.0
    ratios = voltages[large] / predicted[large]
    phase = np.median(np.angle(ratios)) if np.iscomplexobj(ratios) else 0.0
    return complex(np.median(abs(ratios)) * np.exp(1j * phase))
