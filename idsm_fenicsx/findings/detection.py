"""Where the data are blind: the smallest round inclusion of contrast two that would be reported."""

from contextlib import suppress

import numpy as np

from ..domains.geometry import Geometry
from ..domains.simplices import ball_radius
from ..errors import SolverError
from ..fitting.tuning import fit
from ..noise.likelihood import USUAL_ERROR, Errors
from ..problem.medium import Medium
from ..problem.problem import Problem
from ..search.fields import fields_of
from ..search.inversion import Inversion
from ..support.arrays import Array
from ..support.parallel import anywhere, largest
from .trust import TOLERATED

NOTICED = 60.0  # the χ² at which a small inclusion is reported half of the time
LEAST_CELLS = 0.7  # a radius of fewer cells is taken for a speck
# Of a smooth fit, in turn with an estimate of the noise: by then little of the change is in that.
SKETCH_STEPS, SKETCH_ROUNDS = 4, 2
MISSED = 2.5  # a model misses so many times more of an object's effect than of its reference


def detection_limits(problem: Medium, whitened: list[Array]) -> Array:
    """`whitened` holds each coefficient's effects of the lattice's bumps, in units of the errors.

    A diffusion is doubled. Any other coefficient doubles too, or if its background is zero, takes
    its natural size. The radius is at most the body's. Collective.
    """
    geometry, lattice, radii = problem.geometry, problem.geometry.lattice, []
    for row, effects in enumerate(whitened):
        stiffening = abs(lattice.average(problem.scales.stiffening[row]))
        background = abs(lattice.average(problem.background[row]))
        strength = np.where(background > 0, background, problem.scales.strengths[row])
        if stiffening.all():
            strength = 1 / stiffening / (1 + 1 / geometry.dim)  # a ball's polarisability
        signal = strength * np.linalg.norm(effects, axis=0) / lattice.masses
        at_sites = ball_radius(np.sqrt(NOTICED) / np.maximum(signal, 1e-300), geometry.dim)
        on_cells = geometry.radius * np.exp(lattice.bumps @ np.log(np.minimum(at_sites, 1)))
        radii.append(np.maximum(on_cells, finest_limit(geometry)))
    return np.array(radii)


def detection_summary(problem: Medium, blind: Array | None) -> dict[str, dict[str, float]]:
    """For each coefficient that is sought, the mean radius and the largest. Collective."""
    geometry, summary = problem.geometry, {}
    for row, radii in enumerate([] if blind is None else blind):
        if anywhere(geometry.comm, problem.upper[row] > problem.lower[row]):
            mean, most = (
                float(geometry.average(radii)),
                largest(geometry.comm, radii[geometry.imaged]),
            )
            summary[problem.equations.names[row]] = {"mean": mean, "largest": most}
    return summary


def limits_without_fit(problem: Problem) -> Array:
    """From the errors that the data alone show. Collective."""
    measurement = problem.measurement
    return detection_limits(
        problem, [measurement.whitener.response @ each for each in measurement.site_responses]
    )


def expected_limits(problem: Problem) -> Array:
    """What a result will state, without a search for inclusions. Collective.

    A result estimates the noise about its fit, and its model errs by a share of the change that it
    found. Here a rough smooth fit stands for that one, and the reference foretells the share.
    """
    measurement = problem.measurement
    errors: Errors = measurement.whitener
    share = USUAL_ERROR + measurement.roughness
    change = errors.residual(measurement.empty)
    weights = errors.usual(change, share)
    if measurement.is_absolute:  # its change is the body's own unevenness
        weights = errors.tolerated(0 * change, TOLERATED + measurement.roughness)
    elif not problem.geometry.region.is_remote:  # a smooth fit of waves would skip cycles
        with suppress(SolverError):
            fitter = Inversion.of(problem)
            smooth = fitter.trial([*fitter.certain_parts(), *fields_of(fitter)])
            for _ in range(SKETCH_ROUNDS):
                smooth = fit(smooth, steps=SKETCH_STEPS)
                fitter = fitter.informed_by(smooth)
                smooth = fitter.adopt(smooth)
            share = MISSED * measurement.roughness if measurement.has_reference else share
            errors, weights = fitter.errors, fitter.errors.usual(smooth.effect, share)
    return detection_limits(
        problem, [weights(errors.of_derivatives(each)) for each in measurement.site_responses]
    )


def finest_limit(geometry: Geometry) -> float:
    return min(LEAST_CELLS * geometry.cell_size, geometry.radius)
