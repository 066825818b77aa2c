"""Seeded cracks, and seeded losses of a hidden wall. Every fourth body is sound."""

import time
from dataclasses import replace
from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
from real_bodies import adjacent
from scipy.spatial.distance import cdist

import idsm_fenicsx as idsm

MODEL, RING = idsm.models.Conductivity(), idsm.Ring(count=16, width=0.1)
LENGTH, THICKNESS = 12.0, 1.0
DANGEROUS = 0.2  # of the thickness


@cache
def disc(cell_size: float | None):
    return idsm.ellipse([1, 1], cell_size=cell_size, comm=MPI.COMM_SELF)


@cache
def plate(layers: int):
    corners, counts = [[0, 0], [LENGTH, THICKNESS]], [int(LENGTH * layers), layers]
    diagonal = dolfinx.mesh.DiagonalType.left_right
    return dolfinx.mesh.create_rectangle(MPI.COMM_SELF, corners, counts, diagonal=diagonal)


def random_cracks(rng: np.random.Generator, count: int) -> list[np.ndarray]:
    """Straight, bent or kinked, well apart and clear of the boundary."""
    along = np.linspace(-1, 1, 20)
    while True:
        curves = []
        for _ in range(count):
            bend = rng.choice([0 * along, along, np.sign(along) / 2]) * rng.uniform(-0.6, 0.6)
            steps = np.exp(1j * (rng.uniform(0, np.pi) + bend)) * rng.uniform(0.35, 0.7) / 20
            curve = np.append(0, np.cumsum(steps))
            curve += rng.uniform(-0.6, 0.6, 2) @ [1, 1j] - curve.mean()
            curves.append(curve.view(float).reshape(-1, 2))
        is_inside = all(np.hypot(*each.T).max() < 0.85 for each in curves)
        if is_inside and (count < 2 or cdist(*curves).min() > 0.35):
            return curves


def noisy(rng: np.random.Generator, values: np.ndarray, share: float) -> np.ndarray:
    return rng.normal(values, share * np.hypot(values, np.median(abs(values)) / 3))


def cracks(seed: int) -> dict:
    """From electrodes, or from two to four experiments at points."""
    rng = np.random.default_rng(seed)
    truth, noise = random_cracks(rng, (0, 1, 1, 2)[seed % 4]), rng.uniform(1e-3, 3e-3)
    if rng.random() < 0.5:
        plan = idsm.ElectrodeData(RING, *adjacent(16))
        exact = idsm.simulate(disc(0.01), MODEL, plan, [], cracks=truth)
        after, before = (noisy(rng, each, noise) for each in (exact.voltages, exact.reference))
        data = replace(exact, voltages=after, reference=before)
    else:
        fluxes = ["x", "y", "x*y", "x^2 - y^2"][: rng.integers(2, 5)]
        points = np.exp(2j * np.pi * np.arange(200) / 200).view(float).reshape(-1, 2)
        plan = idsm.BoundaryData(points, [idsm.Experiment(flux=each) for each in fluxes])
        exact = idsm.simulate(disc(0.01), MODEL, plan, [], cracks=truth)
        data = replace(exact, values=noisy(rng, exact.values, noise))
    start, result = time.perf_counter(), idsm.reconstruct(disc(None), MODEL, data, cracks=True)
    found = [np.array(each["points"]) for each in result.summary.get("cracks", [])]

    def gap(one: np.ndarray, true: np.ndarray) -> float:
        apart = cdist(one, true)
        return max(apart.min(axis=0).max(), apart.min(axis=1).max()) / cdist(true, true).max()

    return {
        "right count": len(found) == len(truth) and not result.inclusions,
        "median gap": [min(gap(one, true) for one in found) for true in truth if found],
        "total false alarms": not truth and result.summary["verdict"] != "empty",
        "most seconds": time.perf_counter() - start,
    }


def walls(seed: int) -> dict:
    """Pits and even losses under a line of electrodes. Half have no reference; the rest drift."""
    rng, count = np.random.default_rng(seed), (0, 1, 1, 2)[seed % 4]
    places, widths = rng.uniform(2.5, 9.5, (count, 1)), rng.uniform(0.4, 1.5, (count, 1))
    depths = rng.uniform(0.1, 0.6, (count, 1)) / np.sqrt(max(count, 1))
    even = rng.uniform(0, 0.1) * (count > 0) * (rng.random() < 0.3)

    def wear(x: np.ndarray) -> np.ndarray:
        return even + (depths * np.exp(-(((x[0] - places) / widths) ** 2))).sum(axis=0)

    electrodes = idsm.Patches([[x, THICKNESS] for x in np.linspace(1, 11, 21)], width=0.05)
    unit, wall = np.eye(21), idsm.Wall("0.001 - y")
    rows = [
        (unit[a] - unit[a + span], unit[m] - unit[m + 1])
        for span in (3, 7, 20)
        for a in range(21 - span)
        for m in range(20)
        if not {a, a + span} & {m, m + 1}
    ]
    plan = idsm.ElectrodeData(electrodes, *np.array(rows).swapaxes(0, 1))
    exact = idsm.simulate(plate(40), MODEL, plan, [], wall=wall, wear=wear)
    noise, has_reference = rng.uniform(1e-3, 4e-3), rng.random() < 0.5
    data = replace(
        exact,
        voltages=noisy(rng, exact.voltages, noise) * rng.normal(1, 0.03),
        reference=noisy(rng, exact.reference, noise) if has_reference else None,
    )
    start, result = time.perf_counter(), idsm.reconstruct(plate(14), MODEL, data, wall=wall)
    table, is_sound = result.tables["wall"], result.summary["verdict"] == "empty"
    true, seen = wear(table["x"][None]), abs(table["x"] - 6) < 4.5
    misses, (low, high) = (table["loss"] - true)[seen], result.summary["wall"]["thickness_interval"]
    return {
        "least thickness held": low <= THICKNESS - true.max() <= high,
        "band held": np.mean(abs(misses) <= 2 * table["loss_error"][seen]),
        "profile error": [np.linalg.norm(misses) / np.linalg.norm(true[seen])] if count else [],
        "total false alarms": not count and not is_sound,
        "total dangerous called sound": is_sound and true.max() > DANGEROUS,
        "most seconds": time.perf_counter() - start,
    }
