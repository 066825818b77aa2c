"""A study of the sampling loop over noise, update and seed: a table, and a plot of convergence.

mpirun -n 2 python demos/study.py
"""

import csv
import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import idsm_fenicsx as idsm

NOISES, UPDATES, SEEDS, STEPS = (0.05, 0.3), ("bfg", "dfp"), range(3), range(1, 13)

mesh, fine_mesh = (idsm.ellipse([1.0, 0.8], cell_size=size) for size in (0.04, 0.015))
model, bounds = idsm.models.Conductivity(), {"conductivity": (0.01, 1.0)}
angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
points = np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
plan = idsm.BoundaryData(points, [idsm.Experiment(flux="x"), idsm.Experiment(flux="y")])
truth = [
    idsm.Shape(shape="box", centre=centre, half_widths=(0.2, 0.2), value=0.3)
    for centre in ((0.4, 0.2), (-0.5, -0.2))
]

rows = []
for noise, seed in itertools.product(NOISES, SEEDS):
    data = idsm.simulate(fine_mesh, model, plan, truth, noise=noise, seed=seed)
    for update in UPDATES:
        method = idsm.Method(update=update, iterations=len(STEPS), keep=tuple(STEPS), refine=False)
        result = idsm.reconstruct(mesh, model, data, bounds=bounds, method=method)
        scores = result.score(truth)["conductivity"]["iterations"]
        rows += [
            {"noise": noise, "update": update, "seed": seed, "k": k, "misfit": misfit} | scores[k]
            for k, misfit in zip(STEPS, result.summary["misfit"], strict=True)
        ]

if mesh.comm.rank == 0:
    Path("results").mkdir(exist_ok=True)
    with Path("results/study.csv").open("w", newline="") as file:
        table = csv.DictWriter(file, list(rows[0]))
        table.writeheader()
        table.writerows(rows)

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    labels = {"misfit": "misfit", "error": "relative L² error", "iou": "IoU"}
    for axes, (key, label) in zip(figure.subplots(1, 3), labels.items(), strict=True):
        for case in itertools.product(NOISES, UPDATES):
            runs = [row[key] for row in rows if (row["noise"], row["update"]) == case]
            runs = np.reshape(runs, (len(SEEDS), -1))
            axes.plot(STEPS, runs.mean(axis=0), label=f"{case[1].upper()}, noise {case[0]:.0%}")
            axes.fill_between(STEPS, runs.min(axis=0), runs.max(axis=0), alpha=0.2)
        axes.set(xlabel="iteration k", ylabel=label, yscale="log" if key == "misfit" else "linear")
    figure.axes[0].legend()
    figure.savefig("results/study.png", dpi=150)
    print("Wrote results/study.csv and results/study.png")
