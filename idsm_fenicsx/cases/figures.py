"""The five figures of Ito, Jin, Wang and Zou, from the examples' case files.

The scripts in demos/ draw the same ones through the public interface.
"""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..outputs.folder import STAMPS, check_destination
from ..runs.result import Result, plot_grid
from ..runs.simulation import simulate
from ..sensors.points.data import BoundaryData
from ..support.parallel import on_root
from ..support.reporting import inform, muted
from .case import Case

EXAMPLES = Path(__file__).parent.with_name("examples")
CELL_SIZE = 0.02  # so that single cells do not show in print
POINTS = 1000  # with half as many, their noise often hides an inclusion at figure 3's small α
WIDTH, ROW = 6.5, 1.4  # inches: a journal's line, and a row of panels
SMALL_ALPHA = {"method.alpha": 1e-3, "method.iterations": 21, "method.keep": [1, 11, 21]}

# Each figure's example, and its variants: their mark in TeX, and the keys that they change.
FIGURES: dict[int, tuple[str, dict[str, dict[str, Any]]]] = {
    1: ("eit", {r"\varepsilon = 10\%": {}, r"\varepsilon = 30\%": {"simulation.noise": 0.3}}),
    2: ("conductivity-potential", {"": {}}),
    3: ("dot", {r"\alpha = 10^{-3}": SMALL_ALPHA, r"\alpha = 1": {}}),
    4: ("cardiac", {"": {}}),
    5: ("nonsmooth", {"": {}}),
}

type Row = list[tuple[Result, str, str]]


def paper_figure(number: int, path: str | PathLike[str]) -> None:
    """Compute that figure, and draw it to a PDF, SVG or PNG file. Collective."""
    if number not in FIGURES:
        raise InputError(f"The paper's figures are numbered from 1 to {len(FIGURES)}.")
    if (path := Path(path)).suffix.lower() not in STAMPS:
        raise InputError(f"{path}: a picture's name must end in .png, .pdf or .svg.")
    example, variants = FIGURES[number]
    keys = {"domain.cell_size": CELL_SIZE, "method.refine": False}
    cases = {mark: Case(EXAMPLES / f"{example}.toml", keys | own) for mark, own in variants.items()}
    on_root(
        next(iter(cases.values())).comm, lambda: check_destination(path.parent, [path.name], [])
    )
    inform(f"Computing figure {number}, of the example '{example}'.")
    with muted():  # each run would warn that nothing is fitted, and the paper fits nothing
        labelled = [row for mark, case in cases.items() for row in _rows(case, mark)]
    labels, rows = zip(*labelled, strict=True)
    plot_grid(rows, path, size=(WIDTH, ROW * len(rows)), robust=True, labels=labels, dpi=300)


def _rows(case: Case, mark: str) -> Iterator[tuple[str, Row]]:
    """For each coefficient, BFG above DFP, with their labels."""
    data, results = _readings(case), {}
    for update in ("bfg", "dfp"):
        case.method = case.method.model_copy(update={"update": update})
        results[update.upper()] = case.reconstruct(data).with_truth(case.inclusions)
    for name in results["BFG"].summary["coefficients"]:
        for update, result in results.items():
            label = r",\ ".join(filter(None, [rf"\mathrm{{{update}}}", mark]))
            yield f"${label}$", [(result, f"{name}_k{k}", f"$k = {k}$") for k in case.method.keep]


def _readings(case: Case) -> BoundaryData:
    body, usual = case.simulation_plan()
    angles = np.linspace(0, 2 * np.pi, POINTS, endpoint=False)
    points = np.column_stack([np.cos(angles), np.sin(angles)]) * case.file.domain.semi_axes
    plan = BoundaryData(points, usual.experiments)
    return simulate(body.mesh, case.model, plan, case.inclusions, noise=case.file.simulation.noise)
