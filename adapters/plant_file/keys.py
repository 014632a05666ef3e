"""Follows one of pydantic's error locations through the schema's types."""

from collections.abc import Iterator, Sequence
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from stoker.controller.plant.units.base import KeyPath


def alternatives(annotation: Any) -> Iterator[Any]:
    """The plain types that an annotation allows."""
    if get_origin(annotation) is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    else:
        yield annotation


def keys_of(kind: Any) -> dict[str, Any]:
    """A section's keys as the file spells them, with their annotations; none for any other type."""
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        return {field.alias or name: field.annotation for name, field in kind.model_fields.items()}
    return {}


def literals(annotation: Any) -> list[Any]:
    return [
        word for kind in alternatives(annotation) if get_origin(kind) is Literal for word in get_args(kind)
    ]


def follow(model: type[BaseModel], location: Sequence[str | int]) -> tuple[KeyPath, list[Any]]:
    """The path without the tags that pydantic puts in for unions, and the types allowed at its end."""
    path: list[str | int] = []
    kinds: list[Any] = [model]
    for part in location:
        sections = [kind for kind in kinds if keys_of(kind)]
        tagged = [kind for kind in sections if any(part in literals(key) for key in keys_of(kind).values())]
        inner = [alternative for kind in kinds for alternative in _inside(kind, part)]
        if tagged and len(sections) > 1:
            kinds = tagged[:1]
        elif inner and part != "[key]":
            path.append(part)
            kinds = inner
        elif isinstance(part, int) and sections:  # a list where one section may stand too
            path.append(part)
    return tuple(path), kinds


def _inside(kind: Any, part: str | int) -> Iterator[Any]:
    arguments = get_args(kind)
    if isinstance(part, str) and part in keys_of(kind):
        yield from alternatives(keys_of(kind)[part])
    elif get_origin(kind) is dict:
        yield from alternatives(arguments[1])
    elif get_origin(kind) in (list, tuple) and isinstance(part, int):
        yield from alternatives(arguments[0])
