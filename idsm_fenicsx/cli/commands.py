"""What each command does. Each is collective, and returns the text to print."""

from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from ..cases.batch import reconstruct_each
from ..cases.case import Case
from ..cases.case_file import parse_override
from ..cases.checking import Check, check_case, compared_arrays
from ..cases.simulated import check_simulation_destination, save_simulation
from ..errors import InputError, SetupError, SolverError
from ..outputs import folder as folders
from ..outputs.captions import INTERVALS
from ..outputs.drawing import draw
from ..outputs.export import export as export_result
from ..outputs.numerals import plainly
from ..outputs.panels import Panel, overview, single, slices
from ..outputs.results import check_result_destination
from ..outputs.snapshot import REPORT, read_snapshot
from ..outputs.words import flaw_sentences, further, headline, is_fitted, sentence
from ..runs.result import Result
from ..support.parallel import on_root
from ..support.reporting import warn

EXAMPLES = Path(__file__).parent.with_name("examples")
WORLD = MPI.COMM_WORLD


class Answer(NamedTuple):
    """What a command that inverts has to print, and whether all that it found is sound."""

    text: str
    is_sound: bool


def demo(options: Namespace) -> Answer:
    case = _case(EXAMPLES / f"{options.name}.toml", options)
    folder = _result_folder(case, options)
    if case.model.has_time:
        simulated = folder / "simulated"
        on_root(WORLD, lambda: check_simulation_destination(case, simulated))
        save_simulation(case, [case.simulate()], simulated)
        return _series_report(Case(simulated).track(folder, picture=not options.no_picture), folder)
    return _inverted(case, case.simulate(), folder, options)


def reconstruct(options: Namespace) -> Answer:
    case = _case(options.case, options)
    folder = _result_folder(case, options)
    if options.each:
        lines, is_sound = reconstruct_each(case, folder, picture=not options.no_picture)
        return Answer("\n".join([*lines, f"Wrote {folder}."]), is_sound)
    return _inverted(case, None, folder, options)


def track(options: Namespace) -> Answer:
    case = _case(options.case, options)
    folder = _result_folder(case, options)
    return _series_report(case.track(folder, picture=not options.no_picture), folder)


def simulate(options: Namespace) -> str:
    case = _case(options.case, options)
    folder = options.out or Path("results", f"{_name(case)}-simulated")
    on_root(WORLD, lambda: check_simulation_destination(case, folder))
    save_simulation(case, case.simulate_frames(case.frame_times), folder)
    command = "track" if case.model.has_time or len(case.frame_times) > 1 else "reconstruct"
    return f"Wrote {folder}. Invert it with: idsm {command} {folder / 'case.toml'}"


def check(options: Namespace) -> str:
    case = _case(options.case, options)
    found = check_case(case)
    rivals = compared_arrays(case)
    lines = found.lines | {
        f"Detection limit, {name}": each.lines["Array"]
        for name, each in rivals.items()
        if "Array" in each.lines
    }
    if rivals:
        together = "Array", "Detection limit", "Blindest place"  # of all the arrays at once
        lines = {key: each for key, each in lines.items() if key not in together}
    picture = (options.out or Path("results", f"{_name(case)}-check")) / "check.png"
    if not options.no_picture:
        try:
            on_root(WORLD, lambda: _draw_check(found, rivals, picture))
            lines["Picture"] = str(picture)
        except SetupError as error:
            warn(str(error))
    width = max(map(len, lines)) + 2
    is_series = case.file.chest or case.model.has_time
    last = f"The case can be {'tracked' if is_series else 'reconstructed'}."
    if not case.has_readings:
        last = "The case can be simulated."
    elif not found.is_usable:
        last = "The case cannot be used as it is: its verdict would be 'unexplained'."
    return "\n".join([*(f"{key + ':':<{width}}{text}" for key, text in lines.items()), last])


def init(options: Namespace) -> str:
    path = options.case if options.case.suffix == ".toml" else options.case / "case.toml"
    starter = EXAMPLES / f"starter-{options.kind}.toml"

    def write() -> None:
        if path.exists():
            raise InputError(f"{path} exists already, and was left as it is. Give another name.")
        with folders.explained_failure(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(starter.read_bytes())

    on_root(WORLD, write)
    return (
        f"Wrote {path}. Edit it, then run: idsm check {path}\n"
        f"Or try it as it is: idsm simulate {path}"
    )


def show(options: Namespace) -> str:
    def read_and_draw() -> None:
        snapshot = read_snapshot(options.folder)
        look = {
            "limits": options.limits and tuple(options.limits),
            "cmap": options.cmap,
            "dpi": options.dpi,
        }
        if options.panel is None:
            _draw(overview(snapshot), options.out, snapshot.summary, **look)
        else:
            _draw([[single(snapshot, options.panel)]], options.out, {}, **look)

    on_root(WORLD, read_and_draw)
    return f"Drew {options.out}." if options.out else ""


def export(options: Namespace) -> str:
    on_root(WORLD, lambda: export_result(options.folder, options.out))
    return f"Wrote {options.out}."


def figure(options: Namespace) -> str:
    from ..cases.figures import paper_figure

    path = options.out or Path("results", f"figure-{options.number}.pdf")
    paper_figure(options.number, path)
    return f"Drew {path}."


def _draw(rows: list[list[Panel]], path: Path | None, summary: dict[str, Any], **look: Any) -> None:
    for message in draw(rows, path, summary, **look)[1]:
        warn(message)


def _draw_check(found: Check, rivals: dict[str, Check], path: Path) -> None:
    """The body, and its detection limits: for each coefficient, or for each of several arrays."""
    assert found.body is not None
    row, look = [Panel(found.body, None, "Body and sensors", "body")], {}
    bodies = {f", {name.capitalize()} array": each.body for name, each in rivals.items()} or {
        "": found.body
    }
    for label, body in bodies.items():
        assert body is not None
        names = body.summary.get("blind_radius", {})
        for name in names:
            title = "Detection limit" + (f" of {name}" if len(names) > 1 else "") + label
            row.append(
                Panel(body, f"{name}_blind", title, plane=next(iter(slices(body, name)), None))
            )
    if rivals and len(row) > 1:  # only on one scale can they be compared
        look["limits"] = (
            0.0,
            max(float(each.snapshot.arrays[str(each.array)].max()) for each in row[1:]),
        )
    _draw([row], path, found.body.summary, **look)


def _case(path: Path, options: Namespace) -> Case:
    overrides = dict(map(parse_override, options.set))
    if options.command == "demo" and type(count := overrides.get("method.iterations")) is int:
        overrides.setdefault("method.keep", [k for k in (1, 6, 11) if k <= count])
    if options.command == "demo" and overrides.get("method.name") == "dsm":
        overrides.setdefault("method.keep", [])
    return Case(path, overrides)


def _name(case: Case) -> str:
    return case.path.resolve().parent.name if case.path.stem == "case" else case.path.stem


def _result_folder(case: Case, options: Namespace) -> Path:
    folder: Path = options.out or Path("results", _name(case))
    on_root(
        WORLD,
        lambda: check_result_destination(
            folder, case.inputs, is_batch=getattr(options, "each", False)
        ),
    )
    return folder


def _inverted(case: Case, data: Any, folder: Path, options: Namespace) -> Answer:
    def saved(result: Result) -> Result:
        shown = result if data is None else result.with_truth(case.inclusions)
        shown.save(folder, picture=not options.no_picture)
        return result

    try:
        result = saved(case.reconstruct(data))
    except SolverError as error:
        if error.result is None:
            raise
        saved(error.result)
        raise SolverError(f"{error} The sampled image is saved in {folder}.") from None
    summary = result.summary
    rows = [
        f"  {number}. {sentence(each, summary)}"
        for number, each in enumerate(result.inclusions, start=1)
    ]
    rows += [f"  Candidate: {sentence(each, summary)}" for each in result.candidates]
    rows += [f"  {each}" for each in flaw_sentences(summary)]
    if rows and summary["verdict"] != "field" and is_fitted(summary):
        rows.append(f"  {INTERVALS}")
    page = (
        "" if options.no_picture or not (folder / REPORT).is_file() else f" Open {folder / REPORT}."
    )
    lines = [headline(summary), *rows, *further(summary), f"Wrote {folder}.{page}"]
    return Answer("\n".join(lines), summary["trust"] == "sound")


def _series_report(summary: dict[str, Any], folder: Path) -> Answer:
    each = 1000 * summary["seconds"]["frames"] / summary["frames"]
    page = f" Open {folder / summary['files']['report']}." if "report" in summary["files"] else ""
    lines = [headline(summary), *further(summary), f"A frame took {plainly(each, 2)} ms."]
    text = "\n".join([*lines, f"Wrote {folder}.{page}"])
    return Answer(text, summary["trust"] == "sound")
