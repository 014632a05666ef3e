"""Headings and labels that name a part of the day: 00:30, [00:30], kWh_17, hr0030, H3Q2, POS_04_08."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from stoker.adapters.series import words
from stoker.adapters.series.spelling import is_date
from stoker.controller.timeline import DAY, HOUR, MINUTE

# How many periods a day has, by the highest number, which may be that of a short or a long day.
PERIODS_IN_DAY = {n + more * n // 24: n for n in (24, 48, 96, 144, 288) for more in (-1, 0, 1)}
LONGEST_HEADING = 120

_HALF = r"(?: ?([ap])\.?m\b\.?)?"
_EDGE = rf"(\d\d?)(?:[:.h]?(\d\d)(?::\d\d)?)?h?{_HALF}"
_AGAIN = r"(?: ?(?:[abx*]|dst|bis|\(2\)|\(dst\))(?![^\W\d_]))?"
RANGE = re.compile(rf"(?<![\d:.]){_EDGE} *(?:[-–_]|to|bis|a|à|tot) *{_EDGE}(?![\d:]){_AGAIN}", re.IGNORECASE)
_CLOCK = re.compile(
    rf"(?<![\d:.])(\d\d?)(?:[ab]?[:.h_](\d\d)(?::\d\d)?|(?= ?[ap]\.?m\b)){_HALF}(?!\d){_AGAIN}", re.IGNORECASE
)
_QUARTER = re.compile(r"(?<!\d)(\d\d?)[ab]?[ _.-]?q([1-4])(?!\d)", re.IGNORECASE)
_NUMBER = re.compile(rf"(?<!\d)(\d{{1,4}})(?!\d){_AGAIN}", re.IGNORECASE)
_TIME_WORDS = words.Words(
    "hour* hrs? hh? he stunde std heure hora ora uur time timme godz* hodina *period* sp interval* int "
    "quarter* qh? viertelstunde slot ptu isp *zeit uhr half ending end beginning start from to p t"
)

Hours = list[tuple[float, float]]  # the start and the length of each part, in seconds


@dataclass(frozen=True)
class Slots:
    """The columns that hold one quantity through the day.

    `is_written` says that the headings are times and not counts. `is_open` says that they could be either end
    of their intervals, and were taken for the starts.
    """

    name: str
    columns: list[int]
    hours: Hours
    is_written: bool
    is_open: bool = False


def day_slots(headings: Sequence[str], stamps: str | None = None, *, forced: bool = False) -> list[Slots]:
    """Each quantity that the headings spread over a day. `forced` takes any word before a number."""
    found: list[Slots] = []
    stems: list[str] = []
    taken: set[int] = set()
    readers: list[tuple[re.Pattern[str], _Reader]] = [
        (RANGE, _ranges),
        (_CLOCK, _clocks),
        (_QUARTER, _quarters),
        (_NUMBER, _numbers),
    ]
    for pattern, read in readers:
        for stem, members in _families(headings, pattern):
            columns, matches = [at for at, _ in members], [match for _, match in members]
            slots = None if taken.intersection(columns) else read(stem, columns, matches, stamps)
            if slots and (forced or slots.is_written or _may_count_time(stem, slots)):
                found.append(slots)
                stems.append(stem)
                taken.update(columns)
    names = Counter(one.name for one in found)
    found = [replace(one, name=stems[at]) if names[one.name] > 1 else one for at, one in enumerate(found)]
    return sorted(found, key=lambda one: one.columns[0])


def block_hours(matches: Sequence[re.Match[str]]) -> Hours | None:
    """From matches of RANGE. Blocks may also count their hours, as in 01-04 and 05-08."""
    edges = [(_seconds(*match.group(1, 2, 3)), _seconds(*match.group(4, 5, 6))) for match in matches]
    if any(max(pair) > DAY + HOUR for pair in edges):
        return None
    starts, ends = {start for start, _ in edges}, {end for _, end in edges}
    if any(match[2] for match in matches):
        edges = [(start, end + MINUTE * (end % (5 * MINUTE) == 4 * MINUTE)) for start, end in edges]
    elif not starts & ends and starts & {end + HOUR for end in ends}:
        shift = HOUR * (0 not in starts)
        edges = [(start - shift, end + HOUR - shift) for start, end in edges]
    return [(start, (end - start - 1) % DAY + 1) for start, end in edges]


def without(match: re.Match[str]) -> str:
    """What a heading says beside the matched part."""
    text = re.sub(
        r"\(\s*\)|\[\s*\]|\(?\bDST\b\)?|\*",
        " ",
        f"{match.string[: match.start()]} {match.string[match.end() :]}",
    )
    return " ".join(word for part in text.split() if (word := part.strip("_-.:#,")))


_Reader = Callable[[str, list[int], list[re.Match[str]], str | None], Slots | None]
_Family = list[tuple[int, re.Match[str]]]


def _families(headings: Sequence[str], pattern: re.Pattern[str]) -> Iterator[tuple[str, _Family]]:
    """Headings that differ only in the pattern. Where all come twice, they are two quantities."""
    by_stem: dict[str, _Family] = defaultdict(list)
    for at, heading in enumerate(headings):
        if len(heading) <= LONGEST_HEADING and not is_date(heading):
            for match in pattern.finditer(heading):
                by_stem[without(match)].append((at, match))
    for stem, members in sorted(by_stem.items(), key=lambda item: -len(item[1])):
        if 2 * len({match[0] for _, match in members}) > len(members):
            yield stem, members
            continue
        passes: dict[int, _Family] = defaultdict(list)
        seen: Counter[str] = Counter()
        for at, match in members:
            passes[seen[match[0]]].append((at, match))
            seen[match[0]] += 1
        yield from ((stem, family) for family in passes.values())


def _seconds(hour: str, minute: str | None, half: str | None) -> float:
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    return hours * HOUR + int(minute or 0) * MINUTE


def _name(stem: str) -> str:
    return " ".join(
        word for word in stem.split() if not all(map(_TIME_WORDS.make_up, words.plain(word).split()))
    )


def _past_midnight(times: list[float]) -> list[float]:
    """A gas day runs from 06:00 to 06:00. A repeated hour that stands last is not the next day's."""
    result: list[float] = []
    for time in times:
        wraps = bool(result) and time < result[-1] - DAY / 2 and time <= result[0]
        result.append(time + DAY * wraps)
    return result


def _ranges(stem: str, columns: list[int], matches: list[re.Match[str]], _: str | None) -> Slots | None:
    hours = block_hours(matches) if len(matches) > 1 else None
    if hours is None:
        return None
    starts = _past_midnight([start for start, _ in hours])
    hours = [(start, length) for start, (_, length) in zip(starts, hours, strict=True)]
    ordered = sorted(set(hours))
    joints = [start + length == later for (start, length), (later, _) in pairwise(ordered)]
    is_day = sum(length for _, length in ordered) >= DAY - HOUR or (len(hours) > 3 and matches[0][2])
    return Slots(_name(stem), columns, hours, True) if is_day and sum(joints) > 0.8 * len(joints) else None


def _clocks(stem: str, columns: list[int], matches: list[re.Match[str]], stamps: str | None) -> Slots | None:
    is_plain = all(re.search(r"(?i):|m", match[0]) for match in matches)
    if len(matches) < (4 if is_plain else 23) or any(int(match[2] or 0) > 59 for match in matches):
        return None
    return _at_clocks(stem, columns, [_seconds(*match.group(1, 2, 3)) for match in matches], stamps)


def _at_clocks(stem: str, columns: list[int], times: list[float], stamps: str | None) -> Slots | None:
    times = _past_midnight([DAY if time == DAY - MINUTE and len(times) < 1000 else time for time in times])
    steps = Counter(later - time for time, later in pairwise(sorted(set(times))))
    step, count = steps.most_common(1)[0] if steps else (0.0, 0)
    if count < max(3, 0.8 * steps.total()) or max(times) > 2 * DAY:
        return None
    closes_day = min(times) == step and max(times) >= DAY
    at_end = stamps == "end" if stamps else closes_day or words.END.occur_in(stem)
    hours = [(time - step * at_end, step) for time in times]
    return Slots(_name(stem), columns, hours, True, is_open=not (stamps or at_end or min(times) == 0))


def _quarters(stem: str, columns: list[int], matches: list[re.Match[str]], _: str | None) -> Slots | None:
    first = min(int(match[1]) for match in matches)
    hours = [((int(match[1]) - first) * HOUR + (int(match[2]) - 1) * HOUR / 4, HOUR / 4) for match in matches]
    return Slots(_name(stem), columns, hours, True) if len(set(hours)) >= 92 else None


def _numbers(stem: str, columns: list[int], matches: list[re.Match[str]], stamps: str | None) -> Slots | None:
    numbers = [int(match[1]) for match in matches]
    if len(set(numbers)) < 23:
        return None
    if 2300 <= max(numbers) <= 2400 and all(number % 100 < 60 for number in numbers):
        return _at_clocks(stem, columns, [n // 100 * HOUR + n % 100 * MINUTE for n in numbers], stamps)
    if 1380 <= max(numbers) <= 1440 and min(numbers) <= 60:
        return _at_clocks(stem, columns, [number * MINUTE for number in numbers], stamps)
    first = min(numbers)
    periods = PERIODS_IN_DAY.get(max(numbers) - first + 1)
    is_in_order = sum(later <= number for number, later in pairwise(numbers)) <= 2 or bool(stem)
    if first > 1 or not periods or len(set(numbers)) < periods * 23 / 24 or not is_in_order:
        return None
    return Slots(_name(stem), columns, [((n - first) * DAY / periods, DAY / periods) for n in numbers], False)


def _may_count_time(stem: str, slots: Slots) -> bool:
    """Meter 1 to Meter 24 are meters, but kWh_1 to kWh_24 are hours."""
    if words.EQUIPMENT.occur_in(stem):
        return False
    is_quantity = any(kind.occur_in(stem) for kind in (words.VALUE, words.METERED, words.QUANTITY))
    is_plain = len(stem) <= 2 or slots.name != stem or words.as_unit(stem) or words.split_unit(stem)[1]
    return bool(is_quantity or is_plain) or len(slots.columns) in (48, 96)
