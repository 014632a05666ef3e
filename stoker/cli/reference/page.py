"""The plant reference: every key, and each unit's equations."""

import inspect
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from textwrap import indent

from stoker.cli.reference.schema import Schema, alternatives, plain_schema
from stoker.controller.model.kinds import formulate, register_kinds
from stoker.controller.plant.units import unit_kinds
from stoker.controller.plant.values import LARGEST_NUMBER

INTRODUCTION = """\
# Plant reference

Every key of the plant file. [The plant file](../model/plant-file.md) explains the format with an example.
`scripts/reference` makes this page from the types in `controller/plant` and the equations in
`controller/model`, so change it there.

Power is in kW, energy in kWh, prices in currency per kWh and temperatures in °C. A *duration* is written
`10s`, `15min`, `2h` or `7d`. A *profile* is a number, the name of a series, or `{series, scale, offset}`.
In equations, h is a step's length in hours and a flow is kW into a bus."""

SIGNS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
WORDS = {"integer": "whole number", "string": "text", "boolean": "true or false", "object": "mapping"}
FORMATS = {"date-time": "date and time", "time": "time of day"}
PROFILE = {"$ref": "#/$defs/Varying"}


def reference_page() -> str:
    schema = plain_schema()
    page = _Page(schema["$defs"])
    return "\n\n".join([INTRODUCTION, *page.section(schema, "")]) + "\n"


@dataclass
class _Page:
    definitions: dict[str, Schema]
    titles: dict[str, str] = field(default_factory=dict)  # of each section, after the first key that has it

    def section(self, schema: Schema, title: str, equations: str = "") -> Iterator[str]:
        """A table of keys, and after it the sections that it is the first to mention."""
        known = set(self.titles)
        rows = [self._row(key, schema, title) for key in sorted(schema["properties"], key="type".__ne__)]
        mentioned = [name for name in self.titles if name not in known]
        yield f"{'###' if '.' in title or ':' in title else '##'} {title or 'The top level'}"
        yield from filter(None, (_with_code_blocks(schema.get("description", "")), equations))
        yield "\n".join(["| key | value | default | meaning |", "|---|---|---|---|", *rows])
        for key, value in schema["properties"].items():
            if key == "units" and not title:
                yield from self._units()
            for name in re.findall(r"#/\$defs/(\w+)", json.dumps(value)):
                if name in mentioned:
                    mentioned.remove(name)
                    yield from self.section(self.definitions[name], self.titles[name])

    def _units(self) -> Iterator[str]:
        register_kinds()
        kinds = sorted(set(unit_kinds().values()), key=lambda kind: kind.__name__)
        titles = [", ".join(name for name, other in unit_kinds().items() if other is kind) for kind in kinds]
        yield "## units"
        yield "A unit's `type` sets its keys:"
        yield "\n".join(f"- {_link(title, f'type: {title}')}" for title in titles)
        for kind, title in zip(kinds, titles, strict=True):
            model = inspect.getdoc(inspect.getmodule(formulate.dispatch(kind)))
            has_model = formulate.dispatch(kind) is not formulate.dispatch(object)
            equations = f"**In a plan**\n\n{_with_code_blocks(model)}" if has_model and model else ""
            yield from self.section(self.definitions[kind.__name__], f"type: {title}", equations)

    def _row(self, key: str, section: Schema, title: str) -> str:
        schema = section["properties"][key]
        default = "*required*" if key in section.get("required", ()) else _default(schema)
        named = self.definitions.get(schema.get("$ref", "").rpartition("/")[2], {})
        fallback = "The kind of unit." if key == "type" else named.get("description", "").partition("\n\n")[0]
        meaning = " ".join(schema.get("description", fallback).split())
        owner = title.removeprefix("type: ").partition(",")[0]
        cells = (f"`{key}`", self._value(schema, f"{owner}.{key}".lstrip(".")), default, meaning)
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    def _value(self, schema: Schema, place: str) -> str:
        if "discriminator" in schema and place == "units":
            return _link("unit", "units")
        forms = alternatives(schema)
        if any(form.get("$ref") == PROFILE["$ref"] for form in forms):
            return "profile"
        return " or ".join(dict.fromkeys(self._form(form, place) for form in forms))

    def _form(self, form: Schema, place: str) -> str:
        if "$ref" in form:
            name = form["$ref"].rpartition("/")[2]
            if "properties" not in self.definitions[name]:
                return self._value(self.definitions[name], place)
            title = f"{place}.{name.lower()}" if place in self.titles.values() else place
            return _link("keys", self.titles.setdefault(name, title))
        if "enum" in form or "const" in form:
            return ", ".join(f"`{word}`" for word in form.get("enum") or [form["const"]])
        if isinstance(form.get("additionalProperties"), dict):
            return f"name → {self._value(form['additionalProperties'], place)}"
        if "prefixItems" in form:
            return f"[{', '.join(self._value(item, place) for item in form['prefixItems'])}]"
        return f"[{self._value(form['items'], place)}, …]" if "items" in form else _single_value(form)


def _with_code_blocks(docstring: str) -> str:
    """Python takes the indentation from equations that no prose follows; they are what has no full stop."""
    paragraphs = docstring.split("\n\n")
    is_bare = [not text.startswith(" ") and not text.endswith((".", ":")) for text in paragraphs]
    return "\n\n".join(indent(text, "    " * bare) for text, bare in zip(paragraphs, is_bare, strict=True))


def _single_value(form: Schema) -> str:
    kind = form.get("type", "anything")
    limits = [
        f"{sign} {form[key]:.12g}"
        for key, sign in SIGNS.items()
        if abs(form.get(key, LARGEST_NUMBER)) < LARGEST_NUMBER
    ]
    name = form.get("title") or FORMATS.get(form.get("format", "")) or WORDS.get(kind, kind)
    return f"{name} {', '.join(limits)}".strip()


def _default(schema: Schema) -> str:
    if "default" not in schema:
        return ""
    value = schema["default"]
    text = value if isinstance(value, str) else json.dumps(value)
    return f"`{text.removesuffix('.0') if isinstance(value, float) else text}`"


def _link(text: str, heading: str) -> str:
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"[{text}](#{anchor})"
