"""Voltages on electrodes, inverted as a change from those of the empty body."""

from functools import cached_property
from typing import Any

import numpy as np

from ...calibration.electrodes import calibrate
from ...errors import InputError
from ...noise.channels import Channels
from ...noise.estimate import NoiseEstimate, estimate_noise
from ...solvers.equations import Equations
from ...solvers.sensitivity import Sensitivity
from ...support.arrays import Array, blocks
from ...support.parallel import total
from ...support.reporting import warn
from ..base import DirichletToNeumann, Measurement
from ..data import ElectrodeData
from ..transfer import TransferMap
from .model import ElectrodeModel

FEWEST_READINGS = 3
MODEL_ERROR = 0.01  # of the inclusions' effect: what a flat model and a mesh are trusted to
DRIFT = 0.1


class ElectrodeMeasurement(Measurement):
    caution, settled = 2.5, 3.0

    def __init__(self, equations: Equations, data: ElectrodeData, *, fit_background: bool) -> None:
        reference = data.voltages if data.reference is None else data.reference
        kept = np.flatnonzero(np.isfinite(data.voltages + reference))
        if len(kept) < FEWEST_READINGS:
            raise InputError(
                f"Only {len(kept)} readings are left, once the missing and the excluded are "
                "dropped."
            )
        self._has_reference = data.reference is not None
        if not self._has_reference:
            warn(
                "There is no reference measurement of the empty body, so every error of the "
                "model, such as a "
                "misplaced electrode, may look like an inclusion. Give data.reference if you can."
            )
        self._currents, self._weights = data.currents[kept], data.weights[kept]
        self._model = model = ElectrodeModel(
            equations, data.electrodes, self._currents, self._weights
        )
        self.forward, self.probes = model.forward, model.probes
        contact = None if data.contact is None else np.asarray(data.contact, dtype=float)
        self.empty_states = calibrate(
            model, reference[kept], fit_background=fit_background, contact=contact
        )
        self._empty = self.read(self.empty_states)
        self._signal_spread, self._channel_noise = 0.0, np.ones(len(kept))
        self._latest: NoiseEstimate | None = None
        self._reference_error = reference[kept] - self._empty
        self.data = data.voltages[kept] - (self._reference_error if self._has_reference else 0)

    def read(self, states: Array) -> Array:
        return self._model.read(states)

    def settings(self) -> dict[str, Any]:
        return {
            "electrodes": {
                "contact": self._model.contacts,
                "independent_patterns": self._model.patterns.shape[1],
            }
        }

    def sensors(self) -> dict[str, Any]:
        return self._model.sensors()

    def dirichlet_to_neumann(self, alpha: float | None, conductivity: float) -> DirichletToNeumann:
        return TransferMap(self._model, self.channels, self.data - self._empty, alpha)

    def fractional_lift(self, difference: Array, gamma: float) -> Array:
        """Electrodes have no Laplace–Beltrami operator; Λ² stands for it, as it does on a disc."""
        if gamma != 1:
            raise InputError(
                "With electrodes, the classical method supports only method.gamma = 1."
            )
        transfer = self.dirichlet_to_neumann(None, 1.0)
        transfer.set_operators(self.forward.frozen_operators(self.empty_states))
        return transfer.lift(difference)[0]

    @cached_property
    def _linearisation(self) -> tuple[Array, Array]:
        """The readings that random inclusions could make, and the readings' derivatives in the
        contacts.
        """
        equations, geometry = self.forward.equations, self.forward.layout.geometry
        sensitivity = Sensitivity(self.forward, equations.zero(), self.empty_states, self.probes)
        weights = np.sqrt(np.minimum(geometry.depth / geometry.radius, 0.3) ** 3 / geometry.volumes)
        covariance = np.zeros((sensitivity.size, sensitivity.size))
        for row in range(len(equations.names)):
            own = np.zeros_like(covariance)
            for block in blocks(len(weights), sensitivity.size):
                rows = weights[block, None] * sensitivity.of_cells(
                    row, np.arange(len(weights))[block]
                )
                own += rows.T @ rows
            own = total(geometry.comm, own)
            covariance += own / np.trace(own)
        strengths, directions = np.linalg.eigh(covariance)
        kept = strengths > 1e-9 * strengths[-1]
        interior = self._model.design @ (directions[:, kept] * np.sqrt(strengths[kept]))
        contacts = (
            self._model.contact_sensitivity(self.empty_states, sensitivity.adjoints)
            / self._model.contacts
        )
        return interior, contacts

    def estimate_channels(self, fitted: Array | None) -> Channels:
        """The estimate from the data alone must come first: the later ones take their scales from
        it.
        """
        interior, contacts = self._linearisation
        change = self.data - self._empty
        effect = change if fitted is None else fitted - self._empty
        pattern, channel = _labels(self._currents), _labels(self._weights)
        of_pattern, of_channel = (
            np.eye(pattern.max() + 1)[pattern],
            np.eye(channel.max() + 1)[channel],
        )
        groups = [
            interior,
            self._empty[:, None],
            contacts,
            of_channel * abs(self._currents).sum(axis=1)[:, None],
        ]
        groups += [member * self._empty[:, None] for member in (of_pattern, of_channel)]
        if self._has_reference:
            # What the model misses in the reference, such as a leak of the common mode, need not
            # cancel exactly.
            groups += [self._reference_error[:, None], of_pattern * self._reference_error[:, None]]
        if fitted is not None and len(change) > 1.5 * self._model.response_count:
            # Errors that every combination of patterns shares do not average out, however many
            # readings repeat them.
            groups.append(self._channel_noise[:, None] * self._model.design)
        if fitted is not None:
            groups += [member * effect[:, None] for member in (of_pattern, of_channel)]
        residual = change - (0 if fitted is None else effect)
        terms = [np.ones(len(change)), self._empty**2, self._reference_error**2]
        floor = 1e-6 * float(np.sqrt(np.mean(self._empty**2)))
        estimate = estimate_noise(
            residual, groups, terms, floor=floor, families=[pattern, channel], start=self._latest
        )
        self._latest = None if fitted is None else estimate
        if fitted is None:
            self._signal_spread = estimate.spreads[0]
            self._channel_noise = np.sqrt(
                np.bincount(channel, estimate.typical**2) / np.bincount(channel)
            )[channel]
        spreads = estimate.spreads.copy()
        spreads[0] = MODEL_ERROR * self._signal_spread
        groups[1], spreads[1] = (self._empty if fitted is None else fitted)[:, None], DRIFT
        nuisance = np.hstack(
            [spread * group for spread, group in zip(spreads, groups, strict=True)]
        )
        weights = 1 / estimate.deviations
        return Channels(
            lambda difference: weights * difference,
            weights[:, None] * self._model.design,
            weights[:, None] * nuisance,
            shortfall=weights[:, None]
            * interior
            * (0.0 if fitted is None else estimate.spreads[0]),
            target=self.data,
            noise=float(np.sqrt(np.mean(estimate.typical**2))),
            wild=[self._describe(row) for row in np.flatnonzero(estimate.wild).tolist()],
        )

    def _describe(self, row: int) -> str:
        currents, weights = self._currents[row], self._weights[row]
        return f"a={currents.argmax() + 1} b={currents.argmin() + 1} m={weights.argmax() + 1} n={weights.argmin() + 1}"


def _labels(rows: Array) -> Array:
    """The same number for rows that use the same electrodes in the same way."""
    return np.unique(
        np.round(rows / abs(rows).max(axis=1)[:, None], 1) + 0.0, axis=0, return_inverse=True
    )[1].ravel()
