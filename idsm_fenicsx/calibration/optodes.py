"""The background of a scattering body, from light whose gains and lags are unknown."""

import numpy as np
from scipy.optimize import least_squares

from ..errors import InputError
from ..sensors.change import MOST_ROUGH, ROUGHNESS, members
from ..sensors.data import OptodeData
from ..sensors.electrodes.instrument import flat
from ..sensors.optodes.measurement import OptodeMeasurement
from ..sensors.optodes.model import OptodeModel
from ..solvers.equations import Equations
from ..support.arrays import Array
from .report import Calibration

LEAST_LIKENESS = 0.5  # the correlation of the log amplitudes, once each fibre's gain is taken out
BACKGROUND_SPREAD = 1.0  # of a log coefficient about its default


def calibrate(
    equations: Equations, data: OptodeData, *, free: list[str]
) -> tuple[OptodeMeasurement, Calibration]:
    """The background of each coefficient in `free` is fitted. Collective."""
    model, is_complex = OptodeModel(equations, data), equations.components == 2
    light = data.values if data.reference is None else data.reference
    if is_complex and not np.iscomplexobj(light):
        raise InputError(
            "optodes.frequency says that the light is modulated, but it has no phases."
        )
    lit = np.isfinite(light) & (light != 0) & (data.pairs[:, 0] >= 0)
    lit &= (
        np.linalg.norm(model.sources[data.pairs[:, 0]] - model.detectors[data.pairs[:, 1]], axis=1)
        > 0
    )
    if lit.sum() < 3:
        raise InputError(
            f"Only {lit.sum()} readings are left, once the missing and dark are dropped."
        )
    fibres = np.hstack([members(each) for each in data.pairs[lit].T])
    unmixing, start = np.linalg.pinv(fibres), dict(equations.background)

    def without_gains(values: Array) -> Array:
        """The logarithm, less each fibre's gain and lag."""
        for labels in (*data.pairs[lit].T, *data.pairs[lit].T):  # so that no phase wraps
            values = (
                values * np.exp(-1j * np.angle(members(labels).T @ (values / abs(values))))[labels]
            )
        logs = np.log(values)
        return flat(logs - fibres @ (unmixing @ logs), is_complex)

    def predicted(logs: Array) -> Array:
        scaled = {name: start[name] * np.exp(log) for name, log in zip(free, logs, strict=True)}
        equations.set_background(start | scaled)
        model.forward.loads = model.loads()
        return model.read(model.empty_states())

    def misses(logs: Array) -> Array:
        return np.append(
            without_gains(light[lit] / predicted(logs)[lit]) / 0.1, logs / BACKGROUND_SPREAD
        )

    logs = np.zeros(len(free))
    if free:
        logs = least_squares(
            misses, logs, bounds=(-2.5, 2.5), loss="soft_l1", diff_step=1e-4, xtol=1e-3, max_nfev=12
        ).x
    modelled = predicted(logs)
    shapes = [without_gains(each[lit] + 0j)[: lit.sum()] for each in (light, modelled)]
    alike = float(np.corrcoef(shapes)[0, 1]) if min(map(np.ptp, shapes)) > 1e-9 else 1.0
    misfit = float(np.median(abs(shapes[0] - shapes[1])))
    reference = np.where(lit, modelled if data.reference is None else light, np.nan)
    roughness = min(ROUGHNESS * misfit, MOST_ROUGH)
    measurement = OptodeMeasurement(
        model, reference, data.values, roughness, is_measured=data.reference is not None
    )
    mismatch = None
    if alike < LEAST_LIKENESS:
        mismatch = (
            f"The light does not fade with distance as in this body (correlation {alike:.2f}). "
            "Check the order of the sources and detectors, and that their columns are not swapped."
        )
    found = {"misfit": misfit, "likeness": alike, "measured": shapes[0], "modelled": shapes[1]}
    return measurement, Calibration(
        found, [], mismatch, None, min(0.1 * misfit, 0.05), min(misfit, 0.3)
    )
