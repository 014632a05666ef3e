"""The record as CSV. Users' text stays text in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from math import isfinite
from typing import Any

import numpy as np

from stoker.adapters.record.entries import Event, Key, Trends
from stoker.controller.timeline import Floats, iso_time
from stoker.output import FORMULA_STARTS

TITLES = {
    "flow": "{0}.{1} [kW]",
    "level": "{0}.soc",
    "buy": "{0}.buy [{currency}/kWh]",
    "sell": "{0}.sell [{currency}/kWh]",
    "running": "{0}.running",
    "curtailed": "{0}.curtailed [kW]",
}


def csv_text(head: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (head, *rows))
    return text.getvalue()


def trends_csv(past: Trends, planned: Trends, edges: Floats, zone: str, currency: str) -> str:
    """One line for each interval with anything recorded. Money is a sum, and the rest are means."""

    def means(trends: Trends, prefix: str = "") -> dict[str, Floats]:
        keys: list[Key] = [key for what in TITLES for key in trends.keys(what)]
        titles = (prefix + TITLES[key[0]].format(*key[1:], currency=currency) for key in keys)
        return {
            title: trends.means(trends.column(key), edges) for title, key in zip(titles, keys, strict=True)
        }

    columns = {"recorded [min]": 60 * past.totals(np.ones(len(past)), edges), **means(past)}
    columns |= {f"{k[1]}.{k[2]} [{currency}]": past.totals(past.column(k), edges) for k in past.keys("bill")}
    columns[f"cost [{currency}]"] = past.totals(past.sum_of(past.keys("bill")), edges)
    columns |= means(planned, "planned ")
    steps = np.flatnonzero(columns["recorded [min]"] > 1e-4)
    table = np.array(list(columns.values())).T[steps].round(4) + 0.0
    modes = [past.modes[row] for row in np.searchsorted(past.starts, edges[steps + 1]) - 1]
    lines = (
        f"{iso_time(start, zone)},{mode},{','.join(map(repr, values)).replace('nan', '')}\n"
        for start, mode, values in zip(edges[steps].tolist(), modes, table.tolist(), strict=True)
    )
    return csv_text(["time", "mode", *columns], ()) + "".join(lines)


def events_csv(events: Iterable[Event], zone: str) -> str:
    rows = ([iso_time(e.time, zone), e.kind, e.unit, e.who, e.text] for e in events)
    return csv_text(["time", "kind", "unit", "who", "text"], rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.15g}" if isfinite(value) else None
    if isinstance(value, str):
        value = value.replace("\r", " ")
        return f"'{value}" if value.lstrip(" \n").startswith(FORMULA_STARTS) else value
    return value
