"""The manual's page of keys is the schema's."""

import runpy
import typing

from helpers import ROOT

from idsm_fenicsx.cases.schema import CaseFile
from idsm_fenicsx.sensors.ground.arrays import ARRAYS

SCRIPT = runpy.run_path(str(ROOT / "docs" / "make_keys.py"))


def keys(section):
    words = SCRIPT["descriptions"](section)
    assert set(words) <= {"", *section.model_fields}
    for name, field in section.model_fields.items():
        if table := SCRIPT["table_in"](field):
            yield from keys(table)
        else:
            yield name, field, words[name]


def test_the_page_is_current():
    page = SCRIPT["PAGE"].read_text(encoding="utf-8")
    assert page == SCRIPT["page"](), "Run python docs/make_keys.py"


def test_each_description_is_a_sentence_that_names_every_choice():
    for name, field, text in keys(CaseFile):
        kinds = field.annotation, *typing.get_args(field.annotation)
        choices = [c for k in kinds if typing.get_origin(k) is typing.Literal for c in k.__args__]
        assert text[0].isupper() and text.endswith("."), name
        assert all(str(each) in text for each in (ARRAYS if name == "array" else choices)), name
