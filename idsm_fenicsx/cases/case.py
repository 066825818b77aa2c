"""A case file, turned into the arguments of `reconstruct` and `simulate`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..domains.ellipse import default_cell_size, ellipse
from ..domains.geometry import Geometry
from ..domains.ring import Ring
from ..errors import InputError
from ..inputs.meshes.body import Body, read_mesh
from ..inputs.readings import pairing as readings
from ..models.base import Model
from ..problem import Background
from ..reconstruction import reconstruct
from ..result import Result
from ..sensors.data import BoundaryData, Data, ElectrodeData, Experiment
from ..sensors.placement import Electrodes, Patches
from ..simulation import simulate
from ..support.arrays import Array
from ..support.parallel import Comm, shared, together
from ..support.reporting import collected_warnings, inform
from .case_file import read_case_file
from .user_models import load_model, model_file

SIMULATION_REFINEMENT = 2


class Case:
    """A case file with `overrides` such as {"method.iterations": 5}. Everything here is collective
    on `comm`.

    The mesh and the readings are loaded when first used. `mesh`, `model`, `data`, `method`,
    `inclusions`, `reconstruct` and `simulate` are public; the other attributes serve the command
    line.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        *,
        comm: Comm = MPI.COMM_WORLD,
    ) -> None:
        self.path, self._comm = Path(path), comm
        if self.path.is_dir():
            self.path /= "case.toml"
        with collected_warnings() as self._warnings:
            self.file, self.document = shared(
                comm, lambda: read_case_file(self.path, overrides or {})
            )
        self.method = self.file.method
        self.inclusions = list(self.file.inclusions)
        """The true inclusions, if the case is one to simulate. The inversion never sees them."""
        with self.reading():
            self.model: Model = together(
                comm, lambda: load_model(self.file.model.name, self.path.parent)
            )

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        return self._body.mesh

    @cached_property
    def background(self) -> Background:
        with self.reading():
            return self._background(self._body)

    @cached_property
    def data(self) -> Data:
        """The readings, less those of excluded electrodes."""
        with self.reading():
            if self.file.data is None:
                raise InputError(
                    "'data.file' is missing. Add it, or make readings with 'idsm simulate'."
                )
            if self.file.electrodes is None:
                dim = len(self.file.domain.semi_axes or ()) or self.mesh.topology.dim
                points, values, reference = shared(self._comm, lambda: self._read_points(dim))
                return BoundaryData(points, self._experiments, values, reference=reference)
            *columns, reference = shared(self._comm, self._read_voltages)
            return ElectrodeData(
                self._electrodes,
                *columns,
                reference=reference,
                contact=self.file.electrodes.contact,
            )

    def reconstruct(self, data: Data | None = None) -> Result:
        """Invert the case's readings, or others taken in the same way."""
        data, section = data or self.data, self.file.model
        body, background = self._body, self.background
        inform(
            "Reconstructing on "
            f"{body.mesh.topology.index_map(body.mesh.topology.dim).size_global:,} cells."
        )
        of_inputs = list(self._warnings)
        with self.reading():
            result = reconstruct(
                body.mesh,
                self.model,
                data,
                background=background,
                bounds=section.bounds,
                contrast=section.contrast,
                method=self.method,
            )
        settings, written = result.summary["settings"], self.file.model_dump(warnings=False)
        settings["model"]["name"] = section.name
        settings["domain"] |= written["domain"] | {"cell_size": self._cell_size, "z": body.height}
        settings |= {"data": written["data"], "experiments": written["experiments"]}
        if self.file.electrodes is not None:
            settings["electrodes"] = written["electrodes"] | settings["electrodes"]
        self._warnings = of_inputs
        result.summary["warnings"] = list(dict.fromkeys(of_inputs + result.summary["warnings"]))
        result.summary["inputs"] = [str(path.resolve()) for path in self.inputs]
        return result

    def simulate(self) -> Data:
        """Readings of the case's inclusions, on a finer mesh than the one that would invert them.

        If data.file exists, its points or its protocol are used. If not, every boundary vertex is
        read, or every pair of neighbouring electrodes that carries no current.
        """
        simulation, section = self.file.simulation, self.file.electrodes
        with self.reading():
            if self._cell_size is None and simulation.cell_size is not None:
                raise InputError(
                    "simulation.cell_size goes with domain.semi_axes: a mesh file is refined once."
                )
            if self._cell_size is None:
                body = self._body.refined()
            else:
                body = self._ellipse(
                    simulation.cell_size or self._cell_size / SIMULATION_REFINEMENT
                )
            plan: Any
            if self.file.data is not None and self.beside(self.file.data.file).exists():
                plan = replace(self.data, reference=None)
            elif section is None:
                plan = BoundaryData(Geometry(body.mesh).surface.vertices, self._experiments)
            else:
                plan = ElectrodeData(
                    self._electrodes, *adjacent_protocol(section.number), contact=section.contact
                )
            inform(
                "Simulating on "
                f"{body.mesh.topology.index_map(body.mesh.topology.dim).size_global:,} cells."
            )
            return simulate(
                body.mesh,
                self.model,
                plan,
                self.inclusions,
                background=self._background(body),
                noise=simulation.noise,
                seed=simulation.seed,
            )

    @property
    def inputs(self) -> list[Path]:
        """Every file that the case names, and the case file itself."""
        data = self.file.data
        names = [self.file.domain.mesh, data and data.file, data and data.reference]
        own_model = model_file(self.file.model.name, self.path.parent)
        return [
            self.path,
            *(self.beside(name) for name in names if name),
            *([own_model] if own_model else []),
        ]

    @cached_property
    def _body(self) -> Body:
        with self.reading():
            if self.file.domain.mesh is None:
                return self._ellipse(self._cell_size)
            return read_mesh(self.beside(self.file.domain.mesh), comm=self._comm)

    @property
    def _cell_size(self) -> float | None:
        domain = self.file.domain
        return domain.cell_size or (
            default_cell_size(domain.semi_axes) if domain.semi_axes else None
        )

    def _ellipse(self, cell_size: float | None) -> Body:
        section, semi_axes = self.file.electrodes, self.file.domain.semi_axes or ()
        ring = self._electrodes if section is not None and not section.groups else None
        ring = ring if isinstance(ring, Ring) and len(semi_axes) == 2 else None
        return Body(ellipse(semi_axes, cell_size=cell_size, electrodes=ring, comm=self._comm))

    @property
    def _experiments(self) -> list[Experiment]:
        return [Experiment(flux=each.flux, source=each.source) for each in self.file.experiments]

    @property
    def _electrodes(self) -> Electrodes:
        section = self.file.electrodes
        assert section is not None
        if section.width is None:
            return self._body.electrodes(section.groups or ())
        if section.positions:
            return Patches(section.positions, width=section.width)
        return Ring(
            count=section.number,
            width=section.width,
            first_angle=section.first_angle,
            clockwise=section.clockwise,
        )

    def _background(self, body: Body) -> Background:
        background = dict(self.file.model.background)
        for name, value in background.items():
            try:
                background[name] = body.by_region(value) if isinstance(value, dict) else value
            except InputError as error:
                raise InputError(f"model.background.{name}: {error}") from None
        return background

    def _read_points(self, dim: int) -> tuple[Array, Array, Array | None]:
        data, columns = self.file.data, self.file.columns
        assert data is not None
        points, values = readings.read_points(self.beside(data.file), dim, columns)
        if data.reference is None:
            return points, values, None
        return (
            points,
            values,
            readings.reference_at_points(self.beside(data.reference), points, columns),
        )

    def _read_voltages(self) -> tuple[Array, Array, Array, Array | None]:
        data, section = self.file.data, self.file.electrodes
        assert data is not None
        assert section is not None
        currents, weights, voltages = readings.read_voltages(self.beside(data.file), section.number)
        excluded = np.array(section.exclude, dtype=int) - 1
        kept = np.isfinite(voltages) & ~(
            currents[:, excluded].any(axis=1) | weights[:, excluded].any(axis=1)
        )
        if not kept.any():
            raise InputError(
                f"{data.file} has no readings left, once the missing and electrodes.exclude are "
                "dropped."
            )
        currents, weights, voltages = currents[kept], weights[kept], voltages[kept]
        if data.reference is None:
            return currents, weights, voltages, None
        return (
            currents,
            weights,
            voltages,
            readings.reference_voltages(self.beside(data.reference), currents, weights),
        )

    def beside(self, name: str) -> Path:
        return self.path.parent / Path(name.replace("\\", "/")).expanduser()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Name the case file in every error, and keep the warnings for the summary."""
        with collected_warnings() as warnings:
            try:
                yield
            except InputError as error:
                named = str(error).startswith(f"{self.path}: ")
                raise InputError(str(error) if named else f"{self.path}: {error}") from None
        self._warnings += [each for each in warnings if each not in self._warnings]


def adjacent_protocol(count: int) -> tuple[Array, Array]:
    """Unit currents and voltage readings between neighbours, on electrodes that carry no current."""
    pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    drive, read = np.nonzero(abs(pairs) @ abs(pairs).T == 0)
    return pairs[drive], pairs[read]
