"""The direct sampling method in time (Jin, Wang and Zou): one image for each segment.

It is the paper's loop with other operators, and a resolver that is carried through time.
"""

import itertools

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
from .algorithm import iterations
from .numerator import smoothed
from .resolver import Resolver

STEPS = 8  # in a segment
POWER, RIM = 1.4, 0.1  # R₀ is d^1.4, and zero within a tenth of the radius from Γ
MOST_CORRECTIONS, FORGETTING = 10, 0.7
MOST_PASSES, TOLERANCE = 5, 0.08
DIFFUSION_RATIO = 100.0
HOLD = 0.01  # α of the Robin condition that holds the state at the readings, times σ/R


class BoundedResolver(Resolver):
    """Where the image is held at a bound, R need not be corrected to stay within it."""

    box: tuple[Array, Array]

    def correct(self, numerator: PETSc.Vec, image: PETSc.Vec) -> bool:
        self.apply(numerator, self._resolved)
        s, raw = self.rows(image), self.rows(self._resolved)
        is_beyond = ((s <= self.box[0]) & (raw < s)) | ((s >= self.box[1]) & (raw > s))
        s[is_beyond] = raw[is_beyond]
        return super().correct(numerator, image)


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
        lower, upper = (end / self._gain for end in medium.box(DIFFUSION_RATIO))
        weight, volumes = (
            layout.own(PETSc.Vec().createMPI((self._zero.size, PETSc.DECIDE), comm=geometry.comm))
            for _ in range(2)
        )
        self._R = R = layout.own(BoundedResolver(weight, volumes, method.update, len(self._zero)))
        depth, R.box = geometry.depth / geometry.radius, (lower, upper)
        R.rows(weight)[:] = depth ** (method.power or POWER) * (depth > RIM) * (upper > lower)
        R.rows(volumes)[:] = geometry.volumes

    def image(self, start: float) -> Array:
        """The change u in the segment that begins then. Segments must come in order."""
        self._times = times = start + self._empty.step * np.arange(STEPS + 1)
        data, R = self._sensors.data, self._R
        measured = between(data.values, np.interp(times, data.times, np.arange(len(data.times))))
        self._background, self._end = self._run(self._empty, self._zero)
        errors = np.nan_to_num(_middles(self._background - measured))
        self._size, self._last = float(np.sum(self._shares * errors**2)) or 1.0, measured[-1]
        self._of_data = self._adjoint(errors)
        R.forget(MOST_CORRECTIONS, FORGETTING)
        for step in itertools.islice(iterations(self, R, self._project), MOST_PASSES):
            if step.misfit <= TOLERANCE:
                break
        self.numerator(step.zeta)
        R.apply(step.zeta, step.s)
        u, readings = self._gain * np.clip(R.rows(step.s), *R.box), self._readings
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

    def numerator(self, zeta: PETSc.Vec) -> None:
        self._R.rows(zeta)[:] = self._paired(self._of_data)

    def solve(self, s: PETSc.Vec, zeta: PETSc.Vec) -> float:
        """The misfit is relative, and of the segment's end."""
        self._readings, self._end = self._run(self._full, self._gain * self._R.rows(s))
        errors = _middles(self._background - self._readings)
        self._R.rows(zeta)[:] = self._paired(self._adjoint(errors))
        self._R.forget(MOST_CORRECTIONS - 1, 1.0)
        miss, whole = (
            np.nansum(self._shares * each**2)
            for each in (self._readings[-1] - self._last, self._last)
        )
        return float(np.sqrt(miss / (whole or 1.0)))

    def _project(self, eta: PETSc.Vec, s: PETSc.Vec) -> None:
        self._R.rows(s)[:] = np.clip(self._R.rows(eta), *self._R.box)

    def _run(self, stepper: Stepper, u: Array) -> tuple[Array, Array]:
        """The readings through the segment, and the last states."""
        states = self._states
        readings = [self._sensors.read(states)]
        for time in self._times[:-1]:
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
        return adjoint / self._size

    def _paired(self, adjoint: Array) -> Array:
        """ζ, with B_τ between the first states and the newest last ones."""
        layout, equations = self._layout, self._layout.equations
        local = layout.with_ghosts(adjoint)[equations.cell_dofs]
        ends = [equations.b_vectors(layout.with_ghosts(each)) for each in (self._states, self._end)]
        integrals = [
            np.einsum("ckl,ckl->c", first + last, local) / 2
            for first, last in zip(*ends, strict=True)
        ]
        return smoothed(layout, integrals)


def _middles(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2
