"""Λ_α for electrodes: the small dense matrix (N + α)⁻¹, with N the background's transfer matrix."""

import numpy as np

from ...noise.likelihood import Whitener
from ...support.arrays import Array
from .model import ElectrodeModel


class TransferMap:
    """A protocol seldom measures every response, and some of what it measures is drift.

    So Λ v is the least one that explains the channels to within their noise.
    """

    def __init__(
        self,
        model: ElectrodeModel,
        whitener: Whitener,
        response: Array,
        change: Array,
        alpha: float | None,
    ) -> None:
        self._model, self._channels, self._change = model, whitener, change
        self.alpha, self._response = alpha or 0.0, response
        self._completion: Array | None = None
        self._lifts: list[Array] = []

    def set_operators(self, matrices: list[Array]) -> None:
        model, self._lifts = self._model, []
        for each in matrices:
            fields = model.forward.solve_with(each, model.probes, transpose=True)
            transfer = model.responses(fields).T
            self.alpha = self.alpha or 0.1 * float(np.linalg.norm(transfer, 2))
            regularised = transfer + self.alpha * np.eye(len(transfer))
            self._lifts.append(fields @ np.linalg.inv(regularised).T)
        if self._completion is None:
            self._completion = self._complete(regularised)

    def lift(self, difference: Array) -> tuple[Array, Array]:
        assert self._completion is not None
        fluxes = (self._completion @ self._channels(difference)).reshape(
            self._model.probes.shape[1], -1
        )
        columns = np.split(fluxes, len(self._lifts), axis=1)
        return np.hstack(
            [lift @ column for lift, column in zip(self._lifts, columns, strict=True)]
        ), fluxes

    def _complete(self, regularised: Array) -> Array:
        response = self._response
        effect = (regularised.T @ response.reshape(len(response), len(regularised), -1)).reshape(
            response.shape
        )
        strengths, left = np.linalg.eigh(effect @ effect.T)
        strengths, squares = strengths.clip(0), (left.T @ self._channels(self._change)) ** 2
        spreads = np.logspace(0, 12, 49)[:, None] / strengths[-1]
        variances = 1 + spreads * strengths
        spread = spreads[(np.log(variances) + squares / variances).sum(axis=1).argmin(), 0]
        return effect.T @ ((left * (spread / (1 + spread * strengths))) @ left.T)
