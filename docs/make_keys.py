"""Write docs/keys.md from the descriptions in the case file's schema.

python docs/make_keys.py
"""

import ast
import inspect
import itertools
import json
import typing
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from idsm_fenicsx.cases.schema import DESCRIPTIONS, CaseFile

PAGE = Path(__file__).resolve().with_name("keys.md")
OPENING = """# The keys of a case

<!-- docs/make_keys.py writes this page. Change the words in idsm_fenicsx/cases/schema.py. -->

This page lists every key that a [case file](case-file.md) may have. Lengths and positions are in
`domain.unit`, and other units are yours, in any consistent system. Paths start at the case's
folder. Where the column of defaults is empty, the key may be left out, and its description says
what happens then.
"""


def descriptions(section: type[BaseModel]) -> dict[str, str]:
    """Of each key, and under "" of the table itself."""
    if section in DESCRIPTIONS:
        return DESCRIPTIONS[section]
    (definition,) = ast.parse(inspect.getsource(section)).body
    assert isinstance(definition, ast.ClassDef)
    found = {"": ast.get_docstring(definition) or ""}
    for key, text in itertools.pairwise(definition.body):
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr):
            found[ast.unparse(key.target)] = ast.literal_eval(text.value)
    return {name: " ".join(text.split()) for name, text in found.items()}


def table_in(field: FieldInfo) -> type[BaseModel] | None:
    kinds = field.annotation, *typing.get_args(field.annotation)
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, (), {}) else f"`{json.dumps(value)}`"


def lines_of(section: type[BaseModel], prefix: str = "") -> Iterator[str]:
    words, fields = descriptions(section), section.model_fields
    yield from (words[""], "", "| key | default | meaning |", "| --- | --- | --- |")
    for name, field in fields.items():
        if not table_in(field):
            if not words.get(name):
                raise ValueError(f"The key {prefix}{name} has no description.")
            yield f"| `{prefix}{name}` | {default_of(field)} | {words[name]} |"
    for name, field in fields.items():
        if table := table_in(field):
            brackets = "[[{}]]" if typing.get_origin(field.annotation) is tuple else "[{}]"
            yield from ("", f"## `{brackets.format(prefix + name)}`", "")
            yield from lines_of(table, f"{prefix}{name}.")


def page() -> str:
    return "\n".join([OPENING, *lines_of(CaseFile), ""])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
