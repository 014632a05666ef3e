"""Builds a tree with line numbers from YAML's events, within limits, and refuses what would be misread."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from ruamel.yaml import YAML, events

from stoker.adapters.plant_file.scalars import SECRET_KEY, Scalar, resolve
from stoker.controller.plant.units.base import KeyPath

MOST_DEPTH = 20
MOST_VALUES = 50_000
LONGEST_VALUE = 10_000
CORE_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")}
COMMA_ADVICE = "write numbers with a decimal point and no separators, such as 1040.5"


class FlawAt(Exception):
    """A mistake at a known line of the file."""

    def __init__(self, line: int, path: KeyPath, cause: str) -> None:
        super().__init__(cause)
        self.line, self.path, self.cause = line, path, cause


@dataclass
class Node:
    """One YAML value with its line."""

    value: "Scalar | list[Node] | dict[str, Node]"
    line: int = field(compare=False)
    text: str | None = field(default=None, compare=False)  # a single value, as written
    is_blank: bool = False  # a key with nothing after it
    key_lines: dict[str, int] = field(default_factory=dict, compare=False)
    span: tuple[int, int] = field(default=(0, 0), compare=False)
    size: int = field(default=1, compare=False)  # values in it, with aliases spelled out
    depth: int = field(default=0, compare=False)

    @property
    def children(self) -> "list[Node]":
        if isinstance(self.value, dict):
            return list(self.value.values())
        return self.value if isinstance(self.value, list) else []

    def child(self, key: str | int) -> "Node | None":
        if isinstance(self.value, dict):
            return self.value.get(str(key))
        if isinstance(self.value, list) and isinstance(key, int) and 0 <= key < len(self.value):
            return self.value[key]
        return None


def build_tree(text: str) -> Node:
    """Raises `FlawAt`, or the parser's own errors."""
    return _Builder(YAML(typ="safe", pure=True).parse(text)).document()


class _Builder:
    def __init__(self, stream: Iterator[Any]) -> None:
        self._stream = stream
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def document(self) -> Node:
        starts = (event for event in self._stream if isinstance(event, events.DocumentStartEvent))
        roots = (self._node(next(self._stream), ()) for _ in starts)
        filled = (root for root in roots if not root.is_blank)
        first = next(filled, None)
        if first is None:
            raise FlawAt(1, (), "the file is empty")
        for second in filled:
            raise FlawAt(second.line, (), "a second document begins here, after '---'; a file holds one")
        return first

    def _node(self, event: Any, path: KeyPath) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            return self._alias(event.anchor, line, path)
        self._count(1, 0, line, path)
        if event.tag is not None and str(event.tag) not in CORE_TAGS:
            raise FlawAt(line, path, "tags are not supported; put a value that begins with ! in quotes")
        if isinstance(event, events.ScalarEvent):
            node = _scalar(event, line, path)
        else:
            is_list = isinstance(event, events.SequenceStartEvent)
            node = (self._list if is_list else self._mapping)(line, path, bool(event.flow_style))
            node.size += sum(child.size for child in node.children)
            node.depth = 1 + max((child.depth for child in node.children), default=0)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _alias(self, anchor: str, line: int, path: KeyPath) -> Node:
        if anchor not in self._anchors:
            cause = "this alias has no finished anchor above it; put a value that begins with * in quotes"
            raise FlawAt(line, path, cause)
        node = self._anchors[anchor]
        self._count(node.size, node.depth, line, path)
        return node

    def _count(self, values: int, depth: int, line: int, path: KeyPath) -> None:
        self._values += values
        if self._values > MOST_VALUES:
            raise FlawAt(line, (), f"more than the limit of {MOST_VALUES:,} values, with aliases spelled out")
        if len(path) + depth > MOST_DEPTH:
            raise FlawAt(line, (), f"nested deeper than the limit of {MOST_DEPTH} levels")

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _list(self, line: int, path: KeyPath, in_brackets: bool) -> Node:
        items = [self._node(event, (*path, place)) for place, event in enumerate(self._until_end())]
        if in_brackets:
            _check_commas(items, path)
        return Node(items, line)

    def _mapping(self, line: int, path: KeyPath, in_braces: bool) -> Node:
        entries: dict[str, Node] = {}
        lines: dict[str, int] = {}
        for event in self._until_end():
            key = self._node(event, path)
            if key.text is None:
                raise FlawAt(key.line, path, "a key must be a name; is a colon or a quote missing?")
            value = self._node(next(self._stream), (*path, key.text))
            if in_braces and value.is_blank:
                _check_lone_key(key, next(reversed(entries.items()), None), path)
            if key.text in entries:
                raise FlawAt(
                    key.line, (*path, key.text), f"repeated key; it is also on line {lines[key.text]}"
                )
            entries[key.text], lines[key.text] = value, key.line
        return _merged(Node(entries, line, key_lines=lines), entries, path)


def _scalar(event: Any, line: int, path: KeyPath) -> Node:
    text: str = event.value
    if len(text) > LONGEST_VALUE:
        raise FlawAt(line, path, f"longer than the limit of {LONGEST_VALUE:,} characters")
    if re.search("[\ud800-\udfff]", text):  # JSON writes a rare character as two escapes
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    is_text = bool(event.style) if event.tag is None else str(event.tag).endswith(":str")
    span = (event.start_mark.index, event.end_mark.index)
    return Node(text if is_text else resolve(text), line, text, not is_text and not text, span=span)


def _merged(node: Node, entries: dict[str, Node], path: KeyPath) -> Node:
    """`<<: *other` brings in another mapping's keys, first in order and last in authority."""
    bases = entries.pop("<<", None)
    if bases is None:
        return node
    inherited: dict[str, Node] = {}
    for base in bases.value if isinstance(bases.value, list) else [bases]:
        if not isinstance(base.value, dict):
            raise FlawAt(node.key_lines["<<"], path, "'<<' takes an alias of a mapping, such as *engine")
        inherited |= {key: value for key, value in base.value.items() if key not in inherited}
        node.key_lines = base.key_lines | node.key_lines
    node.value = inherited | entries
    return node


def _is_split_number(left: Node, right: Node) -> bool:
    """Whether only a comma parts two values that could be one number."""
    touch = right.span[0] == left.span[1] + 1
    return touch and type(left.value) in (int, float) and bool(re.match(r"[0-9]", right.text or ""))


def _check_commas(items: list[Node], path: KeyPath) -> None:
    """`[1,5, 2,5]` and `[0,05]` are not four and two numbers. `[200,300,400]` is three."""
    pairs = list(pairwise(items))
    split = [(left, right) for left, right in pairs if _is_split_number(left, right)]
    has_spaces_too = any(
        right.span[0] > left.span[1] + 1 and left.line == right.line for left, right in pairs
    )
    for left, right in split:
        both_have_points = "." in f"{left.text}" and "." in f"{right.text}"
        if (has_spaces_too and not both_have_points) or re.match("0[0-9]", right.text or ""):
            cause = f"is {left.text},{right.text} one number or two? Put a space after each comma, and"
            raise FlawAt(left.line, path, f"{cause} {COMMA_ADVICE}")


def _check_lone_key(key: Node, previous: tuple[str, Node] | None, path: KeyPath) -> None:
    """In braces, a comma inside a value makes a key of the rest."""
    if previous and SECRET_KEY.search(previous[0]) and ":" not in f"{key.text}":
        raise FlawAt(key.line, (*path, previous[0]), "put a value that holds a comma in quotes")
    if previous and previous[1].span[1] + 1 == key.span[0] and re.match("[0-9]", key.text or ""):
        cause = f"{previous[1].text},{key.text} has a comma in it; {COMMA_ADVICE}"
        raise FlawAt(key.line, (*path, previous[0]), cause)
    name, colon, _ = f"{key.text}".partition(":")
    if colon:
        raise FlawAt(key.line, (*path, name), "needs a space after the colon")
