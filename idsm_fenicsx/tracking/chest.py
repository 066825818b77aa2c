"""Breathing: the curves, the breaths and their measures, after Frerichs et al., Thorax 2017."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..findings.inclusion import Findings, Inclusion
from ..findings.regions import describe_region
from ..problem.knowledge import Chest
from ..problem.problem import Problem
from ..support.arrays import Array
from ..support.parallel import largest, total
from ..support.reporting import doubt, warn
from .breaths import Breath, breaths_in, without_heartbeat
from .fixed_map import FixedMap
from .frame import Frame

LUNG = 0.2  # of a tidal image's peak: what is above it counts as lung
LAYERS = 4
MOST_FILLED = 0.35  # of a frame's readings: a breath that lacks more is doubted
MOST_LEFT = 0.75  # of a breath's change: an image that leaves more does not explain it
MOST_OPPOSITE = 0.7  # of its rise: a tidal image that falls as much elsewhere is no breath's
MEASURES = ("start", "peak", "end", "tidal", "right", "front", "centre", "inhomogeneity", "trust")


class Breathing:
    """`times` are those of the `frames`, in seconds. Collective.

    Images are rises in log resistivity, at the sites of the body's lattice.
    """

    def __init__(self, problem: Problem, chest: Chest, frames: Array, times: Array) -> None:
        self._problem, self._times, geometry = problem, times, problem.geometry
        rate = 1 / float(np.median(np.diff(times)))
        self._map, self._lattice = FixedMap(problem, frames, rate), geometry.lattice
        # From 0 at the front to 1 at the back, and from 0 at the left to 1 at the right.
        rim, places = (
            -each[:, :2] @ chest.axes.T for each in (geometry.surface.vertices, geometry.centres)
        )
        depths, across = ((places - rim.min(axis=0)) / np.ptp(rim, axis=0)).T
        self._sides = {"right": across > 0.5, "left": across <= 0.5}
        layers = {
            f"layer{k + 1}": np.minimum(depths * LAYERS, LAYERS - 1).astype(int) == k
            for k in range(LAYERS)
        }
        self._areas = {
            name: total(geometry.comm, (geometry.volumes * each) @ self._lattice.bumps)
            for name, each in ({"global": 1.0} | self._sides | layers | {"depth": depths}).items()
        }
        self._images = geometry.comm.bcast(self._map.changes @ self._map.matrix)
        curve = self._images @ self._areas["global"]
        self._calm = without_heartbeat(self._images, curve, rate)
        self._calm_changes = without_heartbeat(self._map.changes, curve, rate)
        noise = np.linalg.norm(self._map.noise * (self._map.matrix @ self._areas["global"])) / 2
        self.breaths = geometry.comm.bcast(
            breaths_in(self._calm @ self._areas["global"], float(noise))
        )
        self._tidal = np.array(
            [self._calm[each.peak] - self._calm[each.start] for each in self.breaths]
        ).reshape(len(self.breaths), self._images.shape[1])
        self._is_sound = self._judged()
        # All that is lung in any sound breath, and its mirror image, so that a lung which hardly
        # fills still counts (Zhao et al., Intensive Care Med. 2009).
        is_filled = (self._tidal > LUNG * self._tidal.max(axis=1)[:, None])[self._counted].any(0)
        sites = self._lattice.average(np.column_stack([depths, across]))
        mirrored = KDTree(sites).query(sites * [1, -1] + [0, 1])[1]
        self._is_lung = is_filled | is_filled[mirrored]

    def tables(self) -> dict[str, dict[str, Array]]:
        curves = {
            name: (self._images - self._images[0]) @ areas
            for name, areas in self._areas.items()
            if name != "depth"
        }
        calm = (self._calm - self._images[0]) @ self._areas["global"]
        frames = np.array(
            [[each.start, each.peak, each.end] for each in self.breaths], dtype=int
        ).reshape(-1, 3)
        sums = {name: self._tidal * self._is_lung @ areas for name, areas in self._areas.items()}
        shares = [
            each / sums["global"]
            for each in (sums["right"], sums["layer1"] + sums["layer2"], sums["depth"])
        ]
        indices = np.array([self._inhomogeneity(each) for each in self._tidal])
        replaced = [self._map.gaps[each.start : each.peak + 1].max() for each in self.breaths]
        columns = [
            *self._times[frames].T,
            sums["global"],
            *shares,
            indices,
            np.where(self._is_sound, "sound", "doubtful"),
        ]
        return {
            "curves": {"time": self._times} | curves | {"filtered": calm},
            "breaths": dict(zip(MEASURES, columns, strict=True))
            | {"end_expiratory": calm[frames[:, 2]], "replaced": np.array(replaced)},
        }

    def entries(self) -> dict[str, Any]:
        """For the summary. The means are over the sound breaths, if there are any."""
        table, counted = self.tables()["breaths"], self._counted
        about: dict[str, Any] = {"breaths": len(self.breaths), "sound": int(self._is_sound.sum())}
        if self.breaths:
            about |= {name: table[name][counted].mean() for name in MEASURES[3:-1]}
            about["ranges"] = {
                name: [table[name][counted].min(), table[name][counted].max()]
                for name in ("right", "front")
            }
            periods = np.diff(table["start"])
            about["rate"] = 60 / periods.mean() if len(periods) else None
        return {"chest": about}

    def frames(self, first: int) -> Iterator[Frame]:
        """Numbered from `first`. The lungs are the same two regions in every one."""
        problem, lattice, geometry = self._problem, self._lattice, self._problem.geometry
        mean = lattice.bumps @ (
            self._tidal[self._counted].sum(axis=0) / max(self._counted.sum(), 1)
        )
        is_lung = mean > LUNG * largest(geometry.comm, mean)
        lungs, classes = list[tuple[Inclusion, Array]](), problem.equations.zero()
        for track, (side, cells) in enumerate(self._sides.items(), start=1):
            areas = total(geometry.comm, (geometry.volumes * (is_lung & cells)) @ lattice.bumps)
            if areas.any():
                region = describe_region(
                    problem, 0, np.flatnonzero(is_lung & cells), classes, f"the {side} lung"
                )
                lungs.append(
                    (replace(region, track=track), np.exp(-self._images @ areas / areas.sum()))
                )
        classes[0, is_lung], arrays = -1, {"tidal_mean": mean, "tidal": 0 * mean}
        arrays["lungs"] = lattice.bumps @ (1.0 * self._is_lung)
        fitted, changes = self._images @ self._map.jacobian.T, self._map.changes
        misfits = np.sqrt(
            np.mean((changes - fitted) ** 2, axis=1) / (np.mean(self._map.noise**2) + 1e-300)
        )
        starts, is_doubtful = (
            {each.start: k for k, each in enumerate(self.breaths)},
            self._map.gaps > MOST_FILLED,
        )
        for breath, is_sound in zip(self.breaths, self._is_sound, strict=True):
            is_doubtful[breath.start : breath.end] |= not is_sound
        for index, time in enumerate(self._times.tolist()):
            if index in starts:
                arrays = arrays | {"tidal": lattice.bumps @ self._tidal[starts[index]]}
            rows = [
                replace(each, value=each.value * float(factors[index])) for each, factors in lungs
            ]
            paint = partial(self._painted, index, classes)
            yield Frame(
                first + index,
                time,
                "field" if rows else "empty",
                rows,
                float(misfits[index]),
                paint,
                {},
                bool(is_doubtful[index]),
                arrays,
            )

    def _painted(self, index: int, classes: Array) -> tuple[Findings, Array]:
        change = self._problem.equations.zero()
        change[0] = self._problem.background[0] * np.expm1(
            -self._lattice.bumps @ self._images[index]
        )
        return Findings("field", [], change, classes, classes), change

    @property
    def _counted(self) -> Array:
        return self._is_sound | ~self._is_sound.any()

    def _inhomogeneity(self, image: Array) -> float:
        areas = self._areas["global"] * self._is_lung
        median = np.quantile(image, 0.5, weights=areas, method="inverted_cdf")
        return float(abs(image - median) @ areas / (image @ areas))

    def _judged(self) -> Array:
        """Whether each breath is sound. Each cause of doubt is said once."""
        times, fixed = self._times, self._map
        for electrode, is_loose in enumerate(fixed.loose.T, start=1):
            if is_loose.any():
                warn(
                    f"Electrode {electrode} seems loose in {is_loose.sum()} frames, between "
                    f"{times[is_loose][0]:.1f} and {times[is_loose][-1]:.1f} s. There its readings "
                    "were left out, and predicted from the others."
                )
        if not self.breaths:
            doubt("breaths", "No whole breath was found. Check data.frames and data.rate.")
        causes = list(map(self._cause, self.breaths, self._tidal))
        for cause in filter(None, dict.fromkeys(causes)):
            numbers = [str(k) for k, each in enumerate(causes, start=1) if each == cause]
            listed = ", ".join(numbers[:10]) + " and more" * (len(numbers) > 10)
            doubt("breaths", f"In breath{'s' * (len(numbers) > 1)} {listed}, {cause}.")
        return np.array([not each for each in causes], dtype=bool)

    def _cause(self, breath: Breath, image: Array) -> str:
        change = self._calm_changes[breath.peak] - self._calm_changes[breath.start]
        rise, fall = (np.maximum(side * image, 0) @ self._areas["global"] for side in (1, -1))
        if self._map.gaps[breath.start : breath.peak + 1].max() > MOST_FILLED:
            return "too many readings are missing, or on loose electrodes"
        if np.linalg.norm(change - self._map.jacobian @ image) > MOST_LEFT * np.linalg.norm(change):
            return "the image explains little of the change: the subject or the belt may have moved"
        if fall > MOST_OPPOSITE * rise:
            return "the resistivity falls almost as much as it rises, as with a heartbeat or motion"
        return ""
