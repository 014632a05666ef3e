"""The columns of a table that are not times: their names, units and numbers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stoker.adapters.series import numbers, status, words
from stoker.adapters.series.table import Field, Standing, Table, quoted, sample, settle
from stoker.controller.plant.series import FileOptions
from stoker.controller.timeline import Bools, Floats

MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True, eq=False)
class Measured:
    """`unclear` is a cell such as 1.234 that was left unread, and `units` a column that names the unit.

    `statuses` are the columns that say whether a value is good; `marked` has the rows that each calls bad.
    """

    field: Field
    name: str
    unit: str | None
    values: Floats
    standing: Standing
    unclear: str | None
    units: Field | None
    statuses: Sequence[Field] = ()
    marked: Sequence[Bools] = ()

    @property
    def doubt(self) -> str | None:
        return self.unclear and f"{_either_way(self.unclear)} (column {quoted(self.name)})"

    def fault(self, row: int) -> str:
        """Why that row has no value."""
        text = str(self.field.cells[row])
        for column in (one for one, bad in zip(self.statuses, self.marked, strict=True) if bad[row]):
            said = f"the status {quoted(str(column.cells[row]))} marks the reading as bad"
            return f"{said} (to keep such readings, {settle('bad_status', 'none')})"
        if not text:
            return "the cell is empty"
        if self.unclear and numbers.reads_either_way(text):
            return _either_way(text)
        return f"{quoted(text)} {'stands for no value' if numbers.is_number(text) else 'is not a number'}"


def measured_fields(
    table: Table, times: Collection[Field], keys: Collection[Field], options: FileOptions
) -> list[Measured]:
    """Every column but the `times`, the `keys` and labels."""
    beside = [field for field in table.fields if field not in times]
    fields = [field for field in beside if field not in keys and field.role != "label"]
    marked = {field: numbers.marked_cells(field.cells) for field in fields}
    own_marks = {field: numbers.decimal_mark(texts) for field, texts in marked.items()}
    shown = [mark for mark in own_marks.values() if mark]
    table_mark = max(".,", key=shown.count) if shown else None
    unit_columns = _unit_columns(beside, fields)
    found = []
    for field in fields:
        mark = MARKS.get(options.decimal or "") or own_marks[field] or table_mark
        mark = mark or _customary_mark(marked[field], table.separator)
        unclear = None if mark else next(filter(numbers.reads_either_way, marked[field]), None)
        values = numbers.to_values(field.cells, mark)
        if table.spoilt:
            values[np.isin(table.lines, list(table.spoilt))] = np.nan
        name, unit = words.split_unit(field.name or field.heading)
        name = name or f"column {table.fields.index(field) + 1}"
        is_fuller = "/" in (unit or "") and "/" not in (field.unit or "")  # EUR/MWh over a bare €
        unit = (
            (unit if is_fuller else field.unit)
            or unit
            or numbers.unit_beside(field.cells)
            or _unit_in_legend(table, field)
        )
        standing = _standing(field, values, unclear, table, is_mixed=bool(keys))
        found.append(Measured(field, name, unit, values, standing, unclear, unit_columns.get(field)))
    return _without_bad_readings(found, [one for one in beside if one not in keys], options.bad_status)


def _without_bad_readings(found: list[Measured], fields: list[Field], told: str | None) -> list[Measured]:
    main = [one.field for one in found if one.standing == "main" and not status.HEADING.occur_in(one.name)]
    statuses = status.status_columns(fields, main) if told != "none" else {}
    bad = {
        column: status.bad_rows(column, told) for column in {c for some in statuses.values() for c in some}
    }
    for at, one in enumerate(found):
        if own := statuses.get(one.field):
            found[at] = replace(one, statuses=own, marked=[bad[column] for column in own])
            one.values[np.any(found[at].marked, axis=0)] = np.nan
    return found


def unit_of_table(table: Table) -> str | None:
    """A unit that the file states once, beside the table."""
    stated = {words.as_unit(text) for key, text in table.facts.items() if words.UNIT.occur_in(key)} - {None}
    in_titles = (re.search(r"\bin (\w{1,3}/[kM]Wh)\b", line) for line in table.remarks)
    stated = stated or {words.as_unit(found[1]) for found in in_titles if found}
    return stated.pop() if len(stated) == 1 else None


def _either_way(text: str) -> str:
    return (
        f"the mark in {quoted(text)} may be for decimals or thousands; {settle('decimal', 'point or comma')}"
    )


def _customary_mark(marked: list[str], separator: str) -> str | None:
    """Files have semicolons because their decimal mark is the comma; elsewhere a point is one."""
    unclear = "".join(filter(numbers.reads_either_way, marked))
    if separator == ";":
        return None if "." in unclear else ","
    return None if "," in unclear else "."


def _standing(field: Field, values: Floats, unclear: str | None, table: Table, *, is_mixed: bool) -> Standing:
    """`is_mixed` says that several series share the column, some of which may be words or switches."""
    texts = [text for text in sample(field.cells) if not numbers.is_gap(text)]
    is_mixed = is_mixed and words.VALUE.make_up(field.heading)
    is_worded = not is_mixed and 2 * sum(map(numbers.is_number, texts)) < len(texts)
    if not (unclear or np.isfinite(values).any()) or is_worded:
        return "aside"
    known = values[np.isfinite(values)]
    is_first = field is table.fields[0] and not field.heading
    counts_rows = is_first and len(known) > 2 and (np.diff(known) == 1).all() and known[0] <= 1
    is_switch = not is_mixed and any(text.lower() in numbers.SWITCHES for text in texts)
    is_serial = len(known) > 2 and known[0] >= 1e7 and known[0] % 1 == 0 and (known == known[0]).all()
    is_label = words.INCIDENTAL.occur_in(field.heading) or is_switch or is_serial or field.role == "secondary"
    is_register = words.REGISTER.occur_in(field.heading)
    is_incidental = counts_rows or is_register or (is_label and not words.split_unit(field.heading)[1])
    return "secondary" if is_incidental and table.standing == "main" else table.standing


def _unit_columns(fields: list[Field], values: list[Field]) -> dict[Field, Field]:
    """Each column of units belongs to the values beside it."""
    numeric = [field for field in values if any(map(numbers.is_number, sample(field.cells, 5)))]
    numeric = [field for field in numeric if not words.INCIDENTAL.occur_in(field.heading)]
    belongs = {}
    for at, field in enumerate(fields):
        texts = [] if field in numeric else sample(field.cells, 5)
        are_units = all(len(text) > 1 and words.as_unit(text) and text.upper() != "EUR" for text in texts)
        if numeric and texts and (words.UNIT.make_up(field.name or field.heading) or are_units):
            belongs[min(numeric, key=lambda one: abs(fields.index(one) - at + 0.25))] = field
    return belongs


def _unit_in_legend(table: Table, field: Field) -> str | None:
    """From a line such as "T2m: air temperature (degree Celsius)"."""
    entry = re.compile(rf"{re.escape(field.heading)}\s*[:=]")
    legend = (line for line in table.remarks if field.heading and entry.match(line))
    return next((words.split_unit(line)[1] for line in legend), None)
