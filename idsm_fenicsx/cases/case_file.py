"""Read a case file, apply `--set` overrides, and explain what is wrong with it."""

import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ..errors import InputError, suggestion
from ..inputs.text import decodings
from ..support.reporting import warn
from .schema import CaseFile

PLAIN_WORDS = {
    "Input should": "should",
    "a valid tuple": "a list",
    "Tuple": "it",
    "a valid dictionary": "a table",
}


def read_case_file(path: Path, overrides: Mapping[str, Any]) -> tuple[CaseFile, dict[str, Any]]:
    """The checked case, and the document as it was written, with the overrides."""
    text, *other_readings = (each.replace("\xa0", " ") for each in decodings(path))
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = (
            "A case file is TOML: strings in plain quotes, decimal points, true and false in "
            "small letters."
        )
        if "\\" in text:
            remedy += " Write paths with / or in 'single quotes'."
        raise InputError(f"{path}: {error}. {remedy}") from None
    if other_readings and not repr(document).isascii():
        warn(
            f"{path} is not Unicode, so its names were read as Western European. If they look "
            "wrong, save it as UTF-8."
        )
    for key, value in overrides.items():
        _assign(document, key, value)
    try:
        return CaseFile.model_validate(document), document
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(problems[0])}") from None


def parse_override(argument: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML and a bare word is a string."""
    key, equals, text = (part.strip() for part in argument.partition("="))
    if not (key and equals and text):
        raise InputError(f"--set {argument}: write KEY=VALUE, such as method.iterations=5.")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError as error:
        if text[0] in "[{\"'":
            raise InputError(f"--set {argument}: the value is not TOML ({error}).") from None
        return key, text


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    """In a list of tables, a number from 1 picks one: experiments.2.flux."""
    node: Any = document
    *parents, last = key.split(".")
    for depth, part in enumerate([*parents, last]):
        place: str | int = part
        if isinstance(node, list) and part.isdecimal() and 1 <= int(part) <= len(node):
            place = int(part) - 1
        elif not isinstance(node, dict):
            inside = (
                f"entries numbered from 1 to {len(node)}" if isinstance(node, list) else "no keys"
            )
            raise InputError(f"--set {key}: {'.'.join(parents[:depth])} has {inside}.")
        if depth == len(parents):
            node[place] = value
        else:
            node = node.setdefault(place, {}) if isinstance(node, dict) else node[place]


def _explain(problem: Mapping[str, Any]) -> str:
    place = problem["loc"]
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in place)
    if problem["type"] == "extra_forbidden":
        return f"the key '{key}' is unknown. {suggestion(str(place[-1]), _keys_beside(place))}"
    if problem["type"] == "missing":
        return f"'{key}' is missing. Add it."
    if key == "format":
        return (
            f"it has format {problem['input']!r}, and this release reads format 1. "
            "Upgrade idsm_fenicsx."
        )
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] != "value_error":
        for jargon, plain in PLAIN_WORDS.items():
            message = message.replace(jargon, plain)
        message = f"{message.partition(' or instance of')[0]}, not {problem['input']!r}"
    return f"{key}: {message}." if key else f"{message}."


def _keys_beside(place: tuple[str | int, ...]) -> list[str]:
    section: type[BaseModel] = CaseFile
    for part in place[:-1]:
        if isinstance(part, str):
            annotation = section.model_fields[part].annotation
            choices = (annotation, *typing.get_args(annotation))
            section = next(
                each for each in choices if isinstance(each, type) and issubclass(each, BaseModel)
            )
    return list(section.model_fields)
