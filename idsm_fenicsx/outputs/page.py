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

from . import snapshot as files
from .snapshot import Snapshot
from .words import further, headline, length_unit, probability, with_error

COLUMNS = ("coefficient", "centroid", "size", "value", "note")
FASTEST, SLOWEST = 40, 250  # milliseconds a frame


def write_still_page(path: Path, snapshot: Snapshot, picture: Any) -> None:
    rows = [
        [
            str(number),
            each.coefficient,
            ", ".join(map(with_error, each.centroid, each.centroid_error)),
            with_error(each.size, each.size_error),
            with_error(each.value, each.value_error),
            probability(each),
            each.note,
        ]
        for number, each in enumerate(snapshot.inclusions, start=1)
    ]
    facts = f"<ul>{_each('li', further(snapshot.summary))}</ul>"
    frames = [{"image": _png(picture.save), "label": "", "rows": rows}]
    _write(
        path,
        snapshot.summary,
        frames,
        facts,
        ["number", *COLUMNS[:-1], "probability", "note"],
        FASTEST,
    )


def write_series_page(
    stage: Path, folder: Path, grid: Snapshot, summary: Mapping[str, Any]
) -> None:
    """The page and the movie, into `stage`, from the series in `folder`."""
    import numpy as np

    from .charts import readings_chart, tracks_chart
    from .movie import movie_frames, read_tracks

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
            cells = {
                name: with_error(float(row[name]), float(row[f"{name}_error"] or "nan"))
                for name in ("x", "y", "z", "size", "value")
                if name in row
            }
            place = ", ".join(cells[axis] for axis in "xyz" if axis in cells)
            rows[row["frame"]].append(
                [
                    row["track"],
                    row["coefficient"],
                    place,
                    cells["size"],
                    cells["value"],
                    row["note"],
                ]
            )
    shown = [
        {
            "image": _png(image.save),
            "label": f"frame {frames[index]['frame']}",
            "rows": rows[frames[index]["frame"]],
        }
        for index, image in images.items()
    ]
    misfits = np.array(
        [[float(each["time"]), float(each["misfit_over_noise"] or "nan")] for each in frames]
    )
    charts = _section("Tracks", _png(tracks_chart(tracks, misfits, summary).savefig))
    if readings := summary["readings"]:
        charts += _section(
            f"The fit to the readings, in frame {readings['frame']}",
            _png(readings_chart(readings).savefig),
        )
    _write(stage / files.REPORT, summary, shown, charts, ["track", *COLUMNS], delay)


def _write(
    path: Path,
    summary: Mapping[str, Any],
    frames: list[dict[str, Any]],
    charts: str,
    columns: Sequence[str],
    delay: int,
) -> None:
    page = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    strongest = f"frame {(summary.get('readings') or {}).get('frame')}"
    first = max(
        range(len(frames)), key=lambda i: (bool(frames[i]["rows"]), frames[i]["label"] == strongest)
    )
    rows = ("<tr>" + _each("td", row) + "</tr>" for row in frames[first]["rows"])
    files_used = ", ".join(summary.get("data_files", []))
    unit = length_unit(dict(summary))
    columns = [f"{each} ({unit})" if unit and each == "centroid" else each for each in columns]
    text = page.substitute(
        verdict=escape(summary.get("verdict", "")),
        headline=escape(headline(dict(summary))),
        warnings=_each("li", summary["warnings"]),
        notes=_each("li", summary.get("notes", [])),
        image=frames[first]["image"],
        first=first,
        table="hidden" * (not any(each["rows"] for each in frames)),
        controls="hidden" * (len(frames) < 2),
        last=len(frames) - 1,
        columns=_each("th", columns),
        rows="".join(rows),
        charts=charts,
        model=escape(
            f"{summary['settings']['model']['name']}, {summary['cells']:,} cells, idsm_fenicsx "
            f"{summary['version']}" + f". Data: {files_used}" * bool(files_used)
        ),
        frames=json.dumps(frames if len(frames) > 1 else []).replace("<", "\\u003c"),
        delay=delay,
    )
    path.write_text(text, encoding="utf-8")


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _section(title: str, image: str) -> str:
    return f'<h2>{title}</h2><img alt="{title}" src="{image}">'


def _png(save: Any) -> str:
    save(buffer := io.BytesIO(), format="png")
    return _embedded(buffer.getvalue())


def _embedded(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
