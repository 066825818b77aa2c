"""The iterative direct sampling method: the paper's Algorithm 1, which is its Algorithm 2 when A is
linear.
"""

import os
import time

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..calibration.given import check_names
from ..method import Method
from ..problem import Problem
from ..support.arrays import Array
from ..support.parallel import largest
from ..support.reporting import progress_bar
from .channel_map import ChannelMap
from .image import SampledImage
from .numerator import Numerator
from .projections import projection
from .resolver import Resolver, rescaling
from .weights import first_weight

E = lambda k, d: float(os.environ.get(k, d))
POWER = E("POWER", 2.0)
FIRST_STEP = 0.1  # of the way from the background to the bound
DIFFUSION_RATIO = 20.0  # past this contrast ∇y feeds back into ζ, and the image breaks into speckle
MOST_ITERATIONS = int(E("IT", 40))
PATIENCE = 6
PROGRESS = 0.002  # the least relative fall of the misfit that counts


def sample(problem: Problem, method: Method) -> SampledImage:
    """Collective. Only numbers and readings pass between the ranks, besides PETSc's own traffic."""
    geometry, measurement, names = problem.geometry, problem.measurement, problem.equations.names
    layout, power = measurement.forward.layout, method.power or POWER
    check_names("method.gain", method.gain or {}, names)
    gain = np.array([[(method.gain or {}).get(name, 1.0)] for name in names])
    # The automatic loop runs in the polarisation m = u/(1 + βu/d), to which readings respond almost
    # linearly. In u itself, ∇y feeds back into ζ and draws streaks.
    is_automatic = method.gain is None
    mixing = problem.scales.stiffening / geometry.dim * is_automatic
    box = problem.box(DIFFUSION_RATIO) if is_automatic else (problem.lower, problem.upper)
    lower, upper = (
        np.divide(end, 1 + mixing * np.nan_to_num(end) * np.isfinite(end)) for end in box
    )
    project = projection(method.projection, geometry.comm, lower, upper)
    first = first_weight(geometry, method.weight, power) * (upper > lower)
    if is_automatic and method.power is None:
        first = np.minimum(first, float(E("CAP", 1)) ** power * largest(geometry.comm, first))
    dirichlet_to_neumann = None if E("CM", 0) else measurement.dirichlet_to_neumann(method.alpha)
    if dirichlet_to_neumann is None:
        first *= problem.scales.strengths[:, None] ** 2
        dirichlet_to_neumann = ChannelMap(measurement, first, method.alpha)
    numerator = Numerator(measurement, dirichlet_to_neumann, smooth=is_automatic)

    u, m, states = problem.equations.zero(), problem.equations.zero(), measurement.empty_states
    weight, volumes, zeta, raw, image = (
        layout.own(PETSc.Vec().createMPI((u.size, PETSc.DECIDE), comm=geometry.comm))
        for _ in range(5)
    )

    def rows(vector: PETSc.Vec) -> Array:
        return vector.array.reshape(u.shape)

    rows(weight)[:], rows(volumes)[:] = first, geometry.volumes
    if is_automatic:
        rows(weight)[:] *= _first_step(problem, rows(weight) * numerator.of_data(), lower, upper)
    resolver = layout.own(Resolver(weight, volumes, method.update))

    misfit: list[float] = []
    kept, seconds, best, best_iteration, reason = {}, [], u, 0, None
    with progress_bar("Sampling", method.iterations) as bar:
        while reason is None:
            start = time.perf_counter()
            rows(zeta)[:] = numerator.of_data() * (1 + mixing * u)
            resolver.apply(zeta, raw)
            stride = (
                E("STRIDE", 0.5) if is_automatic and misfit and method.projection == "box" else 1.0
            )
            m = stride * project(gain * rows(raw), m) + (1 - stride) * m
            u = m / (1 - mixing * m)
            states = measurement.forward.solve(u, states)
            numerator.set_states(states)
            rows(zeta)[:], distance = numerator.of_readings(measurement.read(states))
            rows(zeta)[:] *= 1 + mixing * u
            rows(image)[:] = m / gain
            if not misfit:
                rows(weight)[:] *= rescaling(geometry, rows(image), rows(weight) * rows(zeta))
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
