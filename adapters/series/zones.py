"""Which zone a table's times are in, and local times through both clock changes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from stoker.adapters.series.spelling import OFFSET_HOURS
from stoker.adapters.series.table import Table
from stoker.adapters.series.words import TIME, ZONE, plain
from stoker.controller.plant.series import find_zone
from stoker.controller.timeline import DAY, Bools, Floats, Ints

# Files say CET and mean the clock on the wall, summer time included.
CLOCKS_BY_ABBREVIATION = {
    "Europe/Berlin": "CET CEST MEZ MESZ",
    "Europe/Helsinki": "EET EEST",
    "Europe/Lisbon": "WET WEST",
    "Europe/London": "BST",
    "America/New_York": "EST EDT EPT",
    "America/Chicago": "CST CDT CPT",
    "America/Los_Angeles": "PST PDT PPT",
}
ALWAYS_UTC = re.compile(r"\bpvgis\b|\bmess datum\b")  # PVGIS and the German weather service do not say so
_1970 = datetime.fromisoformat("1970-01-01")


@dataclass(frozen=True)
class Zone:
    """`origin` says who chose it. A file that says CET `may_be_fixed` at standard time all year."""

    rules: tzinfo
    origin: str
    may_be_fixed: bool = False

    @property
    def standard(self) -> timezone:
        return timezone(min(self.rules.utcoffset(_1970.replace(2024, m)) or timedelta() for m in (1, 7)))


def table_zone(table: Table, heading: str, given: str | None) -> Zone:
    """The zone that the file names, or else the one given."""
    fallback = Zone(find_zone(given) or UTC, "given") if given else Zone(UTC, "assumed")
    undated = [line for line in table.remarks if not re.search(r"(?<![-+\d])\d\d?:\d\d", line)]
    named = zone_named_in(heading) or _zone_among_facts(table.facts)
    clauses = [clause for line in undated for clause in re.split("[,;]", line)]
    clauses = [clause for clause in clauses if _may_name_zone(clause)]
    clauses.sort(key=lambda clause: not re.search(rf"\b{re.escape(heading)}\b", clause))
    named = named or next(filter(None, map(zone_named_in, clauses)), None)
    if named is None and ALWAYS_UTC.search(" ".join(map(plain, [heading, *undated, *table.facts.values()]))):
        named = Zone(UTC, "file")
    if named is None or (
        named.may_be_fixed and isinstance(fallback.rules, timezone) and _alike(named, fallback)
    ):
        return fallback
    return named


def _may_name_zone(remark: str) -> bool:
    """WEST WING, WET BULB and CH1.CST name no zone."""
    is_doubtful = re.search(r"\b(WEST|WET|EST) [A-Z]|[A-Z] (WEST|WET|EST)\b|\w[._][A-Z]{3,4}\b", remark)
    return not is_doubtful or TIME.occur_in(remark) or ZONE.occur_in(remark)


def zone_named_in(text: str) -> Zone | None:
    region = re.search(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|Etc|US)/[\w/+-]+", text)
    if region and (rules := find_zone(region[0])):
        return Zone(rules, "file")
    if standard := re.search(r"Standard Time \(([ECMP]ST)\)", text):  # spelled out, it means all year
        return Zone(timezone(timedelta(hours=OFFSET_HOURS[standard[1].lower()])), "file")
    words = set(plain(text).upper().split()) if len(text) < 30 else set(re.findall(r"\b[A-Z]+\b", text))
    for name, abbreviations in CLOCKS_BY_ABBREVIATION.items():
        if words & set(abbreviations.split()) - ({"WEST", "WET", "EST"} - set(re.findall("[A-Z]+", text))):
            return Zone(ZoneInfo(name), "file", may_be_fixed=True)
    if (fixed := re.search(r"(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?", text)) and (rules := find_zone(fixed[0])):
        return Zone(rules, "file")
    return Zone(UTC, "file") if words & {"UTC", "GMT"} or re.search(r"\(UT\)|\bUT[.=]", text) else None


def to_utc(wall: Floats, rules: tzinfo) -> Floats:
    """UTC for wall times in the order that they happened. NaN for a time that the clocks skipped."""
    before, after = _offsets(wall, rules)
    utc = np.where(before < after, np.nan, wall - before)
    twice = np.flatnonzero(before > after)
    for rows in np.split(twice, np.flatnonzero(np.abs(np.diff(wall[twice])) > DAY) + 1):
        later = _second_pass(rows, wall)
        utc[later] = wall[later] - after[later]
    return utc


def comes_twice(wall: Floats, rules: tzinfo) -> Bools:
    before, after = _offsets(wall, rules)
    return before > after


def offset_at(wall: Floats, rules: tzinfo) -> Floats:
    return _offsets(wall, rules)[0]


def _alike(one: Zone, other: Zone) -> bool:
    return one.standard == other.standard and other.origin == "given" and other.rules is not UTC


def _zone_among_facts(facts: Mapping[str, str]) -> Zone | None:
    offsets = [(text, 1) for key, text in facts.items() if plain(key) == "utc offset seconds"]
    names = [text for key, text in facts.items() if ZONE.make_up(key)]
    for text, seconds in [*offsets, *((name, 3600) for name in names)]:
        if re.fullmatch(r"[-+]?\d{1,5}(\.\d+)?", text) and abs(float(text) * seconds) <= 14 * 3600:
            return Zone(timezone(timedelta(seconds=float(text) * seconds)), "file")
        if zone := zone_named_in(text):
            return zone
        if rules := find_zone(text):
            return Zone(rules, "file")
    return None


def near_change(wall: Floats, rules: tzinfo) -> Bools:
    """Whether the clocks change within a day or two of each time."""
    return _by_day(wall, rules)[1]


def _offsets(wall: Floats, rules: tzinfo) -> tuple[Floats, Floats]:
    """The offset by the rule before the nearest clock change, and by the rule after it."""
    before, near = _by_day(wall, rules)
    after = before.copy()
    times, place = np.unique(wall[near], return_inverse=True)
    before[near], after[near] = _look_up(times, rules, 0)[place], _look_up(times, rules, 1)[place]
    return before, after


def _by_day(wall: Floats, rules: tzinfo) -> tuple[Floats, Bools]:
    """The offset on the day before each time, and whether it differs two days after."""
    day = np.floor(wall / DAY)
    changes = np.flatnonzero(np.diff(day, prepend=np.nan))  # rows come in runs, which spares sorting them
    days, place = np.unique(day[changes] * DAY, return_inverse=True)
    day_of_row = np.repeat(place, np.diff(changes, append=len(day)))
    usual = _look_up(days - DAY, rules, 0)
    return usual[day_of_row], (usual != _look_up(days + 2 * DAY, rules, 0))[day_of_row]


def _look_up(times: Floats, rules: tzinfo, fold: int) -> Floats:
    moments = ((_1970 + timedelta(seconds=time)).replace(fold=fold) for time in times.tolist())
    return np.array([(rules.utcoffset(moment) or timedelta()).total_seconds() for moment in moments])


def _second_pass(rows: Ints, wall: Floats) -> Ints:
    """Which of the rows in one autumn's repeated hour come after the clocks went back."""
    steps = np.diff(wall[rows])
    if (steps < 0).any():
        return rows[int(np.argmax(steps < 0)) + 1 :]
    if (steps == 0).any():  # an hourly file, or one sorted by its local times
        return np.asarray(rows[1:][steps == 0])
    opens_the_file = len(rows) > 0 and rows[0] == 0 and len(rows) < len(wall)
    return rows if opens_the_file else rows[:0]
