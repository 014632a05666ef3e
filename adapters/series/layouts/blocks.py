"""A row for each product, whose name says which hours of the day it covers: NEGPOS_04_08, POS_017, EFA 3."""

import re
from dataclasses import replace

import numpy as np

from stoker.adapters.series import words
from stoker.adapters.series.row_times import has_time_of_day
from stoker.adapters.series.slots import PERIODS_IN_DAY, RANGE, Hours, block_hours, without
from stoker.adapters.series.spelling import is_date, is_time
from stoker.adapters.series.table import Field, Table, TimeOfDay, as_cells, codes_of, sample
from stoker.controller.plant.series import FileOptions
from stoker.controller.timeline import DAY, HOUR

PRODUCT = words.Words("product* produkt* produit prodotto block* bloc blok zeitscheibe time_?slice slot efa")
MOST_LABELS = 2000
EFA_START, EFA_LENGTH = -HOUR, 4 * HOUR  # Britain's six blocks begin at 23:00 on the day before

_NUMBER = re.compile(r"(?<!\d)(\d{1,3})(?!.*\d)")

_Blocks = tuple[list[re.Match[str]], Hours]


def timed(table: Table, options: FileOptions) -> Table | None:
    """The table with each row's hours. What else the product's name says, such as POS, names the series."""
    for field in table.fields:
        is_named = options.time_column is not None and words.plain(options.time_column) == words.plain(
            field.heading
        )
        texts = sample(field.cells, 20)
        if not _may_be_products(field, texts, is_named=is_named):
            continue
        others = [one for one in table.fields if one is not field]
        if has_time_of_day(others):
            return None
        labels, codes = codes_of(field.cells)
        if len(labels) <= MOST_LABELS and (found := _hours(field, labels, is_named=is_named)):
            known = {match.string: (without(match), hours) for match, hours in zip(*found, strict=True)}
            rests, hours = zip(*(known.get(label, (label, (0.0, DAY))) for label in labels), strict=True)
            start, length = np.array(hours)[codes].T
            rest = Field(field.heading, as_cells(rests)[codes], role="key" if _varies(known) else "label")
            fields = [rest if one is field else one for one in table.fields]
            return replace(
                table, fields=fields, time_of_day=TimeOfDay(start, length, np.zeros(len(codes), bool))
            )
    return None


def _varies(known: dict[str, tuple[str, tuple[float, float]]]) -> bool:
    return len({rest for rest, _ in known.values()}) > 1


def _may_be_products(field: Field, texts: list[str], *, is_named: bool) -> bool:
    if not texts or any(map(is_date, texts)) or max(map(len, texts)) > 80:
        return False
    if all(map(is_time, texts)):  # plain ranges are ordinary times, unless they count hours
        return all(re.fullmatch(r"\d\d? ?[-–] ?\d\d?", text) for text in texts)
    has_range = 2 * sum(RANGE.search(text) is not None for text in texts) >= len(texts)
    is_plain_number = all(text.isdigit() for text in texts)
    if is_plain_number and any(kind.occur_in(field.heading) for kind in (words.PERIOD, words.HOUR_OF_DAY)):
        return False
    return has_range or is_named or PRODUCT.occur_in(field.heading)


def _hours(field: Field, labels: list[str], *, is_named: bool) -> _Blocks | None:
    is_product = is_named or PRODUCT.occur_in(field.heading)
    matches = [match for label in labels if (match := RANGE.search(label))]
    if matches and (hours := block_hours(matches)):
        covered = sum(length for _, length in set(hours))
        meets = any(start + length in dict(hours) for start, length in hours)
        return (matches, hours) if is_product or (meets and covered >= DAY - HOUR) else None
    matches = [match for label in labels if (match := _NUMBER.search(label))]
    numbers = [int(match[1]) for match in matches]
    if not numbers or not is_product or min(numbers) > 1:
        return None
    if re.search(r"\befa\b", words.plain(f"{field.heading} {matches[0].string}")) and max(numbers) <= 6:
        return matches, [(EFA_START + (number - 1) * EFA_LENGTH, EFA_LENGTH) for number in numbers]
    count = max(numbers) - min(numbers) + 1
    periods = PERIODS_IN_DAY.get(count, count * is_named)
    if not periods or DAY % periods:
        return None
    return matches, [((number - min(numbers)) * DAY / periods, DAY / periods) for number in numbers]
