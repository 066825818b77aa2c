"""A list of parts, applied in turn: the medium and the instrument that they make."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..problem.survey import Survey
from ..support.arrays import Array
from ..support.parallel import total
from .base import Part, Prior
from .blob import Blob
from .body import ScaledBody
from .cover import Cover
from .gaussian import Gaussian


def ordered(parts: Iterable[Part]) -> list[Part]:
    """As they are applied: by layer, Gaussians first, and the rarer inclusions, which are nested,
    last.
    """
    return sorted(
        parts,
        key=lambda part: (
            part.layer,
            not isinstance(part, Gaussian),
            part.is_object and part.rarity,
        ),
    )


def prior_of(parts: Sequence[Part]) -> Prior:
    """Of all their parameters, part after part."""
    return Prior.independent([part.prior() for part in parts])


class Scene:
    """What parts may change: the coefficients, the cells' matrices, and the survey's settings."""

    def __init__(self, body: ScaledBody, parts: Iterable[Part]) -> None:
        self.body, self.parts = body, ordered(parts)
        self.u = np.zeros(body.background.shape)
        """The change of each unknown coefficient, on this rank's cells."""
        self.reshaped: dict[int, Array] = {}
        """For a coefficient, what is added to its cell matrices for each unit of its value."""
        self.matrices: Array | None = None
        """What is added to the cell matrices, whatever the coefficients."""
        self.settings: dict[str, Any] = {}
        """Of the instrument, for `Survey.configured`."""
        self.covers: list[Cover] = []
        self.slopes: list[Callable[[], Array]] = []
        """For each blob, the derivatives of u on its cover's cells."""
        self.beneath = self.u.copy()
        """The change that the inclusions stand in."""
        self._effects = []
        for part in self.parts:
            self._effects.append(part.apply(self))
            if part.layer < Blob.layer:
                self.beneath = self.u.copy()
        ends = np.cumsum([0, *(len(part.parameters) for part in self.parts)]).tolist()
        self.slices = [slice(*pair) for pair in itertools.pairwise(ends)]
        """Where each part's parameters are, among all."""
        self.size: int = ends[-1]
        self.blobs = [part for part in self.parts if isinstance(part, Blob)]
        self.blob_slices = [self.slices[self.parts.index(blob)] for blob in self.blobs]

    @cached_property
    def added(self) -> Array | None:
        """The cell matrices that the operator has besides A and B[u]."""
        values = self.body.background + self.u
        terms = [values[row, :, None] * each for row, each in self.reshaped.items()]
        terms += [] if self.matrices is None else [self.matrices]
        return sum(terms[1:], terms[0]) if terms else None

    def blob_derivatives(self) -> list[Array]:
        """For each blob, the derivatives of u in its parameters, on its cover's cells."""
        passing, found = np.ones(self.u.shape), []
        for part, effect in zip(reversed(self.parts), reversed(self._effects), strict=True):
            if isinstance(part, Blob):
                slopes = self.slopes[self.blobs.index(part)]()
                found.append(passing[effect.row, effect.cells][:, None] * slopes)
                passing[effect.row, effect.cells] *= effect.passing
        return found[::-1]

    def jacobian(self, about: "Linearisation") -> Array:
        """The readings' derivatives in all the parameters. Collective."""
        columns = []
        for effect in reversed(self._effects):
            columns.append(effect.jacobian(about))
            if effect.row is not None:
                about.passing[effect.row, effect.cells] *= effect.passing
        return np.hstack(columns[::-1])


class Linearisation:
    """The readings' derivatives at a solved scene, in the form that the survey's channels take.

    Every method is collective.
    """

    def __init__(self, survey: Survey, scene: Scene, states: Array) -> None:
        self.survey, self.scene, self.states = survey, scene, states
        self.sensitivity = survey.sensitivity(scene.u, states, scene.added)
        self.sensitivity.reshaped = scene.reshaped
        self.passing = np.ones(scene.u.shape)
        """How much of a change shows through the parts that lie above it."""

    def of_responses(self, derivatives: Array) -> Array:
        return self.survey.linearised(self.states, derivatives)

    def of_change(self, row: int, cells: Array, directions: Array) -> Array:
        """Along a few changes of one coefficient, each a column on `cells`."""
        showing = self.passing[row, cells, None] * directions
        return self.of_responses(self.sensitivity.along(row, cells, showing))

    def of_basis(
        self, row: int, basis: scipy.sparse.csr_array, rates: Array | float = 1.0
    ) -> Array:
        """Along many local changes of one coefficient: `rates` times each column of `basis`."""
        showing = self.passing[row] * rates
        return self.sensitivity.along_basis(row, basis, showing, self.of_responses)

    def of_matrices(self, changes: Iterable[tuple[Array, Array]]) -> Array:
        """Along changes of the operator, each as some cells and their matrices."""
        columns = np.column_stack([self.sensitivity.of_matrices(*each) for each in changes])
        return self.of_responses(total(self.scene.body.geometry.comm, columns))

    def of_secants(self, part: Part, steps: Array) -> Array:
        """Along each of a part's parameters, by solving that far to either side."""
        scene, columns = self.scene, []
        for step in np.diag(steps):
            ends = []
            for moved in (part.stepped(step), part.stepped(-step)):
                other = Scene(scene.body, [moved if each is part else each for each in scene.parts])
                ends.append(self.survey.fitting_forward.solve(other.u, self.states, other.added))
            columns.append((self.survey.probes.T @ (ends[0] - ends[1])).ravel())
        return self.of_responses(
            total(scene.body.geometry.comm, np.column_stack(columns) / (2 * steps))
        )
