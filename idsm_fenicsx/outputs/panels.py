"""What a picture shows. This much draws nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..errors import InputError, suggestion
from ..support.arrays import Array
from .snapshot import Snapshot
from .units import is_ground

MOST_SLICES = 3


@dataclass(frozen=True)
class Panel:
    """One view of a result: an array, the fitted shapes, or the body with its sensors.

    In 3D, `plane` is the axis that a slice is normal to and its place on that axis.
    """

    snapshot: Snapshot
    array: str | None
    title: str
    view: Literal["image", "answer", "body"] = "image"
    plane: tuple[int, float] | None = None

    @property
    def coefficient(self) -> str:
        names: list[str] = self.snapshot.summary["coefficients"]
        return max(
            (name for name in names if (self.array or "").startswith(name)),
            key=len,
            default=names[0],
        )

    @property
    def cell_sizes(self) -> Array:
        """In proportion to each cell's area or volume."""
        corners = self.snapshot.points[self.snapshot.cells, : self.snapshot.dim]
        return abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))

    @property
    def is_solid(self) -> bool:
        return self.snapshot.dim == 3 and self.plane is None

    @property
    def aspect(self) -> float:
        """Its width over its height."""
        sizes = np.delete(np.ptp(self.snapshot.points, axis=0), self.plane[0] if self.plane else 2)
        return 1.1 if self.is_solid else float(np.clip(sizes[0] / sizes[1], 0.5, 8))


type Rows = Sequence[Sequence[Panel]]


def overview(snapshot: Snapshot) -> list[list[Panel]]:
    """A row for each coefficient: the answer, and then the images that led to it."""
    summary, arrays, rows = snapshot.summary, snapshot.arrays, []
    method, names = (
        summary["settings"]["method"],
        list(summary.get("blind_radius") or summary["coefficients"]),
    )
    if "directions" in summary.get("sensors", {}):  # waves: a loss of nothing says nothing
        names = [name for name in names if np.ptp(arrays[name]) > 0] or names[:1]
    for name in names:
        planes: list[tuple[int, float] | None] = [*slices(snapshot, name)] or [None]
        row = [Panel(snapshot, name, _title(snapshot, name), "answer")]
        if is_ground(summary) and snapshot.dim == 2 and not method["keep"]:
            rows.append(row)
            continue
        if snapshot.dim == 3 and "wall" not in summary:
            row += [Panel(snapshot, name, "Section", "answer", plane) for plane in planes[-2:]]
        kept = [k for k in sorted(set(method["keep"])) if f"{name}_k{k}" in arrays]
        row += [Panel(snapshot, f"{name}_k{k}", f"Iteration {k}", plane=planes[0]) for k in kept]
        if "index" in arrays:
            row.append(Panel(snapshot, "index", "Classical index", plane=planes[0]))
        elif "crack_sampled" in arrays:
            row.append(Panel(snapshot, "crack_sampled", "Sampled tensor", plane=planes[0]))
        elif method["refine"] and summary["best_iteration"] not in kept and "wall" not in summary:
            row.append(Panel(snapshot, f"{name}_sampled", "Sampled image", plane=planes[0]))
        rows.append(row)
    return rows


def single(snapshot: Snapshot, array: str) -> Panel:
    """That array alone; or the answer, with its outlines. In 3D, a slice of it."""
    name = {"answer": snapshot.summary["coefficients"][0]}.get(array, array)
    name = "conductivity" if name == "resistivity" else name
    name = name if name in snapshot.arrays else f"{snapshot.summary['coefficients'][0]}_{name}"
    if name not in snapshot.arrays:
        raise InputError(f"The result has no array '{array}'. {suggestion(array, snapshot.arrays)}")
    is_answer = name in snapshot.summary["coefficients"]
    panel = Panel(
        snapshot,
        name,
        _title(snapshot, name) if is_answer else name,
        "answer" if is_answer else "image",
    )
    return replace(panel, plane=next(iter(slices(snapshot, panel.coefficient)), None))


def _title(snapshot: Snapshot, name: str) -> str:
    summary = snapshot.summary
    if "wall" in summary:
        return f"The wall's {summary['wall']['unknown']}"
    if summary.get("verdict") == "unexplained":
        return "No answer"
    if not summary["settings"]["method"]["refine"]:
        return "Sampled image"
    if is_ground(summary):
        return "Section" if snapshot.dim == 2 else "The ground"
    if summary.get("verdict") == "field":
        return "Fitted field"
    counts = {
        "inclusion": sum(each.coefficient == name for each in snapshot.inclusions),
        "crack": len(summary.get("cracks", [])),
    }
    return (
        " and ".join(f"{n} {noun}{'s' * (n > 1)}" for noun, n in counts.items() if n)
        or "No inclusion found"
    )


def slices(snapshot: Snapshot, coefficient: str) -> list[tuple[int, float]]:
    """In 3D, planes through the largest inclusions, and one across them."""
    if snapshot.dim == 2:
        return []
    centres = [each.centroid for each in snapshot.inclusions if each.coefficient == coefficient]
    centres += [(each["x"], each["y"], each["z"]) for each in snapshot.summary.get("cracks", [])]
    centres = centres or [tuple((snapshot.points.min(axis=0) + snapshot.points.max(axis=0)) / 2)]
    planes: list[tuple[int, float]] = []
    for *_, height in centres:
        if all(abs(height - other) > 0.08 * np.ptp(snapshot.points[:, 2]) for _, other in planes):
            planes.append((2, height))
    return [*planes[: MOST_SLICES - 1], (1, centres[0][1])]
