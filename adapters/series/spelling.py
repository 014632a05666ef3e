"""Where the parts of a date or time stand in a cell.

A shape is a cell with every digit turned into 0. A year of rows has only a few shapes, so each is matched
once, and the digits of all its rows are then picked out together.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from stoker.adapters.series.words import month_number

LONGEST_STAMP = 80

OFFSET_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}

_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_YEAR = r"(?P<year>0000|00)"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    rf"(?P<day>00?)\. ?(?P<month>00?)\. ?{_YEAR}\.?",
    rf"(?P<first>00?)[-/](?P<second_part>00?)[-/]{_YEAR}",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_NAME},?[-/ ]?(?:de )?{_YEAR}",
    rf"{_NAME}[-/ ] ?(?P<day>00?)(?:st|nd|rd|th)?,?[-/ ]{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_MONTHS = (r"(?P<year>0000)[-/](?P<month>00)", r"(?P<month>00)/(?P<year>0000)", rf"{_NAME}[- ](?P<year>0000)")
_CLOCK = (
    r"(?P<hour>00?)(?:[ab](?=:))?(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<tenths>0)0*)?)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?(?:uhr|h))?"
    r"(?: ?(?:[abx*]|\*\*|\(?(?:dst|std?|[sw]z|[12ab])\)|dst|std?|[sw]z))?"  # marks the repeated hour
)
_ZONE = (
    rf"(?: {{0,2}}\(?(?:(?:utc|gmt)? ?(?P<sign>[-+])(?P<offset_hour>00?)(?::?(?P<offset_minute>00))?"
    rf"|(?P<zone>{'|'.join(OFFSET_HOURS)}))\)?(?: ?\[[\w/+-]+\]| \(?[a-z ]{{3,40}}\)?)?)?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_PATTERNS = (
    *(rf"{_WEEKDAY}{date}(?:(?:t|[ _:]|,? +| - | at | um |-?(?=00:)){_CLOCK}{_ZONE}|z)?" for date in _DATES),
    *(rf"{_CLOCK},? +{date}" for date in _DATES[:3]),
    *_MONTHS,
    _CLOCK + _ZONE,
)
_BETWEEN = re.compile(r" *(?:[-–—/~]|\b(?:to|bis|a|à|tot)\b) *")
_TO_SHAPE = str.maketrans("123456789", "0" * 9)
_SPACES = str.maketrans("\xa0\u202f\n\t", "    ")


@dataclass(frozen=True)
class Spelling:
    """The span of each part that is digits, and what the letters and signs say."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    month: int | None = None
    half_day: str | None = None
    sign: int = 0
    offset_hours: int | None = None

    @property
    def has_date(self) -> bool:
        return "year" in self.spans


def is_time(text: str) -> bool:
    return len(text) <= LONGEST_STAMP and bool(spellings(text.translate(_TO_SHAPE)))


def lacks_year(text: str) -> bool:
    return re.fullmatch(r"\d\d?(/\d\d?|\.\d\d?\.) +\d\d?:\d\d(:\d\d)?", text) is not None


def is_date(text: str) -> bool:
    return is_time(text) and spellings(text.translate(_TO_SHAPE))[0][0].has_date


@lru_cache(maxsize=4096)
def spellings(shape: str) -> tuple[tuple[Spelling, ...], ...]:
    """Each way to read a shape: as one time, or as a start and an end. "10:00-11:00" could be either."""
    shape = shape.lower().translate(_SPACES)
    first, last = len(shape) - len(shape.lstrip("=\"' ")), len(shape.rstrip("\"' "))
    if "0" not in shape or re.fullmatch(r"[-+]?0*[.,]?0*|0+\.0+\.0|0{1,3}(\.000)+", shape[first:last]):
        return ()
    whole = _spell(shape, first, last)
    is_clear = whole and (whole.has_date or whole.half_day or re.match("00?[ab]?[:h]00", shape[first:]))
    ranges = (
        (_spell(shape, first, between.start()), _spell(shape, between.end(), last))
        for between in _BETWEEN.finditer(shape, first, last)
    )
    pairs = [(start, end) for start, end in ranges if start and end and _is_range(start, end)]
    pairs = [] if re.fullmatch("00?/00?", shape[first:last]) else pairs  # a day and a month
    return (*([(whole,)] if whole and is_clear else []), *pairs[:1])


def _is_range(start: Spelling, end: Spelling) -> bool:
    same_parts = all((part in start.spans) == (part in end.spans) for part in ("hour", "minute"))
    return same_parts and (start.has_date or not end.has_date)


@lru_cache(maxsize=1)
def _patterns() -> list[re.Pattern[str]]:
    return [re.compile(pattern) for pattern in _PATTERNS]


def _spell(shape: str, first: int, last: int) -> Spelling | None:
    for pattern in _patterns():
        if match := pattern.fullmatch(shape, first, last):
            parts = {part: text for part, text in match.groupdict().items() if text}
            month = month_number(parts["name"]) if "name" in parts else None
            if month or "name" not in parts:
                spans = {part: match.span(part) for part, text in parts.items() if text[0] == "0"}
                sign = {"+": 1, "-": -1}.get(parts.get("sign", ""), 0)
                return Spelling(
                    spans, month, parts.get("half"), sign, OFFSET_HOURS.get(parts.get("zone", ""))
                )
    return None
