"""From a mesh, a model and data to a result."""

from collections.abc import Iterator, Sequence

from mpi4py import MPI  # noqa: F401

import dolfinx

from ..domains.geometry import Geometry
from ..errors import InputError, require
from ..findings.trust import mismatch
from ..models.base import Model
from ..problem.assumptions import Assumptions, Count, Roundness, Values
from ..problem.background import Background
from ..problem.knowledge import Known, Log, Wall
from ..problem.medium import Bounds, Contrast
from ..problem.method import Method
from ..sampling.cells import CellOperators
from ..sampling.loop import Callback, shown, steps
from ..sampling.pieces import Iterate, Pieces
from ..sensors.kinds import DATA_KINDS, Data, sensor_of
from ..support.parallel import anywhere
from .job import calibrated, prepared
from .result import Result
from .stretches import in_stretches


def reconstruct(
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    data: Data,
    *,
    background: Background | None = None,
    bounds: Bounds | None = None,
    contrast: Contrast = None,
    method: Method | None = None,
    count: Count = None,
    shape: Roundness = "any",
    values: Values | None = None,
    known: Sequence[Known] = (),
    cracks: bool = False,
    wall: Wall | None = None,
    noise: float | None = None,
    interfaces: int | None = None,
    logs: Sequence[Log] = (),
    pieces: Pieces | None = None,
    callback: Callback | None = None,
) -> Result:
    """Find the inclusions that explain `data`. Collective on the mesh's communicator.

    `background` maps a coefficient's name to a number, a formula, a function of (3, n) coordinates
    or a DOLFINx function. `bounds` maps it to the lowest and highest value that it may take; equal
    ones pin it. `contrast="high"` says that the objects are near-insulators or near-perfect
    conductors. `count` is the number of inclusions, or the least and the most; `shape` and `values`
    say what they may be like. `known` lists regions that are there. With `cracks`, thin insulating
    ones are sought too. With a `wall`, only that is sought. `noise` is the instrument's, relative,
    if it is known. In the ground, `interfaces` is the number of sharp boundaries between units, and
    `logs` are what boreholes showed. `pieces` replace parts of the sampling loop, and `callback` is
    given each of its iterations.

    If the fit fails, the `SolverError` has the sampled image as its `result`.
    """
    require(method, Method | None, "method", "a Method")
    require(pieces, Pieces | None, "pieces", "a Pieces")
    require(data, Data.__value__, "The data", DATA_KINDS)
    beliefs = count, shape, values or {}, known, cracks, wall, noise, interfaces, logs
    given = Assumptions(background or {}, bounds or {}, contrast, *beliefs)

    def invert(mesh: dolfinx.mesh.Mesh, data: Data) -> Result:
        with prepared(mesh, model, data, given, method or Method()) as job:
            return job.result(method or Method(), pieces or Pieces(), callback)

    if given.is_local and not (pieces or callback) and (stretches := sensor_of(data).stretches()):
        return in_stretches(
            Geometry(mesh, sensor_of(data).region),
            model,
            data,
            stretches,
            invert,
            is_counted=bool(interfaces),
        )
    return invert(mesh, data)


def iterate(
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    data: Data,
    *,
    background: Background | None = None,
    bounds: Bounds | None = None,
    method: Method | None = None,
    pieces: Pieces | None = None,
) -> Iterator[Iterate]:
    """Step through the sampling loop, until its stopping rule ends it. Nothing is fitted.

    The arguments are those of `reconstruct`. Every rank must take the same number of steps.
    """
    require(data, Data.__value__, "The data", DATA_KINDS)
    given, misfits = Assumptions(background or {}, bounds or {}), []
    with calibrated(Geometry(mesh, sensor_of(data).region), given, data, model) as problem:
        if cause := mismatch(problem):
            raise InputError(f"The readings do not fit this body and protocol. {cause}")
        cells = CellOperators(problem, method or Method(), pieces or Pieces(), problem)
        assert cells.pieces.stop is not None
        for step, _ in steps(cells):
            misfits.append(step.misfit)
            try:
                yield shown(problem, cells, step)
            except GeneratorExit:  # so that the solvers are freed
                return
            if anywhere(mesh.comm, bool(cells.pieces.stop(list(misfits)))):
                return
