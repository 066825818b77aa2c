"""What a run used, for its summary."""

from typing import Any

from ..problem.assumptions import Assumptions
from ..problem.medium import Medium
from ..problem.problem import Problem
from ..support.arrays import Array
from ..support.parallel import largest
from .inclusion import Findings


def medium_settings(medium: Medium, given: Assumptions, model_name: str) -> dict[str, Any]:
    """A background that was fitted is one number, its mean. Collective."""
    geometry, equations, background = medium.geometry, medium.equations, {}
    for name, values in equations.background.items():
        low, high = (
            sign * largest(geometry.comm, sign * values[geometry.imaged]) for sign in (-1, 1)
        )
        uneven: Any = [low, high] if name in given.background else float(geometry.average(values))
        background[name] = low if low == high else uneven
    bounds = {
        each.name: list(given.bounds.get(each.name, each.limits)) for each in equations.unknowns
    }
    return {
        "domain": {
            "dimension": geometry.dim,
            "radius": geometry.radius,
            "mean_cell_size": geometry.cell_size,
            "is_open": geometry.region.is_open,
        },
        "model": {
            "name": model_name,
            "background": background,
            "bounds": bounds,
            "contrast": medium.contrast,
        },
    }


def instrument_entries(problem: Problem) -> dict[str, Any]:
    calibration = problem.calibration
    found = {
        key: each for key, each in calibration.found.items() if key not in ("measured", "modelled")
    }
    return {
        "calibration": found,
        "notes": calibration.notes,
        "sensors": problem.measurement.sensors(),
    }


def cell_arrays(medium: Medium, findings: Findings, sampled: Array) -> dict[str, Array]:
    arrays = {}
    for row, (name, background) in enumerate(
        zip(medium.equations.names, medium.background, strict=True)
    ):
        arrays[name] = background + findings.change[row]
        arrays[f"{name}_sampled"] = background + sampled[row]
        arrays[f"{name}_class"] = findings.classes[row]
        arrays[f"{name}_fraction"] = findings.fractions[row]
        beneath = 0.0 if findings.beneath is None else findings.beneath[row]
        arrays[f"{name}_background"] = background + beneath
        if findings.errors is not None:
            arrays[f"{name}_error"] = findings.errors[row]
        if findings.probability is not None:
            arrays[f"{name}_probability"] = findings.probability[row]
        if findings.blind is not None:
            arrays[f"{name}_blind"] = findings.blind[row]
    return arrays
