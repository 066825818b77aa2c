"""The classical direct sampling method: one step, and an index without units."""

import numpy as np

from ..problem.method import Method
from ..problem.problem import Problem
from ..sensors.waves.measurement import WaveMeasurement
from ..support.parallel import largest
from .cells import DIFFUSION_RATIO, CellOperators
from .image import SampledImage
from .pieces import Pieces
from .weights import classical_weight

TRIAL_STEP = 0.02  # of a coefficient's natural strength


def sample_classically(problem: Problem, method: Method, coarse: Problem) -> SampledImage:
    """The index marks the induced source, not u.

    The image is the multiple of it that best fits the data.
    """
    geometry, measurement = problem.geometry, problem.measurement
    empty = measurement.read(measurement.empty_states)
    if isinstance(measurement, WaveMeasurement):
        index = measurement.classical_index()
    else:
        layout = measurement.forward.layout
        lifted = measurement.fractional_lift(empty - measurement.data, method.gamma)
        sizes = abs(geometry.at_cells(layout.by_node(layout.with_ghosts(lifted)))).sum(axis=1)
        index = classical_weight(geometry, method.weight, method.gamma) * sizes
    index /= largest(geometry.comm, index) or 1.0

    whitener, (lower, upper) = measurement.whitener, problem.box(DIFFUSION_RATIO)
    residual = whitener(measurement.data - empty)
    change = problem.equations.zero()
    for row, strength in enumerate(problem.scales.strengths):
        gains = []
        for sign in (-1, 1):
            trial = problem.equations.zero()
            trial[row] = np.clip(sign * TRIAL_STEP * strength * index, lower[row], upper[row])
            effect = whitener(
                measurement.read(measurement.forward.solve(trial, measurement.empty_states)) - empty
            )
            if largest(geometry.comm, abs(trial)) > 0 and effect.any():
                gains.append(
                    (
                        effect @ residual / np.linalg.norm(effect),
                        abs(effect @ residual) / (effect @ effect),
                        trial,
                    )
                )
        if gains:
            _, multiple, trial = max(gains, key=lambda each: each[0])
            change[row] = np.clip(multiple * trial[row], lower[row], upper[row])
    misfit = CellOperators(problem, method, Pieces(), coarse).compared(change)[1]  # the loop's own
    kept = dict.fromkeys(method.keep, change)
    return SampledImage(
        change,
        kept,
        [misfit],
        1,
        "the classical method has one step",
        {"iterations": 1},
        index=index,
    )
