"""The iterative direct sampling method: the paper's Algorithm 1, which is its Algorithm 2 when A is
linear.
"""

import time

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..method import Method
from ..problem import Problem, check_names
from ..support.arrays import Array
from ..support.parallel import largest, total
from ..support.reporting import progress_bar
from .image import SampledImage
from .numerator import Numerator
from .projections import projection
from .resolver import Resolver
from .weights import first_weight

POWER = 2.0
FIRST_STEP = 0.1  # of the way from the background to the bound
DIFFUSION_RATIO = 20.0  # past this contrast ∇y feeds back into ζ, and the image breaks into speckle
MOST_ITERATIONS = 30
PATIENCE = 6
PROGRESS = 0.002  # the least relative fall of the misfit that counts


def sample(problem: Problem, method: Method) -> SampledImage:
    """Collective. Only numbers and readings pass between the ranks, besides PETSc's own traffic."""
    geometry, measurement, names = problem.geometry, problem.measurement, problem.equations.names
    layout, power = measurement.forward.layout, method.power or POWER
    check_names("method.gain", method.gain or {}, names)
    gain = np.array([[(method.gain or {}).get(name, 1.0)] for name in names])
    lower, upper = (
        problem.box(DIFFUSION_RATIO) if method.gain is None else (problem.lower, problem.upper)
    )
    project = projection(method.projection, geometry.comm, lower, upper)
    dirichlet_to_neumann = measurement.dirichlet_to_neumann(
        method.alpha, problem.scales.conductivity
    )
    numerator = Numerator(measurement, dirichlet_to_neumann, smooth=method.gain is None)

    u, states = problem.equations.zero(), measurement.empty_states
    weight, volumes, zeta, raw, image = (
        layout.own(PETSc.Vec().createMPI((u.size, PETSc.DECIDE), comm=geometry.comm))
        for _ in range(5)
    )

    def rows(vector: PETSc.Vec) -> Array:
        return vector.array.reshape(u.shape)

    rows(weight)[:], rows(volumes)[:] = (
        first_weight(geometry, method.weight, power),
        geometry.volumes,
    )
    if method.gain is None:
        rows(weight)[:] *= _first_step(problem, rows(weight) * numerator.of_data(), lower, upper)
    resolver = layout.own(Resolver(weight, volumes, method.update))

    misfit: list[float] = []
    kept, seconds, best, best_iteration, reason = {}, [], u, 0, None
    with progress_bar("Sampling", method.iterations) as bar:
        while reason is None:
            start = time.perf_counter()
            rows(zeta)[:] = numerator.of_data()
            resolver.apply(zeta, raw)
            u = project(gain * rows(raw), u)
            states = measurement.forward.solve(u, states)
            numerator.set_states(states)
            rows(zeta)[:], distance = numerator.of_readings(measurement.read(states))
            rows(image)[:] = u / gain
            if not misfit:
                rows(weight)[:] *= _rescaling(problem, rows(image), rows(weight) * rows(zeta))
            resolver.correct(zeta, image)

            if distance < min(misfit, default=np.inf):
                best, best_iteration = u, len(misfit) + 1
            misfit.append(distance)
            if len(misfit) in method.keep:
                kept[len(misfit)] = u
            seconds.append(time.perf_counter() - start)
            reason = stop_reason(misfit, method)
            bar.update()
    settings = {"alpha": dirichlet_to_neumann.alpha, "power": power, "iterations": len(misfit)}
    if method.gain is None:
        settings |= {"first_step": FIRST_STEP, "diffusion_ratio": DIFFUSION_RATIO}
    return SampledImage(best, kept, misfit, best_iteration, reason, settings, seconds)


def stop_reason(misfit: list[float], method: Method) -> str | None:
    """Why the loop ends now, if it does."""
    done = len(misfit)
    if method.iterations is not None:
        return f"method.iterations is {done}" if done == method.iterations else None
    if done < max(method.keep, default=0):
        return None
    if done > PATIENCE + 1 and min(misfit[-PATIENCE:]) >= (1 - PROGRESS) * min(misfit[:-PATIENCE]):
        return f"the misfit fell by less than {PROGRESS:.1%} in {PATIENCE} iterations"
    return (
        f"it reached the limit of {MOST_ITERATIONS} iterations" if done >= MOST_ITERATIONS else None
    )


def _first_step(problem: Problem, raw: Array, lower: Array, upper: Array) -> Array:
    """The factor on each coefficient's raw image that takes its peak a small way towards the bound."""
    factors = []
    for row, strength in enumerate(problem.scales.strengths):
        room = np.minimum(np.where(raw[row] > 0, upper[row], -lower[row]), strength)
        peak = largest(problem.geometry.comm, abs(raw[row][room > 0]) / room[room > 0])
        factors.append([FIRST_STEP / peak if peak > 0 else 1.0])
    return np.array(factors)


def _rescaling(problem: Problem, image: Array, resolved: Array) -> Array:
    """‖s‖₁ / ‖R₀ ζ̃‖₁ for each coefficient, or one if its image is still empty."""
    wanted, found = total(
        problem.geometry.comm, abs(np.array([image, resolved])) @ problem.geometry.volumes
    )
    return np.divide(wanted, found, out=np.ones(len(image)), where=(wanted > 0) & (found > 0))[
        :, None
    ]
