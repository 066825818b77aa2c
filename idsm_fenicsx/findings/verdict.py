"""The second stage: fit sharp inclusions to the data, starting from the sampled image, and say how
well they fit.
"""

from dataclasses import replace

from ..fitting.field import smooth_evidence
from ..fitting.fit import Fitter
from ..fitting.search import search
from ..problem import Problem
from ..support.arrays import Array
from ..support.reporting import inform, warn
from .blobs import report
from .inclusion import Findings

SLOW_CELLS = 200_000
SMOOTH_MARGIN = 4.0
POOR_FIT = 3.0  # times the noise


def refine(problem: Problem, image: Array) -> Findings:
    """Collective."""
    if problem.geometry.cell_count > SLOW_CELLS:
        inform(
            "Fitting inclusions on so fine a mesh is slow. A coarser one, or method.refine = "
            "false, is much quicker."
        )
    fitter = Fitter(problem)
    best, misfit = search(fitter, image)
    if misfit > POOR_FIT:
        warn(
            f"The inclusions leave a misfit of {misfit:.1f} times the noise, so treat them with "
            "caution. "
            "Check the model, the background, the bounds and the body's shape."
        )
    if fitter.drifts:
        warn(
            "The readings differ from the model's by a common factor, which was allowed for. "
            "Check model.background."
        )
    smooth = (bool(best.scene.blobs) or misfit > POOR_FIT) and smooth_evidence(
        fitter
    ) < best.evidence - SMOOTH_MARGIN
    if smooth:
        warn(
            "A smooth variation explains the data better than inclusions do. Trust the sampled "
            "image, not the outlines."
        )
    details = {"misfit_over_noise": misfit, "smooth": smooth, "forward_solves": fitter.evaluations}
    return replace(
        report(best),
        details=details | {"noise": fitter.channels.noise, "wild_readings": fitter.channels.wild},
    )
