"""The keys of a case file."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from ..domains.walled import Pipe, Plate
from ..problem.method import Method, Positive
from ..sensors.ground.arrays import ARRAYS
from ..shapes.phantoms import Number, Shape
from ..support.formulas import Formula

Whole = Annotated[int, Field(strict=True)]


def _field(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("must be a number, or a formula in quotes")
    Formula(str(value), time=0.0)
    return value


def _load(value: Any) -> Any:
    return [_field(each) for each in value] if isinstance(value, list) else _field(value)


def _background(value: Any) -> Any:
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        return [_load(row) for row in value]
    return (
        {name: _field(each) for name, each in value.items()}
        if isinstance(value, dict)
        else _field(value)
    )


def _contact(value: Any) -> Any:
    if not all(
        type(each) in (int, float) for each in (value if isinstance(value, list) else [value])
    ):
        raise ValueError("must be a number, or a list with one for each electrode")
    return value


def _group(value: Any) -> str:
    if type(value) not in (int, str):
        raise ValueError("must be a name or a number")
    return str(value)


def _positions(value: Any) -> Any:
    if isinstance(value, str):
        return value
    rows: Any = value if isinstance(value, list | tuple) else [None]
    numeric = all(
        isinstance(row, list | tuple)
        and all(type(x) in (int, float) and math.isfinite(x) for x in row)
        for row in rows
    )
    if not numeric or {len(row) for row in rows} not in ({2}, {3}):
        raise ValueError(
            "must name a file, or list positions that all have two coordinates, or three"
        )
    return value


def _antennas(value: Any) -> Any:
    if not isinstance(value, dict):
        return _positions(value)
    count, radius = value.get("count"), value.get("radius")
    is_ring = len(value) == 2 and type(count) is int and isinstance(radius, int | float)
    if not (is_ring and 0 < value["count"] <= 10_000 and value["radius"] > 0):
        raise ValueError("must be { count, radius }, both positive, or a list of positions")
    return value


def _frames(value: Any) -> Any:
    is_range = (
        isinstance(value, list | tuple)
        and len(value) == 2
        and all(type(each) is int for each in value)
    )
    if not (type(value) is int or is_range or value == "all"):
        raise ValueError('must be a frame\'s number, [first, last] or "all"')
    return value


def _reading(value: Any) -> Any:
    numbers = value if isinstance(value, list | tuple) and len(value) == 4 else [value]
    if not all(type(each) is int for each in numbers):
        raise ValueError("must be a reading's number, or its electrodes as [a, b, m, n]")
    return value


def _arrays(value: Any) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not names or not all(isinstance(each, str) and each in ARRAYS for each in names):
        raise ValueError(f"must be one of {', '.join(ARRAYS)}, or a list of them")
    return names


def _count(value: Any) -> Any:
    listed = value if isinstance(value, list | tuple) and len(value) == 2 else [value]
    if not all(type(each) is int and each >= 0 for each in listed):
        raise ValueError("must be a whole number, or [least, most]")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] <= pair[1]:
        raise ValueError(
            f"{list(pair)} is in the wrong order: write [low, high], with low below high"
        )
    return pair


Load = Annotated[Any, PlainValidator(_load)]
Positions = Annotated[Any, PlainValidator(_positions)]
Frames = Annotated[Any, PlainValidator(_frames)]
Variable = Annotated[str, PlainValidator(_group)]
Limit = Annotated[float, Field(strict=True)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class DomainSection(Section):
    semi_axes: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    plate: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    pipe: tuple[Positive, Positive] | None = None
    cell_size: Positive | None = None
    mesh: str | None = None
    height: Annotated[float, Field(gt=0, strict=True)] | None = None
    unit: Annotated[str, Field(max_length=20)] | None = None
    ground: Annotated[bool, Field(strict=True)] = False
    surface: Number | None = None
    water: Positive | None = None
    depth: Positive | None = None

    @property
    def walled(self) -> Plate | Pipe | None:
        return Plate(self.plate) if self.plate else self.pipe and Pipe(*self.pipe)

    @model_validator(mode="after")
    def _one_body(self) -> "DomainSection":
        if self.pipe and self.pipe[0] >= self.pipe[1]:
            raise ValueError("pipe is [inner radius, outer radius]")
        if self.walled and self.height:
            raise ValueError("a plate or a pipe takes no height")
        if self.ground and (self.mesh or self.semi_axes or self.height or self.walled):
            raise ValueError("the ground is meshed for you, and takes no mesh, semi_axes or height")
        if not self.ground and (wrong := {"surface", "water", "depth"} & self.model_fields_set):
            raise ValueError(f"{min(wrong)} goes with ground")
        if self.water is not None and self.surface is None:
            raise ValueError("water needs surface, which is its level")
        bodies = self.mesh, self.semi_axes, self.plate, self.pipe
        if not self.ground and sum(each is not None for each in bodies) != 1:
            raise ValueError("give either semi_axes or mesh, or plate, or pipe, or ground = true")
        if self.height is not None and len(self.semi_axes or ()) == 3:
            raise ValueError("height goes with a 2D outline")
        if self.mesh is not None and self.cell_size is not None and self.height is None:
            raise ValueError("cell_size goes with semi_axes: a mesh file is used as it is")
        return self


class ModelSection(Section):
    name: str
    background: dict[str, Annotated[Any, PlainValidator(_background)]] = Field(default_factory=dict)
    bounds: dict[str, Annotated[tuple[Limit, Limit], AfterValidator(_ordered)]] = Field(
        default_factory=dict
    )
    contrast: Literal["high"] | None = None
    refractive_index: Positive | None = None
    polarisation: Literal["TM", "TE"] | None = None
    speed: Positive | None = None
    count: Annotated[Any, PlainValidator(_count)] = None
    shape: Literal["round", "ellipse", "any"] = "any"
    values: dict[str, tuple[Number, ...]] = Field(default_factory=dict)
    cracks: Annotated[bool, Field(strict=True)] = False
    interfaces: Annotated[Whole, Field(ge=0, le=5)] | None = None


class FilterSection(Section):
    reciprocal: Annotated[Positive, Field(lt=1)] | None = None
    stacking: Annotated[Positive, Field(lt=1)] | None = None
    resistivity: Annotated[tuple[Limit, Limit], AfterValidator(_ordered)] | None = None


class DataSection(Section):
    file: str
    reference: str | None = None
    variable: Variable | None = None
    reference_variable: Variable | None = None
    frames: Frames = None
    reference_frames: Frames = None
    ignore: tuple[Annotated[Any, PlainValidator(_reading)], ...] = ()
    filter: FilterSection | None = None
    rate: Positive | None = None
    noise: Annotated[Positive, Field(lt=1)] | None = None
    _others: dict[str, list[str]] = PrivateAttr(default_factory=dict)

    def others(self, key: str) -> list[str]:
        """The rest of the list, if `file` or `reference` was one. That key holds its first."""
        return self._others.get(key, [])

    @property
    def files(self) -> list[str]:
        return [
            self.file,
            *self.others("file"),
            *filter(None, [self.reference]),
            *self.others("reference"),
        ]

    @property
    def ignored_numbers(self) -> list[int]:
        return [each for each in self.ignore if isinstance(each, int)]

    @model_validator(mode="wrap")
    @classmethod
    def _lists_of_files(cls, table: Any, handler: Any) -> Any:
        given = table if isinstance(table, dict) else {}
        lists = {
            key: given[key] for key in ("file", "reference") if isinstance(given.get(key), list)
        }
        for key, names in lists.items():
            if not names or not all(isinstance(each, str) for each in names):
                raise ValueError(f"{key} must be a file's name, or a list of them")
            if len(set(names)) < len(names) or (names[1:] and re.search(r"[*?]", "".join(names))):
                raise ValueError(f"a list in {key} names each file once, and holds no pattern")
        section = handler(table | {key: each[0] for key, each in lists.items()} if lists else table)
        section._others |= {key: each[1:] for key, each in lists.items()}
        return section


class LogSection(Section):
    x: Number
    y: Number | None = None
    file: str | None = None
    depths: tuple[Positive, ...] = ()
    error: Positive = 0.1

    @model_validator(mode="after")
    def _shows_something(self) -> "LogSection":
        if not (self.file or self.depths):
            raise ValueError("give a file of depths and resistivities, or the depths of interfaces")
        return self


class ProtocolSection(Section):
    drive: Annotated[Whole, Field(ge=1)] | None = None
    currents: str | None = None
    measure: Annotated[Whole, Field(ge=0)] | None = None
    rotate: Annotated[bool, Field(strict=True)] | None = None
    current: Positive | None = None
    array: Annotated[Any, PlainValidator(_arrays)] = None

    @model_validator(mode="after")
    def _one_drive(self) -> "ProtocolSection":
        if sum(each is not None for each in (self.drive, self.currents, self.array)) > 1:
            raise ValueError("give either drive or currents, or an array")
        return self


class ExperimentSection(Section):
    column: str | tuple[str, ...] | None = None
    flux: Load = None
    source: Load = None
    state: Load = None
    initial: Load = None

    @model_validator(mode="after")
    def _drives(self) -> "ExperimentSection":
        if all(each is None for each in (self.flux, self.source, self.state, self.initial)):
            raise ValueError("give a flux or a source, or a state")
        return self


class DirichletSection(Section):
    group: Variable | None = None
    where: Annotated[str, PlainValidator(_field)] | None = None
    value: Load = 0.0

    @model_validator(mode="after")
    def _one_part(self) -> "DirichletSection":
        if (self.group is None) == (self.where is None):
            raise ValueError("give either group or where")
        return self


class WallSection(Section):
    group: Variable | None = None
    where: Annotated[str, PlainValidator(_field)] | None = None
    unknown: Literal["loss", "transfer"] = "loss"
    transfer: Annotated[Number, Field(ge=0)] = 0.0
    limit: Positive | None = None


class KnownSection(Section):
    """A mesh's region; or a shape, whose keys are checked when it is built."""

    model_config = ConfigDict(extra="allow", frozen=True)

    region: Variable | None = None
    value: Number | None = None
    coefficient: str | None = None

    @model_validator(mode="after")
    def _one_place(self) -> "KnownSection":
        if (self.region is None) != bool(self.model_extra):
            raise ValueError("give either a mesh's region, or the keys of a shape")
        if self.region is None:
            try:
                self.as_shape()
            except ValidationError as error:
                first = error.errors()[0]
                raise ValueError(
                    f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
                ) from None
        return self

    def as_shape(self) -> Shape:
        return Shape(**(self.model_extra or {}), value=1.0)


class CrackSection(Section):
    points: Positions = None
    centre: tuple[Number, Number, Number] | None = None
    normal: tuple[Number, Number, Number] | None = None
    radius: Positive | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> "CrackSection":
        if self.model_fields_set not in ({"points"}, {"centre", "normal", "radius"}):
            raise ValueError("give points in 2D; or centre, normal and radius in 3D")
        return self


class OptodesSection(Section):
    sources: Positions = None
    detectors: Positions = None
    frequency: Annotated[Number, Field(ge=0)] | None = None


class AntennasSection(Section):
    sources: Annotated[Any, PlainValidator(_antennas)]
    receivers: Annotated[Any, PlainValidator(_antennas)]
    frequencies: tuple[Positive, ...] = ()


class ElectrodesSection(Section):
    count: Annotated[Whole, Field(ge=3, le=1024)] | None = None
    width: Positive | None = None
    first_angle: Number = 0.0
    clockwise: Annotated[bool, Field(strict=True)] = False
    positions: Positions = None
    level: Number | None = None
    height: Positive | None = None
    groups: tuple[Annotated[str, PlainValidator(_group)], ...] | None = None
    contact: Annotated[Any, PlainValidator(_contact)] = None
    exclude: tuple[Whole, ...] = ()
    spacing: Positive | None = None
    heights: Positions = None

    @model_validator(mode="after")
    def _one_layout(self) -> "ElectrodesSection":
        if self.groups and self.positions:
            raise ValueError("give one of count (a ring), positions or groups")
        if (self.groups or self.positions) and {"first_angle", "clockwise"} & self.model_fields_set:
            raise ValueError(
                "first_angle and clockwise belong to a ring, not to positions or groups"
            )
        return self


class SimulationSection(Section):
    noise: Annotated[Number, Field(ge=0)] = 0.0
    seed: Annotated[Whole, Field(ge=0)] = 0
    cell_size: Positive | None = None
    duration: Positive | None = None
    reference: Annotated[bool, Field(strict=True)] = True
    wear: Annotated[Any, PlainValidator(_field)] = None


class ReportSection(Section):
    title: str | None = None
    author: str | None = None
    remarks: str | None = None
    units: dict[str, str] = Field(default_factory=dict)


class ChestSection(Section):
    front: Literal["+x", "-x", "+y", "-y"]
    left: Literal["+x", "-x", "+y", "-y"]

    @model_validator(mode="after")
    def _at_right_angles(self) -> "ChestSection":
        if self.front[1] == self.left[1]:
            raise ValueError("front and left must lie along different axes")
        return self


class CaseFile(Section):
    format: Literal[1] = 1
    domain: DomainSection
    model: ModelSection
    data: DataSection | None = None
    experiments: tuple[ExperimentSection, ...] = ()
    electrodes: ElectrodesSection | None = None
    protocol: ProtocolSection = ProtocolSection()
    optodes: OptodesSection | None = None
    antennas: AntennasSection | None = None
    dirichlet: tuple[DirichletSection, ...] = ()
    wall: WallSection | None = None
    known: tuple[KnownSection, ...] = ()
    cracks: tuple[CrackSection, ...] = ()
    logs: tuple[LogSection, ...] = ()
    chest: ChestSection | None = None
    report: ReportSection | None = None
    method: Method = Method()
    inclusions: tuple[Shape, ...] = ()
    simulation: SimulationSection = SimulationSection()

    def columns(self, components: int = 1) -> list[str]:
        """Experiment after experiment: y1, y2 and so on; with components y1_1, y1_2 and so on."""
        names: list[str] = []
        for number, each in enumerate(self.experiments, start=1):
            column = each.column or f"y{number}"
            parts = (
                [column] if components == 1 else [f"{column}_{k + 1}" for k in range(components)]
            )
            names += parts if isinstance(column, str) else column  # type: ignore[arg-type]
        return names

    @model_validator(mode="before")
    @classmethod
    def _ground_has_electrodes(cls, document: Any) -> Any:
        domain = document.get("domain") if isinstance(document, dict) else None
        return (
            {"electrodes": {}} | document
            if isinstance(domain, dict) and domain.get("ground")
            else document
        )

    @model_validator(mode="after")
    def _one_layout(self) -> "CaseFile":
        if (section := self.electrodes) is None:
            return self
        if self.domain.ground:
            if wrong := section.model_fields_set - {
                "positions",
                "count",
                "spacing",
                "exclude",
                "heights",
            }:
                raise ValueError(
                    f"electrodes.{min(wrong)} does not go with the ground's point electrodes"
                )
        elif (section.width is None) != bool(section.groups):
            raise ValueError(
                "electrodes: a ring or positions need a width; groups have their own, and take none"
            )
        return self

    @model_validator(mode="after")
    def _keys_of_the_ground(self) -> "CaseFile":
        data, electrodes = self.data, self.electrodes
        given = {
            "electrodes.spacing": electrodes and electrodes.spacing and not self.domain.plate,
            "electrodes.heights": electrodes and electrodes.heights,
            "protocol.array": self.protocol.array,
            "model.interfaces": self.model.interfaces is not None,
            "[[logs]]": self.logs,
            "data.filter": data and data.filter,
            "a list of files": data and (data.others("file") or data.others("reference")),
        }
        if not self.domain.ground and (key := next((k for k in given if given[k]), None)):
            raise ValueError(f"{key} goes with domain.ground")
        if data and not electrodes and len(data.ignored_numbers) < len(data.ignore):
            raise ValueError("[a, b, m, n] in data.ignore goes with electrodes")
        return self

    @model_validator(mode="after")
    def _one_measurement(self) -> "CaseFile":
        if sum(map(bool, (self.experiments, self.electrodes, self.optodes, self.antennas))) != 1:
            raise ValueError(
                "give either [[experiments]], for readings on the boundary, or [electrodes], or "
                "[optodes], or [antennas]"
            )
        is_wave = self.model.name == "wave"
        if is_wave != bool(self.antennas) or is_wave != bool(self.model.speed):
            raise ValueError("the model 'wave', model.speed and [antennas] go together")
        if self.model.polarisation and not is_wave:
            raise ValueError("model.polarisation goes with the model 'wave'")
        if len({*self.columns(), "x", "y"}) < len(self.columns()) + 2:
            raise ValueError(
                "each of the [[experiments]] needs a column of its own, other than x and y"
            )
        given = (
            [each for each in (self.wall.group, self.wall.where) if each is not None]
            if self.wall
            else [0]
        )
        if len(given) > 1 or not (given or self.domain.walled):
            raise ValueError("wall: give either group or where")
        if self.chest and (not self.electrodes or self.domain.ground):
            raise ValueError("[chest] goes with [electrodes] on a closed body")
        if self.dirichlet and not self.experiments:
            raise ValueError("[[dirichlet]] goes with [[experiments]]")
        if self.protocol.model_fields_set and not self.electrodes:
            raise ValueError("[protocol] goes with [electrodes]")
        if self.electrodes and self.electrodes.level is not None and self.domain.height is None:
            raise ValueError("electrodes.level goes with domain.height")
        if (
            (self.experiments or self.antennas)
            and self.data
            and self.data.model_fields_set - {"file", "reference", "rate", "ignore", "noise"}
        ):
            raise ValueError("frames and variables go with [electrodes] or [optodes]")
        return self
