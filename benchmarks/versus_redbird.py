"""redbirdpy and this package on the same absorbers in a ball, with the very same mesh.

    pip install ".[benchmark]" && python benchmarks/versus_redbird.py [COUNT]

redbirdpy has no 2D model, hence the ball. It gets the regularisation and the threshold that score
best against the truth. Both know the background, and take the ratio to a reference.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import redbirdpy
import scores
from harness import print_table

import idsm_fenicsx as idsm

RADIUS, FIBRES, STEPS, WEIGHTS = 25.0, 40, 4, (1e-5, 1e-4, 1e-3, 1e-2)
MODEL, TISSUE = idsm.models.Optical(), {"absorption": 0.01, "scattering": 1.0}
fine, mesh = (idsm.ellipse([RADIUS] * 3, cell_size=size) for size in (1.7, 2.8))
centres, sizes = scores.mesh_cells(mesh)
cells = np.array(mesh.geometry.dofmaps[0])

heights = np.linspace(-0.9, 0.9, FIBRES)
around = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(FIBRES))
fibres = RADIUS * np.column_stack([around.real, around.imag, heights])
pairs = np.argwhere(np.ones((FIBRES // 2, FIBRES // 2)))


def phantom(seed: int) -> tuple[idsm.Shape, idsm.OptodeData]:
    rng = np.random.default_rng(seed)
    direction = rng.normal(size=3)
    ball = idsm.Shape(
        coefficient="absorption",
        centre=(rng.uniform(6, 13) * direction / np.linalg.norm(direction)).tolist(),
        half_widths=[rng.uniform(6, 8)] * 3,
        value=rng.uniform(0.02, 0.03),
    )
    plan = idsm.OptodeData(fibres[::2], fibres[1::2], pairs)
    exact = idsm.simulate(fine, MODEL, plan, [ball], background=TISSUE)
    return ball, replace(exact, values=exact.values * rng.normal(1, 0.01, len(pairs)))


def with_idsm(data: idsm.OptodeData) -> list[np.ndarray]:
    pinned = {"scattering": (1.0, 1.0)}
    result = idsm.reconstruct(mesh, MODEL, data, background=TISSUE, bounds=pinned)
    return [result.fields["absorption_class"].x.array > 0]


def with_redbird(data: idsm.OptodeData, weight: float) -> list[np.ndarray]:
    """The cells past each of a few thresholds."""
    nodes, tissue = np.array(mesh.geometry.x), [*TISSUE.values(), 0, MODEL.refractive_index]
    body = {
        "node": nodes,
        "elem": cells + 1,
        "seg": np.ones(len(cells), dtype=int),
        "prop": np.array([[0, 0, 1, 1], tissue]),
        "srcpos": data.sources,
        "srcdir": -data.sources / RADIUS,
        "detpos": data.detectors,
        "detdir": -data.detectors / RADIUS,
        "omega": 0,
    }
    body, channels = redbirdpy.meshprep(body)
    body["prop"] = np.tile(tissue, (len(nodes), 1))
    ratios = (data.values / data.reference).reshape(len(data.sources), -1).T
    start = {"prop": body["prop"].copy(), "isratio": True}
    found = redbirdpy.runrecon(
        body,
        start,
        ratios,
        channels,
        maxiter=STEPS,
        lambda_=weight,
        reform="logphase",
        report=False,
    )[0]
    change = found["prop"][cells, 0].mean(axis=1) - TISSUE["absorption"]
    return [change > share * change.max() for share in (0.3, 0.4, 0.5, 0.6)]


def measure(invert, *arguments) -> list[float]:
    start, table = time.perf_counter(), []
    for ball, data in phantoms:
        true = ball.contains(centres)
        table.append(
            [
                (
                    scores.class_overlap(found, true, sizes),
                    np.linalg.norm((sizes * found) @ centres / (sizes @ found) - ball.centre),
                )
                for found in invert(data, *arguments)
            ]
        )
    return [*max(np.mean(table, axis=0).tolist()), (time.perf_counter() - start) / len(phantoms)]


phantoms = [phantom(1000 + k) for k in range(int(sys.argv[1]) if sys.argv[1:] else 3)]
rows = [[f"redbirdpy, λ = {weight:g}", *measure(with_redbird, weight)] for weight in WEIGHTS]
print_table(
    [f"on {len(cells):,} cells", "IoU", "offset, mm", "seconds"],
    [*rows, ["idsm", *measure(with_idsm)]],
)
