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
from . import snapshot as files
from .facts import CAPTIONS, set_up, trust_in_words
from .snapshot import Snapshot
from .stored import StoredSteps
from .tables import Table
from .units import is_ground, quantity
from .words import Summary, cells, further, headline, losses, percent, probability

COLUMNS = ("number", "centre", "size", "value", "probability", "note")
BREATH_COLUMNS = (
    "breath",
    "start (s)",
    "peak (s)",
    "end (s)",
    "size, of the median",
    "right",
    "front",
    "centre",
    "inhomogeneity",
    "trust",
)
FASTEST, SLOWEST = 40, 250  # milliseconds a frame


def write_still_page(
    path: Path, snapshot: Snapshot, candidates: list[Inclusion], pictures: list[Any]
) -> None:
    """`pictures` are the panels, and then the charts if there are any."""
    summary = snapshot.summary
    kind = "wall" if "wall" in summary else "ground" if is_ground(summary) else "still"
    rows = [_row(str(n), each, summary) for n, each in enumerate(snapshot.inclusions, start=1)]
    parts = [_figure(_png(pictures[0].save), CAPTIONS[kind], "image")]
    parts += [_table("Inclusions", COLUMNS, rows, "rows")] * bool(rows)
    if possible := [_row("–", each, summary) for each in candidates]:
        parts.append(_table("Candidates", COLUMNS, possible, "candidates"))
    if lost := [[str(n), *each] for n, each in enumerate(losses(summary), start=1)]:
        parts.append(
            _table("Losses", ["number", "place", "depth", "thickness left"], lost, "losses")
        )
    parts += [
        _figure(_png(each.save), CAPTIONS[f"{kind} charts"], "charts") for each in pictures[1:]
    ]
    _write(path, summary, parts, further(summary | {"wall": {}}))


def notebook_view(snapshot: Snapshot, picture: Any) -> str:
    summary = snapshot.summary
    rows = [_row(str(n), each, summary) for n, each in enumerate(snapshot.inclusions, start=1)]
    table = _table("Inclusions", COLUMNS, rows, "rows") if rows else ""
    image = f'<img alt="The reconstruction" width="720" src="{_png(picture.save)}">'
    return f"<p><b>{escape(headline(summary))}</b></p><ul>{_each('li', summary['warnings'])}</ul>{table}{image}"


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
            *numbers, _, note = _row(row["track"], files.inclusion_of(row, grid.dim), summary)
            rows[row["frame"]].append([*numbers, note])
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
        _figure(shown[start]["image"], CAPTIONS["series"], "image"),
        controls,
        _table("Inclusions", ["track", *COLUMNS[1:4], "note"], shown[start]["rows"], "rows"),
        _figure(_png(tracks_chart(tracks, misfits, summary).savefig), CAPTIONS["tracks"], "tracks"),
    ]
    if readings := summary["readings"]:
        caption = f"Frame {readings['frame']}. {CAPTIONS['still charts']}"
        parts.append(_figure(_png(readings_chart(readings).savefig), caption, "charts"))
    _write(stage / files.REPORT, summary, parts, further(summary), shown, delay)
    return {"movie": files.MOVIE, "report": files.REPORT}


def _write_chest_page(
    stage: Path, folder: Path, grid: Snapshot, summary: Summary, tables: Mapping[str, Table]
) -> dict[str, str]:
    from .chest import curves_chart, tidal_image, trends_chart

    breaths = tables["breaths"]
    image = tidal_image(grid, StoredSteps(folder, 1)["tidal_mean"][0], summary)
    image.savefig(stage / files.PICTURE)
    figures = {"image": image, "curves": curves_chart(tables["curves"], breaths, summary)}
    figures |= {"trends": trends_chart(breaths)} if len(breaths["peak"]) else {}
    parts = [
        _figure(_png(each.savefig, dpi=150), CAPTIONS[f"chest {name}"], name)
        for name, each in figures.items()
    ]
    rows = [
        [
            str(row + 1),
            *(f"{breaths[key][row]:.2f}" for key in ("start", "peak", "end")),
            f"{100 * breaths['tidal'][row] / np.median(breaths['tidal']):.0f} %",
            *(percent(breaths[key][row]) for key in ("right", "front", "centre")),
            f"{breaths['inhomogeneity'][row]:.2f}",
            breaths["trust"][row],
        ]
        for row in range(len(breaths["peak"]))
    ]
    parts += [_table("Breaths", BREATH_COLUMNS, rows, "breaths")] * bool(rows)
    _write(stage / files.REPORT, summary, parts, [*further(summary), CAPTIONS["research"]])
    return {"picture": files.PICTURE, "report": files.REPORT}


def _write(
    path: Path,
    summary: Summary,
    parts: list[str],
    findings: list[str],
    frames: Sequence[dict[str, Any]] = (),
    delay: int = FASTEST,
) -> None:
    page = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    report, doubts = (
        summary["settings"].get("report") or {},
        [each["text"] for each in summary.get("doubts", [])],
    )
    subject = Path((summary.get("data_files") or ["simulated readings"])[0]).name
    facts = (
        f"<tr><th>{escape(key)}</th><td>{escape(text)}</td></tr>"
        for key, text in set_up(summary).items()
    )
    text = page.substitute(
        title=escape(report.get("title") or f"Reconstruction of {subject}"),
        byline=escape(" · ".join(filter(None, [report.get("author"), summary.get("date")]))),
        remarks=escape(report.get("remarks") or ""),
        verdict=escape(summary.get("verdict", "")),
        headline=escape(headline(summary)),
        findings=_each("li", findings),
        level=escape(summary.get("trust", "")),
        trust=escape(trust_in_words(summary)),
        doubts=_each("li", doubts),
        warnings=_each("li", [each for each in summary["warnings"] if each not in doubts]),
        notes=_each("li", summary.get("notes", [])),
        parts="\n".join(parts),
        facts="".join(facts),
        frames=json.dumps(frames).replace("<", "\\u003c"),
        delay=delay,
    )
    path.write_text(text, encoding="utf-8")


def _row(number: str, inclusion: Inclusion, summary: Summary) -> list[str]:
    place, size, value = cells(inclusion, summary)
    name = quantity(summary, inclusion.coefficient).name
    return [number, place, size, f"{name} {value}", probability(inclusion), inclusion.note]


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], name: str) -> str:
    body = "".join(f"<tr>{_each('td', row)}</tr>" for row in rows)
    return (
        f'<div class="table"><table><caption><b>{title}.</b> {CAPTIONS[title]}</caption><thead><tr>'
        f'{_each("th", columns)}</tr></thead><tbody id="{name}">{body}</tbody></table></div>'
    )


def _figure(image: str, caption: str, name: str) -> str:
    words = escape(caption)
    return f'<figure><img id="{name}" alt="{words}" src="{image}"><figcaption>{words}</figcaption></figure>'


def _png(save: Any, **options: Any) -> str:
    save(buffer := io.BytesIO(), format="png", **options)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
