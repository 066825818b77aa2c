"""What the user knows of the body, checked, and laid onto a mesh."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from ..domains.geometry import Geometry
from ..domains.placement import facets_of
from ..domains.wall import HiddenWall
from ..errors import InputError, require
from ..models import Conductivity
from ..shapes.phantoms import Shape
from ..solvers.equations import Equations
from ..support.arrays import Array, real
from ..support.parallel import anywhere
from .background import Background, check_names, on_cells
from .knowledge import Known, Log, Wall
from .medium import Bounds, Contrast

type Regions = Sequence[tuple[int, Array, float | None]]
"""Each one's coefficient, its share of each cell, and its value."""
type Count = int | Sequence[int] | None
type Roundness = Literal["round", "ellipse", "any"]
type Values = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Assumptions:
    """`reconstruct` describes each."""

    background: Background = field(default_factory=dict)
    bounds: Bounds = field(default_factory=dict)
    contrast: Contrast = None
    count: Count = None
    shape: Roundness = "any"
    values: Values = field(default_factory=dict)
    known: Sequence[Known] = ()
    cracks: bool = False
    wall: Wall | None = None
    noise: float | None = None
    interfaces: int | None = None
    logs: Sequence[Log] = ()
    is_calibrated: bool = field(default=False, kw_only=True)
    """Whether background and contacts are already those of a fit, which leaves only gains."""

    def keywords(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if not each.kw_only}

    @property
    def pins(self) -> dict[str, float]:
        """The coefficients whose bounds are equal."""
        return {name: pair[0] for name, pair in self.bounds.items() if pair[0] == pair[1]}

    @property
    def counts(self) -> tuple[int, float]:
        """The least and the most inclusions."""
        least, most = (0, np.inf) if self.count is None else np.broadcast_to(self.count, 2)
        return int(least), float(most)

    @property
    def horizons(self) -> int:
        """How many the logs have met."""
        return max((len(each.interfaces) for each in self.logs), default=0)

    @property
    def narrows_inclusions(self) -> bool:
        return self.count is not None or self.shape != "any" or bool(self.values)

    @property
    def is_local(self) -> bool:
        """Whether they hold for any part of the body alone, on a mesh of its own."""
        is_tied = any(hasattr(each, "ufl_shape") for each in self.background.values())
        is_placed = self.known or self.wall or self.cracks or self.logs
        return self.count is None and not (is_tied or is_placed)

    def __post_init__(self) -> None:
        for name in ("background", "bounds", "values"):
            require(getattr(self, name), Mapping, name, "a dict from a coefficient's name")
        for name, pair in self.bounds.items():
            if real(pair, f"bounds['{name}']").shape != (2,):
                raise InputError(f"model.bounds.{name} is in the wrong form. Write [low, high].")
        for name, listed in self.values.items():
            if real(listed, f"values['{name}']").ndim != 1 or not len(listed):
                raise InputError(f"model.values.{name} must be a list of one value or more.")
        if self.contrast not in (None, "high"):
            raise InputError(f"model.contrast must be 'high' or absent, not {self.contrast!r}.")
        if self.shape not in ("round", "ellipse", "any"):
            raise InputError(
                f"model.shape must be 'round', 'ellipse' or 'any', not {self.shape!r}."
            )
        counts = real(0 if self.count is None else self.count, "model.count")
        if (
            counts.shape not in ((), (2,))
            or (counts % 1).any()
            or not 0 <= counts.min() == counts.flat[0]
        ):
            raise InputError("model.count must be a whole number, or [least, most].")
        if self.noise is not None and not 0 < real(self.noise, "noise").max() < 1:
            raise InputError("noise is a share of a reading, between 0 and 1.")
        if self.interfaces is not None and (
            type(self.interfaces) is not int or self.interfaces < 0
        ):
            raise InputError("model.interfaces must be a whole number.")
        require(self.logs, list | tuple, "logs", "a list of Log")
        for log in self.logs:
            require(log, Log, "Each of logs", "a Log")
            if (count := len(log.interfaces)) and self.interfaces is None:
                object.__setattr__(self, "interfaces", max(len(e.interfaces) for e in self.logs))
            elif count > (self.interfaces or 0):
                raise InputError(
                    f"A log has {count} interfaces, but model.interfaces is {self.interfaces}."
                )
        require(self.wall, Wall | None, "wall", "a Wall")
        require(self.known, list | tuple, "known", "a list of Known")
        for each in self.known:
            require(each, Known, "Each of known", "a Known")


def known_cells(equations: Equations, known: Sequence[Known]) -> Regions:
    """Each region's coefficient, its share of each cell on this rank, and its value. Collective."""
    geometry, found = equations.geometry, []
    for number, each in enumerate(known, start=1):
        name, where = each.coefficient or equations.names[0], each.where
        check_names(f"known region {number}", {name: None}, equations.names)
        if isinstance(where, Shape) and len(where.centre) != geometry.dim:
            raise InputError(f"Known region {number} must have {geometry.dim} coordinates.")
        inside: Array
        if isinstance(where, Shape):
            inside = np.mean([where.contains(points) for points in _within(geometry)], axis=0)
        else:
            inside = 1.0 * (on_cells(geometry, where) > 0)
        if not anywhere(geometry.comm, inside >= 0.5):
            raise InputError(f"Known region {number} holds no cell. Check its place and units.")
        low, high = equations.unknowns[equations.names.index(name)].limits
        if each.value is not None and (
            not low <= each.value <= high or (name, each.value) == ("conductivity", 0)
        ):
            raise InputError(f"Known region {number}: the value {each.value:g} is not physical.")
        found.append((equations.names.index(name), inside, each.value))
    return found


def _within(geometry: Geometry) -> Iterator[Array]:
    """A few points in each cell, evenly spread."""
    corners = geometry.corners(slice(None))
    for chosen in itertools.combinations_with_replacement(range(geometry.dim + 1), 5):
        counts = np.bincount(chosen, minlength=geometry.dim + 1) + 1 / (geometry.dim + 1)
        yield counts / counts.sum() @ corners


def hidden_wall(equations: Equations, wall: Wall | None) -> HiddenWall | None:
    """The wall on the mesh. The equations gain the sound wall's transfer. Collective."""
    if wall is None:
        return None
    geometry: Geometry = equations.geometry
    if type(equations.model) is not Conductivity or equations.anisotropy is not None:
        raise InputError(
            "A wall needs the model 'conductivity', a scalar background and a whole mesh."
        )
    equations.hidden = facets_of(geometry.surface, wall.where)
    hidden = HiddenWall(geometry, equations.hidden)
    if wall.transfer:
        equations.boundary_matrices = hidden.transfer_matrices(wall.transfer)
        equations.set_background(equations.background)
    return hidden


def paint(equations: Equations, known: Regions) -> None:
    """Make those regions a part of the background."""
    if not known:
        return
    background = {name: each.copy() for name, each in equations.background.items()}
    for number, (row, shares, value) in enumerate(known, start=1):
        if value is None:
            raise InputError(
                f"Known region {number} needs a value: beside a reference, it can be fitted only "
                "from electrodes, with model.background left out."
            )
        background[equations.names[row]][shares >= 0.5] = value
    equations.set_background(background)
