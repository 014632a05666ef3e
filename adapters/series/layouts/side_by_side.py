"""Time, value, time, value: each value belongs to the time on its left."""

import re
from collections.abc import Callable
from dataclasses import replace

from stoker.adapters.series import words
from stoker.adapters.series.numbers import is_gap, is_number
from stoker.adapters.series.spelling import is_date
from stoker.adapters.series.table import Field, Table


def split(table: Table) -> list[Table]:
    blocks: list[list[Field]] = [[]]
    kinds = ""  # D for a column of dates and N for one of numbers, in the present block
    for at, field in enumerate(table.fields):
        is_dated = _all(is_date, field)
        aside = words.END.occur_in(field.heading) or words.CLERICAL.occur_in(field.heading)
        has_values = is_dated and any(_all(is_number, later) for later in table.fields[at + 1 : at + 5])
        if has_values and not aside and re.search("D.*N", kinds):
            blocks.append([])
            kinds = ""
        blocks[-1].append(field)
        kinds += "D" if is_dated else "N" if _all(is_number, field) else ""
    return [replace(table, fields=fields) for fields in blocks]


def _all(test: Callable[[str], bool], field: Field) -> bool:
    texts = [text for text in field.cells[:5].tolist() if not is_gap(text)]
    return bool(texts) and all(map(test, texts))
