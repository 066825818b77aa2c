"""Track numbers. An object that is lost for a few frames, and found near by, keeps its number."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..domains.geometry import Geometry
from ..findings.inclusion import Inclusion
from ..support.arrays import Array

MEMORY = 12  # frames
NEAR = 0.35  # radii of the body


class Names:
    def __init__(self) -> None:
        self._numbers, self._age = itertools.count(1), 0
        self._seen: dict[int, tuple[int, Hashable, Array]] = {}

    def assign(self, objects: Sequence[tuple[int | None, Hashable, Array]]) -> list[int]:
        """For one frame's objects, each as its track if it has one, its kind and its place."""
        self._age += 1
        tracks = [track for track, _, _ in objects]
        pairs = [
            (float(np.linalg.norm(place - last)), index, number)
            for index, (_, kind, place) in enumerate(objects)
            for number, (_, own, last) in self._seen.items()
            if own == kind
        ]
        for distance, index, number in sorted(pairs):
            if distance < NEAR and tracks[index] is None and number not in tracks:
                tracks[index] = number
        numbers = [track or next(self._numbers) for track in tracks]
        self._seen = {
            number: each for number, each in self._seen.items() if self._age - each[0] < MEMORY
        }
        self._seen |= {
            number: (self._age, *each[1:]) for number, each in zip(numbers, objects, strict=True)
        }
        return numbers

    def of_regions(self, regions: list[Inclusion], geometry: Geometry) -> list[Inclusion]:
        """The same regions, each with the track of the nearest one before."""
        places = [
            (None, each.coefficient, (each.centroid - geometry.centroid) / geometry.radius)
            for each in regions
        ]
        return [
            replace(each, track=track)
            for each, track in zip(regions, self.assign(places), strict=True)
        ]
