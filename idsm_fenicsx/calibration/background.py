"""Fit the background, the contacts and the electrodes' places to the voltages of an empty body."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..noise.estimate import NoiseEstimate, Source, estimate_noise
from ..sensors.change import members
from ..sensors.data import ElectrodeData
from ..sensors.electrodes.instrument import flat, joined, with_phases
from ..sensors.electrodes.model import ElectrodeModel, electrode_model
from ..sensors.electrodes.motion import motion_sensitivity
from ..sensors.electrodes.protocols import labels, touches
from ..sensors.placement import Facets
from ..solvers.equations import Equations
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array
from ..support.parallel import largest

FITTED, IMAGINARY = "conductivity", "susceptance"
COMMON_SPREAD, OWN_SPREAD = 2.0, 0.7  # of the log contacts: all together, and each about the rest
LEAST_LOG_CONTACT = -3.0  # below this an electrode is a short circuit, whatever its contact
LUMP_LENGTH = 0.5  # of the radius
LUMPS = 60
SKINS = np.array(
    [0.04, 0.09, 0.14, 0.2, 0.28, 0.4]
)  # of the radius: the depths where a layer may end
EDGE = 0.04  # over which it does
MOST_UNEVEN = 0.6  # the spread of the log conductivity
MOST_MISPLACED = 0.2  # the spread of the electrodes' places, over the gap between two
LEAST_MISS = 3e-3  # of a typical reading: what the mesh and the electrodes' model miss anyway
USUAL_GAIN_ERROR = 0.03
STEPS = 6


@dataclass(frozen=True)
class Fit:
    """The model is left at this fit."""

    model: ElectrodeModel
    states: Array
    predicted: Array
    gain: complex
    """Of the instrument, where the background is given."""
    parameters: dict[str, Array]
    misfit: float
    """The median relative miss."""
    softness: float
    """The size of reading below which an error is likelier to be added than to be a gain."""


class Fitting:
    """One reference.

    `known` is a change, over the conductivity, that is in the body meanwhile. Collective.
    """

    def __init__(
        self,
        equations: Equations,
        data: ElectrodeData,
        voltages: Array,
        *,
        fit_background: bool,
        known: Array | None,
    ) -> None:
        self._equations, self._data, self._voltages = equations, data, voltages
        self._start, self._is_complex = dict(equations.background), np.iscomplexobj(voltages)
        self._fit_background = fit_background and FITTED in self._start
        self._known = equations.zero() if known is None else known
        self._families = [labels(data.currents), labels(data.weights)]
        self._bases: dict[str, Array] = {}
        self._softness: float | None = None
        self._distances = np.zeros((len(voltages), 2))

    def plain(self, model: ElectrodeModel, ratio: complex, *, descend: bool) -> Fit:
        """A background of the given shape, and contacts.

        `ratio` is the readings' over the model's.
        """
        level = np.log(ratio + 0j)
        parameters = {"level": np.array([level.real, level.imag][: 1 + self._is_complex])}
        if self._data.contact is None:
            parameters["contacts"] = np.zeros(model.count * model.parts)
        return self._descend(self.evaluate(parameters, model), STEPS * descend)

    def detailed(self, plain: Fit, *, fading: bool, field: bool, goal: float) -> Fit:
        """Also the electrodes' places, and with `field` layers and lumps: as the evidence asks.

        It gives up once a whole step leaves a larger miss than the `goal`.
        """
        self._softness = plain.softness
        parameters, geometry = dict(plain.parameters), self._equations.geometry
        if fading:
            parameters.setdefault("fading", np.zeros(2))
            self._distances = self._log_distances(plain.model)
        if field and self._fit_background and FITTED in self._equations.names:
            self._bases = self._field_bases()
            parameters |= {name: np.zeros(each.shape[1]) for name, each in self._bases.items()}
        if geometry.dim == 2 and not isinstance(self._data.electrodes, Facets):
            parameters.setdefault("places", np.zeros(plain.model.count))
        return self._descend(self.evaluate(parameters, None), STEPS + 2, goal=goal)

    def evaluate(self, parameters: dict[str, Array], model: ElectrodeModel | None) -> Fit:
        """With no model, a new one with the electrodes at the parameters' places."""
        equations, level = (
            self._equations,
            np.exp(parameters["level"] @ [1, 1j][: 1 + self._is_complex]),
        )
        if self._fit_background:
            logs = sum(
                (
                    each @ parameters[name]
                    for name, each in self._bases.items()
                    if name in parameters
                ),
                0.0,
            )
            whole = (
                (self._start[FITTED] + 1j * self._start.get(IMAGINARY, 0.0)) * np.exp(logs) / level
            )
            parts = {FITTED: whole.real} | ({IMAGINARY: whole.imag} if self._is_complex else {})
            equations.set_background(self._start | parts)
        model = model or electrode_model(equations, self._data, parameters.get("places"))
        contacts: Array | complex | Sequence[complex] | None = self._data.contact
        if contacts is None:
            contacts = model.typical_contact() * np.exp(
                joined(parameters["contacts"], self._is_complex)
            )
        model.set_contacts(np.asarray(contacts))
        states, gain = (
            model.forward.solve(self._change()),
            1.0 if self._fit_background else level.item(),
        )
        predicted = gain * joined(model.read(states), self._is_complex)
        if "fading" in parameters:
            predicted = predicted * np.exp(self._distances @ parameters["fading"])
        softness = (
            _softness(predicted, self._voltages) if self._softness is None else self._softness
        )
        misses = abs(predicted - self._voltages) / (abs(predicted) + softness)
        return Fit(model, states, predicted, gain, parameters, float(np.median(misses)), softness)

    def fading(self, fit: Fit) -> float:
        """The range of the log factor that it puts on the readings."""
        return float(np.ptp(self._distances @ fit.parameters.get("fading", np.zeros(2))))

    def _change(self) -> Array:
        return self._known * self._equations.background.get(FITTED, 1.0)

    def _descend(self, fit: Fit, steps: int, *, goal: float | None = None) -> Fit:
        """With a goal, each step has a model of its own, since its electrodes move."""
        disposable = goal is not None
        estimate: NoiseEstimate | None = None
        for step in range(steps):
            sources, residual = self._sources(fit), self._voltages - fit.predicted
            # Far from the fit, the logarithm of the ratio is much nearer to linear.
            ratios = (
                residual
                * fit.predicted.conj()
                / (abs(fit.predicted) ** 2 + 0.04 * np.median(abs(fit.predicted)) ** 2)
            )
            growth = np.clip(ratios.real, -0.9, None) + 1e-9
            values = flat(residual * np.log1p(growth) / growth, self._is_complex)
            for name, present in fit.parameters.items():
                values = values + sources[name].columns @ self._unmixed(name, present)
            estimate = self._estimate(values, sources, fit, estimate if step > 2 else None)
            wanted = {
                name: self._mixed(name, estimate.coefficients[name]) for name in fit.parameters
            }
            before, fit = (
                fit,
                self.evaluate(self._stepped(fit, wanted), None if disposable else fit.model),
            )
            if disposable:
                before.model.layout.close()
            if goal and fit.misfit > goal and self._is_near(fit, wanted):
                break
            moved = flat(fit.predicted - before.predicted, self._is_complex) / estimate.typical
            if (
                np.mean(moved**2) < 0.3
                or np.median(abs(fit.predicted / before.predicted - 1)) < 5e-4
            ):
                break
        return fit

    def _is_near(self, fit: Fit, wanted: dict[str, Array]) -> bool:
        """Whether the last step went all the way to its linear estimate."""
        return all(
            np.allclose(fit.parameters[name], wanted[name]) for name in wanted if name != "contacts"
        )

    def _estimate(
        self, values: Array, sources: dict[str, Source], fit: Fit, start: NoiseEstimate | None
    ) -> NoiseEstimate:
        parts = fit.model.parts
        squares = np.tile(abs(fit.predicted) ** 2, parts)
        driven = np.tile(touches(self._data.currents, self._data.weights, "driven"), parts)
        terms = {"even": np.ones(len(squares)), "reading": squares, "driven": squares * driven}
        floor = LEAST_MISS * float(np.sqrt(np.median(squares)))
        if len(sources) > len(fit.parameters):
            return estimate_noise(values, sources, terms, floor=floor, start=start)
        return estimate_noise(values, sources, terms, floor=floor, start=start, passes=3)

    def _sources(self, fit: Fit) -> dict[str, Source]:
        model, equations, is_complex = fit.model, self._equations, self._is_complex
        sensitivity = Sensitivity(model.forward, self._change(), fit.states, model.probes)
        predicted = flat(fit.predicted, is_complex)[:, None]

        gains = np.full(len(fit.predicted), fit.gain)
        if "fading" in fit.parameters:
            gains = gains * np.exp(self._distances @ fit.parameters["fading"])

        def gained(columns: Array) -> Array:
            return flat(gains[:, None] * joined(columns, is_complex), is_complex)

        sources = {"level": Source(with_phases(self._level_column(fit), is_complex), spread=100.0)}
        if "contacts" in fit.parameters:
            own = gained(model.contact_sensitivity(fit.states, sensitivity))
            columns = np.column_stack([OWN_SPREAD * own, COMMON_SPREAD * own.sum(axis=1)])
            sources["contacts"] = Source(with_phases(columns, is_complex), spread=1.0)
        if len(fit.parameters) == len(sources):
            return sources
        *along, outwards = map(gained, motion_sensitivity(model, sensitivity))
        most = MOST_MISPLACED * self._gap(model)
        sources["places"], sources["outline"] = (
            Source(np.hstack(along), most=most),
            Source(outwards, most=most),
        )
        for name, family in zip(("patterns", "channels"), self._families, strict=True):
            columns = members(np.tile(family, model.parts)) * predicted
            sources[f"gains of {name}"] = Source(with_phases(columns, is_complex))
        if "fading" in fit.parameters:
            sources["fading"] = Source(
                np.tile(self._distances, (model.parts, 1)) * predicted, most=1.0
            )
        cells = np.arange(len(equations.geometry.cells))
        for name, basis in self._bases.items() if "layers" in fit.parameters else ():
            rows = [equations.names.index(each) for each in (FITTED, IMAGINARY)[: 1 + is_complex]]
            responses = sum(
                sensitivity.along(
                    row, cells, equations.background[equations.names[row]][:, None] * basis
                )
                for row in rows
            )
            sources[name] = Source(
                gained(model.readings_of(np.asarray(responses))), most=MOST_UNEVEN
            )
        return sources

    def _level_column(self, fit: Fit) -> Array:
        """Voltages fall as the conductivity rises, exactly so if nothing else conducts."""
        if not self._fit_background or fit.model.only_conducts or self._is_complex:
            return flat(fit.predicted, self._is_complex)[:, None]
        nudged = self.evaluate(
            fit.parameters | {"level": fit.parameters["level"] + 1e-4}, fit.model
        )
        self.evaluate(fit.parameters, fit.model)
        return (nudged.predicted - fit.predicted)[:, None] / 1e-4

    def _mixed(self, name: str, coefficients: Array) -> Array:
        """From independent coefficients to the parameters."""
        if name != "contacts":
            return coefficients
        parts = coefficients.reshape(1 + self._is_complex, -1)
        return (OWN_SPREAD * parts[:, :-1] + COMMON_SPREAD * parts[:, -1:]).ravel()

    def _unmixed(self, name: str, parameters: Array) -> Array:
        if name != "contacts":
            return parameters
        return np.pad(
            parameters.reshape(1 + self._is_complex, -1) / OWN_SPREAD, ((0, 0), (0, 1))
        ).ravel()

    def _stepped(self, fit: Fit, wanted: dict[str, Array]) -> dict[str, Array]:
        """As far towards the linear estimate as the linearisation can be trusted."""
        present, model = fit.parameters, fit.model
        steps = {name: wanted[name] - present[name] for name in present}
        logs = sum(
            (each @ steps[name] for name, each in self._bases.items() if name in steps), np.zeros(1)
        )
        length = max(1.0, largest(model.layout.comm, abs(logs)) / 0.8)
        length = max(
            length, abs(steps.get("places", np.zeros(1))).max() / (0.15 * self._gap(model))
        )
        stepped = {name: present[name] + steps[name] / length for name in present}
        if "contacts" in stepped:
            logs = present["contacts"] + np.clip(steps["contacts"] / length, -1, 1)
            logs[: model.count] = np.maximum(logs[: model.count], LEAST_LOG_CONTACT)
            logs[model.count :] = np.clip(
                logs[model.count :], -1.4, 1.4
            )  # a phase of a passive part
            stepped["contacts"] = logs
        return stepped

    def _log_distances(self, model: ElectrodeModel) -> Array:
        """From each reading to its drive, and the square of that.

        In a body that is taller than its model, readings fade by a power of this distance.
        """
        centres = model.footprints.centres(self._equations.geometry.surface)
        nearness = 1 / np.maximum(cdist(centres, centres), self._gap(model)) ** 2
        drive, read = (
            abs(each) / abs(each).sum(axis=1)[:, None] for each in (model.currents, model.weights)
        )
        logs = -np.log(np.einsum("ne,ne->n", drive @ nearness, read)) / 2
        logs -= logs.min()
        return np.column_stack([logs, 0.3 * logs**2])

    def _gap(self, model: ElectrodeModel) -> float:
        centres = model.footprints.centres(self._equations.geometry.surface)
        return float(np.median(np.sort(cdist(centres, centres))[:, 1]))

    def _field_bases(self) -> dict[str, Array]:
        """Cell values of the log conductivity: smooth lumps, and layers that follow the wall."""
        geometry, lattice = self._equations.geometry, self._equations.geometry.lattice
        depths = geometry.depth / geometry.radius
        layers = [np.clip(0.5 + (skin - depths) / EDGE, 0, 1) for skin in SKINS]
        return {
            "lumps": lattice.bumps @ lattice.modes(LUMP_LENGTH)[:, :LUMPS],
            "layers": np.column_stack(layers),
        }


def _softness(predicted: Array, voltages: Array) -> float:
    """Readings that should be near zero show the errors that are added, such as a leak."""
    typical = float(np.median(abs(predicted)))
    small = abs(predicted) < 0.3 * typical
    added = np.median(abs(predicted - voltages)[small]) if small.mean() > 0.05 else 0.0
    return float(np.clip(added / USUAL_GAIN_ERROR, 0.2 * typical, 10 * typical))
