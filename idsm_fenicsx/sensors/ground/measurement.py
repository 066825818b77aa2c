"""Resistances in the ground span decades, so they are read as logarithms."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ...noise.estimate import Source
from ...noise.likelihood import Whitener
from ...problem.measurement import Fitted
from ...solvers.forward import Forward
from ...support.arrays import Array
from ..change import ChangeMeasurement
from ..electrodes.instrument import flat, joined
from ..electrodes.protocols import describe, four_numbers
from .errors import ground_errors, least_noise, variation
from .layout import pseudosection
from .model import NEAR_ZERO, GroundModel

SOFTNESS = 0.01  # of the uniform ground's reading: below it, and past zero, the scale is linear
NOISY, MOST_SET_ASIDE = 0.15, 0.25  # of a reading, and of them all: more is a doubt
VISIBLE = 1e-7  # of the strongest change's variance: a weaker one is lost under the least noise
MANY_READINGS = 350
REVERSED = 0.6  # of the change: a reversed numbering that leaves less explains it
DRIFT = 0.02  # of all the readings, between two surveys


class GroundMeasurement(ChangeMeasurement):
    """`turn` gives the voltages the model's sign. `reference` is turned, or None.

    `stated` holds relative errors that the noise may follow, such as the file's own.
    """

    is_relative = True
    as_measured: Array
    """The reference before its noise was taken out, if there is one."""

    def __init__(
        self,
        model: GroundModel,
        voltages: Array,
        turn: Array,
        reference: Array | None,
        ignored: Array,
        stated: dict[str, Array],
    ) -> None:
        self._stated = stated
        self.model, self.forward, self._turn = model, model.forward, turn
        self.has_reference, self.is_absolute = reference is not None, reference is None
        self._complex, self.empty_states = model.parts == 2, model.empty_states()
        self._rows = np.tile(np.arange(len(voltages)), model.parts)
        self._phases = np.arange(len(self._rows)) >= len(voltages)
        self._usual = joined(model.read(self.empty_states), self._complex)
        resistivity = np.median(abs(self._usual) / (abs(model.uniform) + NEAR_ZERO * model.gross))
        sizes = np.hypot(abs(self._usual), 10 * NEAR_ZERO * resistivity * model.gross)
        self._soft = SOFTNESS * sizes * np.where(self._usual.real < 0, -1, 1)
        self._start = self._logs(self._usual if reference is None else reference)
        self.families = [
            np.unique(abs(each).argmax(axis=1), return_inverse=True)[1][self._rows]
            for each in (model.currents, model.weights)
        ]
        self.empty, self.ignored = np.zeros(len(self._rows)), ignored[self._rows]
        self.take(voltages)
        if reference is None:
            logs = np.where(self.missing, np.nan, self.data)[: len(voltages)]
            self._variation, self._visible = variation(model, logs), VISIBLE
            self._least_noise = least_noise(self._variation) * ~self._phases

    @property
    def probes(self) -> Array:
        return self.model.probes

    @property
    def fitting_forward(self) -> Forward:
        return self.forward

    @property
    def response_count(self) -> int:
        """No change of the logarithms is impossible; but of many readings, most are invisible."""
        is_few = len(self.empty) < MANY_READINGS or self.has_reference
        return 2 * len(self.empty) if is_few else self._interior[1].shape[1]

    @cached_property
    def design(self) -> Any:
        return self._rates(self.empty_states) @ self.model.design

    def read(self, states: Array) -> Array:
        readings = joined(self.model.read(states), self._complex)
        return flat(self._logs(readings) - self._logs(self._usual), self._complex)

    def linearised(self, states: Array, derivatives: Array) -> Array:
        return self._rates(states) @ (self.model.design @ derivatives)

    def normalised(self, readings: Array) -> Array:
        turned = readings * self._turn
        is_void = (turned == 0) | self._is_negative(readings)
        turned = np.where(is_void, np.nan, turned if self._complex else turned.real)
        return flat(self._logs(turned) - self._start, self._complex)

    def table(self, fitted: Array, whitener: Whitener | None) -> dict[str, Array]:
        logs = joined(self.explained(fitted, whitener), self._complex) + self._start
        columns = {"measured": self.given, "predicted": self._soft * np.sinh(logs) / self._turn}
        used = ~self.missing if whitener is None else whitener.used
        extra = {f"{name}_imag": each.imag for name, each in columns.items()}
        columns = {name: each.real for name, each in columns.items()} | {"used": used[: len(logs)]}
        causes = {
            "data.ignore": self.ignored[: len(logs)],
            "negative": self._is_negative(self.given),
            "missing": self.missing[: len(logs)],
            "outlier": ~columns["used"],
        }
        reasons = np.select(list(causes.values()), list(causes), "")
        return columns | (extra if np.iscomplexobj(self.given) else {}) | {"reason": reasons}

    def causes(self, best: Any, *, is_poor: bool) -> Iterator[tuple[str, str]]:
        errors = best.fitter.errors
        if (noise := errors.noise_over_readings * np.sqrt(best.weights.noise)) > NOISY:
            yield (
                "noise",
                f"A typical reading has {noise:.0%} of noise, so the section shows little. Check "
                "the contacts, and the electrodes' order and places.",
            )
        if self.has_reference and self._is_reversed():
            yield (
                "wiring",
                "The survey is far more like its reference if its electrodes are numbered from the "
                "other end. Check which way the cable was laid.",
            )
        if (share := 1 - errors.used[~self.ignored].mean()) > MOST_SET_ASIDE:
            yield (
                "noise",
                f"{share:.0%} of the readings are negative, missing or outlying. Check the "
                "contacts, and the electrodes' order and places.",
            )

    def _is_reversed(self) -> bool:
        model, rows = self.model, np.flatnonzero(~self.missing[: len(self.given)])
        order = np.argsort(np.argsort(model.ground.points[:, 0]))
        numbers = np.append(np.nan, order)[four_numbers(model.currents, model.weights)[rows]]

        def keys(places: Array) -> list[tuple[Any, ...]]:
            """A reading and its reciprocal have one."""
            pairs = np.sort(np.nan_to_num(places, nan=-1).reshape(-1, 2, 2), axis=2).tolist()
            return [tuple(sorted(map(tuple, each))) for each in pairs]

        known = dict(zip(keys(numbers), rows, strict=True))
        twins = np.array([known.get(each, -1) for each in keys(order.max() - numbers)], dtype=int)
        rows, twins = rows[twins >= 0], twins[twins >= 0]
        if 2 * len(rows) < len(self.given):
            return False
        before = np.log(abs(self.as_measured).clip(1e-300))
        direct, turned = (
            np.nanstd(np.log(abs(self.given[rows])) - before[each]) for each in (rows, twins)
        )
        return bool(turned < REVERSED * direct)

    def _is_negative(self, readings: Array) -> Array:
        """No ground gives that at its surface, unless the reading is all cancellation."""
        model = self.model
        is_plain = abs(model.uniform) > 10 * NEAR_ZERO * model.gross
        is_plain &= not model.ground.flattened[:, -1].any()
        return is_plain & ((readings * self._turn).real * self._usual.real < 0)

    def instrument_errors(self, fit: Fitted | None) -> dict[str, Source]:
        if self.has_reference:
            return {"drift": Source(1.0 * ~self._phases[:, None], spread=DRIFT)}
        return dict(self._unheld)

    def drift(self, fitted: Array, whitener: Whitener) -> float:
        return DRIFT * float(whitener.instrument_errors(fitted).get("drift", [0.0])[0])

    def noise_terms(self, effect: Array) -> dict[str, Array]:
        """A share of each reading; so many volts; or what the file or the reciprocals say."""
        faintness = (np.exp(-effect[: len(self._soft)]) / abs(self._soft))[self._rows] ** 2
        terms = {"relative": np.ones(len(effect)), "absolute": faintness}
        terms |= {name: each[self._rows] ** 2 for name, each in self._stated.items()}
        parts = {"size": ~self._phases, "phase": self._phases}
        return {
            f"{name} {part}": term * rows
            for name, term in terms.items()
            for part, rows in parts.items()
        }

    def describe(self, row: int) -> str:
        model, numbers = self.model, self.model.ground._numbers
        rows = np.array([model.currents[self._rows[row]], model.weights[self._rows[row]]])
        return describe(*(rows if numbers is None else rows @ np.eye(numbers.max() + 1)[numbers]))

    def sizes(self) -> Array:
        return np.ones(len(self.empty))

    def sensors(self) -> dict[str, Any]:
        model, values = self.model, np.where(self.missing[: len(self.given)], np.nan, self.given)
        places = model.ground.points, model.ground.flattened
        section = pseudosection(*places, model.currents, model.weights, values)
        return model.sensors() | {"pseudosection": section}

    def _logs(self, readings: Array) -> Array:
        return np.arcsinh(readings / self._soft)

    def _rates(self, states: Array) -> Any:
        """The matrix from changes of the readings to changes of their logarithms."""
        readings = joined(self.model.read(states), self._complex)
        rates = 1 / (self._soft * np.sqrt(1 + (readings / self._soft) ** 2))
        real, imaginary = (scipy.sparse.diags_array(each) for each in (rates.real, rates.imag))
        return (
            scipy.sparse.block_array([[real, -imaginary], [imaginary, real]])
            if self._complex
            else real
        )

    @cached_property
    def _unheld(self) -> dict[str, Source]:
        return {
            name: replace(each, columns=each.columns[self._rows] * ~self._phases[:, None])
            for name, each in ground_errors(self.model, self._variation).items()
        }
