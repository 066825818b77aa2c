"""The cases in the folder of outside data, measured by its own score.py."""

import json
import re
import runpy
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np

import idsm_fenicsx as idsm

FOLDERS = (
    "cases",
    "light",
    "admittivity",
    "large",
    "uneven",
    "ground",
    "surveys",
    "cracks",
    "walls",
    "waves",
)


def withheld(case: Path) -> list[int]:
    path = case / "withheld.csv"
    return (
        np.loadtxt(path, delimiter=",", skiprows=1)[:, 0].astype(int).tolist()
        if path.exists()
        else []
    )


def scored(data: Path, case: Path, result: idsm.Result, name: str, suffix: str = "") -> dict:
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder, picture=False)
        return runpy.run_path(str(data / "score.py"))["score"](Path(folder), case / name, suffix)


def measure(data: Path, case: Path) -> dict:
    ignored = {"data.ignore": withheld(case)} if withheld(case) else {}
    result, figures = idsm.Case(case, ignored, comm=MPI.COMM_SELF).reconstruct(), {}
    for name, key, label in (
        ("targets.csv", "right", "right"),
        ("probes.csv", "field_error", "field error"),
        ("withheld.csv", "withheld_error", "withheld error"),
    ):
        if (case / name).exists():
            figures[label] = scored(data, case, result, name)[key]
    targets = case / "targets.csv"
    if targets.exists() and not re.search(
        r"\d", targets.read_text()
    ):  # a field's rows are no objects
        figures["right"] = result.summary["verdict"] == "field"
    if not (case / "truth.json").exists():
        return figures
    found = scored(data, case, result, "truth.json")
    if "peak" in found:
        return {
            "profile error": found.get("error", []),
            "most peak error": abs(found["peak"]),
            "band held": found["held"],
        }
    figures["right count"] = all(each["found"] == each["true"] for each in found.values())
    if "cracks" in found:
        return figures | {"median gap": found["cracks"]["gaps"]}
    names = [
        name
        for name, each in found.items()
        if each["true"] and (name, case.parent.name) != ("loss", "waves")
    ]
    sampled = scored(data, case, result, "truth.json", "_sampled")
    figures |= {
        "IoU": [found[name]["iou"] for name in names],
        "IoU, sampled": [sampled[name]["iou"] for name in names],
        "median value error": [
            abs(each["contrast"] - 1) for name in names for each in found[name]["matches"]
        ],
    }
    if case.parent.name == "waves":
        classical = idsm.Case(case, {"method.name": "dsm"}, comm=MPI.COMM_SELF).reconstruct()
        classical.fields["permittivity_k1"] = classical.fields["index"].copy()
        classical.fields["permittivity_k1"].x.array[:] += 1
        radius = json.loads((case / "truth.json").read_text())["radius"]
        figures["IoU, classical"] = [
            scored(data, case, classical, "truth.json", "_k1")[name]["iou"] for name in names
        ]
        figures["most offset, mm"] = [
            radius * match["offset"] for each in found.values() for match in each["matches"]
        ]
    return figures
