"""The loop's operators for coefficients on the cells, with the pieces that a method chooses."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..domains.coarse import to_finer
from ..errors import InputError
from ..problem.background import check_names
from ..problem.measurement import DirichletToNeumann
from ..problem.method import Method
from ..problem.problem import Problem
from ..sensors.ground.region import Ground
from ..support.arrays import Array
from ..support.parallel import anywhere, largest, together
from .channel_map import ChannelMap, OwnMap
from .focus import Focus
from .numerator import numerator_of, smoothed
from .pieces import Pieces
from .projections import projection
from .resolver import UPDATES, Resolver
from .stopping import stop_reason
from .weights import first_weight, levelling

POWER, GROUND_POWER = 2.0, 1.5
GROUND_ITERATIONS = 16  # more only fit what a section cannot hold
DEEPEST = 0.65  # of the greatest depth; the weight grows no further, or the middle gets a speck
FIRST_STEP = 0.1  # of the way from the background to the bound
DIFFUSION_RATIO = 20.0
RISE, HALVINGS = 1.1, 3  # of the misfit in one step, past which it is halved, at most so often


class CellOperators:
    """The image is s = m/W, where m = u/(1 + βu/d) if it is polarised, and else u. Collective.

    Readings respond to m almost linearly. In u itself, ∇y feeds back into ζ and draws streaks.
    `coarse` is the same problem on a mesh where sensitivities are cheap.
    """

    def __init__(self, problem: Problem, method: Method, own: Pieces, coarse: Problem) -> None:
        if easier := problem.measurement.easier():  # a linearisation holds best for the easiest
            coarse = problem = replace(problem, measurement=easier[0])
        geometry, names = problem.geometry, problem.equations.names
        check_names("method.gain", method.gain or {}, names)
        self._problem, self.u, is_automatic = problem, problem.equations.zero(), method.gain is None
        self.comm = geometry.comm
        self._gain = np.array([[(method.gain or {}).get(name, 1.0)] for name in names])
        share = is_automatic if own.polarisation is None else own.polarisation
        self._mixing = share * problem.scales.stiffening / geometry.dim
        ends = problem.box(DIFFUSION_RATIO) if is_automatic else (problem.lower, problem.upper)
        # The ground spans decades. There the logarithms of the readings follow that of the
        # coefficient so closely that the first linearisation serves throughout.
        self._is_log = problem.is_ground and is_automatic and own.polarisation is None
        box = [self._image_of(end) for end in ends]
        given = {name: each for name, each in vars(own).items() if each is not None}
        self.pieces = replace(self._usual(method, box, coarse), **given)
        self.first = self.checked("weight", geometry.centres.T, geometry.depth)
        self.first *= (box[1] > box[0]) & (geometry.imaged | self._is_log)
        self.map = self._map(method.alpha)
        self._numerator = numerator_of(problem.measurement, self.map)
        self._states, self._last = problem.measurement.empty_states, (self.u, np.inf)
        is_strong = problem.is_ground or geometry.region.is_remote
        self._halvings = HALVINGS if is_automatic and is_strong else 0
        layout, size = problem.measurement.forward.layout, (self.u.size, PETSc.DECIDE)
        weight, volumes = (layout.own(PETSc.Vec().createMPI(size, comm=layout.comm)) for _ in "ab")
        self.R = layout.own(Resolver(weight, volumes, self.pieces.update or "bfg", len(names)))
        self.owned = self.R, weight, volumes
        self.R.rows(weight)[:], self.R.rows(volumes)[:] = self.first, geometry.volumes
        if is_automatic:
            raw = self.first * self._in_image(self._numerator.of_data())
            # Waves ring, so an image that is mostly denser than a vacuum gets no thinner part.
            if geometry.region.is_remote and geometry.average(raw[0]) > 0:
                box[0][0, problem.background[0] == 1] = 0
            self.R.rows(weight)[:] *= _first_step(problem, raw, *box)

    def numerator(self, zeta: PETSc.Vec) -> None:
        self.R.rows(zeta)[:] = self._in_image(self._numerator.of_data())

    def project(self, eta: PETSc.Vec, s: PETSc.Vec) -> None:
        image = self.checked("projection", self._gain * self.R.rows(eta), self.image(s))
        self.R.rows(s)[:] = image / self._gain

    def is_admissible(self, u: Array) -> bool:
        """Whether that change keeps the bounds, but for rounding."""
        problem = self._problem
        slack = 1e-6 * problem.scales.strengths[:, None]
        return not anywhere(self.comm, (u < problem.lower - slack) | (u > problem.upper + slack))

    def solve(self, s: PETSc.Vec, zeta: PETSc.Vec) -> float:
        """A step that loses much is halved, in `s` itself, unless the loop is the paper's."""
        for halvings in range(self._halvings, -1, -1):
            self.u = self._change_of(self.image(s))
            explained, misfit = self.compared(self.u)
            if not halvings or self.comm.bcast(misfit < RISE * self._last[1]):
                break
            self.R.rows(s)[:] = (self.R.rows(s) + self._last[0]) / 2
        self._last = self.R.rows(s).copy(), misfit
        self.R.rows(zeta)[:] = self._in_image(explained)
        return misfit

    def compared(self, u: Array) -> tuple[Array, float]:
        """ζ(T y(u)), and the misfit."""
        measurement = self._problem.measurement
        states = self._states = measurement.forward.solve(u, self._states)
        if not self._is_log:
            self._numerator.set_states(states)
        return self._numerator.of_readings(measurement.read(states))

    def image(self, s: PETSc.Vec) -> Array:
        return self._gain * self.R.rows(s)

    def checked(self, name: str, *arguments: object) -> Array:
        """What a piece returns, which must be an image."""
        piece: Callable[..., Array] = getattr(self.pieces, name)
        found = piece(*arguments)

        def shaped() -> Array:
            try:
                return np.broadcast_to(np.asarray_chkfinite(found, float), self.u.shape).copy()
            except (TypeError, ValueError):
                raise InputError(
                    f"The piece '{name}' must return finite numbers, one for each cell."
                ) from None

        return together(self._problem.geometry.comm, shaped)

    def _in_image(self, zeta: Array) -> Array:
        return self.checked("smoothing", zeta) * (1 + (not self._is_log) * self._mixing * self.u)

    def _image_of(self, u: Array) -> Array:
        beta, finite = self._problem.scales.stiffening, np.where(np.isfinite(u), u, 0)
        if self._is_log:
            return np.divide(np.log1p(beta * finite), beta, out=u.copy(), where=beta != 0)
        return u / (1 + self._mixing * finite)

    def _change_of(self, image: Array) -> Array:
        if self._is_log:
            beta = self._problem.scales.stiffening
            return np.divide(np.expm1(beta * image), beta, out=image, where=beta != 0)
        return image / (1 - self._mixing * image)

    def _map(self, alpha: float | None) -> DirichletToNeumann:
        measurement = self._problem.measurement
        if self.pieces.regularised_map is not None:
            return OwnMap(measurement, self.pieces.regularised_map)
        if (regularised := measurement.dirichlet_to_neumann(alpha)) is not None:
            return regularised
        self.first *= self._problem.scales.strengths[:, None] ** 2
        return ChannelMap(measurement, self.first, alpha)

    def _usual(self, method: Method, box: list[Array], coarse: Problem) -> Pieces:
        """The paper's pieces if the method gives its gain W, and else the automatic ones."""
        geometry, layout = self._problem.geometry, self._problem.measurement.forward.layout
        paper = Pieces(
            update=UPDATES[method.update],
            weight=lambda *_: first_weight(geometry, method.weight, method.power or POWER),
            projection=projection(method.projection, geometry.comm, *box),
            stop=partial(stop_reason, method=method),
            smoothing=np.asarray,
            restart=lambda *_: None,
        )
        if method.gain is not None:
            return paper

        def smooth(zeta: Array) -> Array:
            return smoothed(layout, zeta * geometry.volumes)

        if self._is_log:  # the ground varies right up to its surface, and has no compact support
            assert isinstance(geometry.region, Ground)
            nearest = geometry.region.spacing
            return replace(
                paper,
                weight=lambda _, depth: (depth + nearest) ** (method.power or GROUND_POWER),
                stop=partial(stop_reason, method=method, most=GROUND_ITERATIONS),
                smoothing=lambda zeta: smooth(smooth(zeta)),
            )

        def levelled(*_: Array) -> Array:
            weight, lift = (
                first_weight(geometry, method.weight, POWER),
                levelling(coarse.measurement),
            )
            if coarse is not self._problem:
                lift = np.array([to_finer(coarse.geometry, geometry, row) for row in lift])
            return lift * np.minimum(weight, DEEPEST**POWER * largest(geometry.comm, weight))

        return replace(
            paper,
            weight=paper.weight if method.power else levelled,
            stop=partial(stop_reason, method=method, is_focused=True),
            smoothing=smooth,
            restart=Focus(layout, self._mixing, box),
        )


def _first_step(problem: Problem, raw: Array, lower: Array, upper: Array) -> Array:
    """The factor on each coefficient's raw image that takes its peak a little towards the bound."""
    factors = []
    for row, strength in enumerate(problem.scales.strengths):
        room = np.minimum(np.where(raw[row] > 0, upper[row], -lower[row]), strength)
        peak = largest(problem.geometry.comm, abs(raw[row][room > 0]) / room[room > 0])
        factors.append([FIRST_STEP / peak if peak > 0 else 1.0])
    return np.array(factors)
