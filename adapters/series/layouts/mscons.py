"""MSCONS, the EDIFACT message in which grid operators send load profiles. `pydifact` reads its syntax."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from stoker.adapters.series import limits, words
from stoker.adapters.series.numbers import number_text
from stoker.adapters.series.table import Field, Table, as_cells, quoted
from stoker.controller.errors import InputError

START, END, READ_AT, PERIOD = "163", "164", ("7", "9"), "672"  # what a DTM segment gives
UNUSABLE = ("20", "Z30", "ZZZ")  # qualifiers of a QTY segment that holds no reading
UNITS = {"KWH": "kWh", "MWH": "MWh", "KWT": "kW", "MAW": "MW", "K3": "kvarh", "K5": "kvar", "KVR": "kvar"}
UNITS |= {"MTQ": "m3", "D54": "W/m2", "MTS": "m/s"}

_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(?:([-+]\d\d?)(?::?00)?)?")
_OBIS = re.compile(r"(\d+)-\w+:(\d+)\.(\d+)\.")

_Segment = list[list[str]]  # elements, each with its components; the first is the tag


@dataclass
class _Quantity:
    segment: int
    value: str
    start: str = ""
    end: str = ""


def is_edifact(head: bytes) -> bool:
    return re.match(rb"UNA.{6}\s*UN[BH]|UN[BH]\+", head) is not None


def tables(data: bytes) -> list[Table]:
    """A table for each metering point and OBIS code."""
    limits.refuse_larger(limits.MARKUP_BYTES, len(data), "EDIFACT")
    message = _Message()
    for number, segment in enumerate(_segments(data.decode()), 1):
        try:
            message.read(number, segment)
        except InputError as error:
            raise InputError(f"segment {number}: {error}") from None
    if message.is_open:
        raise InputError("is an MSCONS message that was cut short: it has no UNT segment at its end")
    if not message.series:
        raise InputError("is an EDIFACT file with no metered quantities")
    limits.refuse_past(limits.TABLES, len(message.series), "series")
    return [_table(*key, quantities) for key, quantities in message.series.items()]


def _segments(text: str) -> Iterator[_Segment]:
    from pydifact.control import Characters
    from pydifact.exceptions import EDISyntaxError
    from pydifact.parser import Parser
    from pydifact.tokenizer import Tokenizer

    # Lines may be broken anywhere, and each interchange may declare its own separators.
    for part in re.split(r"(?=UNA[^\w\s]{4}.{2}\s*UN[BH])", re.sub(r"[\r\n\x1a]", "", text).strip()):
        declared = part.startswith("UNA")
        characters = Characters.from_str(part[:9]) if declared else Characters()
        tokens = Tokenizer().get_tokens(part[9 * declared :].strip(), characters)
        try:
            for elements in Parser().convert_tokens_to_raw_segments(tokens):
                yield [[one] if isinstance(one, str) else one for one in elements]
        except (EDISyntaxError, AssertionError):
            raise InputError("is an EDIFACT file that is damaged or cut short") from None


def _part(segment: _Segment, element: int, component: int = 0) -> str:
    has_it = element < len(segment) and component < len(segment[element])
    return segment[element][component].strip() if has_it else ""


class _Message:
    """Collects quantities. Each has its own times, or they follow one another from the profile's start."""

    def __init__(self) -> None:
        self.series: dict[tuple[str, str, str], list[_Quantity]] = defaultdict(list)
        self.is_open = False
        self._point = self._code = self._first = ""
        self._minutes = self._count = 0
        self._latest: _Quantity | None = None

    def read(self, number: int, segment: _Segment) -> None:
        tag = _part(segment, 0)
        if tag == "UNH" and _part(segment, 2) != "MSCONS":
            raise InputError(f"the EDIFACT message is {quoted(_part(segment, 2))}; only MSCONS is read")
        if tag in ("UNH", "UNT"):
            self.is_open, self._point, self._latest = tag == "UNH", "", None
        elif tag == "LOC":
            named = _part(segment, 2) or _part(segment, 2, 3)
            self._point, self._first, self._minutes, self._latest = named or self._point, "", 0, None
        elif tag == "LIN":
            self._code, self._count, self._latest = _part(segment, 3), 0, None
        elif tag == "PIA" and _part(segment, 1) == "5":
            self._code = _part(segment, 2)
        elif tag == "QTY":
            self._quantity(number, *(_part(segment, 1, at) for at in range(3)))
        elif tag == "DTM":
            self._time(_part(segment, 1), _part(segment, 1, 1))

    def _quantity(self, number: int, qualifier: str, text: str, unit: str) -> None:
        if re.fullmatch(r"-?\d{1,15}[.,]\d{1,20}", text):
            text = number_text(float(text.replace(",", ".")))
        self._latest = _Quantity(number, "" if qualifier in UNUSABLE else text)
        if self._first and self._minutes:
            self._latest.start = _iso(self._first, self._count * self._minutes)
            self._latest.end = _iso(self._first, (self._count + 1) * self._minutes)
        self._count += 1
        self.series[self._point, self._code, unit].append(self._latest)

    def _time(self, qualifier: str, text: str) -> None:
        if self._latest is None:
            if qualifier == START:
                self._first = text
            elif qualifier == PERIOD and re.fullmatch(r"[0-9]{1,4}", text):
                self._minutes = int(text)
        elif qualifier == START or (qualifier in READ_AT and not self._latest.start):
            self._latest.start = _iso(text)
        elif qualifier == END:
            self._latest.end = _iso(text)


def _iso(text: str, minutes_later: int = 0) -> str:
    try:
        if parts := _STAMP.fullmatch(text):
            year, month, day, hour, minute, second = (int(part or 0) for part in parts.groups()[:6])
            later = timedelta(hours=hour, minutes=minute + minutes_later, seconds=second)
            wall = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}") + later
            return wall.isoformat() + (f"{int(parts[7]):+03}:00" if parts[7] else "")
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{quoted(text)} is not a date and time")


def _unit_of(code: str) -> str | None:
    """German messages leave the unit to the OBIS code, whose groups name the medium, quantity and kind."""
    parts = _OBIS.match(code)
    if parts and parts[1] == "1" and parts[2] in ("1", "2", "3", "4", "5", "6", "7", "8"):
        power = "kW" if parts[2] in ("1", "2") else "kvar"
        return {"8": f"{power}h", "9": f"{power}h", "29": f"{power}h", "5": power, "6": power}.get(parts[3])
    return "kWh" if parts and parts.groups() == ("7", "99", "33") else None


def _table(point: str, code: str, stated_unit: str, quantities: list[_Quantity]) -> Table:
    """An interval that is sent again was corrected, so the later value stands."""
    for untimed in (one for one in quantities if not one.start):
        raise InputError(f"segment {untimed.segment}: this MSCONS quantity has no time")
    has_offsets = all(len(one.start) > 19 for one in quantities)
    kept = list({one.start: one for one in quantities}.values()) if has_offsets else quantities
    unit = UNITS.get(stated_unit.upper(), stated_unit) or _unit_of(code)
    fields = [
        Field("start", as_cells(one.start for one in kept)),
        Field("end", as_cells(one.end for one in kept)),
        Field("value", as_cells(one.value for one in kept), unit, f"{point} {code}".strip() or None),
    ]
    segments = np.array([one.segment for one in kept])
    return Table(fields, segments, "segment", standing="secondary" if words.is_reactive(unit) else "main")
