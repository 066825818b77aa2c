"""The keys of a case file. docs/make_keys.py writes the manual's page from their descriptions."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError, model_validator

from ..domains.walled import Pipe, Plate
from ..problem.method import Method, Positive
from ..shapes.phantoms import Number, Shape
from .key_types import (
    Antennas,
    Arrays,
    Background,
    Contact,
    Count,
    Frames,
    Limits,
    Load,
    NumberOrFormula,
    Positions,
    Reading,
    Variable,
    Where,
    Whole,
)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class DomainSection(Section):
    """The body. Give one of `semi_axes`, `plate`, `pipe`, `mesh` and `ground`."""

    semi_axes: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    """Two lengths make an ellipse about the origin, and three make an ellipsoid."""
    plate: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    """The lengths `[length, thickness]`, or `[length, width, thickness]`, make a plate. It is
    centred on its last axis, along which it rises from 0 to its thickness.
    """
    pipe: tuple[Positive, Positive] | None = None
    """The lengths `[inner radius, outer radius]` make the cross-section of a pipe about the origin.
    """
    cell_size: Positive | None = None
    """This is the length of the cells' edges. By default it is 1/32 of the body's radius in 2D and
    1/12 in 3D, and somewhat more for a series, a tall body, or a ring of up to 24 electrodes with a
    reference. A plate or a pipe gets 12 cells through its thickness in 2D and 4 in 3D. The ground
    gets 4 between two electrodes on a line, and 2.5 on an area.
    """
    mesh: str | None = None
    """This names [a mesh file](own-mesh.md), which is used as it is."""
    height: Annotated[float, Field(gt=0, strict=True)] | None = None
    """This length makes a 2D outline a [tall body](own-data.md#tall-bodies) that rises from z = 0.
    Write `inf` for a very long one. Without it, a 2D body has its conductivities per unit depth.
    """
    unit: Annotated[str, Field(max_length=20)] | None = None
    """This names the unit of all lengths in the case and its result, such as `"m"`, `"mm"` or
    `"ft"`. Lengths in a file that states another unit are converted to it. The ground is in metres
    by default, modulated light is in millimetres, and other lengths have no named unit.
    """
    ground: Annotated[bool, Field(strict=True)] = False
    """With `true`, the body is [the ground](ground.md) under the electrodes, and it is meshed for
    you.
    """
    surface: Number | None = None
    """This is the height of the [water's level](survey-files.md#water), as a length. All ground
    that is lower is under water. By default there is no water.
    """
    water: Positive | None = None
    """This is the water's resistivity, in ohms times the unit of length. It needs `surface`. By
    default the water is imaged like the ground.
    """
    depth: Positive | None = None
    """This length is how far under the surface the image of the ground reaches. By default it
    reaches a quarter of the spread's width below the deepest electrode.
    """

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
    """The equation, and what you know of the body."""

    name: str
    """This picks one of the [models](method.md#models), such as `"conductivity"`, or [your
    own](own-model.md) as `"file.py:Name"`.
    """
    background: dict[str, Background] = Field(default_factory=dict)
    """This table gives each coefficient's value in the body without inclusions, in the
    coefficient's own unit. A value is a number, a [formula](case-file.md#formulas), a table of them
    by the mesh's regions, or the rows of a tensor. With electrodes or optodes an absent value is
    fitted. Otherwise it is the [model's default](method.md#models).
    """
    bounds: dict[str, Limits] = Field(default_factory=dict)
    """This table gives each coefficient's limits as `[low, high]`, in its own unit. By default they
    are its physical limits, so that an inclusion may lie above or below the background. Equal
    limits hold the coefficient at its background.
    """
    contrast: Literal["high"] | None = None
    """Write `"high"` if the objects are near-insulators or near-perfect conductors. By default
    nothing is assumed.
    """
    refractive_index: Positive | None = None
    """This is the body's refractive index, for [light](light.md). It is 1.33 by default."""
    polarisation: Literal["TM", "TE"] | None = None
    """For [waves](waves.md), this is `"TM"`, which is the default, or `"TE"`."""
    speed: Positive | None = None
    """For waves, this is their speed outside the objects, as a length times the unit of frequency.
    The model `wave` needs it.
    """
    count: Count = None
    """This is the number of inclusions, or its range as `[least, most]`. By default the readings
    decide. If they speak against your number, a warning says so.
    """
    shape: Literal["round", "ellipse", "any"] = "any"
    """The inclusions are taken to be `"round"`, each an `"ellipse"`, or of `"any"` shape. If the
    readings speak against that, a warning says so.
    """
    values: dict[str, tuple[Number, ...]] = Field(default_factory=dict)
    """This table lists, for each coefficient, the values that an inclusion may have, in the
    coefficient's own unit. By default any value is allowed. If the readings speak against yours, a
    warning says so.
    """
    cracks: Annotated[bool, Field(strict=True)] = False
    """With `true`, thin insulating [cracks](flaws.md) are sought too."""
    interfaces: Annotated[Whole, Field(ge=0, le=5)] | None = None
    """This is the number of sharp boundaries between the ground's units, such as the top of the
    bedrock, from 0 to 5. By default it is the most that any log shows, or else the readings decide.
    """


class FilterSection(Section):
    """[Limits](survey-files.md#leaving-readings-out) on the readings of the ground. By default
    there are none.
    """

    reciprocal: Annotated[Positive, Field(lt=1)] | None = None
    """A reading is left out, with its reciprocal, if their difference over their mean is larger
    than this fraction.
    """
    stacking: Annotated[Positive, Field(lt=1)] | None = None
    """A reading is left out if the relative error that its file states is larger than this
    fraction.
    """
    resistivity: Limits | None = None
    """A reading is left out if its apparent resistivity lies outside `[least, most]`, in ohms times
    the unit of length.
    """


class DataSection(Section):
    """The readings. A case that is only simulated or planned needs no such table."""

    file: str
    """This names the file of [readings](own-data.md#formats). A pattern such as `"run/*.eit"` takes
    one frame from each file. For the ground, a list names [several files of one
    survey](survey-files.md#several-files).
    """
    reference: str | None = None
    """This names the same readings of the body without inclusions, or of the ground at an earlier
    time. It takes a pattern or a list as `file` does. By default there is no reference.
    """
    variable: Variable | None = None
    """This picks what to read from a file that holds several things: an array by its name (`a.b` is
    a struct's field), a wavelength in nanometres, or a frequency as the file writes it. It is not
    needed if only one fits.
    """
    reference_variable: Variable | None = None
    """This picks the reference in the same way. Without `reference`, it is looked for in `file`."""
    frames: Frames = None
    """This picks one frame by its number from 1, or a range as `[first, last]`. By default all are
    taken. `idsm reconstruct` averages them, with a warning if they differ by more than noise, and
    `idsm track` follows them.
    """
    reference_frames: Frames = None
    """This picks the frames of the reference in the same way, or `"all"`, and they are averaged.
    Without a reference file or variable, they are frames of the data. By default all the frames of
    a reference file are taken.
    """
    ignore: tuple[Reading, ...] = ()
    """This lists readings to leave out, each by its number from 1 in the file's order, or by its
    electrodes as `[a, b, m, n]`. They play no part in the calibration or the fit, but they are
    predicted, which is a check that needs no truth.
    """
    filter: FilterSection | None = None
    rate: Positive | None = None
    """This is the number of frames in a second. By default it is the file's own rate, or else 1."""
    noise: Annotated[Positive, Field(lt=1)] | None = None
    """This is the instrument's noise, as a fraction of a reading, if you know it. The estimate of
    the noise starts from it. For a survey that is only planned, `idsm check` assumes it, or else
    0.005.
    """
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
    """What a borehole in [the ground](ground.md) showed. Give `file`, `depths` or both."""

    x: Number
    """This length is the borehole's place along the section."""
    y: Number | None = None
    """This length is its second coordinate, which only a survey on an area needs."""
    file: str | None = None
    """This names a table with a column `depth` under the surface, and a column `resistivity` or
    `conductivity`. Units in its header are converted. Without a header, its two columns are the
    depth and the resistivity.
    """
    depths: tuple[Positive, ...] = ()
    """These lengths are the depths of the interfaces that the borehole met, from the top down."""
    error: Positive = 0.1
    """This is the standard error of each resistivity and each depth of an interface, as a fraction
    of it.
    """

    @model_validator(mode="after")
    def _shows_something(self) -> "LogSection":
        if not (self.file or self.depths):
            raise ValueError("give a file of depths and resistivities, or the depths of interfaces")
        return self


class ProtocolSection(Section):
    """What [bare voltages](own-data.md#bare-voltages) mean, or which readings to simulate. Give at
    most one of `drive`, `currents` and `array`.
    """

    drive: Annotated[Whole, Field(ge=1)] | None = None
    """With `drive = n`, pattern k drives current in at electrode k and out at electrode k + n. A
    simulation takes 1 by default, which is the adjacent protocol.
    """
    currents: str | None = None
    """This names a table, or an array as `"file.mat:variable"`, with each pattern's current on
    every electrode. A single column runs pattern after pattern.
    """
    measure: Annotated[Whole, Field(ge=0)] | None = None
    """With `measure = n`, reading j is the potential of electrode j less that of electrode j + n.
    With 0, each electrode is read against a common ground. By default it equals `drive`.
    """
    rotate: Annotated[bool, Field(strict=True)] | None = None
    """Write `true` if the readings of pattern k start at electrode k. By default they start at
    electrode 1, unless the file's format says otherwise.
    """
    current: Positive | None = None
    """This is the drive's amplitude, in amperes if the voltages are in volts. It scales `currents`,
    and replaces a file's own record. By default it is that record, or else 1.
    """
    array: Arrays = None
    """This names the [array](survey-files.md#planning-a-survey) of a planned line on the ground:
    `"wenner"`, `"schlumberger"`, `"dipole-dipole"`, `"pole-dipole"` or `"gradient"`. `idsm check`
    compares those of a list, and `idsm simulate` takes them all. By default Wenner and
    dipole–dipole readings are taken together.
    """

    @model_validator(mode="after")
    def _one_drive(self) -> "ProtocolSection":
        if sum(each is not None for each in (self.drive, self.currents, self.array)) > 1:
            raise ValueError("give either drive or currents, or an array")
        return self


class ExperimentSection(Section):
    """One load on the body, for [readings at points](own-data.md#readings-at-points). Each load is
    a number or a [formula](case-file.md#formulas), or a list with one for each of the model's
    components.
    """

    column: str | tuple[str, ...] | None = None
    """This names the experiment's column in the table of readings, or lists one for each component.
    By default the columns are `y1`, `y2` and so on.
    """
    flux: Load = None
    """This is the flux through the boundary, per unit of its length or area. It is positive where
    it enters the body, and zero by default.
    """
    source: Load = None
    """This is the source inside the body, per unit of its area or volume. It is zero by default."""
    state: Load = None
    """This [prescribes the state](own-model.md#dirichlet-conditions) on the boundary, and the
    readings are then fluxes. By default the state is free.
    """
    initial: Load = None
    """This is the first state of a model with time. It is zero by default."""

    @model_validator(mode="after")
    def _drives(self) -> "ExperimentSection":
        if all(each is None for each in (self.flux, self.source, self.state, self.initial)):
            raise ValueError("give a flux or a source, or a state")
        return self


class DirichletSection(Section):
    """A part of the boundary on which the state is held. Give either `group` or `where`."""

    group: Variable | None = None
    """This picks a group of the mesh's boundary facets, by its name or number."""
    where: Where | None = None
    """This formula is positive on that part of the boundary."""
    value: Load = 0.0
    """The state is held at this number or formula, in the unit of the readings."""

    @model_validator(mode="after")
    def _one_part(self) -> "DirichletSection":
        if (self.group is None) == (self.where is None):
            raise ValueError("give either group or where")
        return self


class WallSection(Section):
    """A [hidden wall](flaws.md), which is then all that is sought. Give `group` or `where`; a plate
    or a pipe needs neither.
    """

    group: Variable | None = None
    """This picks a group of the mesh's boundary facets, by its name or number."""
    where: Where | None = None
    """This formula is positive on the wall. By default the wall is a plate's underside, or a pipe's
    inside.
    """
    unknown: Literal["loss", "transfer"] = "loss"
    """With `"loss"`, the unknown is how far the wall has receded. With `"transfer"`, it is the
    coefficient h in σ ∂y/∂n + h y = 0.
    """
    transfer: Annotated[Number, Field(ge=0)] = 0.0
    """This is h of the sound wall, in the unit of conductivity over that of length."""
    limit: Positive | None = None
    """This length is the least thickness that is allowed. The result then says whether the wall
    passes. By default it is not judged.
    """


class KnownSection(Section):
    """A region that you know to be there, such as a pipe. It gets no row in the result. Give
    `region`, or a shape by the keys `shape`, `centre`, `half_widths`, `vertices` and `angle` of
    `[[inclusions]]`.
    """

    model_config = ConfigDict(extra="allow", frozen=True)

    region: Variable | None = None
    """This picks a region of the mesh, by its name or number."""
    value: Number | None = None
    """This is the coefficient's value in the region, in its own unit. By default it is fitted."""
    coefficient: str | None = None
    """This names the coefficient that differs there. It may be left out if the model has only one
    to reconstruct.
    """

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
    """A true crack, which only a simulation reads. Give `points` in 2D, and the other three keys in
    3D.
    """

    points: Positions = None
    """The crack runs through these positions."""
    centre: tuple[Number, Number, Number] | None = None
    """This position is the centre of a round, flat crack."""
    normal: tuple[Number, Number, Number] | None = None
    """This direction is at right angles to it."""
    radius: Positive | None = None
    """This length is its radius."""

    @model_validator(mode="after")
    def _one_shape(self) -> "CrackSection":
        if self.model_fields_set not in ({"points"}, {"centre", "normal", "radius"}):
            raise ValueError("give points in 2D; or centre, normal and radius in 3D")
        return self


class OptodesSection(Section):
    """The sources and detectors of [light](light.md)."""

    sources: Positions = None
    """These are the sources' positions on the boundary, as a list or as the name of a file. By
    default they come from the file of readings.
    """
    detectors: Positions = None
    """These are the detectors' positions, given in the same way."""
    frequency: Annotated[Number, Field(ge=0)] | None = None
    """This is the frequency of modulation, in hertz. By default it is the file's own, or else 0 for
    steady light.
    """


class AntennasSection(Section):
    """The sources and receivers of [waves](waves.md)."""

    sources: Antennas
    """These are the sources' positions, as a list, as the name of a file, or as `{ count, radius }`
    for a ring that starts on the x axis.
    """
    receivers: Antennas
    """These are the receivers' positions, given in the same way."""
    frequencies: tuple[Positive, ...] = ()
    """These are the frequencies to simulate or to plan for, in the unit that goes with
    `model.speed`. Measured readings bring their own.
    """


class ElectrodesSection(Section):
    """The electrodes, which are numbered from 1. Give a ring by `count`, or else `positions` or
    `groups`. Those of the ground are points, and take only `positions`, `count`, `spacing`,
    `heights` and `exclude`.
    """

    count: Annotated[Whole, Field(ge=3, le=1024)] | None = None
    """This is the number of electrodes. They are spaced evenly round a 2D outline or a pipe, or in
    a row on a plate or on the ground. By default they are counted from `positions`, `groups` or the
    file of readings.
    """
    width: Positive | None = None
    """This length is each electrode's width along the boundary. A ring and `positions` need it,
    except in the ground.
    """
    first_angle: Number = 0.0
    """This is the direction of a ring's electrode 1, in degrees anticlockwise from the x axis."""
    clockwise: Annotated[bool, Field(strict=True)] = False
    """Write `true` if a ring's numbers rise clockwise."""
    positions: Positions = None
    """These are the electrodes' centres [on any mesh](own-mesh.md#electrodes) or [in the
    ground](survey-files.md#the-electrodes-places), as a list or as the name of a file. By default
    they come from the file of readings, if it has them.
    """
    level: Number | None = None
    """This length is the height of the ring in a tall body. By default the ring is half way up."""
    height: Positive | None = None
    """This length is each electrode's own height, in a tall body or on a 3D mesh. By default it
    equals `width`.
    """
    groups: tuple[Variable, ...] | None = None
    """These are groups of the mesh's boundary facets, by name or number, with one for each
    electrode in its order.
    """
    contact: Contact = None
    """This is the contact impedance, as one number or as a list with one for each electrode. Its
    unit is that of length over that of conductivity. By default it is fitted.
    """
    exclude: tuple[Whole, ...] = ()
    """Every reading that uses one of these electrodes is left out."""
    spacing: Positive | None = None
    """This length is the distance between neighbours in a row. On the ground it is by default the
    file's own, or else 1 with a warning. On a plate the row by default spans its length.
    """
    heights: Positions = None
    """These are [points on the ground's surface](survey-files.md#heights) at any spacing, as a list
    or as the name of a file. Each has x and the height, or x, y and the height. By default the
    surface passes through the electrodes.
    """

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
    """How readings are simulated. A reconstruction never reads this table."""

    noise: Annotated[Number, Field(ge=0)] = 0.0
    """This fraction scales the noise. Each reading changes by up to that share of the inclusions'
    effect on it, uniformly at random. In a model with time, it changes by up to that share of
    itself.
    """
    seed: Annotated[Whole, Field(ge=0)] = 0
    """This number seeds the random noise."""
    cell_size: Positive | None = None
    """This length is that of the cells' edges in the simulation. By default it is half of
    `domain.cell_size`, and a mesh file is refined once.
    """
    duration: Positive | None = None
    """This time, in seconds, makes a series that lasts so long. By default there is a single
    measurement, but a model with time needs a duration.
    """
    reference: Annotated[bool, Field(strict=True)] = True
    """With `false`, no reference is written beside the readings, as on a survey of the ground.
    Readings at points and of a chest never get one.
    """
    wear: NumberOrFormula = None
    """This number or formula is the true profile of a hidden wall: its loss as a length, or its
    transfer coefficient. By default the wall is sound.
    """


class ReportSection(Section):
    """What the report says besides the result. All of it is plain text."""

    title: str | None = None
    """This is the report's title. By default it has a general one."""
    author: str | None = None
    """This names who made the report. By default nobody is named."""
    remarks: str | None = None
    """These remarks are printed in the report. By default there are none."""
    units: dict[str, str] = Field(default_factory=dict)
    """This table names the unit in which each coefficient is labelled. Nothing is converted. By
    default a unit is shown only where the case implies it.
    """


class ChestSection(Section):
    """Which way a chest faces. `idsm track` then needs no reference, and measures each breath."""

    front: Literal["+x", "-x", "+y", "-y"]
    """This is the direction of the breastbone: `"+x"`, `"-x"`, `"+y"` or `"-y"`."""
    left: Literal["+x", "-x", "+y", "-y"]
    """This is the direction of the patient's left side, along the other axis: `"+x"`, `"-x"`,
    `"+y"` or `"-y"`.
    """

    @model_validator(mode="after")
    def _at_right_angles(self) -> "ChestSection":
        if self.front[1] == self.left[1]:
            raise ValueError("front and left must lie along different axes")
        return self


class CaseFile(Section):
    """A case needs `[domain]` and `[model]`, and one of `[[experiments]]`, `[electrodes]`,
    `[optodes]` and `[antennas]`. The ground may leave out `[electrodes]`.
    """

    _planned_noise: float | None = PrivateAttr(None)
    format: Literal[1] = 1
    """This is the version of the case file's format, which is 1."""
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

    @model_validator(mode="wrap")
    @classmethod
    def _planned(cls, document: Any, handler: Any) -> "CaseFile":
        """A plan has no readings, but may say how noisy they will be."""
        data = document.get("data") if isinstance(document, dict) else None
        if not (isinstance(data, dict) and set(data) == {"noise"}):
            return handler(document)
        noise = handler(document | {"data": data | {"file": "none"}}).data.noise
        file = handler({key: each for key, each in document.items() if key != "data"})
        file._planned_noise = noise
        return file

    @property
    def planned_noise(self) -> float | None:
        return self._planned_noise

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


# Two tables are classes of the Python interface too. These are their words for a case file.
DESCRIPTIONS: dict[type[BaseModel], dict[str, str]] = {
    Method: {
        "": "The choices of method, whose symbols [the method's page](method.md) "
        "explains. Without this table everything is automatic.",
        "name": 'This picks the iterative method, `"idsm"`, or the classical one-step '
        'method, `"dsm"`.',
        "update": 'This picks the low-rank correction of the resolver: `"bfg"` or `"dfp"`.',
        "iterations": "The sampling runs exactly this many iterations. By default it stops by "
        "itself.",
        "keep": "The images of these iterations, such as `[1, 6, 11]`, are saved in the result.",
        "refine": "With `false`, the run stops at the sampled image, and fits no "
        'inclusions. By default it is `true`, except after `"dsm"`.',
        "alpha": "This is the regularisation parameter α. By default it is chosen automatically.",
        "weight": 'This picks the first weight R₀: a power of the `"distance"` from the '
        'boundary, or one from the `"fundamental"` solution.',
        "power": "This is the exponent p of that weight. By default it is chosen automatically.",
        "gain": "This table gives the paper's factor W for each coefficient, and selects "
        "the paper's own loop. By default the size of the first step is chosen "
        "automatically.",
        "projection": 'This picks how each iterate is kept within its bounds: `"box"` or '
        '`"relaxed"`.',
        "segment": "This time is the length of a frame, for a model with time. By default it"
        " is about a tenth of the body's squared radius over its conductivity.",
        "gamma": "This is the order γ of the classical method's norm on the boundary.",
    },
    Shape: {
        "": "A true inclusion, which only a simulation reads.",
        "coefficient": "This names the coefficient that the inclusion changes. It may be left "
        "out if the model has only one to reconstruct.",
        "shape": 'The inclusion is an `"ellipse"` or a `"box"`, or in 2D a `"polygon"`.',
        "centre": "This position is its centre.",
        "half_widths": "These lengths are its half widths along the axes. An ellipse and a box "
        "need them.",
        "vertices": "These are a polygon's corners, as positions counted from `centre`.",
        "angle": "The shape is turned about the z axis by this angle, in degrees.",
        "value": "This is the coefficient's value inside it, in the coefficient's own unit.",
        "path": "These formulas in the time `t` are added to `centre`. By default it does"
        " not move.",
        "growth": "These formulas in `t` are added to `half_widths`. While a half width is "
        "not positive, the inclusion is absent. By default it keeps its size.",
        "fading": "This formula in `t` is added to `value`. By default it keeps its value.",
    },
}
