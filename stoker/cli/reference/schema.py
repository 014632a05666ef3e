"""The plant file's JSON Schema, as the file is written and not as the types hold it."""

from collections.abc import Callable
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import format_duration

Schema = dict[str, Any]

BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
VARIABLE: Schema = {"type": "string", "pattern": r"\$\{\w+(:-[^}]*)?\}"}


def plain_schema() -> Schema:
    """Each key with its type, limits, default and description."""
    return _rewritten(Plant.model_json_schema(), _as_written)


def editor_schema() -> Schema:
    """It also allows `${NAME}` for any value, and picks a unit's keys by its `type`."""
    schema = _rewritten(plain_schema(), _for_editors)
    schema["$defs"]["Variable"] = VARIABLE
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "Stoker plant file", **schema}


def alternatives(schema: Schema) -> list[Schema]:
    """The forms that a value may take, apart from null."""
    forms = schema.get("anyOf") or schema.get("oneOf")
    if not forms:
        return [] if schema.get("type") == "null" else [schema]
    return [form for choice in forms for form in alternatives(choice)]


def is_duration(schema: Schema) -> bool:
    return any(form.get("title") == "duration" for form in alternatives(schema))


def _rewritten(schema: Schema, rewrite: Callable[[Schema], Schema]) -> Schema:
    """Rewrite every schema inside, innermost first."""
    result = dict(schema)
    for key, value in schema.items():
        if key in ("properties", "$defs"):
            result[key] = {name: _rewritten(inner, rewrite) for name, inner in value.items()}
        elif key in ("anyOf", "oneOf", "prefixItems"):
            result[key] = [_rewritten(inner, rewrite) for inner in value]
        elif key in ("items", "additionalProperties") and isinstance(value, dict):
            result[key] = _rewritten(value, rewrite)
    return rewrite(result)


def _as_written(schema: Schema) -> Schema:
    for short, key in BOUNDS.items():  # pydantic leaves a limit that follows a validator untranslated
        if short in schema:
            schema[key] = schema.pop(short)
    if schema.get("title") != "duration":
        schema.pop("title", None)
    default = schema.pop("default", None)
    if (
        isinstance(default, dict)
        and default.keys() == {"series", "scale", "offset"}
        and not default["series"]
    ):
        default = default["offset"]
    if is_duration(schema) and isinstance(default, int | float):
        schema["default"] = format_duration(default)
    elif default not in (None, [], "") and not isinstance(default, dict):
        schema["default"] = default
    return schema


def _for_editors(schema: Schema) -> Schema:
    schema.pop("format", None)  # JSON's formats ask for seconds and an offset, and Stoker does not
    if "discriminator" in schema:
        return _by_type(schema)
    if schema.get("type") not in ("number", "integer", "boolean") and "pattern" not in schema:
        return schema
    notes: Schema = {key: schema.pop(key) for key in ("description", "default") if key in schema}
    zero = [{"const": 0}] if is_duration(schema) else []
    return {**notes, "anyOf": [schema, *zero, {"$ref": "#/$defs/Variable"}]}


def _by_type(schema: Schema) -> Schema:
    """With `oneOf`, an editor could only say that a unit with one wrong key fits no kind."""
    key, kinds = schema["discriminator"]["propertyName"], schema["discriminator"]["mapping"]
    branches = [
        {"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": {"$ref": kind}}
        for name, kind in kinds.items()
    ]
    return {
        "type": "object",
        "required": [key],
        "properties": {key: {"enum": list(kinds)}},
        "allOf": branches,
    }
