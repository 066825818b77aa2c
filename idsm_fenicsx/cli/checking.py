"""Read all of a case and say what was understood, without solving."""

from pathlib import Path

import numpy as np

from ..calibration.electrodes import FITTED
from ..cases.case import Case
from ..domains.geometry import Geometry
from ..errors import SetupError
from ..outputs.drawing import draw
from ..outputs.panels import Panel
from ..problem import checked_equations, fits_background, span
from ..result import Result, gathered
from ..sensors.data import BoundaryData
from ..sensors.electrodes.model import ElectrodeModel
from ..sensors.points.model import PointSensors
from ..support.parallel import on_root
from ..support.reporting import warn


def check_case(case: Case, picture: Path | None) -> str:
    """A description of the case. The picture shows the body with its sensors. Collective."""
    data, section = case.data, case.file.model
    with case.reading():
        geometry = Geometry(case.mesh)
        equations = checked_equations(geometry, case.model, data, case.background, section.bounds)
        if isinstance(data, BoundaryData):
            with PointSensors(equations, data).layout:
                sensors = {"points": data.points}
            present = np.isfinite(data.values)
            readings = f"{present.sum()} at {len(data.points)} points, from {len(data.experiments)} experiment(s)"
            readings += f"; {(~present).sum()} missing" * (not present.all())
        else:
            model = ElectrodeModel(equations, data.electrodes, data.currents, data.weights)
            with model.layout:
                sensors = model.sensors()
            readings = (
                f"{len(data.voltages)} voltages on {sensors['used'].sum()} of {model.count} "
                "electrodes, each about "
                f"{model.width:.3g} wide; {model.patterns.shape[1]} independent current patterns"
            )
    extent = " × ".join(f"{each:.4g}" for each in np.ptp(geometry.surface.vertices, axis=0))
    lines = {
        "Body": f"{geometry.dim}D, {extent}, {geometry.cell_count:,} cells of size {geometry.cell_size:.3g}",
        "Model": f"{section.name}, {'linear' if equations.is_linear else 'nonlinear'}",
    }
    for each in case.model.coefficients:
        fitted = each.name == FITTED and fits_background(data, case.background)
        low, high = section.bounds.get(each.name, each.limits)
        sought = "known" if each.known else f"sought between {low:g} and {high:g}"
        lines[f"  {each.name}"] = (
            "background "
            f"{'to be fitted' if fitted else span(geometry, equations.background[each.name])}, "
            f"{sought}"
        )
    lines["Readings"] = readings
    lines["Reference"] = (
        "none"
        if data.reference is None
        else f"{np.isfinite(data.reference).sum()} matching readings"
    )
    chosen = case.method.model_dump(exclude_defaults=True)
    lines["Method"] = ", ".join(f"{key} = {value}" for key, value in chosen.items()) or "automatic"
    if picture is not None:
        summary = {"coefficients": equations.names, "sensors": sensors, "settings": {"domain": {}}}
        whole = gathered(Result(case.mesh, {}, [], summary))
        panels = [[Panel(whole, None, "Body and sensors", "body")]] if whole else []
        try:
            on_root(geometry.comm, lambda: draw(panels, picture))
            lines["Picture"] = str(picture)
        except SetupError as error:
            warn(str(error))
    width = max(map(len, lines)) + 2
    return "\n".join(
        [
            *(f"{key + ':':<{width}}{text}" for key, text in lines.items()),
            "The case can be reconstructed.",
        ]
    )
