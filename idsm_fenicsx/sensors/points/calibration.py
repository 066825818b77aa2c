"""Whether readings at points can be this body's at all."""

import numpy as np

from ...problem.calibration import Calibration
from ...support.reporting import doubt
from .measurement import PointMeasurement

LEAST_LIKENESS = 0.3  # a correlation with the empty body that any inclusion leaves
ALIKE, WRONG_GAIN = 0.7, 1.25  # of a reference with the model: a correlation, and a factor
USUAL_RATIOS = (0.2, 5.0)


def check_points(measurement: PointMeasurement) -> Calibration:
    if measurement.has_reference and (cause := _reference_mismatch(measurement)):
        valid = measurement.valid
        found = {"measured": measurement.reference[valid], "modelled": measurement.empty[valid]}
        return Calibration(found, mismatch=cause)
    likenesses = []
    for column, valid in enumerate(measurement.valid.T):
        empty, data = measurement.empty[valid, column], measurement.data[valid, column]
        model, measured = empty - np.median(empty), data - np.median(data)
        if not np.median(abs(model)) > 0.05 * np.median(abs(empty)):
            continue  # a state that hardly varies has no shape to compare
        ratio = np.median(abs(measured)) / np.median(abs(model))
        likenesses.append(float(np.mean(np.sign(model * measured))))
        if not USUAL_RATIOS[0] < ratio < USUAL_RATIOS[1] or likenesses[-1] < -0.5:
            sign = "−" if likenesses[-1] < -0.5 else ""
            doubt(
                "background",
                f"The readings of {measurement.describe(column)} are {sign}{ratio:.3g} times "
                "those of the empty body. Check model.background, the experiment's formula and "
                "the readings' units.",
            )
    mismatch = None
    if len(likenesses) == measurement.valid.shape[1] and max(likenesses) < LEAST_LIKENESS:
        mismatch = (
            "The readings do not follow the experiments: they look like noise, or like other "
            "experiments'. Check the columns, the formulas and their signs, and that the probe "
            "was connected."
        )
    found = {
        "measured": measurement.data[measurement.valid],
        "modelled": measurement.empty[measurement.valid],
    }
    return Calibration(found, mismatch=mismatch)


def _reference_mismatch(measurement: PointMeasurement) -> str | None:
    """Each column of the reference against the model's. A gain or a sign is mended, and said."""
    valid, columns = measurement.valid, []
    for each in (measurement.reference, measurement.empty):
        values = np.where(valid, each, np.nan)
        shift = np.nanmean(values, axis=0) * measurement.forward.always_floats
        columns.append(np.nan_to_num(values - shift))
    products, (own, model) = columns[0].T @ columns[1], np.linalg.norm(columns, axis=1)
    likeness = abs(products) / np.outer(own, model).clip(1e-300)
    is_felt = model > 0.02 * model.max()  # a state that is all but zero has no shape to compare
    for column in np.flatnonzero(is_felt).tolist():
        other, alike = int(likeness[column].argmax()), likeness[column, column]
        if alike < 0.95 and 1 - likeness[column, other] < (1 - alike) / 10:
            return (
                f"The reference of {measurement.describe(column)} is like the model's of "
                f"{measurement.describe(other)}. Check the order of the columns."
            )
        if alike < ALIKE:
            return (
                f"The reference of {measurement.describe(column)} is unlike the empty body's "
                f"readings (correlation {alike:.2f}). Check its column, its formula and its points."
            )
    gains = np.where(is_felt, products.diagonal() / model.clip(1e-300) ** 2, 1.0)
    is_wrong = ~((gains > 1 / WRONG_GAIN) & (gains < WRONG_GAIN))
    for column in np.flatnonzero(is_wrong).tolist():
        doubt(
            "background",
            f"The reference of {measurement.describe(column)} is {gains[column]:.3g} times the "
            "model's, which was taken for the instrument's gain, sign or units. If "
            "model.background or the formula is wrong instead, so are the values.",
        )
    if is_wrong.any():
        measurement.set_gains(np.where(is_felt, gains, np.median(gains[is_felt])))
    return None
