import json
import re

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from stoker.adapters.plant_file import read_document
from stoker.cli.reference.schema import editor_schema, plain_schema
from tests.support.command import CHECKOUT, stoker

FOLDERS = ("config/plants", "stoker/demo", "tests/data/cases", "tests/data/sites")
WIRED = CHECKOUT / "tests/data/wired.yaml"
PLANTS = [WIRED, *(path for folder in FOLDERS for path in sorted((CHECKOUT / folder).glob("*.yaml")))]
PAGE = CHECKOUT / "docs/reference/plant-reference.md"


@pytest.fixture(scope="module")
def validator():
    Draft202012Validator.check_schema(editor_schema())
    return Draft202012Validator(editor_schema())


def test_the_schema_and_the_reference_are_current():
    advice = "run scripts/reference"
    schema = json.loads((CHECKOUT / "config/plant.schema.json").read_text())
    assert json.loads(stoker("schema").stdout) == schema, advice
    assert stoker("schema", "--markdown").stdout == PAGE.read_text(encoding="utf-8"), advice


def test_an_editor_accepts_every_plant_that_we_have(validator):
    assert [
        (path.name, e.message) for path in PLANTS for e in validator.iter_errors(read_document(path).data)
    ] == []


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("min_up", "minup", "$.units.engine"),
        ("2h", "2 hours", "$.units.engine.min_up"),
        ("soc: 0.5", "soc: 50", "$.units.tank.initial.soc"),
        ("type: chp", "type: chp\n    count: 0", "$.units.engine.count"),
        ("type: tank", "type: tnak", "$.units.tank.type"),
        ("5020", '"${PORT}"', None),
    ],
)
def test_an_editor_marks_a_mistake_where_it_is(validator, old, new, place):
    document = YAML(typ="safe").load(WIRED.read_text(encoding="utf-8").replace(old, new))
    assert [error.json_path for error in validator.iter_errors(document)] == ([place] if place else [])


def test_the_reference_explains_every_key_and_its_links_lead_somewhere():
    page = PAGE.read_text(encoding="utf-8")
    keys = {key for section in plain_schema()["$defs"].values() for key in section.get("properties", ())}
    assert {key for key in keys if f"| `{key}` |" not in page} <= {"series", "scale", "offset"}
    assert re.findall(r"(?m)^\| `\w+` .*\|  \|$", page) == []
    headings = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in re.findall("(?m)^#+ (.*)", page)]
    assert set(re.findall(r"\]\(#(.*?)\)", page)) <= set(headings) and len(set(headings)) == len(headings)


def test_every_kind_of_unit_has_its_equations():
    sections = re.findall(r"(?s)### type: (.*?)\n(.*?)\| key", PAGE.read_text(encoding="utf-8"))
    assert sections and [kind for kind, text in sections if not re.search(r"(?m)^    .*[=≤≥]", text)] == []
