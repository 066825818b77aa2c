"""Seeded microwave scenes: 1 to 8 sources, limited views, and up to 20 % of noise.

The readings come from the series solution for several discs, which shares no mesh with the fit.
"""

import time
from functools import cache

from mpi4py import MPI

import numpy as np
import odd_bodies
import scores
from scipy.special import hankel2

import idsm_fenicsx as idsm
from idsm_fenicsx.sensors.waves.harmonics import disc_series

ORDERS, FREQUENCIES = np.arange(-9, 10), (0.7, 1.6)  # wavelengths in a radius of the domain


@cache
def mesh():
    return idsm.ellipse([1, 1], cell_size=0.045, comm=MPI.COMM_SELF)


def scattered(discs: list, sources, receivers, k: float, polarisation: str) -> np.ndarray:
    """For discs as (centre, radius, permittivity), with places as complex numbers."""

    def outgoing(orders, offsets):
        return hankel2(orders, k * abs(offsets)) * np.exp(1j * orders * np.angle(offsets))

    if not discs:
        return np.zeros((len(sources), len(receivers)))
    centres, shifts = [each[0] for each in discs], ORDERS - ORDERS[:, None]
    series = np.concatenate([disc_series(k * r, e, abs(ORDERS), polarisation) for _, r, e in discs])
    coupling = [
        [outgoing(shifts, a - b) if a != b else 0.0 * shifts for b in centres] for a in centres
    ]
    arriving = np.vstack([-0.25j * outgoing(-ORDERS[:, None], each - sources) for each in centres])
    matrix = np.eye(len(series)) - series[:, None] * np.block(coupling)
    heard = np.hstack([outgoing(ORDERS, receivers[:, None] - each) for each in centres])
    return (heard @ np.linalg.solve(matrix, series[:, None] * arriving)).T


def measure(seed: int) -> dict:
    rng, kind = np.random.default_rng(seed), ("TM", "TE")[seed % 3 == 2]
    shapes = odd_bodies.discs(rng, (0, 1, 2, 1, 2)[seed % 5], (0.13, 0.25), wall=0.2, gap=0.15)
    truth = [
        each.model_copy(update={"coefficient": "permittivity", "value": rng.uniform(1.5, 4)})
        for each in shapes
    ]
    discs = [(complex(*each.centre), np.hypot(*each.vertices[0]), each.value) for each in truth]
    count, view = int(rng.integers(1, 9)), rng.choice([1.0, 0.75, 0.5])
    sources = 8 * np.exp(2j * np.pi * (rng.random() + np.arange(count) / count))
    receivers = 9 * np.exp(2j * np.pi * (rng.random() + view * np.arange(48) / 48))
    ks, noise = 2 * np.pi * np.array(FREQUENCIES), rng.uniform(0.02, 0.2)
    incident = np.array([-0.25j * hankel2(0, k * abs(sources[:, None] - receivers)) for k in ks])
    fields = np.array([scattered(discs, sources, receivers, k, kind) for k in ks])
    sizes = np.sqrt(
        np.mean(abs(fields if discs else incident / 10) ** 2, axis=(1, 2), keepdims=True)
    )
    fields = fields + noise * sizes * (rng.normal(size=(*fields.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    which, *pair = np.indices(fields.shape).reshape(3, -1)
    ends = (each.view(float).reshape(-1, 2) for each in (sources, receivers))
    data = idsm.WaveData(
        *ends,
        np.transpose(pair),
        np.take(FREQUENCIES, which),
        (incident + fields).ravel(),
        reference=incident.ravel(),
    )
    start, result = (
        time.perf_counter(),
        idsm.reconstruct(mesh(), idsm.models.Wave(kind, speed=1), data),
    )
    right = len(result.inclusions) == len(truth) and result.summary["verdict"] != "field"
    flags = [odd_bodies.held(*pair) for pair in scores.pairs(result, truth) if right]
    return {
        "right count": right,
        "IoU": [scores.overlap(result, truth, "permittivity")] if truth else [],
        **{
            f"{name} held": np.hstack([[], *(each[name] for each in flags)])
            for name in ("centroid", "size", "value")
        },
        "total false alarms": not truth and result.summary["verdict"] != "empty",
        "most seconds": time.perf_counter() - start,
    }
