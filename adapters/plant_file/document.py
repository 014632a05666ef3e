"""A YAML file as plain data that remembers its lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ruamel.yaml.error import MarkedYAMLError, YAMLError

from stoker.adapters.plant_file.scalars import expand
from stoker.adapters.plant_file.text import indent_of, read_text, split_lines, tidy
from stoker.adapters.plant_file.tree import FlawAt, Node, build_tree
from stoker.controller.errors import InputError
from stoker.controller.plant.units.base import KeyPath

TAB_WIDTHS = (2, 4, 8)
LONGEST_LINE = 200_000
UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
SYNTAX_ADVICE = {  # the parser's own words may quote the file, and so a secret
    "expected ',' or ']'": "a comma or the closing ] is missing",
    "expected ',' or '}'": "a comma or the closing } is missing",
    "escape": "a backslash in double quotes begins an escape; use single quotes",
    "quoted scalar": "a closing quote is missing",
    "mapping values are not allowed": "check the indentation and colons here and on the line above, "
    "and put a value that holds ': ' in quotes",
    "could not find expected ':'": "a key needs a colon and a space after it",
    "block end": "the indentation differs from the line above, or text follows a closing quote or bracket",
    "cannot start any token": "put a value that begins with a sign such as @, % or ` in quotes",
    "node content": "a value or a closing bracket is missing",
}


@dataclass(frozen=True)
class Document:
    """A parsed YAML file, which can name the line of any key."""

    name: str
    root: Node

    @cached_property
    def data(self) -> Any:
        """Dicts, lists and single values, with `${NAME}` read. A key with nothing after it holds `{}`."""
        return self._plain(self.root, ())

    def _plain(self, node: Node, path: KeyPath) -> Any:
        if isinstance(node.value, dict):
            return {key: self._plain(child, (*path, key)) for key, child in node.value.items()}
        if isinstance(node.value, list):
            return [self._plain(child, (*path, place)) for place, child in enumerate(node.value)]
        if node.is_blank:
            return {}
        try:
            return expand(node.value) if isinstance(node.value, str) else node.value
        except ValueError as error:
            raise self.error(path, str(error)) from None

    def nearest(self, path: Sequence[str | int]) -> tuple[KeyPath, Node, int]:
        """As much of the path as the file has, what stands there, and its line."""
        node, line = self.root, self.root.line
        for depth, key in enumerate(path):
            child = node.child(key)
            if child is None:
                return tuple(path[:depth]), node, line
            node, line = child, node.key_lines.get(str(key), child.line)
        return tuple(path), node, line

    def locate(self, path: Sequence[str | int]) -> str:
        return f"{self.name}:{self.nearest(path)[2]}"

    def error(self, path: Sequence[str | int], cause: str) -> InputError:
        return _error(self.name, FlawAt(self.nearest(path)[2], tuple(path), cause))


def read_document(path: Path | str) -> Document:
    return parse_document(read_text(Path(path)), str(path))


def parse_document(text: str, name: str) -> Document:
    lines = split_lines(text)
    try:
        _check_characters(lines)
        return Document(name, _tree_whatever_the_tabs(lines))
    except FlawAt as flaw:
        raise _error(name, flaw) from None


def _error(name: str, flaw: FlawAt) -> InputError:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part[:80]}" for part in flaw.path)
    return InputError(f"{name}:{flaw.line}: {key.removeprefix('.')}{': ' if key else ''}{flaw.cause}")


def _check_characters(lines: list[str]) -> None:
    for number, line in enumerate(lines, start=1):
        if found := UNPRINTABLE.search(line):
            raise FlawAt(number, (), f"holds the control character U+{ord(found[0]):04X}; is it plain text?")
        if len(line) > LONGEST_LINE:
            raise FlawAt(number, (), f"the line is longer than the limit of {LONGEST_LINE:,} characters")
        if re.match(r"(<{7}|>{7}) ", line):
            raise FlawAt(number, (), "a merge conflict is still marked here")


def _tree_whatever_the_tabs(lines: list[str]) -> Node:
    """Indenting with tabs is read where the width of a tab cannot change the meaning."""
    indents = {
        number: indent_of(line)
        for number, line in enumerate(lines, start=1)
        if line.strip() and not line.lstrip().startswith("#")
    }
    tabbed = [number for number, indent in indents.items() if "\t" in indent]
    if not tabbed or all(indent[:1] in ("", "\t") for indent in indents.values()):
        return _tree(lines, TAB_WIDTHS[0])
    readings = [tree for width in TAB_WIDTHS if (tree := _tree_if_valid(lines, width))]
    if not readings or any(tree != readings[0] for tree in readings):
        raise FlawAt(tabbed[0], (), "this line is indented with a tab and others with spaces; use spaces")
    return readings[0]


def _tree_if_valid(lines: list[str], tab_width: int) -> Node | None:
    try:
        return _tree(lines, tab_width)
    except FlawAt:
        return None


def _tree(lines: list[str], tab_width: int) -> Node:
    try:
        return build_tree("".join(f"{tidy(line, tab_width)}\n" for line in lines))
    except MarkedYAMLError as error:
        raise _syntax_flaw(error, lines) from None
    except (YAMLError, AssertionError, ValueError, OverflowError):  # a bad %YAML line, an escape past Unicode
        raise FlawAt(1, (), "not valid YAML 1.2") from None


def _syntax_flaw(error: MarkedYAMLError, lines: list[str]) -> FlawAt:
    words = f"{error.problem} {error.context}"
    opened_earlier = re.search("flow (mapping|sequence)|quoted scalar|simple key", words)
    mark = (error.context_mark if opened_earlier else None) or error.problem_mark or error.context_mark
    line = min(mark.line + 1, len(lines))
    advice = next((advice for sign, advice in SYNTAX_ADVICE.items() if sign in words), "")
    if "flow" in words and re.search(r"""[:\[,]\s+[^\s"']*\$\{""", lines[line - 1]):
        advice = 'inside braces or brackets, put ${NAME} in quotes: "${NAME}"'
    return FlawAt(line, (), f"not valid YAML{': ' if advice else ''}{advice}")
