"""Seeded bodies that vary everywhere, with up to two rods in them and no reference."""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import scores
from real_bodies import adjacent
from shapes import scatter

import idsm_fenicsx as idsm

MODEL = idsm.models.Conductivity()


@cache
def mesh(count: int, cell_size: float | None = None):
    return idsm.ellipse([1, 1], cell_size=cell_size, electrodes=ring(count), comm=MPI.COMM_SELF)


def ring(count: int) -> idsm.Ring:
    return idsm.Ring(count=count, width=0.09)


def background(rng: np.random.Generator):
    """Lumps of a random length and spread. A third of the bodies also have a rim."""
    length, spread = rng.uniform(0.3, 0.8), rng.uniform(0.15, 0.6)
    waves, phases = rng.normal(0, 1 / length, (30, 3)), rng.uniform(0, 7, (30, 1))
    depth, rim = rng.uniform(0.1, 0.25), rng.uniform(-1.2, 1.2) * (rng.random() < 1 / 3)

    def conductivity(x):
        lumps = spread * np.sin(waves[:, : len(x)] @ x + phases).sum(axis=0) / np.sqrt(15)
        return np.exp(lumps + rim * (np.hypot(x[0], x[1]) > 1 - depth))

    return conductivity


def measure(seed: int) -> dict:
    rng, count = np.random.default_rng(seed), (16, 24, 32, 24)[seed % 4]
    conductivity, noise = background(rng), np.exp(rng.uniform(np.log(1e-3), np.log(5e-3)))
    rods = scatter(
        rng,
        seed % 3,
        kinds=["disc", "ellipse"],
        radii=(0.14, 0.24),
        semi_axes=(1, 1),
        wall=0.27,
        gap=0.2,
        material=lambda: ("conductivity", float(rng.uniform(6, 30) ** rng.choice([-1, 1]))),
    )
    rods = [
        each.model_copy(update={"value": each.value * conductivity(np.c_[list(each.centre)])[0]})
        for each in rods
    ]
    plan = idsm.ElectrodeData(ring(count), *adjacent(count))
    exact = idsm.simulate(
        mesh(count, 0.012), MODEL, plan, rods, background={"conductivity": conductivity}
    )
    voltages = exact.voltages * rng.normal(1, noise, len(exact.voltages))
    result = idsm.reconstruct(mesh(count), MODEL, replace(plan, voltages=voltages))

    centres, sizes = scores.cells(result)
    true = conductivity(centres.T)
    for each in rods:
        true[each.contains(centres)] = each.value
    found, errors = (result.fields.get(f"conductivity{end}") for end in ("", "_error"))
    held = abs(found.x.array - true) <= 2 * (errors.x.array if errors else 0)
    sharp = len(result.inclusions) * (result.summary["verdict"] == "inclusions")
    return {
        "right count": sharp == len(rods),
        "area held": sizes @ held / sizes.sum(),
        "field error": sizes @ abs(np.log10(found.x.array / true)) / sizes.sum(),
    }
