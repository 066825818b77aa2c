"""The iterative direct sampling method: the paper's Algorithm 1, which is its Algorithm 2 when A is
linear.
"""

import time

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..calibration.given import check_names
from ..domains.coarse import to_finer
from ..method import Method
from ..problem import Problem
from ..support.arrays import Array
from ..support.parallel import largest
from ..support.reporting import progress_bar
from .channel_map import ChannelMap
from .focus import flattened, focusing
from .image import SampledImage
from .numerator import Numerator
from .projections import projection
from .resolver import Resolver, rescaling
from .weights import first_weight, levelling

POWER = 2.0
DEEPEST = 0.65  # of the greatest depth; the weight grows no further, or the middle gets a speck
FIRST_STEP = 0.1  # of the way from the background to the bound
DIFFUSION_RATIO = 20.0
STAGE, STAGES = 6, 5  # iterations between two focusings, and how many there may be
MOST_ITERATIONS = STAGE * STAGES
TOLERATED = 3.0  # times the misfit of the stage before
PATIENCE = 6
PROGRESS = 0.002  # the least relative fall of the misfit that counts


def sample(problem: Problem, method: Method, coarse: Problem | None = None) -> SampledImage:
    """`coarse` is the same problem on a mesh where sensitivities are cheap.

    Collective. Only numbers and readings pass between the ranks, besides PETSc's own traffic.
    """
    loop = _Loop(problem, method, coarse or problem)
    misfit: list[float] = []
    kept, seconds, reason = {}, [], None
    best, best_iteration, least = loop.u, 0, np.inf
    with progress_bar("Sampling", method.iterations) as bar:
        while reason is None:
            start = time.perf_counter()
            if (
                loop.is_automatic
                and misfit
                and len(misfit) % STAGE == 0
                and len(misfit) < MOST_ITERATIONS
            ):
                loop.focus(is_first=len(misfit) == STAGE)
                # A sharper image may fit a little worse, once the misfit is mostly noise.
                least *= TOLERATED
            misfit.append(loop.iterate(is_first=not misfit))
            if misfit[-1] < least:
                best, best_iteration, least = loop.u, len(misfit), misfit[-1]
            if len(misfit) in method.keep:
                kept[len(misfit)] = loop.u
            seconds.append(time.perf_counter() - start)
            is_focusing = (
                loop.is_automatic
                and method.iterations is None
                and len(misfit) < MOST_ITERATIONS - STAGE
            )
            reason = None if is_focusing else stop_reason(misfit, method)
            bar.update()
    settings = {"alpha": loop.alpha, "power": method.power or POWER, "iterations": len(misfit)}
    if loop.is_automatic:
        settings |= {"first_step": FIRST_STEP, "diffusion_ratio": DIFFUSION_RATIO}
    return SampledImage(best, kept, misfit, best_iteration, reason, settings, seconds)


class _Loop:
    """The automatic loop runs in the polarisation m = u/(1 + βu/d).

    Readings respond to it almost linearly. In u itself, ∇y feeds back into ζ and draws streaks.
    """

    def __init__(self, problem: Problem, method: Method, coarse: Problem) -> None:
        geometry, measurement, names = (
            problem.geometry,
            problem.measurement,
            problem.equations.names,
        )
        check_names("method.gain", method.gain or {}, names)
        self._problem, self._kind, self.is_automatic = (
            problem,
            method.projection,
            method.gain is None,
        )
        self._gain = np.array([[(method.gain or {}).get(name, 1.0)] for name in names])
        self._mixing = problem.scales.stiffening / geometry.dim * self.is_automatic
        box = problem.box(DIFFUSION_RATIO) if self.is_automatic else (problem.lower, problem.upper)
        self._box = [end / (1 + self._mixing * np.where(np.isfinite(end), end, 0)) for end in box]
        self._first = first_weight(geometry, method.weight, method.power or POWER) * (
            (box[1] > box[0]) & geometry.imaged
        )
        if self.is_automatic and method.power is None:
            self._first = np.minimum(
                self._first, DEEPEST**POWER * largest(geometry.comm, self._first)
            )
            lift = levelling(coarse.measurement)
            self._first *= (
                lift
                if coarse is problem
                else np.array([to_finer(coarse.geometry, geometry, row) for row in lift])
            )
        regularised = measurement.dirichlet_to_neumann(method.alpha)
        if regularised is None:
            self._first *= problem.scales.strengths[:, None] ** 2
            regularised = ChannelMap(measurement, self._first, method.alpha)
        self._numerator = Numerator(measurement, regularised, smooth=self.is_automatic)
        self.alpha, self._states = regularised.alpha, measurement.empty_states
        self.u, self._m, own = (
            problem.equations.zero(),
            problem.equations.zero(),
            measurement.forward.layout.own,
        )
        self._weight, volumes, self._zeta, self._raw, self._image = (
            own(PETSc.Vec().createMPI((self.u.size, PETSc.DECIDE), comm=geometry.comm))
            for _ in range(5)
        )
        self._rows(self._weight)[:], self._rows(volumes)[:] = self._first, geometry.volumes
        if self.is_automatic:
            self._rows(self._weight)[:] *= _first_step(
                problem, self._first * self._numerator.of_data(), *self._box
            )
        self._resolver = own(Resolver(self._weight, volumes, method.update))

    def iterate(self, *, is_first: bool) -> float:
        """Form the image, solve for it, and correct the resolver. Returns the misfit."""
        measurement, zeta = self._problem.measurement, self._rows(self._zeta)
        zeta[:] = self._numerator.of_data() * (1 + self._mixing * self.u)
        self._resolver.apply(self._zeta, self._raw)
        project = projection(self._kind, self._problem.geometry.comm, *self._box)
        self._m = project(self._gain * self._rows(self._raw), self._m)
        self.u = self._m / (1 - self._mixing * self._m)
        self._states = measurement.forward.solve(self.u, self._states)
        self._numerator.set_states(self._states)
        explained, misfit = self._numerator.of_readings(measurement.read(self._states))
        self._rows(self._zeta)[:], self._rows(self._image)[:] = (
            explained * (1 + self._mixing * self.u),
            self._m / self._gain,
        )
        self._correct(rescale=is_first)
        return misfit

    def focus(self, *, is_first: bool) -> None:
        """Begin again from a weight that favours where the image is, and so draw it together."""
        layout = self._problem.measurement.forward.layout
        if is_first:
            self._box = flattened(layout.geometry, self._m, self._mixing, *self._box)
        self._rows(self._weight)[:] = self._first * focusing(layout, self._m)
        self._resolver.forget(0, 1.0)
        self._correct(rescale=True)

    def _correct(self, *, rescale: bool) -> None:
        if rescale:
            resolved = self._rows(self._weight) * self._rows(self._zeta)
            self._rows(self._weight)[:] *= rescaling(
                self._problem.geometry, self._rows(self._image), resolved
            )
        self._resolver.correct(self._zeta, self._image)

    def _rows(self, vector: PETSc.Vec) -> Array:
        return vector.array.reshape(self.u.shape)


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
    """The factor on each coefficient's raw image that takes its peak a little towards the bound."""
    factors = []
    for row, strength in enumerate(problem.scales.strengths):
        room = np.minimum(np.where(raw[row] > 0, upper[row], -lower[row]), strength)
        peak = largest(problem.geometry.comm, abs(raw[row][room > 0]) / room[room > 0])
        factors.append([FIRST_STEP / peak if peak > 0 else 1.0])
    return np.array(factors)
