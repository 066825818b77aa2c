"""The rival of sharp inclusions: a Gaussian random field in the logarithm of each coefficient."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..errors import SolverError
from ..sensors.base import SKIN, UNEVENNESS
from ..support.arrays import Array
from .trial import Fitter

# Lengths of correlation in radii of the body, and whether the field fades towards the boundary.
KINDS = ((0.4, True), (0.8, True), (0.5, False), (1.5, False))
TOO_ROUGH, BROAD = 0.15, 0.8  # a model as rough as that would draw its own errors as finer detail
SPREADS = np.logspace(-2.5, 0.1, 14)
MODEL_ERRORS = (0.005, 0.03, 0.1, 0.3)
FIELD_COST = (
    2.5  # in blobs; twice that if the objects are known to be sharp, none in an uneven body
)

HOPELESS = 40.0  # by which the linear field may lose and still be worth fitting in full
MOST_MODES = 200
STEPS, LONGEST_STEP = 10, 1.5
STRONGEST = 6.0  # the largest log ratio to the background


@dataclass(frozen=True)
class Field:
    """If it was hopeless, it was never solved: it has its logs and evidence, but no change."""

    logs: Array
    """At the lattice's sites, for each coefficient."""
    change: Array
    states: Array
    readings: Array
    evidence: float

    @property
    def is_faint(self) -> bool:
        """Whether it is no more than the unevenness of any body that is called empty."""
        return bool(abs(self.logs).max() < UNEVENNESS)


@dataclass(frozen=True)
class FieldPrior:
    """The logs are `root` times amplitudes of unit variance. `price` is what choosing it costs."""

    root: Array
    spread: float
    scales: Array
    price: float
    evidence: float
    amplitudes: Array
    """Of the linear estimate, with a row for each coefficient."""


def fit_field(fitter: Fitter, rival: float, *, is_likely: bool = False) -> Field:
    """Gauss–Newton, unless the linear evidence is far behind the `rival`'s. Collective.

    The prior is chosen by linear evidence, which takes nonlinear effects for errors. So a field
    that `is_likely` is always fitted, and has its prior chosen once more about that fit. Chosen at
    each step, the prior would favour fields that hide the interior from the sensors.
    """
    problem, measurement = fitter.problem, fitter.problem.measurement
    level = np.full((len(problem.lower), len(problem.geometry.lattice.masses)), measurement.level)
    here = Field(
        level, problem.equations.zero(), measurement.empty_states, measurement.empty, np.inf
    )
    try:
        here = _solved(fitter, level, here) if measurement.level else here
        change = -fitter.channels.residual(here.readings)
        prior = choose_prior(fitter, slopes(fitter, here), change)
        if is_likely:
            first = _descend(fitter, prior, here)
            parts = slopes(fitter, first)
            linear = sum(map(np.matmul, parts, first.logs - level))
            prior = choose_prior(fitter, parts, linear - fitter.channels.residual(first.readings))
            return min(first, _descend(fitter, prior, here), key=lambda each: each.evidence)
        if prior.evidence - fitter.channels.beyond_first_order(change) > rival + HOPELESS:
            return Field(
                level + prior.amplitudes @ prior.root.T,
                here.change,
                here.states,
                here.readings,
                prior.evidence,
            )
        return _descend(fitter, prior, here)
    except SolverError:
        return here  # a field with no solution explains nothing


def field_odds(fitter: Fitter) -> float:
    """−2 log of the prior odds against a field."""
    if fitter.problem.contrast:
        return 2 * FIELD_COST * fitter.blob_cost
    return FIELD_COST * fitter.blob_cost * fitter.problem.calibration.is_even


def field_change(fitter: Fitter, logs: Array) -> tuple[Array, Array]:
    """u, and its derivative in the logs. A coefficient that must be positive stays so."""
    problem, canvas = fitter.problem, fitter.canvas
    field = np.clip((problem.geometry.lattice.bumps @ logs.T).T, -STRONGEST, STRONGEST)
    room = canvas.background - [[each.limits[0]] for each in problem.equations.unknowns]
    positive = np.isfinite(room) & (room > 0)
    sizes = np.where(positive, room, canvas.strengths[:, None]) * (canvas.upper > canvas.lower)
    change = sizes * np.where(positive, np.expm1(field), field)
    return np.clip(change, canvas.lower, canvas.upper), sizes * np.where(positive, np.exp(field), 1)


def slopes(fitter: Fitter, here: Field) -> list[Array]:
    """For each coefficient, the channels' derivatives in the logs."""
    rates = map(fitter.problem.geometry.lattice.average, field_change(fitter, here.logs)[1])
    return [
        each * rate
        for each, rate in zip(fitter.on_lattice(here.change, here.states), rates, strict=True)
    ]


def choose_prior(fitter: Fitter, parts: list[Array], target: Array) -> FieldPrior:
    """The kind, spread and model error under which these channels are likeliest."""
    channels, choices = fitter.channels, []
    measured = channels.residual(fitter.problem.measurement.empty)
    odds = field_odds(fitter)
    # Only a reference makes the boundary's own errors cancel; without one, it must be fitted too.
    kinds = [kind for kind in KINDS if fitter.problem.measurement.has_reference or not kind[1]]
    if fitter.problem.measurement.roughness > TOO_ROUGH:
        kinds = [kind for kind in kinds if kind[0] >= BROAD]
    roots = [_root(fitter, *kind) for kind in kinds]
    bases = [np.hstack([each @ root for each in parts]) for root in roots]
    for (root, whole), error in itertools.product(zip(roots, bases, strict=True), MODEL_ERRORS):
        scales = channels.scales(error, measured)
        basis = scales[:, None] * whole
        strengths, mixes = np.linalg.eigh(basis.T @ basis)
        seen, gains = (
            mixes.T @ (basis.T @ (scales * target)),
            1 + SPREADS[:, None] ** 2 * np.maximum(strengths, 0),
        )
        prices = np.log(gains).sum(axis=1) + channels.price(error, measured) + odds
        costs = (
            prices
            + np.sum((scales * target) ** 2)
            - (SPREADS[:, None] ** 2 * seen**2 / gains).sum(axis=1)
        )
        best = costs.argmin()
        amplitudes = (mixes @ (SPREADS[best] * seen / gains[best])).reshape(len(parts), -1)
        choices.append(
            FieldPrior(
                SPREADS[best] * root,
                SPREADS[best],
                scales,
                float(prices[best]),
                float(costs[best]),
                amplitudes,
            )
        )
    return min(choices, key=lambda each: each.evidence)


def _root(fitter: Fitter, length: float, fades: bool) -> Array:
    lattice = fitter.problem.geometry.lattice
    root = lattice.modes(length)[:, :MOST_MODES]
    if fades:
        return root * np.minimum(lattice.depths / SKIN, 1)[:, None] ** 1.5
    if fitter.problem.measurement.level_is_drift:
        skin = lattice.masses * (lattice.depths < SKIN)
        return root - skin @ root / skin.sum()
    return root


def _descend(fitter: Fitter, prior: FieldPrior, here: Field) -> Field:
    level, amplitudes, wanted = here.logs, 0 * prior.amplitudes, prior.amplitudes
    for _ in range(STEPS):
        step = wanted - amplitudes
        step /= max(1.0, abs(step @ prior.root.T).max() / LONGEST_STEP)
        for share in (1.0, 0.4, 0.1):
            tried = amplitudes + share * step
            there = _solved(fitter, level + tried @ prior.root.T, here)
            residual = prior.scales * fitter.channels.residual(there.readings)
            evidence = float(residual @ residual + np.sum(tried**2)) + prior.price
            if evidence < here.evidence:
                break
        else:
            break
        gained, amplitudes, here = (
            here.evidence - evidence,
            tried,
            replace(there, evidence=evidence),
        )
        if gained < 1:
            break
        basis = prior.scales[:, None] * np.hstack(
            [each @ prior.root for each in slopes(fitter, here)]
        )
        curvature = basis.T @ basis + np.eye(amplitudes.size)
        wanted = np.linalg.solve(
            curvature, basis.T @ (basis @ amplitudes.ravel() - residual)
        ).reshape(amplitudes.shape)
    return here


def _solved(fitter: Fitter, logs: Array, near: Field) -> Field:
    change = field_change(fitter, logs)[0]
    states = fitter.forward.solve(change, near.states)
    return Field(logs, change, states, fitter.problem.measurement.read(states), np.inf)
