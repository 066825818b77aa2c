"""What each command does. Each is collective, and returns the text to print."""

import math
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from ..cases.case import Case
from ..cases.case_file import parse_override
from ..cases.simulated import check_simulation_destination, save_simulation
from ..errors import InputError
from ..findings.verdict import POOR_FIT
from ..outputs import folder as folders
from ..outputs.drawing import draw
from ..outputs.panels import overview
from ..outputs.snapshot import read_snapshot
from ..result import Result
from ..support.parallel import on_root
from .checking import check_case

EXAMPLES = Path(__file__).parent.with_name("examples")
WORLD = MPI.COMM_WORLD


def demo(options: Namespace) -> str:
    case = _case(EXAMPLES / f"{options.name}.toml", options)
    folder = _result_folder(case, options)
    result = case.reconstruct(case.simulate()).with_truth(case.inclusions)
    result.save(folder, picture=not options.no_picture)
    return _report(result, folder)


def reconstruct(options: Namespace) -> str:
    case = _case(options.case, options)
    folder = _result_folder(case, options)
    result = case.reconstruct()
    result.save(folder, picture=not options.no_picture)
    return _report(result, folder)


def simulate(options: Namespace) -> str:
    case = _case(options.case, options)
    folder = options.out or Path("results", f"{_name(case)}-simulated")
    on_root(WORLD, lambda: check_simulation_destination(case, folder))
    save_simulation(case, case.simulate(), folder)
    return f"Wrote {folder}. Invert it with: idsm reconstruct {folder / 'case.toml'}"


def check(options: Namespace) -> str:
    case = _case(options.case, options)
    picture = (options.out or Path("results", f"{_name(case)}-check")) / "check.png"
    return check_case(case, None if options.no_picture else picture)


def init(options: Namespace) -> str:
    path = options.case if options.case.suffix == ".toml" else options.case / "case.toml"
    starter = EXAMPLES / (
        "starter-electrodes.toml" if options.electrodes else "starter-boundary.toml"
    )

    def write() -> None:
        if path.exists():
            raise InputError(f"{path} exists already, and was left as it is. Give another name.")
        with folders.explained_failure(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(starter.read_bytes())

    on_root(WORLD, write)
    return f"Wrote {path}. Edit it, then run: idsm check {path}\nOr try it as it is: idsm simulate {path}"


def show(options: Namespace) -> str:
    on_root(WORLD, lambda: draw(overview(read_snapshot(options.folder)), options.out))
    return f"Drew {options.out}." if options.out else ""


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
    on_root(WORLD, lambda: folders.check_result_destination(folder, case.inputs))
    return folder


def _report(result: Result, folder: Path) -> str:
    summary = result.summary
    lines = [
        f"Sampling stopped after {summary['iterations']} iteration(s): {summary['stop_reason']}."
    ]
    if result.inclusions:
        lines.append(f"Found {len(result.inclusions)} inclusion(s):")
    elif summary.get("smooth") or summary.get("misfit_over_noise", 0) > POOR_FIT:
        lines.append(
            "Found no inclusion, but the readings are not those of the empty body either: see "
            "the warnings."
        )
    else:
        lines.append("Found nothing inside: no inclusion stands out from the noise.")
    for number, each in enumerate(result.inclusions, start=1):
        place = ", ".join(map(_with_error, each.centroid, each.centroid_error))
        lines.append(
            f"  {number}. {each.coefficient} {_with_error(each.value, each.value_error)} at "
            f"({place}), "
            "size "
            f"{_with_error(each.size, each.size_error)}{f' [{each.note}]' if each.note else ''}"
        )
    return "\n".join([*lines, f"Wrote {folder}."])


def _with_error(value: float, error: float) -> str:
    return f"{value:.3g}" if math.isnan(error) else f"{value:.3g} ± {float(f'{error:.2g}'):g}"
