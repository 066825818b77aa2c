"""What a picture shows. This much needs no VTK."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .snapshot import Snapshot

MOST_SLICES = 3
MOST_COLUMNS = 6


@dataclass(frozen=True)
class Panel:
    """One view of a result.

    In 3D, `plane` is the axis that a slice is normal to and its place on that axis.
    """

    snapshot: Snapshot
    array: str | None
    title: str
    view: Literal["image", "outlined", "inclusions", "body"] = "image"
    plane: tuple[int, float] | None = None

    @property
    def coefficient(self) -> str:
        names: list[str] = self.snapshot.summary["coefficients"]
        return max(
            (name for name in names if (self.array or "").startswith(name)),
            key=len,
            default=names[0],
        )


def overview(snapshot: Snapshot) -> list[list[Panel]]:
    """A row for each coefficient: the kept iterates, the sampled image under the outlines, and the
    inclusions.
    """
    summary, rows = snapshot.summary, []
    for name in summary.get("blind_radius") or summary["coefficients"]:
        planes: list[tuple[int, float] | None] = [*slices(snapshot, name)] or [None]
        kept = sorted(
            k
            for k in set(summary["settings"]["method"]["keep"])
            if f"{name}_k{k}" in snapshot.arrays
        )
        row = [Panel(snapshot, f"{name}_k{k}", f"Iteration {k}", plane=planes[0]) for k in kept]
        array, title = (
            ("index", "Classical index")
            if "index" in snapshot.arrays
            else (f"{name}_sampled", "Sampled image")
        )
        row += [Panel(snapshot, array, title, "outlined", plane) for plane in planes]
        is_fitted = summary["settings"]["method"]["refine"]
        if is_fitted and summary.get("verdict") == "field":
            row += [Panel(snapshot, name, "Fitted field", "outlined", plane) for plane in planes]
        if is_fitted or snapshot.dim == 3:
            count = sum(each.coefficient == name for each in snapshot.inclusions)
            noun = "region" if summary.get("verdict") == "field" else "inclusion"
            title = f"{count} {noun}{'s' * (count > 1)}" if count else f"No {noun} found"
            row.append(Panel(snapshot, name, title, "inclusions"))
        rows += [row[start : start + MOST_COLUMNS] for start in range(0, len(row), MOST_COLUMNS)]
    return rows


def slices(snapshot: Snapshot, coefficient: str) -> list[tuple[int, float]]:
    """In 3D, planes through the largest inclusions, and one across them."""
    if snapshot.dim == 2:
        return []
    centres = [each.centroid for each in snapshot.inclusions if each.coefficient == coefficient]
    centres = centres or [tuple((snapshot.points.min(axis=0) + snapshot.points.max(axis=0)) / 2)]
    planes: list[tuple[int, float]] = []
    for *_, height in centres:
        if all(abs(height - other) > 0.08 * np.ptp(snapshot.points[:, 2]) for _, other in planes):
            planes.append((2, height))
    return [*planes[: MOST_SLICES - 1], (1, centres[0][1])]
