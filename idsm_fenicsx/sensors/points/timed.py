"""Experiments that run through time, read at points on the boundary."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

import numpy as np
import ufl

from ...domains.placement import on_surface
from ...errors import InputError
from ...solvers.equations import Equations
from ...solvers.layout import Layout
from ...solvers.stepping import Stepper
from ...support.arrays import Array
from ...support.formulas import evaluate
from ...support.parallel import together, total
from .data import TimedData
from .loads import load_vector

SUBSTEPS = 4  # between two readings, in a simulation


class TimedSensors:
    """Collective."""

    def __init__(self, equations: Equations, data: TimedData) -> None:
        if equations.components > 1 or any(each.state is not None for each in data.experiments):
            raise InputError("A model with time has a scalar state, driven by fluxes and sources.")
        self.layout, self.data, surface = Layout(equations), data, equations.geometry.surface
        self.places = on_surface(equations.geometry, data.points, "data points")
        self.trace = surface.interpolation(self.places) @ self.layout.nodes(surface.dofs)
        self.loads = lru_cache(maxsize=128)(self._loads)

    def initial_states(self) -> Array:
        layout, start = self.layout, self.layout.equations.model.initial_state
        vertices = layout.geometry.vertices[: layout.size]
        fields: list[Any] = [
            start if each.initial is None else each.initial for each in self.data.experiments
        ]
        first = float(self.data.times[0])
        return together(
            layout.comm,
            lambda: np.column_stack([evaluate(each, vertices, first) for each in fields]),
        )

    def read(self, states: Array) -> Array:
        return total(self.layout.comm, self.trace @ states)

    def advance(
        self, stepper: Stepper, u: Array, states: Array, time: float, extra: Array | float = 0.0
    ) -> Array:
        """The states one step after that time."""
        loads = self.loads(round(time + stepper.step / 2, 12)) + extra
        return np.column_stack(
            [stepper.advance(u, *pair) for pair in zip(states.T, loads.T, strict=True)]
        )

    def march(self, change: Callable[[float], Array], step: float) -> Iterator[Array]:
        """The readings at the first time, and after every step from there on."""
        stepper, states, time = (
            Stepper(self.layout, step),
            self.initial_states(),
            float(self.data.times[0]),
        )
        while True:
            yield self.read(states)
            states = self.advance(stepper, change(time + step / 2), states, time)
            time += step

    def _loads(self, time: float) -> Array:
        numbered = enumerate(self.data.experiments, start=1)
        return np.column_stack(
            [load_vector(self.layout, each, number, time) for number, each in numbered]
        )


def readings_in_time(
    equations: Equations, plan: TimedData, change: Callable[[float], Array]
) -> Array:
    """Of the shape (times, points, experiments). Collective."""
    sensors, elapsed = TimedSensors(equations, plan), plan.times - plan.times[0]
    step = float(np.median(np.diff(elapsed))) / SUBSTEPS
    with sensors.layout:
        marching = sensors.march(change, step)
        table = np.array([next(marching) for _ in range(int(elapsed[-1] / step + 0.5) + 2)])
    return between(table, elapsed / step)


def mesh_errors(held: ExitStack, sensors: TimedSensors, step: float) -> Iterator[Array]:
    """What this mesh and step miss of the empty body's readings, after each step. Collective.

    Halving both leaves a quarter of the error.
    """
    equations, data = sensors.layout.equations, sensors.data
    if any(
        isinstance(field, ufl.core.expr.Expr)
        for each in data.experiments
        for field in vars(each).values()
    ):
        raise InputError("With time, give loads as formulas or as functions of (x, t), not in UFL.")
    fine = TimedSensors(equations.on_refined(), data)
    held.enter_context(fine.layout)
    zeros = equations.zero(), fine.layout.equations.zero()
    coarse, finer = (
        sensors.march(lambda _: zeros[0], step),
        fine.march(lambda _: zeros[1], step / 2),
    )
    pairs = zip(coarse, itertools.islice(finer, 0, None, 2), strict=True)
    return (4 / 3 * (rough - exact) for rough, exact in itertools.islice(pairs, 1, None))


def between(table: Array, places: Array) -> Array:
    """Rows of the table at fractional places, by linear interpolation."""
    before = np.clip(np.floor(places + 1e-9).astype(int), 0, len(table) - 2)
    share = np.clip(places - before, 0, 1).reshape(-1, *[1] * (table.ndim - 1))
    return (1 - share) * table[before] + np.where(share > 1e-9, share * table[before + 1], 0)
