"""A key above the table that says what Point_1, Point_2 and so on are, as building systems write it."""

import re
from dataclasses import replace

from stoker.adapters.series import words
from stoker.adapters.series.grid import WORD, cell_kind
from stoker.adapters.series.table import Field, Table

_ENTRY = re.compile(r"([^:=]{1,40}?) *[:=] *(.+)")


def named(table: Table) -> Table:
    """The table with the key's names and units. The headings remain, so either finds a column."""
    codes = {one.heading for one in table.fields if re.fullmatch(r"\D{0,20}\d+|[A-Z]", one.heading)}
    entries: dict[str, list[str]] = {}
    for row in table.preamble:
        cells = [cell for cell in row if cell]
        if len(cells) == 1 and (written := _ENTRY.fullmatch(cells[0])):
            cells = [written[1], written[2]]
        if len(cells) > 1 and (code := cells[0].strip("#:= ")) in codes:
            entries[code] = cells[1:]
    if not entries:
        return table
    # A point's name is no remark on the table: CST is a chilled supply temperature, not a time zone.
    remarks = [line for line in table.remarks if re.split("[:= ]", line)[0] not in entries]
    fields = [_with_entry(one, entries.get(one.heading, [])) for one in table.fields]
    return replace(table, fields=fields, remarks=remarks)


def _with_entry(field: Field, entry: list[str]) -> Field:
    unit = next(filter(None, map(words.as_unit, entry)), None)
    name = next((text for text in entry if cell_kind(text) == WORD and not words.as_unit(text)), None)
    return replace(field, name=name or field.name, unit=field.unit or unit)
