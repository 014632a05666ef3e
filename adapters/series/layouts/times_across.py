"""A row for each day and a column for each time of day, with one quantity or several side by side."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from stoker.adapters.series import limits, words
from stoker.adapters.series.numbers import are_whole, is_gap, is_number
from stoker.adapters.series.row_times import has_time_of_day
from stoker.adapters.series.slots import PERIODS_IN_DAY, Slots, day_slots
from stoker.adapters.series.spelling import is_date, is_time
from stoker.adapters.series.table import TEXT, Cells, Field, Table, TimeOfDay, sample, settle
from stoker.controller.errors import InputError
from stoker.controller.plant.measures import KWH_IN
from stoker.controller.plant.series import FileOptions
from stoker.controller.timeline import DAY, Bools

SUMMARY = words.Words("total* sum* gesamt* som* min max* mini* mean average avg mittel* peak count")

_Slot = tuple[float, float, int]


def unfolded(table: Table, options: FileOptions) -> Table | None:
    quantities = _quantities(table, options) if options.across != "series" and len(table) else []
    if not quantities:
        return None
    quantities += _status_columns(table, quantities)
    slots = list(dict.fromkeys(slot for one in quantities for slot in _numbered(one)))
    in_slots = {at for one in quantities for at in one.columns}
    labels = [label for at, one in enumerate(table.fields) if at not in in_slots and (label := _label(one))]
    if len(labels) == 1 and not any(map(_is_date, sample(labels[0].cells, 5))):
        labels = [replace(labels[0], role="key")]  # the date is in the title, and each row is a series
    limits.refuse_past(limits.CELLS, len(table) * len(slots) * (len(labels) + len(quantities)), "cells")
    values = [_stacked(table, one, slots, is_alone=len(quantities) == 1) for one in quantities]
    is_filled = np.any([one.cells != "" for one in values], axis=0)
    filled = np.flatnonzero(is_filled & ~np.repeat(_are_totals(table, labels), len(slots)))
    long = replace(table, fields=labels).take(filled // len(slots))
    start, length, again = np.array(slots)[filled % len(slots)].T
    is_open = any(one.is_open for one in quantities)
    note = f"each heading is taken for its interval's start; if it is the end, {settle('stamps', 'end')}"
    return replace(
        long,
        fields=[*long.fields, *(replace(one, cells=one.cells[filled]) for one in _energy_first(values))],
        time_of_day=TimeOfDay(start, length, again > 0),
        notes=(*table.notes, *[note] * is_open),
    )


def _quantities(table: Table, options: FileOptions) -> list[Slots]:
    forced = options.across == "times"
    found = day_slots([one.heading for one in table.fields], options.stamps, forced=forced)
    if not found and (forced or not any(one.heading for one in table.fields)):
        found = _unheaded(table, forced=forced)
    if forced or any(one.is_written for one in found):
        return found
    in_slots = {at for one in found for at in one.columns}
    others = [one for at, one in enumerate(table.fields) if at not in in_slots]
    return [] if not found or has_time_of_day(others) else found


def _unheaded(table: Table, *, forced: bool) -> list[Slots]:
    """The columns of numbers after the date, if there are as many as a day has periods."""
    dated = [at for at, one in enumerate(table.fields) if any(map(_is_date, sample(one.cells, 5)))]
    after = range(dated[0] + 1 if dated else 0, len(table.fields))
    columns = [at for at in after if _holds_numbers(table.fields[at])]
    columns = [at for at in columns if not SUMMARY.occur_in(table.fields[at].heading)]
    count = len(columns)
    if not forced and not (dated and count in (48, 96)):
        return []
    periods = PERIODS_IN_DAY.get(count, count)
    if not periods or DAY % periods:
        raise InputError(f"has {count} columns of numbers, which do not divide a day into equal periods")
    return [Slots("", columns, [(at * DAY / periods, DAY / periods) for at in range(count)], False)]


def _is_date(text: str) -> bool:
    return is_date(text) or re.fullmatch(r"(19|20)\d{6}", text) is not None


def _holds_numbers(field: Field) -> bool:
    texts = [text for text in sample(field.cells, 10) if not is_gap(text)]
    return 2 * sum(map(is_number, texts)) >= len(texts)


def _status_columns(table: Table, quantities: list[Slots]) -> list[Slots]:
    """A column after each value, always under the same heading, holds that value's status."""
    first = quantities[0]
    taken = {at for one in quantities for at in one.columns}
    beside = [at + 1 for at in first.columns]
    if beside[-1] >= len(table.fields) or taken.intersection(beside):
        return []
    return [replace(first, name="status", columns=beside)]


def _are_totals(table: Table, labels: list[Field]) -> Bools:
    """A row with no date takes that of the row above, unless it sums up."""
    dated = [one.cells != "" for one in labels if any(map(_is_date, sample(one.cells, 5)))]
    totals = np.zeros(len(table), dtype=bool)
    for row in np.flatnonzero(~dated[0]).tolist() if dated else ():
        totals[row] = any(SUMMARY.make_up(str(one.cells[row])) for one in labels)
    return totals


def _numbered(slots: Slots) -> list[_Slot]:
    """Each column's start and length, and how often they came before: the autumn's hour comes twice."""
    seen: dict[tuple[float, float], int] = defaultdict(int)
    numbered = []
    for hours in slots.hours:
        numbered.append((*hours, seen[hours]))
        seen[hours] += 1
    return numbered


def _label(field: Field) -> Field | None:
    """Dates stay, and so does whatever may tell meters apart. A day's total does not."""
    texts = sample(field.cells, 20)
    kinds = (words.TIME, words.YEAR, words.MONTH, words.DAY_OF_MONTH)
    is_summary = SUMMARY.occur_in(field.heading) and all(is_number(one) or is_time(one) for one in texts)
    if (
        not texts
        or is_summary
        or not (are_whole(texts) or any(kind.occur_in(field.heading) for kind in kinds))
    ):
        return None
    return replace(field, role="label")


def _stacked(table: Table, quantity: Slots, slots: list[_Slot], *, is_alone: bool) -> Field:
    fields = [table.fields[at] for at in quantity.columns]
    by_slot = dict(zip(_numbered(quantity), fields, strict=True))
    empty: Cells = np.full(len(table), "", dtype=TEXT)
    cells = np.stack([by_slot[slot].cells if slot in by_slot else empty for slot in slots], axis=1).ravel()
    unit = fields[0].unit or words.as_unit(quantity.name) if len(quantity.name) != 1 else fields[0].unit
    name = quantity.name if len(quantity.name) > 2 or unit or not is_alone else ""
    return Field(name or "value", cells, unit)


def _energy_first(values: list[Field]) -> list[Field]:
    """Beside energy, reactive energy is listed but is not the file's one series."""
    if not any(one.unit in KWH_IN for one in values):
        return values
    return [replace(one, role="secondary") if words.is_reactive(one.unit) else one for one in values]
