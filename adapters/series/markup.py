"""XML, and the web pages and XML spreadsheets that some portals hand out as Excel files."""

import io
import re
from collections import defaultdict
from html.parser import HTMLParser
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, iterparse

from stoker.adapters.series import limits
from stoker.adapters.series.entsoe import entsoe_tables
from stoker.adapters.series.grid import Grid, Row
from stoker.adapters.series.layouts import grid_tables
from stoker.adapters.series.table import Table
from stoker.adapters.series.trees import tree_tables
from stoker.controller.errors import InputError


def markup_tables(data: bytes) -> list[Table]:
    limits.refuse_larger(limits.MARKUP_BYTES, len(data), "XML")
    if b"<!ENTITY" in data:
        raise InputError("declares XML entities, which are refused")
    if re.search(rb"(?i)<(!doctype html|html|table)\b|office:spreadsheet", data[:5000]):
        return _page_tables(data.decode())
    root = parse_xml(data)
    return entsoe_tables(root) if root.tag.endswith("MarketDocument") else tree_tables(_as_tree(root))


def parse_xml(utf8: bytes) -> Element:
    """The document, with no namespaces in its tags."""
    parser = DefusedXMLParser(encoding="utf-8", forbid_dtd=True)
    depth, element = 0, Element("")
    try:
        for event, element in iterparse(io.BytesIO(utf8.lstrip()), ("start", "end"), parser):
            depth += 1 if event == "start" else -1
            limits.refuse_past(limits.NESTING, depth, "levels of nesting")
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError("declares a document type or XML entities, which are refused") from None
    except ParseError as error:
        raise InputError(f"is not valid XML: {error}") from None
    return element


def _as_tree(element: Element) -> Any:
    text = (element.text or "").strip()
    if not len(element) and not element.attrib:
        return text
    children: dict[str, list[Any]] = defaultdict(list)
    for child in element:
        children[child.tag].append(_as_tree(child))
    tree = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
    return tree | ({"value": text} if text else {}) | {k: v if v[1:] else v[0] for k, v in children.items()}


class _PageRows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self._open_cell: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("tr", "row"):
            self.rows.append([])
            self._open_cell = None
        elif tag in ("td", "th", "cell") and self.rows:
            row = self.rows[-1]
            counts = {key: int(text) for key, text in attrs if text and re.fullmatch(r"[1-9]\d{0,2}", text)}
            row.extend([""] * (counts.get("ss:index", 0) - 1 - len(row)))
            self._open_cell = len(row)
            row.extend([""] * counts.get("colspan", counts.get("ss:mergeacross", 0) + 1))
            limits.refuse_past(limits.COLUMNS, len(row), "columns")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "cell", "tr", "row"):
            self._open_cell = None

    def handle_data(self, data: str) -> None:
        if self._open_cell is not None:
            self.rows[-1][self._open_cell] += data


def _page_tables(text: str) -> list[Table]:
    page = _PageRows()
    page.feed(text)
    if not page.rows:
        raise InputError("is a web page with no table; was it saved in place of the download?")
    return grid_tables(Grid.of(enumerate(page.rows, 1)), "row")
