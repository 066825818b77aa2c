"""Whether readings at points can be this body's at all."""

import numpy as np

from ..sensors.points.measurement import PointMeasurement
from ..support.reporting import warn
from .report import Calibration

LEAST_LIKENESS = 0.3  # a correlation with the empty body that any inclusion leaves
USUAL_RATIOS = (0.2, 5.0)


def check_points(measurement: PointMeasurement) -> Calibration:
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
            warn(
                f"The readings of {measurement.describe(column)} are {sign}{ratio:.3g} times "
                "those of the empty body. Check model.background, the experiment's formula and "
                "the readings' units."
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
