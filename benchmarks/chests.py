"""Breaths in the chests of the outside data, beside pyEIT's GREIT; and the two measured chests.

    pip install ".[benchmark]" && python benchmarks/chests.py FOLDER

GREIT is given the true breaths, and its lungs are where its image passes a fifth of its peak.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import print_table

import idsm_fenicsx as idsm

SHARES = ("right", "front", "centre")


def tracked(case: idsm.Case) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        case.track(folder, picture=False)
        return idsm.Series.load(folder).tables


def greit(case: idsm.Case, truth: dict) -> dict:
    """For 16 electrodes that run clockwise from the front, which is +y."""
    import pyeit.mesh
    from pyeit.eit import greit, protocol

    mesh = pyeit.mesh.create(16, h0=0.06)
    rim = mesh.node[mesh.el_pos] @ [1, 1j, 0]
    order = [abs(rim - 1j * np.exp(-2j * np.pi * k / 16)).argmin() for k in range(16)]
    mesh.el_pos = mesh.el_pos[order]
    mesh.node[:, 1] *= case.file.domain.semi_axes[1] / case.file.domain.semi_axes[0]
    solver = greit.GREIT(mesh, protocol.create(16, dist_exc=1, step_meas=1, parser_meas="std"))
    solver.setup(p=0.5, lamb=0.01, perm=1, jac_normalized=True)
    frames, rate, rows = np.array(list(case.recording)), case.file.data.rate, []
    for start, peak in zip(truth["start"], truth["peak"], strict=True):
        before, after = (frames[round(each * rate)] for each in (start, peak))
        change = solver.solve(after, before, normalize=True)
        x, y, image = solver.mask_value(change, mask_value=0)
        image = image * np.sign(image.sum())
        image = image * (image > 0.2 * image.max())
        depth = (mesh.node[:, 1].max() - y) / np.ptp(mesh.node[:, 1])
        sums = [np.sum(image * each) / image.sum() for each in (x < 0, depth < 0.5, depth)]
        rows.append([*sums, image.sum()])
    return dict(zip([*SHARES, "tidal"], np.transpose(rows), strict=True))


def misses(found: dict, truth: dict) -> list[str]:
    """The largest of each measure. A breath's size counts beside the others'."""
    sizes = found["tidal"] / truth["tidal"]
    shares = [f"{abs(found[name] - truth[name]).max():.3f}" for name in SHARES]
    return [*shares, f"{abs(sizes / np.median(sizes) - 1).max():.0%}"]


data, rows = Path(sys.argv[1]), []
for folder in sorted((data / "chests").iterdir()):
    listed = json.loads((folder / "truth.json").read_text())["breaths"]
    truth = {name: np.array([each[name] for each in listed]) for name in listed[0]}
    found = tracked(case := idsm.Case(folder))["breaths"]
    count = f"{len(found['peak'])} of {len(listed)}, {np.sum(found['trust'] == 'sound')} sound"
    rows.append([folder.name, "idsm", count, *misses(found, truth)])
    rows.append(["", "GREIT", "given", *misses(greit(case, truth), truth)])
print_table(["chest", "by", "breaths", *SHARES, "size"], rows)

rows = []
for name in ("neonate", "swisstom"):
    keys = {"chest": {"front": "+y", "left": "+x"}, "data.frames": "all"}
    tables = tracked(case := idsm.Case(data / "data" / name, keys))
    sums, right = [np.nansum(abs(each)) for each in case.recording], tables["breaths"]["right"]
    correlation = np.corrcoef(tables["curves"]["global"], sums)[0, 1]
    rows.append([name, len(right), f"{correlation:.3f}", f"{right.min():.2f} to {right.max():.2f}"])
print_table(["chest", "breaths", "correlation", "the right lung's share"], rows)
