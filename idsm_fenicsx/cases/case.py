"""A case file, turned into the arguments of `reconstruct`, `track` and `simulate`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..errors import InputError, SolverError
from ..inputs.meshes.body import Body
from ..inputs.readings.recording import Recording
from ..inputs.text import require_file
from ..models.base import Model
from ..problem.assumptions import Assumptions
from ..problem.knowledge import Chest
from ..runs.reconstruction import reconstruct
from ..runs.result import Result
from ..runs.simulation import simulate
from ..sensors.kinds import Data
from ..sensors.points.data import TimedData
from ..sensors.waves.calibration import largest_cell
from ..shapes.chest import organs
from ..support.arrays import Array
from ..support.parallel import Comm, shared, together
from ..support.reporting import collected_warnings, inform
from . import measured, recorded
from .body import Sensors, build_assumptions, build_background, build_body, cell_size
from .case_file import read_case_file
from .files import beside, named_files, read_once
from .user_models import load_model

SIMULATION_REFINEMENT = 2


class Case:
    """A case file with `overrides` such as {"method.iterations": 5}. All is collective on `comm`.

    The mesh and the readings are loaded when first used. `mesh`, `model`, `data`, `method`,
    `inclusions`, `reconstruct`, `track` and `simulate` are public; the rest serves the commands.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        *,
        comm: Comm = MPI.COMM_WORLD,
    ) -> None:
        self.path, self.comm, self.warnings = Path(path), comm, list[str]()
        if self.path.is_dir():
            self.path /= "case.toml"
        self.folder, self.overrides = self.path.parent, dict(overrides or {})
        self.file, self.document = self.read(lambda: read_case_file(self.path, overrides or {}))
        self.method = self.file.method
        self.inclusions = list(self.file.inclusions)
        """The true inclusions, if the case is one to simulate. The inversion never sees them."""
        section, chest, outline = self.file.model, self.file.chest, self.file.domain.semi_axes
        if (
            chest
            and self.file.simulation.duration
            and not self.inclusions
            and len(outline or ()) == 2
        ):
            level = section.background.get("conductivity")
            axes = Chest(**chest.model_dump()).axes
            self.inclusions = organs(
                axes, outline or (), level if isinstance(level, int | float) else 1.0
            )
        with self.reading():
            self.model: Model = together(comm, lambda: load_model(section, self.folder))

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        return self.body.mesh

    @cached_property
    def data(self) -> Data | TimedData:
        """The readings, less those of excluded electrodes. Frames are averaged."""
        with self.reading():
            if self.file.data is None:
                raise InputError(
                    "'data.file' is missing. Add it, or make readings with 'idsm simulate'."
                )
            if self.sensors.waves is not None:
                if not self.has_readings:
                    require_file(beside(self.folder, self.file.data.file))
                return self.sensors.waves
            if self.file.experiments:
                return measured.at_points(self.file, self.folder, self.model, self.body)
            readings = self.readings
            return measured.from_readings(self.file, self.sensors, self.body, readings)

    def reconstruct(self, data: Data | None = None) -> Result:
        """Invert the case's readings, or others taken in the same way."""
        chosen, mesh, given = data or self.data, self.mesh, self.assumptions(self.body)
        inform(
            f"Reconstructing on {mesh.topology.index_map(mesh.topology.dim).size_global:,} cells."
        )
        of_inputs = list(self.warnings)
        try:
            with self.reading():
                if isinstance(chosen, TimedData):
                    raise InputError(
                        "This model has time. Follow its inclusions with 'idsm track'."
                    )
                result = reconstruct(
                    mesh, self.model, chosen, **given.keywords(), method=self.method
                )
        except SolverError as error:
            if error.result is not None:
                error.result = self.finished(error.result, of_inputs, None)
            raise
        finally:
            self.warnings = of_inputs
        is_filed = data is None and self.file.antennas is None
        if is_filed and not self.file.experiments:
            result.summary["notes"] += self.readings.description["notes"]
        return self.finished(result, of_inputs, self._rows if is_filed else None)

    def finished(self, result: Result, warnings: list[str], rows: Array | None) -> Result:
        """With what the case file said, and with its readings in the file's order of `rows`."""
        summary = self.annotated(
            result.summary, warnings, self.body, cell_size(self.file, self.sensors)
        )
        table = {} if rows is None else {"readings": _as_in_file(result.tables["readings"], rows)}
        if rows is not None and self.sensors.ground:
            table["readings"] = self._with_reasons(table["readings"])
        return replace(result, summary=summary, tables=result.tables | table)

    def _with_reasons(self, table: dict[str, Array]) -> dict[str, Array]:
        """The fit never saw some readings, and does not know why others were kept from it."""
        sensors = self.sensors
        readings = vars(self).get("readings") or self.read(
            lambda: recorded.read_readings(
                self.file, self.folder, sensors, self.recording, averaged=False
            )
        )
        reasons = np.where(readings.reasons == "", table["reason"], readings.reasons)
        return (
            table
            | dict(zip("abmn", readings.numbers.T, strict=True))
            | {"reason": reasons.astype(str)}
        )

    def track(self, folder: str | PathLike[str], *, picture: bool = True) -> dict[str, Any]:
        """Follow the inclusions through the frames, or through time.

        Returns the series' summary.
        """
        from .series import track_case

        return track_case(self, Path(folder), picture=picture)

    def simulate(self) -> Any:
        """Readings of the case's inclusions, on a finer mesh than the one that would invert them.

        If data.file exists, its points or its protocol are used.
        """
        return self.simulate_frames([0.0])[0]

    def simulate_frames(self, times: Iterable[float]) -> list[Any]:
        noise, seed, frames = self.file.simulation.noise, self.file.simulation.seed, []
        with self.reading():
            body, plan = self.simulation_plan()
            inform(
                "Simulating on "
                f"{body.mesh.topology.index_map(body.mesh.topology.dim).size_global:,} cells."
            )
            run = partial(
                simulate,
                body.mesh,
                self.model,
                plan,
                background=build_background(self.file, body),
                noise=noise,
                cracks=[
                    each.points or (each.centre, each.normal, each.radius)
                    for each in self.file.cracks
                ],
                wall=self.assumptions(body).wall,
                wear=self.file.simulation.wear,
            )
            for index, time in enumerate(times):
                still = [shape for each in self.inclusions if (shape := each.at(time))]
                frames.append(
                    run(self.inclusions if self.model.has_time else still, seed=seed + index)
                )
        return frames

    @property
    def frame_times(self) -> Array:
        """Those of a simulated recording; a single one, unless simulation.duration is given."""
        duration, rate = (
            self.file.simulation.duration,
            (self.file.data and self.file.data.rate) or 1.0,
        )
        count = 1 if duration is None or self.file.experiments else max(round(duration * rate), 1)
        return np.arange(count) / rate

    def simulation_plan(self) -> tuple[Body, Any]:
        size, wanted = cell_size(self.file, self.sensors), self.file.simulation.cell_size
        if size is None and wanted is not None and self.file.domain.height is None:
            raise InputError(
                "simulation.cell_size goes with domain.semi_axes: a mesh file is refined once."
            )
        finer = wanted or (size and size / SIMULATION_REFINEMENT)
        if finer and not wanted and (waves := self.sensors.waves):
            finer = min(finer, largest_cell(waves.frequencies.max(), self.file.model.speed or 1))
        body = self.body_of_size(finer) if finer else self.body.refined()
        return body, self.plan(body)

    def plan(self, body: Body) -> Any:
        """The case's readings if they exist, or else those that a simulation would take."""
        if self.has_readings:
            return self.data
        return self.sensors.waves or measured.default_plan(
            self.file, self.folder, self.model, self.sensors, body, self.comm
        )

    @property
    def has_readings(self) -> bool:
        data = self.file.data
        return data is not None and ("*" in data.file or beside(self.folder, data.file).exists())

    @property
    def inputs(self) -> list[Path]:
        """Every file that the case names, and the case file itself."""
        return [self.path, *named_files(self.file, self.folder)]

    @cached_property
    def sensors(self) -> Sensors:
        return self.read(lambda: recorded.find_sensors(self.file, self.folder))

    @cached_property
    def body(self) -> Body:
        return self.body_of_size(cell_size(self.file, self.sensors))

    @cached_property
    def recording(self) -> Recording:
        """Only rank 0 may ask for it, once `sensors` are known."""
        return recorded.open_data(self.file, self.folder, self.sensors)

    @cached_property
    def readings(self) -> recorded.Readings:
        sensors = self.sensors
        return self.read(
            lambda: recorded.read_readings(self.file, self.folder, sensors, self.recording)
        )

    @cached_property
    def _rows(self) -> Array:
        if not self.file.experiments:
            return self.readings.rows
        dim = self.mesh.topology.dim
        return shared(
            self.comm, lambda: measured.point_rows(self.file, self.folder, self.model, dim)
        )

    def body_of_size(self, size: float | None) -> Body:
        with self.reading():
            return build_body(self.file, self.folder, self.sensors, size, self.comm)

    def assumptions(self, body: Body) -> Assumptions:
        with self.reading():
            return build_assumptions(self.file, self.sensors, body)

    def annotated(
        self, summary: dict[str, Any], warnings: list[str], body: Body, size: float | None
    ) -> dict[str, Any]:
        """A run's summary, with what the case file said."""
        written = self.file.model_dump(mode="json", warnings=False)
        settings = {key: written[key] for key in ("data", "experiments")} | summary["settings"]
        settings["model"] = settings["model"] | {
            key: written["model"][key]
            for key in (
                "name",
                "count",
                "shape",
                "values",
                "cracks",
                "interfaces",
                "polarisation",
                "speed",
            )
        }
        own = {"cell_size": size, "z": body.height}
        settings["domain"] = settings["domain"] | written["domain"] | own
        for key in (
            "electrodes",
            "protocol",
            "optodes",
            "antennas",
            "dirichlet",
            "wall",
            "known",
            "logs",
            "report",
            "chest",
        ):
            if key in self.file.model_fields_set:
                settings[key] = written[key] | settings[key] if key in settings else written[key]
        return summary | {
            "settings": settings,
            "warnings": list(dict.fromkeys(warnings + summary["warnings"])),
            "data_files": self.file.data.files if self.file.data else [],
            "data_format": self._data_format(),
            "inputs": [str(path.resolve()) for path in self.inputs],
        }

    def _data_format(self) -> str:
        """Collective."""
        is_open = self.comm.rank == 0 and "recording" in vars(self)
        return self.comm.bcast(self.recording.first.format if is_open else "")

    def read[T](self, work: Callable[[], T]) -> T:
        with self.reading():
            return read_once(self.comm, work)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Name the case file in every error, and keep the warnings for the summary."""
        with collected_warnings() as warnings:
            try:
                yield
            except InputError as error:
                named = str(error).startswith(f"{self.path}")
                raise InputError(str(error) if named else f"{self.path}: {error}") from None
        self.warnings += [each for each in warnings if each not in self.warnings]


def _as_in_file(table: dict[str, Array], rows: Array) -> dict[str, Array]:
    """In the file's order, with the missing and the excluded readings too."""
    absent: dict[str, Any] = {"used": 0, "reason": ""}
    whole = {name: np.append(each, absent.get(name, np.nan))[rows] for name, each in table.items()}
    return whole | {"reading": np.arange(1, len(rows) + 1)}
