"""The keys of a case file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, model_validator

from ..method import Method, Positive
from ..shapes.phantoms import Number, Shape
from ..support.formulas import Formula

Whole = Annotated[int, Field(strict=True)]


def _field(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("must be a number, or a formula in quotes")
    Formula(str(value))
    return value


def _background(value: Any) -> Any:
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
        raise ValueError("must be a physical group's name or number")
    return str(value)


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError(
            f"{list(pair)} is in the wrong order: write [low, high], with low below high"
        )
    return pair


Load = Annotated[float | str, PlainValidator(_field)]
Limit = Annotated[float, Field(strict=True)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class DomainSection(Section):
    semi_axes: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    cell_size: Positive | None = None
    mesh: str | None = None

    @model_validator(mode="after")
    def _one_body(self) -> "DomainSection":
        if (self.mesh is None) == (self.semi_axes is None):
            raise ValueError("give either semi_axes or mesh")
        if self.mesh is not None and self.cell_size is not None:
            raise ValueError("cell_size goes with semi_axes: a mesh file is used as it is")
        return self


class ModelSection(Section):
    name: str
    background: dict[str, Annotated[Any, PlainValidator(_background)]] = Field(default_factory=dict)
    bounds: dict[str, Annotated[tuple[Limit, Limit], AfterValidator(_ordered)]] = Field(
        default_factory=dict
    )
    contrast: Literal["high"] | None = None


class DataSection(Section):
    file: str
    reference: str | None = None


class ExperimentSection(Section):
    column: str | None = None
    flux: Load | None = None
    source: Load | None = None

    @model_validator(mode="after")
    def _drives(self) -> "ExperimentSection":
        if self.flux is None and self.source is None:
            raise ValueError("give a flux or a source")
        return self


class ElectrodesSection(Section):
    count: Annotated[Whole, Field(ge=3, le=1024)] | None = None
    width: Positive | None = None
    first_angle: Number = 0.0
    clockwise: Annotated[bool, Field(strict=True)] = False
    positions: (
        tuple[Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)], ...] | None
    ) = None
    groups: tuple[Annotated[str, PlainValidator(_group)], ...] | None = None
    contact: Annotated[Any, PlainValidator(_contact)] = None
    exclude: tuple[Whole, ...] = ()

    @property
    def number(self) -> int:
        return len(self.groups or self.positions or ()) or self.count or 0

    @model_validator(mode="after")
    def _one_layout(self) -> "ElectrodesSection":
        if not self.number or (self.groups and self.positions):
            raise ValueError("give one of count (a ring), positions or groups")
        if self.count not in (None, self.number):
            raise ValueError(f"count is {self.count}, but {self.number} electrodes are listed")
        if (self.width is None) != bool(self.groups):
            raise ValueError(
                "a ring or positions need a width; groups have their own, and take none"
            )
        if (self.groups or self.positions) and {"first_angle", "clockwise"} & self.model_fields_set:
            raise ValueError(
                "first_angle and clockwise belong to a ring, not to positions or groups"
            )
        if len({len(each) for each in self.positions or ()}) > 1:
            raise ValueError("all positions need the same number of coordinates")
        if wrong := [each for each in self.exclude if not 1 <= each <= self.number]:
            raise ValueError(
                f"exclude names electrode {wrong[0]}, but they are numbered from 1 to {self.number}"
            )
        return self


class SimulationSection(Section):
    noise: Annotated[Number, Field(ge=0)] = 0.0
    seed: Annotated[Whole, Field(ge=0)] = 0
    cell_size: Positive | None = None


class CaseFile(Section):
    format: Literal[1] = 1
    domain: DomainSection
    model: ModelSection
    data: DataSection | None = None
    experiments: tuple[ExperimentSection, ...] = ()
    electrodes: ElectrodesSection | None = None
    method: Method = Method()
    inclusions: tuple[Shape, ...] = ()
    simulation: SimulationSection = SimulationSection()

    @property
    def columns(self) -> list[str]:
        return [
            each.column or f"y{number}" for number, each in enumerate(self.experiments, start=1)
        ]

    @model_validator(mode="after")
    def _one_measurement(self) -> "CaseFile":
        if bool(self.experiments) == (self.electrodes is not None):
            raise ValueError(
                "give either [[experiments]], for readings on the boundary, or [electrodes]"
            )
        if len({*self.columns, "x", "y"}) < len(self.columns) + 2:
            raise ValueError(
                "each of the [[experiments]] needs a column of its own, other than x and y"
            )
        return self
