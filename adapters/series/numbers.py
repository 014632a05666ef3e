"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from math import nan

import numpy as np

from stoker.adapters.series.table import CHUNK, Cells, codes_of, sample
from stoker.adapters.series.words import as_unit
from stoker.controller.plant.values import LARGEST_NUMBER
from stoker.controller.timeline import Floats

GAP_MARKS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "nan", "na", "n/a", "n/e", "n.a.", "n.v.", "#n/a", "#nv"}
    | {"null", "none", "nil", "missing", "unknown", "unavailable", "no data", "data loss"}
)
MISSING_CODES = (-999.0, -999.9, -9900.0, -9999.0, -9999.9, -99999.0)
SWITCHES = {"true": "1", "false": "0", "on": "1", "off": "0"}

_DRESSED = re.compile(
    r"(?P<before>[-+(]?)[€$£]? ?(?P<sign>-?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>e[-+]?\d+)?"
    r"(?P<after>[-)]?) ?(?P<unit>[^\d\s.,].{0,11})?"
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_LOOK_ALIKES = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'", "\u200b": "", "\u200e": ""})


def number_text(number: float) -> str:
    """A number that a workbook or JSON holds as such, spelled so that its point can only be a decimal one."""
    text = repr(number).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def is_gap(text: str) -> bool:
    return text.lower() in GAP_MARKS


def is_number(text: str) -> bool:
    return not np.isnan(to_number(text, "."))


def are_whole(texts: Iterable[str]) -> bool:
    """Whether those that are numbers could be codes, however a spreadsheet has dressed them."""
    return not any(to_number(text, ".") % 1 > 0 for text in texts)


def unit_beside(cells: Cells) -> str | None:
    """The unit of cells such as "12.5 kWh"."""
    units = {as_unit(parts["unit"] or "") for parts in map(_parts, sample(cells, 5)) if parts}
    return units.pop() if len(units) == 1 else None


def to_number(text: str, decimal: str | None) -> float:
    """NaN if the text is no number, or one such as 1.234 while the decimal mark is unknown."""
    parts = _parts(text)
    if parts is None or (parts["before"] == "(") != (parts["after"] == ")"):
        return nan
    digits = parts["digits"]
    mark = decimal if _EITHER_WAY.fullmatch(digits) else next(iter(_possible_marks(digits)), None)
    if mark is None:
        return nan
    number = float(re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + (parts["exponent"] or "").lower())
    return -number if {parts["before"], parts["sign"], parts["after"]} & {"-", "("} else number


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark that most of the numbers which can be read in only one way have."""
    choices = (_possible_marks(parts["digits"]) for parts in map(_parts, texts) if parts)
    votes = [marks[0] for marks in choices if len(marks) == 1]
    return max(".,", key=votes.count) if votes else None


def marked_cells(cells: Cells) -> list[str]:
    """A sample of the cells that have a point or a comma. All are searched only if a few do not tell."""

    def among(some: Cells) -> list[str]:
        return sample(some[(np.strings.find(some, ".") >= 0) | (np.strings.find(some, ",") >= 0)], 300)

    few = among(cells[:: 1 + len(cells) // 2000])
    return few if len(cells) < 2000 or decimal_mark(few) else among(cells)


def reads_either_way(text: str) -> bool:
    parts = _parts(text)
    return parts is not None and _EITHER_WAY.fullmatch(parts["digits"]) is not None


def to_numbers(cells: Cells, decimal: str | None = ".") -> Floats:
    parts = [_chunk_to_numbers(cells[at : at + CHUNK], decimal) for at in range(0, len(cells), CHUNK)]
    return np.concatenate(parts) if parts else np.empty(0)


def to_values(cells: Cells, decimal: str | None) -> Floats:
    """Numbers that a plant can have: not infinite, and no logger's code for a missing value."""
    values = to_numbers(cells, decimal)
    values[~(np.abs(values) <= LARGEST_NUMBER)] = nan
    coded = np.isin(values, MISSING_CODES)
    if not (values[~coded] < -200).any():  # where such values are usual, -999 is one of them
        values[coded] = nan
    return values


def _chunk_to_numbers(cells: Cells, decimal: str | None) -> Floats:
    joined = ";".join(cells.tolist())
    foreign = ("_", "," if decimal == "." else ".")  # float() would take 1_000
    if decimal and not any(mark in joined for mark in foreign) and joined.count(";") == len(cells) - 1:
        with suppress(ValueError):
            return np.array([float(text) if text else nan for text in joined.replace(",", ".").split(";")])
    texts, codes = codes_of(cells)
    return np.array([to_number(text, decimal) for text in texts])[codes]


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > 50:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("[²³¹]", "?", text)).translate(_LOOK_ALIKES)
    text = text.strip("=\"' ")
    parts = _DRESSED.fullmatch(SWITCHES.get(text.lower(), text).replace("E", "e", "EUR" not in text))
    unit = parts["unit"] if parts else None
    return parts if not unit or (as_unit(unit) and unit not in "kKmM") else None  # 5k may be 5000


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(digits)]
