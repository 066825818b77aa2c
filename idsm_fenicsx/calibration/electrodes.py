"""Fit the background conductivity and the contact impedances to the voltages of the empty body."""

import numpy as np

from ..errors import InputError
from ..sensors.electrodes.model import ElectrodeModel
from ..support.arrays import Array

FITTED = "conductivity"
TYPICAL_CONTACT = 0.03  # z σ over the electrode's width
COMMON_SPREAD, OWN_SPREAD = (
    2.0,
    0.7,
)  # priors on the log contacts: all together, and each about the rest
LEAST_LOG_CONTACT = (
    -3.0
)  # below this, an electrode is a short circuit and its contact has no more effect


def typical_contact(model: ElectrodeModel) -> float:
    """A contact impedance that is small but not negligible. Collective."""
    equations = model.forward.equations
    conductivity = (
        equations.geometry.average(equations.background[FITTED])
        if FITTED in equations.background
        else 1
    )
    return TYPICAL_CONTACT * model.width / float(conductivity)


def calibrate(
    model: ElectrodeModel, voltages: Array, *, fit_background: bool, contact: Array | None
) -> Array:
    """Leave the model at the best fit, and return its states.

    A robust loss disregards wild readings. Collective.
    """
    equations = model.forward.equations
    start, count = dict(equations.background), model.count
    fit_background = fit_background and FITTED in start
    factor = 1.0

    def solve(log_factor: float, log_contacts: Array) -> Array:
        nonlocal factor
        if np.exp(log_factor) != factor:
            factor = np.exp(log_factor)
            equations.set_background(start | {FITTED: factor * start[FITTED]})
        model.set_contacts(
            typical_contact(model) * np.exp(log_contacts) if contact is None else contact
        )
        return model.empty_states()

    parameters = np.zeros(1 + count)
    states = solve(0.0, parameters[1:])
    _check_agreement(model.read(states), voltages)
    if fit_background:
        parameters[0] = np.log(_gain(model.read(states), voltages))
    free = np.array([fit_background] + [contact is None] * count)
    prior = np.zeros((1 + count, 1 + count))
    prior[1:, 1:] = np.linalg.inv(COMMON_SPREAD**2 + OWN_SPREAD**2 * np.eye(count))
    for _ in range(8 if free.any() else 0):
        nudged = model.read(solve(parameters[0] + 1e-4, parameters[1:])) if fit_background else None
        states = solve(parameters[0], parameters[1:])
        predicted, jacobian = model.read(states), np.zeros((len(voltages), 1 + count))
        if nudged is not None:
            jacobian[:, 0] = (nudged - predicted) / 1e-4
        if contact is None:
            adjoints = model.forward.adjoints(equations.zero(), states, model.probes)
            jacobian[:, 1:] = model.contact_sensitivity(states, adjoints)
        weights = _robust_weights(predicted, voltages)
        curvature = jacobian.T @ (weights[:, None] * jacobian) + prior
        slope = jacobian.T @ (weights * (predicted - voltages)) + prior @ parameters
        step = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
        parameters[free] -= np.clip(step, -1, 1)
        parameters[1:] = np.maximum(parameters[1:], LEAST_LOG_CONTACT)
        if step @ slope[free] < 1:
            break
    return solve(parameters[0], parameters[1:])


def _gain(predicted: Array, voltages: Array) -> float:
    """The typical ratio of the model's voltages to the measured ones."""
    large = abs(predicted) >= np.median(abs(predicted))
    return 1 / float(np.median(voltages[large] / predicted[large]))


def _robust_weights(predicted: Array, voltages: Array) -> Array:
    size = abs(predicted) + np.median(abs(predicted))
    relative = (predicted - voltages) / size
    spread = max(1.48 * float(np.median(abs(relative))), 2e-3)
    return 1 / (size**2 * (spread**2 + relative**2 / 6))


def _check_agreement(predicted: Array, voltages: Array) -> None:
    large = abs(predicted) >= np.median(abs(predicted))
    agreeing = np.mean(predicted[large] * voltages[large] > 0)
    if agreeing < 0.7:
        raise InputError(
            f"Only {agreeing:.0%} of the larger voltages have the sign that the model predicts. "
            "The current must "
            "enter at a and leave at b, the voltage must be U_m − U_n, and the electrodes must "
            "be numbered in order."
        )
