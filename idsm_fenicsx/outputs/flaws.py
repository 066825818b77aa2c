"""A wall and its losses, or cracks, in sentences and in a table's cells."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.arrays import NORMAL_95, Array
from .numerals import length, place_of, plainly, with_error, with_interval, with_unit
from .units import length_unit

type Entries = Mapping[str, Any]

PASSES = {
    "yes": "The wall passes its limit of {}.",
    "no": "The wall fails its limit of {}.",
    "undecided": "Whether the wall passes its limit of {} is undecided.",
}


def is_ring(wall: Entries) -> bool:
    drawn = wall["drawn"]
    return len(wall["place"]) == 2 and len(drawn["cells"]) == len(drawn["points"])


def angles(wall: Entries, places: Any) -> Array:
    """About a ring's middle, in degrees anticlockwise from the x axis."""
    points = np.array(wall["drawn"]["points"])
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return np.angle((np.array(places) - middle) @ [1, 1j], deg=True) % 360


def on_wall(place: Any, summary: Entries) -> str:
    wall, point = summary["wall"], place_of(place, summary)
    return f"{round(float(angles(wall, place))) % 360}°, {point}" if is_ring(wall) else point


def of_wall(summary: Entries) -> str:
    wall = summary["wall"]
    said = (
        [PASSES[wall["passes"]].format(length(wall["limit"], summary, 6))]
        if "passes" in wall
        else []
    )
    return " ".join([*said, _of_sound_wall(summary) if "ruled_out" in wall else _of_worst(summary)])


def _of_sound_wall(summary: Entries) -> str:
    wall = summary["wall"]
    unit = length_unit(summary) if wall["unknown"] == "loss" else ""
    usual, worst = (with_unit(plainly(each, 2), unit) for each in wall["ruled_out"])
    name = "loss" if wall["unknown"] == "loss" else "change of the transfer coefficient"
    nominal = f" from the nominal {length(wall['nominal'], summary)}" if "nominal" in wall else ""
    return (
        f"No {name} was found{nominal}. The readings rule out a {wall['unknown']} of over {usual} "
        f"on half of the wall, and of over {worst} everywhere."
    )


def _of_worst(summary: Entries) -> str:
    wall, unit = summary["wall"], length_unit(summary)
    place = on_wall(wall["place"], summary)
    if wall["unknown"] != "loss":
        value = with_interval(wall["transfer"], wall["interval"])
        return f"The largest transfer coefficient is {value}, at {place}."
    left = with_interval(wall["least_thickness"], wall["thickness_interval"], unit)
    nominal = f" of a nominal {length(wall['nominal'], summary)}" if "nominal" in wall else ""
    said, deepest = (
        f"The least remaining thickness is {left}{nominal}, at {place}.",
        wall["deepest"],
    )
    if np.linalg.norm(np.subtract(deepest["place"], wall["place"])) > wall["least_thickness"]:
        ends = (deepest["loss"] + NORMAL_95 * deepest["error"] * np.array([-1, 1])).clip(0)
        loss = with_interval(deepest["loss"], ends, unit)
        said += f" The deepest loss is {loss}, at {on_wall(deepest['place'], summary)}."
    return said


def loss_cells(summary: Entries) -> list[list[str]]:
    """For each loss: its place, its depth, and the thickness that is left."""
    unit, rows = length_unit(summary), []
    for each in summary.get("wall", {}).get("losses", []):
        left = np.subtract(each["nominal"], [each["loss"], *each["interval"][::-1]]).clip(0)
        depth = with_interval(each["loss"], each["interval"], unit)
        rows.append(
            [on_wall(each["place"], summary), depth, with_interval(left[0], left[1:], unit)]
        )
    return rows


def crack_cells(summary: Entries) -> list[list[str]]:
    """For each crack: its middle, its extent, its direction, and whether it breaks the surface."""
    unit, rows = length_unit(summary), []
    for each in summary.get("cracks", []):
        place = ", ".join(with_error(each[x], each[f"{x}_error"]) for x in "xyz" if x in each)
        ends = each["extent"] + NORMAL_95 * each["extent_error"] * np.array([-1, 1])
        if "angle" in each:
            way = f"{with_error(each['angle'], each['angle_error'])}° from the x axis"
        else:
            way = "normal to (" + ", ".join(f"{each[f'normal_{x}']:.2f}" for x in "xyz") + ")"
        extent = with_interval(each["extent"], ends.clip(0), unit)
        kind = "open to the surface" if each["open"] else "buried"
        rows.append([with_unit(f"({place})", unit), extent, way, kind])
    return rows


def extent_name(summary: Entries) -> str:
    return "length" if summary["settings"]["domain"]["dimension"] == 2 else "diameter"
