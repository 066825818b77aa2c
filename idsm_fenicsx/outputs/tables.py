"""A result's tables of numbers, besides that of its inclusions."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.arrays import Array

TABLES = {
    "readings": "readings.csv",
    "wall": "wall.csv",
    "crack_table": "cracks.csv",
    "interfaces": "interfaces.csv",
    "curves": "curves.csv",
    "breaths": "breaths.csv",
}
"""The files, by their keys in the summary."""

TEXTS = ("reason", "verdict", "trust", "coefficient", "note")  # the columns that hold no numbers

type Table = dict[str, Array]


def write_tables(folder: Path, tables: Mapping[str, Table]) -> dict[str, str]:
    """Returns the files' names. A missing number is an empty cell."""
    for name, columns in tables.items():
        rows = zip(*(each.tolist() for each in columns.values()), strict=True)
        with (folder / TABLES[name]).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(columns)
            writer.writerows([cell if cell == cell else "" for cell in row] for row in rows)
    return {name: TABLES[name] for name in tables}


def read_tables(folder: Path, files: Mapping[str, Any]) -> dict[str, Table]:
    return {name: read_columns(folder / TABLES[name]) for name in TABLES if name in files}


def read_columns(path: Path) -> Table:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            header, *rows = csv.reader(file)
        return {
            key: (np.array if key in TEXTS else _numbers)([row[index] for row in rows])
            for index, key in enumerate(header)
        }
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None


def _numbers(cells: list[str]) -> Array:
    return np.array(
        [each or "nan" for each in cells], dtype=int if all(map(str.isdecimal, cells)) else float
    )
