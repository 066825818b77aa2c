"""report.html: one page that needs no server and no network. All of the user's text is escaped."""

import base64
import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ..findings.inclusion import Inclusion
from . import captions
from . import snapshot as files
from .facts import set_up, subject_of
from .flaws import crack_cells, extent_name, loss_cells
from .numerals import with_error, with_unit
from .snapshot import Snapshot
from .stored import StoredSteps
from .styles import PRINTED_DPI
from .tables import Table
from .units import is_ground, length_unit, quantity
from .words import (
    Summary,
    finding,
    further,
    headline,
    is_fitted,
    probability,
    size_name,
    size_of,
    value_of,
)

FASTEST, SLOWEST = 40, 250  # milliseconds a frame
MOST_UNBROKEN = 8  # rows: a longer table may run over the end of a printed page


def write_still_page(
    path: Path, snapshot: Snapshot, candidates: list[Inclusion], pictures: list[Any]
) -> None:
    """`pictures` are the panels, and then the charts if there are any."""
    summary = snapshot.summary
    parts = [
        _figure(_png(pictures[0].save), captions.of_picture(summary), "image"),
        _numbered("Losses", ["place", "depth", "thickness left"], loss_cells(summary)),
        _numbered(
            "Cracks", ["middle", extent_name(summary), "direction", "kind"], crack_cells(summary)
        ),
        _found(snapshot),
        _objects("Candidates", candidates, snapshot, "candidates"),
        *(_figure(_png(each.save), captions.of_charts(summary), "charts") for each in pictures[1:]),
    ]
    _write(path, summary, parts)


def notebook_view(snapshot: Snapshot, picture: Any) -> str:
    summary = snapshot.summary
    warnings = _each("li", summary["warnings"])
    image = f'<img alt="The reconstruction" width="720" src="{_png(picture.save)}">'
    return f"<p><b>{escape(headline(summary))}</b></p><ul>{warnings}</ul>{_found(snapshot)}{image}"


def write_series_page(
    stage: Path, folder: Path, grid: Snapshot, summary: Summary, tables: Mapping[str, Table]
) -> dict[str, str]:
    """The page and its pictures, into `stage`, from the series in `folder`. Returns their names."""
    from .charts import readings_chart, tracks_chart
    from .movie import movie_frames, read_tracks

    if "chest" in summary:
        return _write_chest_page(stage, folder, grid, summary, tables)
    with (folder / files.FRAMES).open(newline="", encoding="utf-8") as file:
        frames = list(csv.DictReader(file))
    tracks = read_tracks(folder / files.INCLUSIONS)
    images = dict(movie_frames(folder, grid, summary, frames, tracks))
    times = [float(frames[index]["time"]) for index in images]
    delay = int(np.clip(1000 * np.ptp(times) / max(len(times) - 1, 1), FASTEST, SLOWEST))
    first, *rest = images.values()
    first.save(stage / files.MOVIE, save_all=True, append_images=rest, duration=delay, loop=0)

    rows: dict[str, list[list[str]]] = {frames[index]["frame"]: [] for index in images}
    with (folder / files.INCLUSIONS).open(newline="", encoding="utf-8") as file:
        for row in (row for row in csv.DictReader(file) if row["frame"] in rows):
            *numbers, _, note = _cells(files.inclusion_of(row, grid.dim), summary)
            rows[row["frame"]].append([row["track"], *numbers, note])
    shown: list[dict[str, Any]] = [
        {"image": _png(image.save), "label": f"frame {number}", "rows": own}
        for image, (number, own) in zip(images.values(), rows.items(), strict=True)
    ]
    strongest = f"frame {(summary['readings'] or {}).get('frame')}"
    start = max(
        range(len(shown)), key=lambda i: (bool(shown[i]["rows"]), shown[i]["label"] == strongest)
    )
    controls = (
        '<div id="controls"><button id="play" type="button">Play</button><input id="slider" '
        f'type="range" min="0" max="{len(shown) - 1}" value="{start}" aria-label="Frame">'
        '<output id="label"></output></div>'
    )
    misfits = np.array(
        [[float(each["time"]), float(each["misfit_over_noise"] or "nan")] for each in frames]
    )
    parts = [
        _figure(shown[start]["image"], captions.FIGURES["series"], "image"),
        controls,
        _table(
            "Objects in this frame",
            ["track", *_columns(grid.dim, summary), "note"],
            shown[start]["rows"],
            "rows",
        ),
        _figure(
            _png(tracks_chart(tracks, misfits, summary).savefig),
            captions.FIGURES["tracks"],
            "tracks",
        ),
    ]
    if readings := summary["readings"]:
        caption = f"Frame {readings['frame']}. {captions.READINGS.format('inclusions')}"
        parts.append(_figure(_png(readings_chart(summary).savefig), caption, "charts"))
    _write(stage / files.REPORT, summary, parts, shown, delay)
    return {"movie": files.MOVIE, "report": files.REPORT}


def _write_chest_page(
    stage: Path, folder: Path, grid: Snapshot, summary: Summary, tables: Mapping[str, Table]
) -> dict[str, str]:
    from .chest import curves_chart, tidal_image, trends_chart

    breaths = tables["breaths"]
    image = tidal_image(grid, StoredSteps(folder, 1)["tidal_mean"][0], summary)
    image.savefig(stage / files.PICTURE)
    words = captions.FIGURES
    which = " that are sound" if 0 < summary["chest"]["sound"] < len(breaths["peak"]) else ""
    figures = {
        "image": (image, words["tidal"].format(which)),
        "curves": (curves_chart(tables["curves"], breaths, summary), words["curves"]),
    }
    if len(breaths["peak"]) > 1:
        figures["trends"] = trends_chart(breaths), words["trends"]
    parts = [
        _figure(_png(figure.savefig, dpi=PRINTED_DPI), caption, name)
        for name, (figure, caption) in figures.items()
    ]
    columns = ["start (s)", "peak (s)", "end (s)", "size", "right", "front", "centre"]
    parts.append(_numbered("Breaths", [*columns, "inhomogeneity", "trust"], _breath_cells(breaths)))
    _write(stage / files.REPORT, summary, parts)
    return {"picture": files.PICTURE, "report": files.REPORT}


def _breath_cells(breaths: Table) -> list[list[str]]:
    return [
        [
            *(f"{breaths[key][row]:.2f}" for key in ("start", "peak", "end")),
            f"{100 * breaths['tidal'][row] / np.median(breaths['tidal']):.0f} %",
            *(f"{100 * breaths[key][row]:.0f} %" for key in ("right", "front", "centre")),
            f"{breaths['inhomogeneity'][row]:.2f}",
            breaths["trust"][row],
        ]
        for row in range(len(breaths["peak"]))
    ]


def _write(
    path: Path,
    summary: Summary,
    parts: list[str],
    frames: Sequence[dict[str, Any]] = (),
    delay: int = FASTEST,
) -> None:
    page = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    report, trust = summary["settings"].get("report") or {}, summary.get("trust", "")
    doubts = [each["text"] for each in summary.get("doubts", [])]
    warnings = [each for each in summary["warnings"] if each not in doubts]
    facts = (
        f"<tr><th>{escape(key)}</th><td>{escape(text)}</td></tr>"
        for key, text in set_up(summary).items()
    )
    text = page.substitute(
        title=escape(report.get("title") or _title(summary)),
        byline=escape(" · ".join(filter(None, [report.get("author"), summary.get("date")]))),
        remarks=escape(report.get("remarks") or ""),
        notice=escape(captions.RESEARCH if "chest" in summary else ""),
        verdict=escape(summary.get("wall", {}).get("passes") or summary.get("verdict", "")),
        headline=escape(finding(summary)),
        findings=_each("li", further(summary)),
        level=escape(trust),
        trust=trust and f"<strong>Trust: {escape(trust)}.</strong> {captions.of_trust(summary)}",
        doubts=_each("li", doubts),
        warnings=_each("li", [f"Note: {each}" for each in warnings]),
        notes=_each("li", summary.get("notes", [])),
        parts="\n".join(filter(None, parts)),
        facts="".join(facts),
        frames=json.dumps(frames).replace("<", "\\u003c"),
        delay=delay,
    )
    path.write_text(text, encoding="utf-8")


def _title(summary: Summary) -> str:
    kinds = {"chest": "Ventilation", "wall": "Wall inspection", "verdicts": "Recording"}
    usual = "Resistivity survey" if is_ground(summary) else "Reconstruction"
    kind = next((words for key, words in kinds.items() if key in summary), usual)
    return ": ".join(filter(None, [kind, subject_of(summary)]))


def _found(snapshot: Snapshot) -> str:
    summary = snapshot.summary
    title = "Compact bodies" if is_ground(summary) else "Inclusions"
    if summary.get("verdict") == "field" or not is_fitted(summary):
        title = "Regions"
    return _objects(title, snapshot.inclusions, snapshot, "rows")


def _objects(title: str, objects: list[Inclusion], snapshot: Snapshot, name: str) -> str:
    """Without the columns that would be empty. Only those in the picture have numbers."""
    columns = ["number", *_columns(snapshot.dim, snapshot.summary), "probability", "note"]
    rows = [
        ["" if title == "Candidates" else str(number), *_cells(each, snapshot.summary)]
        for number, each in enumerate(objects, start=1)
    ]
    kept = [k for k in range(len(columns)) if any(row[k] for row in rows)]
    header, *rows = ([row[k] for k in kept] for row in (columns, *rows))
    return _table(title, header, rows, name) if rows else ""


def _columns(dim: int, summary: Summary) -> list[str]:
    first, *others = summary["coefficients"]
    return ["centre", size_name(dim), "value" if others else quantity(summary, first).name]


def _cells(inclusion: Inclusion, summary: Summary) -> list[str]:
    dim = len(inclusion.centroid)
    axes = [*"xy"[: dim - 1], "height"] if is_ground(summary) else "xyz"
    centre = "\n".join(
        f"{axis} = {with_unit(with_error(*each), length_unit(summary))}"
        for axis, *each in zip(axes, inclusion.centroid, inclusion.centroid_error, strict=False)
    )
    value = value_of(inclusion, summary, "\n")
    if len(summary["coefficients"]) > 1:
        value = f"{quantity(summary, inclusion.coefficient).name} {value}"
    return [
        centre,
        size_of(inclusion, summary, "\n"),
        value,
        probability(inclusion),
        inclusion.note,
    ]


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _numbered(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    numbered = [[str(number), *row] for number, row in enumerate(rows, start=1)]
    return _table(title, ["number", *columns], numbered, title.lower()) if rows else ""


def _table(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]], name: str) -> str:
    body = "".join(f"<tr>{_each('td', row)}</tr>" for row in rows)
    kinds = ["table", *["noted"] * (columns[-1] == "note"), *["long"] * (len(rows) > MOST_UNBROKEN)]
    return (
        f'<div class="{" ".join(kinds)}"><table>'
        f"<caption><strong>{title}.</strong> {captions.TABLES[title]}</caption>"
        f'<thead><tr>{_each("th", columns)}</tr></thead><tbody id="{name}">{body}</tbody>'
        "</table></div>"
    )


def _figure(image: str, caption: str, name: str) -> str:
    words = escape(caption)
    picture = f'<img id="{name}" alt="{words}" src="{image}">'
    return f"<figure>{picture}<figcaption>{words}</figcaption></figure>"


def _png(save: Any, **options: Any) -> str:
    save(buffer := io.BytesIO(), format="png", **options)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
