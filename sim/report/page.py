"""What a report is made of, and how that becomes HTML. Every string is text, never markup."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from stoker.adapters.web.assets import chart_library

NOTHING = "–"


@dataclass(frozen=True)
class Table:
    """A table in a report."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # the others hold numbers
    totals: int = 0  # the last rows, which sum up the others


@dataclass(frozen=True)
class Figure:
    """A headline figure."""

    title: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Alert:
    """A warning at the top of a report."""

    text: str


@dataclass(frozen=True)
class Chart:
    """A chart in a report."""

    title: str
    content: Mapping[str, Any]  # as charts.js reads it


Part = str | Table | Chart | Alert | list[Figure]


@dataclass(frozen=True)
class Section:
    """One headed part of a report."""

    title: str
    parts: Sequence[Part]


def page(
    title: str, subtitle: str, sections: Sequence[Section], clock: Mapping[str, Any] | None = None
) -> str:
    """`clock` is the time axis that the charts over time share. Without it, the page has no script."""
    own = files(__package__)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    return environment.from_string(own.joinpath("page.html").read_text("utf-8")).render(
        title=title,
        subtitle=subtitle,
        sections=[section for section in sections if section.parts],
        clock=clock,
        style=own.joinpath("page.css").read_text("utf-8"),
        scripts=[]
        if clock is None
        else [chart_library().read_text("utf-8"), own.joinpath("charts.js").read_text("utf-8")],
    )


def number(value: float | None, digits: int = 0) -> str:
    return NOTHING if value is None else f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")


def percent(part: float, whole: float) -> str:
    """Of the size of `whole`, which for a plant that earns money is negative."""
    return f"{number(100 * part / abs(whole), 1)} %" if abs(whole) >= 0.005 else NOTHING


def money_digits(*amounts: float) -> int:
    return 2 if max(map(abs, amounts), default=0.0) < 10_000 else 0
