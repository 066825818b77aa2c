"""Abaqus input files. meshio misplaces their element sets, and keeps only the last part."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...domains.conversion import Block
from ...errors import InputError
from ...support.arrays import Array
from ..text import decodings

SOLIDS = {
    4: "tetra",
    10: "tetra",
    5: "pyramid",
    6: "wedge",
    15: "wedge",
    8: "hexahedron",
    20: "hexahedron",
}
FLATS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
SOLID = re.compile(r"[A-Z]*C3D(\d+)")
FLAT = re.compile(r"(?:CP[SE]G?|[A-Z]*C2D|D?CAX|[MR]3D|D?S|STRI)(\d)")
LINE = re.compile(r"(T[23]D|B[23]|R2D|DC1D)")


def read_abaqus(path: Path) -> tuple[Array, list[Block]]:
    nodes: dict[int, list[float]] = {}
    elements: list[tuple[str, Array]] = []
    sets: dict[str, list[int]] = {}
    parts = instances = 0
    try:
        for keyword, options, rows in _cards(next(decodings(path))):
            parts, instances = parts + (keyword == "PART"), instances + (keyword == "INSTANCE")
            if max(parts, instances) > 1 or (keyword == "INSTANCE" and rows):
                raise InputError("it has several parts, or a moved one. Export one flat mesh.")
            if keyword in ("INCLUDE", "NGEN", "ELGEN", "NFILL", "ELCOPY") or "INPUT" in options:
                raise InputError(f"it builds its mesh with *{keyword}. Export one flat mesh.")
            if keyword == "NODE":
                # Reference points of the assembly repeat the numbers of the part's nodes.
                nodes = {int(row[0]): [*map(float, row[1:4]), 0.0][:3] for row in rows} | nodes
            elif keyword == "ELEMENT":
                elements.append(_elements(options["TYPE"].upper(), rows))
                sets.setdefault(options.get("ELSET", ""), []).extend(elements[-1][1][:, 0])
            elif keyword == "ELSET":
                members = _members(rows, sets, generate="GENERATE" in options)
                sets.setdefault(options["ELSET"], []).extend(members)
        number = np.vectorize({label: index for index, label in enumerate(nodes)}.__getitem__)
        blocks = []
        for kind, table in elements:
            rows_of = {name: np.flatnonzero(np.isin(table[:, 0], sets[name])) for name in sets}
            groups = {name: each for name, each in rows_of.items() if name and len(each)}
            blocks.append(Block(kind, number(table[:, 1:]), groups))
    except InputError:
        raise
    except (ValueError, LookupError) as error:
        raise InputError(f"it is cut short, or names what it lacks ({error}).") from None
    return np.array(list(nodes.values())), blocks


def _cards(text: str) -> Iterator[tuple[str, dict[str, str], list[list[str]]]]:
    for card in re.split(r"(?m)^\s*\*", re.sub(r"(?m)^\*\*.*\n", "", text))[1:]:
        header, *lines = card.splitlines()
        keyword, *settings = (each.strip() for each in header.split(","))
        pairs = (each.partition("=") for each in settings)
        options = {key.strip().upper(): value.strip(' "') for key, _, value in pairs}
        rows = [[cell.strip() for cell in line.split(",") if cell.strip()] for line in lines]
        yield keyword.upper(), options, [row for row in rows if row]


def _elements(name: str, rows: list[list[str]]) -> tuple[str, Array]:
    """A row for each element: its label, then its nodes."""
    if LINE.match(name):
        return "line", np.array([[row[0], row[1], row[-1]] for row in rows], dtype=int)
    for pattern, kinds in ((SOLID, SOLIDS), (FLAT, FLATS)):
        if (match := pattern.match(name)) and (count := int(match[1])) in kinds:
            numbers = np.array([cell for row in rows for cell in row], dtype=int)
            return kinds[count], numbers.reshape(-1, count + 1)
    raise InputError(f"it has elements of the type {name}, which cannot be used.")


def _members(rows: list[list[str]], sets: dict[str, list[int]], *, generate: bool) -> list[int]:
    if generate:
        ranges = ([*map(int, row), 1][:3] for row in rows)
        return [each for first, last, step in ranges for each in range(first, last + 1, step)]
    cells = (cell.rpartition(".")[2] for row in rows for cell in row)
    return [each for cell in cells for each in ([int(cell)] if cell.isdigit() else sets[cell])]
