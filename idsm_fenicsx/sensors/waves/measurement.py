"""Scattered fields at a few frequencies, and the model of their errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from ...fitting.trial import Fitter, Trial
from ...noise.features import Columns
from ...noise.likelihood import EDGE_ERROR, KINK_ERROR, LARGE_ERROR, Whitener
from ...parts.base import Part
from ...problem.measurement import Fitted, Measurement
from ...search.loop import Move
from ...solvers.layout import Layout
from ...solvers.scales import Scales
from ...support.arrays import Array
from ..electrodes.instrument import flat, joined, with_phases
from .band import Band
from .data import WaveData
from .discs import DiscFilter
from .forward import WaveForward, WaveSensitivity
from .moves import guessed, layerings
from .reduction import Reduction

FLOOR = 1e-3  # of the scattered field: the harmonics that are left out are as large
OUTSIDE = 0.3  # of the scattered field: more than horns and walls send from elsewhere
HORN_ORDER = 3  # a horn's gain varies with the antennas' angles in so many harmonics
HORN_SPREADS = 0.3, 0.3, 0.7  # of those, over the common gain's: source, receiver, and between them
# Over the error of those gains: that of a false medium where the objects are, and anywhere.
NEARBY, ANYWHERE = 0.7, 0.3
# The same for a loss about the objects, which is how a beam's spreading in height looks; and for
# one false medium throughout, which is how a drift of the incident field looks.
HALO, EVEN = 0.5, 0.5
MESH_ERROR = 0.01  # of the effect
SKIN = 0.5  # times (kh)²: β for a loss, past whose reciprocal a wave dies within a cell


@dataclass(frozen=True)
class Tone:
    """One frequency's readings are `incident` + `gains` · `scattered`."""

    band: Band
    reduction: Reduction
    scattered: Array
    gains: Array
    incident: Array
    wild: Array
    drift: complex


def filter_of(tones: Sequence[Tone], rim: Array, kind: str | None = None) -> DiscFilter:
    """In which each tone counts alike; by default in the stated polarisation."""
    weights = [
        each.reduction.used / (np.linalg.norm(each.scattered[each.reduction.used]) or 1.0)
        for each in tones
    ]
    return DiscFilter(
        [each.band for each in tones], weights, rim, kind or tones[0].band.model.polarisation
    )


class WaveMeasurement(Measurement):
    """Readings are the scattered fields, tone after tone: real parts, then imaginary ones."""

    has_reference = True
    forward: Any
    empty_states: Any

    def __init__(
        self, layout: Layout, data: WaveData, tones: Sequence[Tone], roughness: float
    ) -> None:
        self.roughness = roughness
        self._given, self._tones, self._bands = data, tones, [each.band for each in tones]
        self.forward = WaveForward(layout, self._bands)
        self.empty_states = self.forward.solve(layout.equations.zero())
        self.empty = self.read(self.empty_states)
        self.data = flat(np.concatenate([each.scattered for each in tones]), True)

    @property
    def probes(self) -> Array:
        return self._bands[-1].incident

    @property
    def fitting_forward(self) -> Any:
        return self.forward

    def read(self, states: Any) -> Array:
        return flat(np.concatenate(list(map(Band.read, self._bands, states.responses))), True)

    def sensitivity(self, u: Array, states: Any, added: Array | None = None) -> Any:
        def reduce(changes: list[Array]) -> Array:
            pairs = zip(self._tones, changes, strict=True)
            return np.vstack([flat(tone.reduction.response @ each, True) for tone, each in pairs])

        return WaveSensitivity(self.forward, states, reduce)

    @cached_property
    def site_responses(self) -> list[Array]:
        about = self.sensitivity(self.forward.equations.zero(), self.empty_states)
        return [
            about.along_basis(row, self.forward.layout.geometry.lattice.bumps) for row in (0, 1)
        ]

    @cached_property
    def scales(self) -> Scales:
        geometry, band = self.forward.layout.geometry, self._bands[-1]
        skin = SKIN * (band.k * geometry.cell_size) ** 2
        betas = [1.0, 1.0] if band.model.polarisation == "TE" else [0.0, skin]
        return Scales(1.0, np.ones(2), np.outer(betas, np.ones(len(geometry.cells))))

    def easier(self) -> list[Measurement]:
        return self._easier

    @cached_property
    def _easier(self) -> list[Measurement]:
        counts = range(1, len(self._tones))
        return [
            WaveMeasurement(self.forward.layout, self._given, self._tones[:each], self.roughness)
            for each in counts
        ]

    def moves(self, trial: Trial) -> Iterator[Move]:
        yield from guessed(trial, self.discs.guesses(self._split(self.data - trial.readings)))
        yield from layerings(trial)

    def starts(self, fitter: Fitter) -> list[list[Part]]:
        """The first two guesses, each alone; and the last two together."""
        starts = [move.parts for move in self.moves(fitter.trial([]))]
        return starts[:2] + [starts[1] + each for each in starts[2:3]]

    def causes(self, best: Trial, *, is_poor: bool) -> Iterator[tuple[str, str]]:
        changes, rim = (
            self._split(self.data - self.empty),
            self.forward.layout.geometry.surface.vertices,
        )
        # Several blobs can mimic one rod of the other polarisation.
        if is_poor or len(best.blobs) > 1 or best.weights.error > 2 * LARGE_ERROR:
            other = "TE" if self._bands[0].model.polarisation == "TM" else "TM"
            theirs = filter_of(self._tones, rim, other).leftovers(changes)
            ours = self.discs.leftovers(changes)
            if (theirs < ours).all() and (theirs < ours / 2).any():
                yield (
                    "polarisation",
                    f"The readings look far more like those of the other polarisation. "
                    f"Try model.polarisation = '{other}'.",
                )
        share = max(
            tone.reduction.from_outside(tone.band, each)
            for tone, each in zip(self._tones, changes, strict=True)
        )
        if share > OUTSIDE:
            yield (
                "outside",
                f"No object in the domain could cause {share:.0%} of the scattered field, and that "
                "is no noise. Something may lie outside the domain: take a larger one.",
            )

    @cached_property
    def discs(self) -> DiscFilter:
        return filter_of(self._tones, self.forward.layout.geometry.surface.vertices)

    def estimate_errors(self, fit: Fitted | None) -> Whitener:
        fitted = None if fit is None else fit.readings
        expected, changes = (
            self.empty if fitted is None else fitted,
            self._split(self.data - self.empty),
        )
        weights, shapes, noises = [], [], []
        effects = self._split(expected - self.empty)
        for tone, change, effect, residual in zip(
            self._tones, changes, effects, self._split(self.data - expected), strict=True
        ):
            reduction, size = tone.reduction, float(np.sqrt(np.mean(abs(change) ** 2)))
            typical = np.median(abs(tone.band.sources[:, 0])) * np.median(
                abs(tone.band.receivers[:, 0])
            )
            noises.append(np.hypot(reduction.noise(residual), FLOOR * size + 1e-9 * typical))
            weights.append(np.full(2 * len(reduction.strengths), 1 / noises[-1]))
            horns = with_phases(
                flat(reduction(self._horns(tone.band) * effect[:, None]), True), True
            )
            interior = np.diag(np.tile(reduction.strengths, 2))
            first = sum(map(len, weights[:-1]))
            sites = np.array([each[first : first + len(interior)] for each in self.site_responses])
            nearness = np.sum((flat(reduction(change), True) @ sites) ** 2, axis=0) / np.sum(
                sites[0] ** 2, axis=0
            )
            halo, even = sites[1] @ nearness[:, None], sites.sum(axis=2).T
            kinds = [(horns, 1.0), (np.hstack(list(sites * nearness)), NEARBY), (halo, HALO)]
            kinds += [(interior, ANYWHERE), (even, EVEN)]
            columns = [each * (share / (np.linalg.norm(each) or 1.0)) for each, share in kinds]
            shapes.append(np.hstack(columns) * (np.linalg.norm(reduction(change)) / noises[-1] + 1))
        scale = np.concatenate(weights)

        def whiten(difference: Array) -> Array:
            pairs = zip(self._tones, self._split(difference), strict=True)
            return scale * np.concatenate(
                [flat(tone.reduction(each), True) for tone, each in pairs]
            )

        wild = np.concatenate([each.band.rows[each.wild] for each in self._tones])
        none, geometry = np.zeros((len(scale), 1)), self.forward.layout.geometry
        size, is_te = (
            geometry.cell_size / geometry.radius,
            self._bands[0].model.polarisation == "TE",
        )
        edge_error = KINK_ERROR * size if is_te else EDGE_ERROR * size**2
        return Whitener(
            whiten,
            lambda matrix: matrix * scale,
            weights=np.ones(len(scale)),
            span=None,
            instrument={"none": Columns(none)},
            model=[Columns(scipy.linalg.block_diag(*shapes))],
            unevenness=0.0,
            least_error=max(MESH_ERROR, edge_error),
            target=self.data,
            noise=float(np.sqrt(np.mean(np.square(noises)))),
            wild=[self._describe(row) for row in wild],
        )

    def backprojected(self, states: Any, dual: Array) -> Array:
        """B_τ[y]* of the incident waves that those weights on the responses make, on the cells."""
        space, sums = self._bands[0].space, np.zeros(1)
        rates = self._bands[0].term(self.empty_states.u)[1:3]
        ends = np.cumsum([2 * len(each.reduction.strengths) for each in self._tones])
        for tone, fields, own in zip(
            self._tones, states.fields, np.split(dual, ends), strict=False
        ):
            band, corners = tone.band, space.whole.cells[space.cells]
            weights = np.zeros((fields.shape[1],) * 2, dtype=complex)
            weights[np.triu_indices(len(weights))] = (
                joined(own, True).conj() @ tone.reduction.response
            )
            lifted = band.incident @ ((weights + weights.T) / 2)
            sums = sums + np.einsum(
                "cab,cab->c", band.unit[space.cells], lifted[corners] @ fields[corners].mT
            )
        return (rates * sums).real / self.forward.layout.geometry.volumes

    def classical_index(self) -> Array:
        """That of Ito, Jin and Zou: each source's scattered field against the Green's function."""
        space, index = self._bands[0].space, np.zeros(1)
        for tone, change in zip(self._tones, self._split(self.data - self.empty), strict=True):
            band, used = tone.band, tone.reduction.used
            table, seen = np.zeros((2, len(band.receivers), len(band.sources)), dtype=complex)
            where = tuple(band.pairs[used].T[::-1])
            table[where], seen[where] = change[used], 1
            green = band.incident[space.whole.cells[space.cells]].mean(axis=1) @ band.receivers.T
            norms = np.sqrt(abs(green) ** 2 @ seen.real) * np.linalg.norm(table, axis=0)
            index = index + np.mean((abs(green.conj() @ table) / norms.clip(1e-300)) ** 2, axis=1)
        return index

    def table(self, fitted: Array, whitener: Whitener | None) -> dict[str, Array]:
        measured = self._given.values
        predicted, used = np.full(len(measured), np.nan * 1j), np.zeros(len(measured), dtype=bool)
        for tone, scattered in zip(self._tones, self._split(fitted), strict=True):
            predicted[tone.band.rows] = tone.incident + tone.gains * scattered
            used[tone.band.rows] = tone.reduction.used & ~tone.wild
        columns = {"measured": measured.real, "predicted": predicted.real, "used": used}
        return columns | {"measured_imag": measured.imag, "predicted_imag": predicted.imag}

    def settings(self) -> dict[str, Any]:
        return {"frequencies": [each.frequency for each in self._bands]}

    def sensors(self) -> dict[str, Any]:
        return {
            "directions": dict(zip(("sources", "receivers"), self._bands[0].angles, strict=True))
        }

    def _split(self, readings: Array) -> list[Array]:
        return np.split(
            joined(readings, True), np.cumsum([len(each.rows) for each in self._bands])[:-1]
        )

    def _horns(self, band: Band) -> Array:
        """Smooth gains on the readings: in each antenna's angle, and in the angle between them."""
        sent, heard = (angles[own] for angles, own in zip(band.angles, band.pairs.T, strict=True))
        orders, columns = np.arange(1, HORN_ORDER + 1), [np.ones((len(sent), 1))]
        for spread, angles in zip(HORN_SPREADS, (sent, heard, band.between), strict=True):
            columns += [
                spread * wave(np.outer(angles, orders)) / orders for wave in (np.cos, np.sin)
            ]
        return np.hstack(columns)

    def _describe(self, row: int) -> str:
        (source, receiver), frequency = self._given.pairs[row] + 1, self._given.frequencies[row]
        return f"source={source} receiver={receiver} frequency={frequency:g}"
