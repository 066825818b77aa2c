"""A result in sentences, for the terminal, the picture and the page alike."""

import math
from typing import Any

from ..findings.inclusion import Inclusion


def length_unit(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    return settings["domain"].get("unit") or (
        "mm" if (settings.get("optodes") or {}).get("frequency") else ""
    )


def headline(summary: dict[str, Any]) -> str:
    """The verdict. Results of the first release have none."""
    if "verdicts" in summary:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in summary["verdicts"].items())
        return f"Verdicts of {summary['frames']} frames: {counts}. {summary['tracks']} track(s)."
    count, verdict = summary["inclusions"], summary.get("verdict")
    if verdict == "empty":
        radii = [
            f"{each['mean']:.2g} on average and {each['largest']:.2g} at worst ({name})"
            for name, each in summary["blind_radius"].items()
        ]
        return (
            "Verdict: empty. Found nothing inside. An inclusion of contrast 2 would show from a "
            f"radius of {'; '.join(radii)}."
        )
    return {
        None: f"Found {count} inclusion(s).",
        "inclusions": f"Verdict: inclusions. Found {count} inclusion(s).",
        "field": f"Verdict: field. Found a smooth change with {count} region(s), not inclusions.",
        "unexplained": "Verdict: unexplained. The readings do not fit this body and protocol.",
    }[verdict]


def sentence(inclusion: Inclusion) -> str:
    place = ", ".join(map(with_error, inclusion.centroid, inclusion.centroid_error))
    value, size = (
        with_error(inclusion.value, inclusion.value_error),
        with_error(inclusion.size, inclusion.size_error),
    )
    return (
        f"{inclusion.coefficient} {value} at ({place}), size {size}"
        + f" [{inclusion.note}]" * bool(inclusion.note)
    )


def with_error(value: float, error: float) -> str:
    return f"{value:.3g}" if math.isnan(error) else f"{value:.3g} ± {float(f'{error:.2g}'):g}"
