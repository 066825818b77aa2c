"""A stored series, as arrays over time."""

import json
import xml.etree.ElementTree as ElementTree
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from .snapshot import ARRAYS, FORMAT, SERIES, SUMMARY
from .tables import Table, read_columns


@dataclass(frozen=True, repr=False)
class Series:
    """What `track` wrote. Opening it needs neither FEniCSx nor MPI.

    `fields` maps each array's name to its values, of the shape (frames, cells). `cells` lists each
    cell's corners among the `points`. `tables` has the columns of each CSV file, by the file's key
    in the summary: "frames" and "inclusions", and for a chest "curves" and "breaths".
    """

    summary: dict[str, Any]
    times: Array
    points: Array
    cells: Array
    fields: Mapping[str, Array]
    tables: dict[str, Table]

    def __repr__(self) -> str:
        return f"<Series: {len(self.times)} frames, {len(self.cells):,} cells, {list(self.fields)}>"

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Series":
        folder = Path(folder)
        if not ((folder / SERIES).is_file() and (folder / SUMMARY).is_file()):
            raise InputError(f"{folder} holds no series. Run 'idsm track' first.")
        try:
            summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
            if summary["format"] != FORMAT:
                raise ValueError(f"its format is {summary['format']}; upgrade idsm_fenicsx")
            stored = StoredSteps(folder, summary["frames"])
            names = {key: name for key, name in summary["files"].items() if name.endswith(".csv")}
            tables = {key: read_columns(folder / name) for key, name in names.items()}
            return cls(summary, stored.times, stored.points, stored.cells, stored, tables)
        except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
            raise InputError(f"The series in {folder} cannot be read ({error}).") from None


class StoredSteps(Mapping[str, Array]):
    """The first `count` steps of a series. An array is read from the disk when it is asked for."""

    def __init__(self, folder: Path, count: int) -> None:
        self._numbers, self._items = np.memmap(folder / ARRAYS, np.uint8, "r"), list[Any]()
        times, self._stacked = list[float](), lru_cache(maxsize=8)(self.at_steps)
        for _, grid in ElementTree.iterparse(folder / SERIES):
            if grid.tag == "Grid" and grid.get("Name") == "frame" and len(times) < count:
                if not times:
                    self.cells, self.points = (
                        np.array(self._read(grid[k][0].attrib)) for k in (1, 2)
                    )
                times.append(float(grid[0].attrib["Value"]))
                self._items.append({each.attrib["Name"]: dict(each[0].attrib) for each in grid[3:]})
                grid.clear()
        self.times = np.array(times)

    def at_steps(self, name: str, steps: range | None = None) -> Array:
        """A frame that lacks the array has NaN."""
        chosen = self._items if steps is None else [self._items[each] for each in steps]
        none = np.full(len(self.cells), np.nan)
        return np.array([self._read(each[name]) if name in each else none for each in chosen])

    def __getitem__(self, name: str) -> Array:
        if name not in list(self):
            raise KeyError(name)
        return self._stacked(name)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for each in self._items for name in each))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def _read(self, item: dict[str, str]) -> Array:
        shape = list(map(int, item["Dimensions"].split()))
        kind = f"<{item['NumberType'][0].lower()}{item['Precision']}"
        return np.frombuffer(self._numbers, kind, int(np.prod(shape)), int(item["Seek"])).reshape(
            shape
        )
