"""Validates a document, and turns what pydantic finds into one message in an operator's words."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from types import NoneType
from typing import Any, TypeVar

from pydantic import BaseModel, SecretStr, ValidationError
from pydantic_core import ErrorDetails

from stoker.adapters.plant_file.document import Document
from stoker.adapters.plant_file.keys import follow, keys_of, literals
from stoker.adapters.plant_file.scalars import SECRET_KEY
from stoker.adapters.plant_file.tree import COMMA_ADVICE, Node
from stoker.adapters.spelling import suggestion
from stoker.controller.plant.units.base import KeyPath
from stoker.controller.plant.values import Mistake

Model = TypeVar("Model", bound=BaseModel)
Finding = tuple[KeyPath, str]

LONGEST_ECHO = 40
MAPPING = "expected keys with values under it"
CAUSES = {
    "float_type": "expected a number",
    "float_parsing": "expected a number",
    "finite_number": "expected a finite number",
    "int_type": "expected a whole number",
    "int_parsing": "expected a whole number",
    "int_from_float": "expected a whole number",
    "bool_type": "expected true or false",
    "bool_parsing": "expected true or false",
    "string_type": "expected text",
    "tuple_type": "expected a list, such as [1, 2]",
    "list_type": "expected a list, such as [1, 2]",
    "dict_type": MAPPING,
    "model_type": MAPPING,
    "model_attributes_type": MAPPING,
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_short": "needs at least {min_length} in it",
    "too_long": "takes at most {max_length} entries, and has {actual_length}",
    "datetime_type": "expected a date and time, such as 2026-01-05T06:00",
    "datetime_parsing": "expected a date and time, such as 2026-01-05T06:00",
    "datetime_from_date_parsing": "expected a date and time, such as 2026-01-05T06:00",
}
# A misspelt key also leaves one missing, so it is the better thing to report.
RANKS = {"extra_forbidden": 0, "union_tag_invalid": 0, "union_tag_not_found": 1, "missing": 3}
WRITTEN_NUMBER = re.compile(
    r"[-+]?[€$£]? ?[.,]?\d[\d.,'’ ]*(?P<unit>%|°C|(?:[€$£]|EUR|USD|GBP|CHF|ct|[kM]?Wh?)(?:/[kM]?Wh?)?)?"
)


def validate(document: Document, model: type[Model]) -> Model:
    try:
        return model.model_validate(document.data)
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)
    if sum(_reread(document, model, error) for error in errors):
        return validate(document, model)
    first = min(errors, key=lambda e: (RANKS.get(e["type"], 2), document.nearest(_path(model, e))[2]))
    path, cause = _finding(document, model, first)
    raise document.error(path, _without_secrets(cause, document))


def mistake_cause(mistake: Mistake) -> str:
    return f"{mistake}{suggestion(mistake.word, mistake.choices) if mistake.word else ''}"


def number_advice(text: str) -> str | None:
    """What is wrong with text that was meant as a number."""
    written = WRITTEN_NUMBER.fullmatch(text[:100])
    if written is None:
        return None
    if written["unit"] == "%":
        return "write a share as a fraction, such as 0.5 for 50 %"
    if written["unit"] or re.search("[€$£]", text):
        return "write the number alone, in kW, kWh, °C or currency per kWh"
    return None if text.isdigit() else COMMA_ADVICE


def _path(model: type[BaseModel], error: ErrorDetails) -> KeyPath:
    if error["type"] == "extra_forbidden":
        return (*follow(model, error["loc"][:-1])[0], error["loc"][-1])
    return follow(model, error["loc"])[0]


def _reread(document: Document, model: type[BaseModel], error: ErrorDetails) -> bool:
    """Where the schema wants text, `007` stays as written; where it wants a list, nothing is `[]`."""
    path = _path(model, error)
    found, node, _ = document.nearest(path)
    wanted: Any
    if isinstance(node.value, int | float) and _wants_text(follow(model, error["loc"])[1], error):
        wanted = node.text
    elif error["type"] in ("tuple_type", "list_type") and node.is_blank:
        wanted = []
    else:
        return False
    if found != path or not path or wanted is None:
        return False
    parent = document.data
    for key in path[:-1]:
        parent = parent[key]
    changed = parent[path[-1]] != wanted
    parent[path[-1]] = wanted
    return bool(changed)


def _wants_text(kinds: list[Any], error: ErrorDetails) -> bool:
    return error["type"] != "extra_forbidden" and all(kind in (str, SecretStr, NoneType) for kind in kinds)


def _finding(document: Document, model: type[BaseModel], error: ErrorDetails) -> Finding:
    path, kind, context = _path(model, error), error["type"], error.get("ctx", {})
    found, node, _ = document.nearest(path)
    if kind == "extra_forbidden":
        known = [key for section in follow(model, error["loc"][:-1])[1] for key in keys_of(section)]
        return path, f"unknown key{suggestion(str(path[-1]), known)}"
    if kind == "missing":
        return found, f"needs the key {path[-1]!r}" if isinstance(path[-1], str) else "the list is too short"
    if kind.startswith("union_tag"):
        return _unknown_kind(path, node, error, follow(model, error["loc"])[1])
    if isinstance(mistake := context.get("error"), Mistake):
        return (*path, *mistake.path), mistake_cause(mistake)
    if node.is_blank:
        return found, "has no value"
    if kind == "literal_error":
        words = [str(word) for allowed in follow(model, error["loc"])[1] for word in literals(allowed)]
        return found, f"{_echo(node, found) or 'this'} is not allowed{suggestion(str(error['input']), words)}"
    if kind == "value_error":
        return found, str(context["error"])
    return found, _plain_cause(error, node, found)


def _unknown_kind(path: KeyPath, node: Node, error: ErrorDetails, sections: list[Any]) -> Finding:
    key = error["ctx"]["discriminator"].strip("'")
    words = [word for section in sections for word in literals(keys_of(section).get(key))]
    if (given := node.child(key)) is not None:
        cause = "has no value" if given.is_blank else f"unknown {key} {_echo(given, path)}".strip()
        return (*path, key), f"{cause}{suggestion(given.text or '', words)}"
    for misspelt in get_close_matches(key, node.key_lines, n=1) or [
        k for k in node.key_lines if k.lower() == key
    ]:
        return (*path, misspelt), f"unknown key; did you mean {key!r}?"
    return path, f"needs the key {key!r}{suggestion('', words)}"


def _plain_cause(error: ErrorDetails, node: Node, path: KeyPath) -> str:
    template = CAUSES.get(error["type"])
    cause = (
        template.format(**error.get("ctx", {})) if template else error["msg"].replace("Input should", "must")
    )
    if template == MAPPING:
        return f"{cause}; check the indentation, and the space after each colon"
    echo = _echo(node, path)
    advice = number_advice(node.text or "") if echo and error["type"].endswith("_parsing") else None
    if error.get("ctx", {}).get("le") == 1 and isinstance(node.value, int | float) and 1 < node.value <= 100:
        advice = f"write {node.value:g} % as {node.value / 100:g}"
    return cause + (f", not {echo}" if echo else "") + (f"; {advice}" if advice else "")


def _echo(node: Node, path: KeyPath) -> str:
    """The value as written, unless it is long or may be a secret."""
    text = node.text
    if text is None or len(text) > LONGEST_ECHO or SECRET_KEY.search(text) or _is_secret(path):
        return ""
    return repr(text) if isinstance(node.value, str) else text


def _is_secret(path: KeyPath) -> bool:
    return any(SECRET_KEY.search(str(key)) for key in path[2:] or path[-1:])


def _without_secrets(cause: str, document: Document) -> str:
    """A validator may quote a value: one from the environment is shown as the file writes it."""
    for value, shown in _hidden(document.root, document.data, ()):
        cause = re.sub(rf"(?<!\w){re.escape(repr(value)[1:-1])}(?!\w)", shown.replace("\\", r"\\"), cause)
    return cause


def _hidden(node: Node, data: Any, path: KeyPath) -> Iterator[tuple[str, str]]:
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            yield from _hidden(node.child(key) or node, data[key], (*path, key))
    elif isinstance(data, str) and len(data) > 3:
        if _is_secret(path):
            yield data, "***"
        elif node.text is not None and data != node.text and repr(data) != repr(node.value):
            yield data, node.text
