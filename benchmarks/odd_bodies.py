"""Odd bodies and everyday mistakes in a tank of 16 electrodes; and whether error bars hold.

An answer is right if every object is placed and nothing else is reported. A wrong one counts as
doubted only if a doubt names its cause.
"""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import scores
from real_bodies import adjacent
from shapes import scatter

import idsm_fenicsx as idsm

MODEL, RING = idsm.models.Conductivity(), idsm.Ring(count=16, width=0.12)
CURRENTS, WEIGHTS = adjacent(16)
SHAPE_DOUBTS = {"misfit", "mismatch", "rival", "dropped", "crack", "unfinished"}
CAUSES = {  # the doubts of which one must be raised, where the answer is wrong
    **dict.fromkeys(("thin", "tiny", "huge", "nested", "many", "one-sided"), SHAPE_DOUBTS),
    "cables before": {"wiring"},
    "cables after": {"wiring"},
    "belt": {"gap"},
    "exchanged": {"exchanged"},
    "units": {"mismatch"},
    "uniform change": SHAPE_DOUBTS,
}
BINS = {"low": 0.5, "middle": 0.9, "high": 1.01}
SIZES = {"small": (0.05, 0.1), "ordinary": (0.14, 0.26)}
CONTRASTS = {"weak": (1.5, 3), "strong": (3, 30)}
MESHES = {"coarse": 1 / 16, "fine": 1 / 32}


@cache
def mesh(cell_size: float):
    return idsm.ellipse([1, 1], cell_size=cell_size, electrodes=RING, comm=MPI.COMM_SELF)


def discs(rng, count: int, radii=SIZES["ordinary"], contrasts=(3, 20), wall=0.14, gap=0.2) -> list:
    def material() -> tuple[str, float]:
        return "conductivity", float(np.exp(rng.uniform(*np.log(contrasts)) * rng.choice([-1, 1])))

    options = {"radii": radii, "semi_axes": (1, 1), "wall": wall, "gap": gap, "material": material}
    return scatter(rng, count, kinds=["disc"], **options)


def body(kind: str, rng: np.random.Generator) -> list[idsm.Shape]:
    def ellipse(centre, *widths, value):
        angle, name = rng.uniform(0, 180), "conductivity"
        return idsm.Shape(
            centre=tuple(centre), half_widths=widths, angle=angle, value=value, coefficient=name
        )

    near, sign = rng.uniform(-0.15, 0.15, 2), rng.choice([-1.0, 1.0])
    if kind == "thin":
        return [ellipse(2 * near, rng.uniform(0.3, 0.45), 0.035, value=20**sign)]
    if kind == "huge":
        return [ellipse(near, *rng.uniform(0.55, 0.7, 2), value=rng.uniform(2, 8) ** sign)]
    if kind == "nested":
        return [ellipse(near, 0.55, 0.5, value=2**sign), ellipse(near, 0.25, 0.25, value=8**-sign)]
    if kind == "many":
        return discs(rng, int(rng.integers(5, 9)), (0.07, 0.11), wall=0.1)
    return discs(rng, 1, SIZES["small"]) if kind == "tiny" else discs(rng, int(rng.integers(1, 3)))


def measured(rng, truth: list, electrodes=RING, noise: float = 1e-3) -> idsm.ElectrodeData:
    plan = idsm.ElectrodeData(electrodes, CURRENTS, WEIGHTS)
    exact, gains = idsm.simulate(mesh(0.012), MODEL, plan, truth), rng.normal(1, 0.02, len(WEIGHTS))
    after, before = (
        gains * rng.normal(each, noise * np.hypot(each, np.median(abs(each)) / 3))
        for each in (exact.voltages, exact.reference)
    )
    return replace(exact, electrodes=RING, voltages=after, reference=before)


def mistaken(kind: str, rng: np.random.Generator, truth: list) -> idsm.ElectrodeData:
    if kind == "belt":
        angles = np.linspace(0, 2 * np.pi * (1 - rng.uniform(1.8, 3) / 16), 16)
        places = np.column_stack([np.cos(angles), np.sin(angles)])
        return measured(rng, truth, idsm.Patches(places, width=RING.width))
    data, order = measured(rng, truth), np.arange(16)
    if kind.startswith("cables"):
        pair = (rng.integers(16) + np.array([0, rng.choice([1, 1, 2, 5])])) % 16
        order[pair] = pair[::-1]
        plan = idsm.ElectrodeData(RING, CURRENTS[:, order], WEIGHTS[:, order])
        wired = idsm.simulate(mesh(0.012), MODEL, plan, truth)
        after, before = (
            each * rng.normal(1, 1e-3, len(each)) for each in (wired.voltages, wired.reference)
        )
        sound = idsm.simulate(mesh(0.012), MODEL, data, []).reference
        return replace(data, voltages=after, reference=before if "before" in kind else sound)
    if kind == "one-sided":
        kept = ~(abs(CURRENTS) + abs(WEIGHTS))[:, 10:].any(axis=1)
        rows = {name: getattr(data, name)[kept] for name in ("currents", "weights", "voltages")}
        return replace(data, **rows, reference=data.reference[kept])
    if kind == "exchanged":
        return replace(data, voltages=data.reference, reference=data.voltages)
    factor = {"units": 1e3, "uniform change": rng.uniform(1.3, 3) ** rng.choice([-1, 1])}
    return replace(data, voltages=data.voltages * factor.get(kind, 1.0))


def is_right(result: idsm.Result, truth: list[idsm.Shape]) -> bool:
    """An object under the blind radius at its place need not be found."""
    centres, blind = scores.cells(result)[0], result.fields["conductivity_blind"].x.array
    targets, seen = [], []
    for each in truth:
        x, y = each.centre
        targets.append({"x": x, "y": y, "sign": np.sign(each.value - 1), "tolerance": 0.15})
        radius = np.sqrt(each.contains(centres).mean())
        seen.append(radius > 2 * blind[np.linalg.norm(centres - each.centre, axis=1).argmin()])
    needed = [each for each, is_seen in zip(targets, seen, strict=True) if is_seen]
    is_all_true = scores.placed(result, targets) == len(result.inclusions)
    has_all = scores.placed(result, needed) == len(needed)
    return is_all_true and has_all and result.summary["verdict"] != "unexplained"


def odd(seed: int) -> dict:
    rng, kind = np.random.default_rng(seed), list(CAUSES)[seed % len(CAUSES)]
    truth = body(kind, rng)
    result = idsm.reconstruct(mesh(MESHES["fine"]), MODEL, mistaken(kind, rng, truth))
    right, said = is_right(result, truth), {each["code"] for each in result.summary["doubts"]}
    return {
        "kind": kind,
        "right": right,
        "total wrong in silence": not (right or CAUSES[kind] & said),
    }


def ordinary(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    truth = discs(rng, 1 + seed % 3)
    result = idsm.reconstruct(mesh(MESHES["fine"]), MODEL, measured(rng, truth))
    right = is_right(result, truth)
    return {"right": right, "doubted though right": [result.summary["trust"] != "sound"] * right}


def held(found: idsm.Inclusion, true: idsm.Shape) -> dict:
    (x, y), (low, high) = np.transpose(true.vertices), found.value_interval
    size = abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    offsets = abs(np.subtract(found.centroid, true.centre)) / found.centroid_error
    return {
        "centroid": list(offsets <= 1.96),
        "size": abs(found.size - size) <= 1.96 * found.size_error,
        "value": low <= true.value <= high,
    }


def bars(seed: int, *, is_tracked: bool = False) -> dict:
    """One disc of each class in turn. A tracked one drifts for eight frames."""
    rng = np.random.default_rng(seed)
    size, contrast, fineness = (
        list(each)[seed // 2**bit % 2] for bit, each in enumerate((SIZES, CONTRASTS, MESHES))
    )
    (true,) = discs(rng, 1, SIZES[size], CONTRASTS[contrast], wall=0.2)
    data, on = measured(rng, [true], noise=5e-4), mesh(MESHES[fineness])
    if is_tracked:
        with idsm.Tracker(on, MODEL, data) as tracker:
            for _ in range(8):
                true = true.model_copy(update={"centre": tuple(np.multiply(true.centre, 0.98))})
                now = measured(rng, [true], noise=5e-4)
                found = tracker.update(now.voltages * data.reference / now.reference).inclusions
    else:
        found = idsm.reconstruct(on, MODEL, data).inclusions
    flags = held(found[0], true) if len(found) == 1 and found[0].size_error > 0 else {}
    return {f"{name} held": each for name, each in flags.items()} | {
        f"value held, {label}": [flags["value"]] if flags else []
        for label in (size, contrast, f"{fineness} mesh")
    }


def small_discs(seed: int) -> dict:
    """One to three, whose size and value the readings hardly tell apart."""
    rng = np.random.default_rng(seed)
    truth = discs(rng, 1 + seed % 3, SIZES["small"], (2, 50), wall=0.2)
    result = idsm.reconstruct(mesh(MESHES["fine"]), MODEL, measured(rng, truth, noise=2e-3))
    flags = [held(*pair) for pair in scores.pairs(result, truth) if pair[0].size_error > 0]
    return {"found": len(flags) / len(truth)} | {
        f"{name} held": np.ravel([each[name] for each in flags])
        for name in ("centroid", "size", "value")
    }


def probabilities(seed: int) -> dict:
    """Up to two discs that are near the detection limit. Rows and candidates, in three bins."""
    rng = np.random.default_rng(seed)
    truth = discs(rng, seed % 3, SIZES["small"], (1.2, 5), wall=0.2)
    result = idsm.reconstruct(mesh(MESHES["fine"]), MODEL, measured(rng, truth, noise=0.01))
    figures = {f"{word}, {name}": [] for name in BINS for word in ("total count", "stated", "true")}
    for found in (*result.inclusions, *result.candidates):
        name = next((name for name, top in BINS.items() if found.probability < top), None)
        if name is not None:  # a field's region has no probability
            gaps = [np.hypot(*np.subtract(found.centroid, each.centre)) for each in truth]
            figures[f"total count, {name}"].append(1)
            figures[f"stated, {name}"].append(found.probability)
            figures[f"true, {name}"].append(min(gaps, default=1) < 0.25)
    return figures


def tracked_bars(seed: int) -> dict:
    return bars(seed, is_tracked=True)
