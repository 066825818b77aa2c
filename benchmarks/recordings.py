"""Seeded recordings in which objects cross, enter and leave, followed frame by frame.

python benchmarks/recordings.py [--count 4] [--frames 100] [--electrodes 16] [--pyeit]
"""

import resource
import time
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import scores
from harness import print_table, seeded_parser
from real_bodies import adjacent

import idsm_fenicsx as idsm

MODEL = idsm.models.Conductivity()


def objects(seed: int, frames: int) -> list[list[tuple[int, idsm.Shape]]]:
    """One goes round. Another crosses its path, in the middle half of the frames."""
    rng = np.random.default_rng(seed)
    phase, heading, radii = rng.uniform(0, 7), rng.uniform(0, 7), rng.uniform(0.12, 0.18, 2)
    values = np.exp(rng.uniform(np.log(4), np.log(10), 2) * rng.choice([-1, 1], 2))
    shares = np.arange(frames) / frames
    paths = [0.55 * np.exp(1j * (phase + 5 * shares)), np.exp(1j * heading) * 2.8 * (shares - 0.5)]
    present = [shares > 0.05, abs(shares - 0.5) < 0.25]
    if abs(paths[0] - paths[1])[present[1]].min() < radii.sum() + 0.05:
        return objects(seed + 10_000, frames)  # solid objects cannot pass through each other
    return [
        [
            (
                k,
                idsm.Shape(
                    centre=(paths[k][i].real, paths[k][i].imag),
                    half_widths=[radii[k]] * 2,
                    value=values[k],
                ),
            )
            for k in (0, 1)
            if present[k][i]
        ]
        for i in range(frames)
    ]


def recording(
    seed: int, truth: list, ring: idsm.Ring
) -> tuple[idsm.ElectrodeData, list[np.ndarray]]:
    rng, fine = (
        np.random.default_rng(seed),
        idsm.ellipse([1, 1], cell_size=0.025, electrodes=ring, comm=MPI.COMM_SELF),
    )
    plan = idsm.simulate(fine, MODEL, idsm.ElectrodeData(ring, *adjacent(ring.count)), [])
    gains, frames = 1 + rng.normal(0, 0.02, len(plan.currents)), []
    for number, listed in enumerate(truth):
        exact = idsm.simulate(fine, MODEL, plan, [shape for _, shape in listed]).voltages
        drift = 1 + 0.02 * number / len(truth)
        frames.append(gains * drift * exact * (1 + 1e-3 * rng.normal(size=len(exact))))
    return replace(plan, reference=gains * plan.reference), frames


def judged(centres: np.ndarray, sizes: np.ndarray, classes: np.ndarray, listed: list) -> float:
    true = sum(
        (np.sign(shape.value - 1) * shape.contains(centres) for _, shape in listed),
        np.zeros(len(sizes)),
    )
    return scores.class_overlap(classes, true, sizes)


def follow(
    data: idsm.ElectrodeData, frames: list[np.ndarray], truth: list, repeats: int = 1
) -> list[float]:
    mesh = idsm.ellipse([1, 1], cell_size=1 / 16, electrodes=data.electrodes, comm=MPI.COMM_SELF)
    centres, sizes = scores.mesh_cells(mesh)
    seconds, right, overlaps, switches = 0.0, [], [], 0
    with idsm.Tracker(mesh, MODEL, data) as tracker:
        for _ in range(repeats):
            latest = {}
            for readings, listed in zip(frames, truth, strict=True):
                start = time.perf_counter()
                frame = tracker.update(readings)
                seconds += time.perf_counter() - start
                right.append(len(frame.inclusions) == len(listed))
                overlaps += [judged(centres, sizes, frame.on_cells()[0].classes[0], listed)] * bool(
                    listed
                )
                for key, shape in listed:
                    near = [
                        each
                        for each in frame.inclusions
                        if np.hypot(*np.subtract(each.centroid, shape.centre)) < 0.2
                    ]
                    switches += bool(near) and latest.get(key, near[0].track) != near[0].track
                    if near:
                        latest[key] = near[0].track
    return [np.mean(right), np.mean(overlaps), switches, 1e3 * seconds / len(right)]


def one_step_of_pyeit(
    data: idsm.ElectrodeData, frames: list[np.ndarray], truth: list
) -> list[float]:
    """With the regularisation and threshold that score best against the truth."""
    import pyeit.mesh
    from pyeit.eit import jac, protocol

    count = data.electrodes.count
    mesh = pyeit.mesh.create(count, h0=0.0625)
    rim = mesh.node[mesh.el_pos] @ [1, 1j, 0]
    mesh.el_pos = mesh.el_pos[
        [abs(rim - np.exp(2j * np.pi * k / count)).argmin() for k in range(count)]
    ]
    solver = jac.JAC(mesh, protocol.create(count, dist_exc=1, step_meas=1, parser_meas="std"))
    corners = mesh.node[mesh.element, :2]
    centres, sizes, best = (
        corners.mean(axis=1),
        abs(np.linalg.det(corners[:, 1:] - corners[:, :1])),
        [0.0, 0.0],
    )
    for weight in (1e-4, 1e-3, 1e-2, 1e-1):
        solver.setup(p=0.5, lamb=weight, method="kotre", perm=1, jac_normalized=True)
        start = time.perf_counter()
        images = [solver.solve(-each, -data.reference, normalize=True).real for each in frames]
        each_ms = 1e3 * (time.perf_counter() - start) / len(frames)
        for level, sign in ((level, sign) for level in (0.3, 0.4, 0.5, 0.6) for sign in (-1, 1)):
            classes = [
                sign * np.sign(image) * (abs(image) > level * abs(image).max()) for image in images
            ]
            overlap = np.mean(
                [
                    judged(centres, sizes, *pair)
                    for pair in zip(classes, truth, strict=True)
                    if pair[1]
                ]
            )
            best = max(best, [overlap, each_ms])
    return best


if __name__ == "__main__":
    parser = seeded_parser(__doc__, count=4)
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--electrodes", type=int, default=16)
    parser.add_argument("--pyeit", action="store_true", help="also pyEIT's one step")
    parser.add_argument(
        "--long", action="store_true", help="also the last recording ten times over"
    )
    options = parser.parse_args()
    ring, rows = idsm.Ring(count=options.electrodes, width=2.5 / options.electrodes), []
    for seed in range(options.first_seed, options.first_seed + options.count):
        truth = objects(seed, options.frames)
        data, frames = recording(seed, truth, ring)
        rows.append(
            follow(data, frames, truth)
            + (one_step_of_pyeit(data, frames, truth) if options.pyeit else [])
        )
    header = [
        "recordings",
        "right count",
        "IoU",
        "switches, each",
        "ms a frame",
        "pyEIT's IoU",
        "pyEIT's ms",
    ]
    print_table(header[: 1 + len(rows[0])], [[len(rows), *np.mean(rows, axis=0)]])
    if options.long:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        each_ms = follow(data, frames, truth, repeats=10)[-1]
        after = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print_table(
            ["frames", "ms a frame", "peak MB"],
            [[len(frames), rows[-1][3], before], [10 * len(frames), each_ms, after]],
        )
