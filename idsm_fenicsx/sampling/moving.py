"""The direct sampling method in time (Jin, Wang and Zou): one image for each segment."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..domains.boundary_sums import shares
from ..problem.medium import Medium
from ..problem.method import Method
from ..sensors.points.timed import TimedSensors, between
from ..solvers.layout import Elements
from ..solvers.stepping import Stepper
from ..support.arrays import Array
from ..support.parallel import anywhere
from .numerator import smoothed
from .resolver import Resolver

STEPS = 8  # in a segment
POWER, RIM = 1.4, 0.1  # R₀ is d^1.4, and zero within a tenth of the radius from Γ
MOST_CORRECTIONS, FORGETTING = 10, 0.7
MOST_PASSES, TOLERANCE = 5, 0.08
DIFFUSION_RATIO = 100.0
HOLD = 0.01  # α of the Robin condition that holds the state at the readings, times σ/R


class MovingSampler:
    """Carries the resolver and the state from one segment to the next. Collective."""

    def __init__(
        self, medium: Medium, sensors: TimedSensors, segment: float, method: Method
    ) -> None:
        geometry, layout = medium.geometry, sensors.layout
        self._medium, self._sensors, self._layout = medium, sensors, layout
        self._shares = shares(geometry.surface, geometry.surface.positions(sensors.places))[:, None]
        self._hold = self._shares * medium.scales.conductivity / (HOLD * geometry.radius)
        places, surface = sensors.places, geometry.surface
        products = self._hold[:, :, None] * places.weights[:, :, None] * places.weights[:, None, :]
        springs = layout.assemble(Elements(surface.dofs[surface.facets[places.facets]], products))
        step = segment / STEPS
        self._empty, self._full, self._held = (
            Stepper(layout, step),
            Stepper(layout, step),
            Stepper(layout, step, springs),
        )
        self._zero, self._states = medium.equations.zero(), sensors.initial_states()
        self._gain = self._gains(method)
        self._lower, self._upper = (end / self._gain for end in medium.box(DIFFUSION_RATIO))
        self._weight, volumes, self._zeta, self._raw = (
            layout.own(PETSc.Vec().createMPI((self._zero.size, PETSc.DECIDE), comm=geometry.comm))
            for _ in range(4)
        )
        depth = geometry.depth / geometry.radius
        self._rows(self._weight)[:] = (
            depth ** (method.power or POWER) * (depth > RIM) * (self._upper > self._lower)
        )
        self._rows(volumes)[:] = geometry.volumes
        self._resolver = layout.own(Resolver(self._weight, volumes, method.update, len(self._zero)))

    def image(self, start: float) -> Array:
        """The change u in the segment that begins then. Segments must come in order."""
        times = start + self._empty.step * np.arange(STEPS + 1)
        data = self._sensors.data
        measured = between(data.values, np.interp(times, data.times, np.arange(len(data.times))))
        empty, end = self._run(self._empty, self._zero, times)
        errors = np.nan_to_num(_middles(empty - measured))
        size = float(np.sum(self._shares * errors**2)) or 1.0
        adjoint = self._adjoint(errors) / size
        for count in range(MOST_PASSES):
            s = self._projected(adjoint, end)
            readings, end = self._run(self._full, self._gain * s, times)
            self._correct(
                s, self._adjoint(_middles(empty - readings)) / size, end, is_first=count == 0
            )
            miss, whole = (
                np.nansum(self._shares * each**2)
                for each in (readings[-1] - measured[-1], measured[-1])
            )
            if miss <= TOLERANCE**2 * whole:
                break
        u = self._gain * self._projected(adjoint, end)
        for time, held, free in zip(times, measured[1:], readings[1:], strict=False):
            pull = self._sensors.trace.T @ (self._hold * np.where(np.isnan(held), free, held))
            self._states = self._sensors.advance(self._held, u, self._states, time, pull)
        return u

    def _gains(self, method: Method) -> Array:
        """The paper's W: most of a diffusion's background, or a few natural sizes of a reaction."""
        medium, gains = self._medium, []
        for name, strength, stiffening in zip(
            medium.equations.names, medium.scales.strengths, medium.scales.stiffening, strict=True
        ):
            usual = strength * (0.9 if anywhere(medium.geometry.comm, stiffening) else 3.75)
            gains.append([(method.gain or {}).get(name, usual)])
        return np.array(gains)

    def _rows(self, vector: PETSc.Vec) -> Array:
        return vector.array.reshape(self._zero.shape)

    def _run(self, stepper: Stepper, u: Array, times: Array) -> tuple[Array, Array]:
        """The readings at those times, and the last states."""
        states = self._states
        readings = [self._sensors.read(states)]
        for time in times[:-1]:
            states = self._sensors.advance(stepper, u, states, time)
            readings.append(self._sensors.read(states))
        return np.array(readings), states

    def _adjoint(self, errors: Array) -> Array:
        """z at the segment's start, for those residuals at the steps' middles."""
        adjoint = np.zeros(self._states.shape)
        for error in errors[::-1]:
            adjoint = self._empty.advance_linearly(
                adjoint, self._sensors.trace.T @ (self._shares * error), transpose=True
            )
        return adjoint

    def _resolve(self, adjoint: Array, end: Array) -> None:
        """ζ and R ζ, into their vectors."""
        layout, equations = self._layout, self._layout.equations
        local = layout.with_ghosts(adjoint)[equations.cell_dofs]
        ends = [equations.b_vectors(layout.with_ghosts(each)) for each in (self._states, end)]
        integrals = [
            np.einsum("ckl,ckl->c", first + last, local) / 2
            for first, last in zip(*ends, strict=True)
        ]
        self._rows(self._zeta)[:] = smoothed(layout, integrals)
        self._resolver.apply(self._zeta, self._raw)

    def _projected(self, adjoint: Array, end: Array) -> Array:
        self._resolve(adjoint, end)
        return np.clip(self._rows(self._raw), self._lower, self._upper)

    def _correct(self, s: Array, adjoint: Array, end: Array, *, is_first: bool) -> None:
        self._resolver.forget(MOST_CORRECTIONS - 1, FORGETTING if is_first else 1.0)
        if is_first:
            self._resolve(adjoint, end)
            self._rows(self._raw)[:] = s
            self._resolver.rescale(self._zeta, self._raw)
        self._resolve(adjoint, end)
        raw = self._rows(self._raw)
        beyond = ((s <= self._lower) & (raw < s)) | ((s >= self._upper) & (raw > s))
        raw[:] = np.where(beyond, raw, s)
        self._resolver.correct(self._zeta, self._raw)


def _middles(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2
