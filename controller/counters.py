"""Power from a meter's running total, for live points and for files alike.

A total that falls, or that jumps further than the meter could have counted, is held in doubt until a later
reading shows what happened:

    glitch     it comes back to where it was; the energy is spread over the readings in between
    wrap       it passed the end of its range; the energy is exact
    reset      it counts on from zero, as a daily total does at midnight
    replaced   it counts on from another level; the power of that one interval is estimated
    stalled    it stood still and then caught up; the energy is spread over that time

`CounterTracker` makes these decisions. `LiveCounter` feeds it poll by poll, and `counter_rates` feeds it only
the doubtful places of a whole series.
"""

from collections import deque
from dataclasses import dataclass
from math import gcd, isfinite, nan
from typing import Literal, NamedTuple

import numpy as np

from stoker.controller.timeline import DAY, HOUR, MINUTE, Floats

Event = Literal["glitch", "wrap", "reset", "replaced", "stalled"]

JUMP = 50  # a rate this many times the highest so far is in doubt
LARGEST_SITE = 100_000.0  # kW; the bound until a first rate is known
LONGEST_GLITCH = (3, HOUR)  # readings and seconds; past both, the power in between is unknown
AVERAGING = 5 * MINUTE  # the longest time over which several live pulses are averaged
PULSES = 10  # pulses or polls in an average, which bounds its rounding error to a tenth


class Total(NamedTuple):
    """One reading of a counter."""

    time: float
    value: float


class Span(NamedTuple):
    """The mean rate per hour from `start` to `end`, NaN if unknown, and what the counter did in that time.

    A rate that was estimated from its neighbours may be off by `doubt`.
    """

    start: float
    end: float
    rate: float
    event: Event | None = None
    doubt: float = 0.0


def _rate(earlier: Total, later: Total) -> float:
    return (later.value - earlier.value) * HOUR / (later.time - earlier.time)


class CounterTracker:
    """Decides, reading by reading, which changes of a running total are energy.

    `usual` is the latest rate, `highest` the highest so far, and `changed` when the total last moved.
    """

    def __init__(self, first: Total, wrap: float | None = None) -> None:
        self.last, self.changed = first, first.time
        self.usual, self.highest = nan, 0.0
        self._wrap = wrap
        self._doubtful: Total | None = None  # the first of a run of equal readings in doubt
        self._doubtful_until = first.time
        self._passed_over = 0

    @property
    def doubt_began(self) -> float | None:
        return self._doubtful.time if self._doubtful else None

    def add(self, reading: Total) -> list[Span]:
        """The spans that this reading settles: none while it is in doubt, several when it ends a doubt."""
        doubtful = self._doubtful
        if doubtful is None:
            spans = self._ordinary(reading)
        elif reading.value == doubtful.value:
            spans = []
        elif self._comes_back(doubtful, reading):
            spans = self._glitch(reading)
        elif self._counts_on(doubtful, reading):
            after = _rate(Total(self._doubtful_until, doubtful.value), reading)
            spans = [*self.settle(after), *self._accept(reading, after)]
        else:
            spans, self._doubtful = [], None  # one wild value after another
        if not spans:
            self._doubtful = self._doubtful or reading
            self._doubtful_until = reading.time
            self._passed_over += 1
        return spans

    def settle(self, after: float = nan) -> list[Span]:
        """Takes the doubtful total for the counter's new level. `after` is the rate that followed it."""
        doubtful, until = self._doubtful, self._doubtful_until
        if doubtful is None:
            return []
        spans = self._accept(doubtful, *self._across(doubtful, after))
        return spans + (self._accept(Total(until, doubtful.value), 0.0) if until > doubtful.time else [])

    def _limit(self, since: float, until: float) -> float:
        """The most that the counter can have risen in that time."""
        ceiling = JUMP * self.highest or LARGEST_SITE
        return ceiling * (until - since) / HOUR

    def _ordinary(self, reading: Total) -> list[Span]:
        rise = reading.value - self.last.value
        if 0 <= rise <= self._limit(self.last.time, reading.time):
            return self._accept(reading, _rate(self.last, reading))
        if self.last.value and 0 < rise <= self._limit(self.changed, reading.time) / JUMP * 2:
            self.last = Total(self.changed, self.last.value)  # the reading stood still, the meter did not
            return self._accept(reading, _rate(self.last, reading), "stalled")
        if reading.value and (wrapped := self._wrapped(reading)) is not None:  # a zero may be a glitch
            return self._accept(reading, wrapped, "wrap")
        return []

    def _wrapped(self, reading: Total) -> float | None:
        """The rate if the counter can have passed the end of its range."""
        if self._wrap is None:
            return None
        rise = reading.value + self._wrap - self.last.value
        likely = self._limit(self.changed, reading.time) / JUMP * 3
        fits = reading.value < self.last.value and 0 <= rise <= min(likely, self._wrap / 2)
        return rise * HOUR / (reading.time - self.last.time) if fits else None

    def _comes_back(self, doubtful: Total, reading: Total) -> bool:
        rise = reading.value - self.last.value
        if doubtful.value > self.last.value:
            if reading.value > doubtful.value:
                return False
        elif reading.value < doubtful.value:
            return self._wrapped(reading) is not None
        else:
            # A daily total of 5 that is reset and then counts 100 has not come back.
            step = _rate(Total(self._doubtful_until, doubtful.value), reading)
            if doubtful.value < self.last.value / 2 and step <= 1.5 * self.highest:
                return False
            if rise < 0:
                return step > JUMP * self.highest and self._wrapped(reading) is not None
        return 0 <= rise <= self._limit(self.changed, reading.time) or self._wrapped(reading) is not None

    def _counts_on(self, doubtful: Total, reading: Total) -> bool:
        rise = reading.value - doubtful.value
        if 0 < rise <= self._limit(doubtful.time, reading.time):
            return True
        # Two like jumps in a row are a load that is larger than any before.
        jump = _rate(self.last, doubtful)
        return 0 < _rate(doubtful, reading) <= JUMP * jump

    def _glitch(self, reading: Total) -> list[Span]:
        rate = self._wrapped(reading) or _rate(self.last, reading)
        is_long = self._passed_over > LONGEST_GLITCH[0] and reading.time - self.last.time > LONGEST_GLITCH[1]
        return self._accept(reading, nan if is_long else rate, "glitch")

    def _across(self, level: Total, after: float) -> tuple[float, Event | None, float]:
        """The rate up to a reading from which the counter went on."""
        if (wrapped := self._wrapped(level)) is not None:
            return wrapped, "wrap", 0.0
        jump = _rate(self.last, level)
        if 0 < jump <= JUMP * after:
            return jump, None, 0.0
        around = [rate for rate in (self.usual, after) if isfinite(rate)]
        estimate = sum(around) / len(around) if around else nan
        doubt = abs(around[0] - around[-1]) / 2 if around else 0.0
        since_zero = level.value * HOUR / (level.time - self.last.time)
        if jump > 0 or not 0 <= since_zero <= 2 * max([self.highest, *around]):
            return estimate, "replaced", doubt
        # A total of about zero was reset at the end of the interval, and what it had counted is lost.
        return (estimate, "reset", doubt) if since_zero <= 0.02 * estimate else (since_zero, "reset", 0.0)

    def _accept(
        self, reading: Total, rate: float, event: Event | None = None, doubt: float = 0.0
    ) -> list[Span]:
        span = Span(self.last.time, reading.time, rate, event, doubt)
        if reading.value != self.last.value:
            self.changed = reading.time
        if isfinite(rate):
            self.usual, self.highest = rate, max(self.highest, rate)
        self.last, self._doubtful, self._passed_over = reading, None, 0
        return [span]


class LiveCounter:
    """The power, in kW, of a point that is polled as a running total in kWh.

    `wrap` is the width of the counter's range and `resolution` its smallest step, both in kWh. A power past
    `max_power` is given as unknown. Coarse counters are timed from pulse to pulse.
    """

    def __init__(
        self, wrap: float | None = None, resolution: float | None = None, max_power: float | None = None
    ) -> None:
        self._wrap, self._resolution, self._max_power = wrap, resolution, max_power
        self._tracker: CounterTracker | None = None
        self._pulses: deque[_Pulse] = deque(maxlen=PULSES + 1)
        self._divisor = 0  # of all totals so far, in mWh
        self._began = self._time = -np.inf
        self._polls = 0  # since the last pulse
        self._power: float | None = None

    def update(self, time: float, total: float) -> float | None:
        """The power after this reading; None while it is unknown. `time` is in seconds, on any one clock."""
        if not isfinite(total):
            return None
        if time == self._time:
            return self._power
        if self._tracker is None or time < self._time:
            self._tracker = CounterTracker(Total(time, total), self._wrap)
            self._pulses.clear()
            self._began, self._time, self._polls, self._power = time, time, 0, None
            self._note_digits(total)
            return None
        tracker, self._time = self._tracker, time
        self._polls += 1
        spans = tracker.add(Total(time, total))
        if tracker.doubt_began is not None and time - tracker.doubt_began >= AVERAGING:
            spans = tracker.settle()
        if not spans:
            return self._power if tracker.doubt_began == time else None
        self._note_digits(total)
        for span in spans:
            self._count(span)
        power = self._from_pulses(time)
        self._power = None if power is None or power > (self._max_power or np.inf) else power
        return self._power

    def _note_digits(self, total: float) -> None:
        self._divisor = gcd(self._divisor, round(min(abs(total), 1e15) * 1e6))

    @property
    def _step(self) -> float:
        return self._resolution or min(self._divisor / 1e6, 1.0) or 1.0

    def _count(self, span: Span) -> None:
        energy = span.rate * (span.end - span.start) / HOUR
        if span.event == "replaced" or (span.event == "reset" and self._pulses) or not isfinite(energy):
            energy = (self._power or 0.0) * (span.end - self._latest) / HOUR
        if energy > 0:
            self._pulses.append(_Pulse(self._latest, span.end, energy, self._polls, bool(self._pulses)))
            self._polls = 0

    @property
    def _latest(self) -> float:
        return self._pulses[-1].end if self._pulses else self._began

    def _from_pulses(self, time: float) -> float | None:
        quiet = time - self._latest
        if not self._pulses:
            return 0.0 if quiet >= min(AVERAGING, self._step * HOUR) else None
        latest = self._pulses[-1]
        if quiet > PULSES * latest.seconds:
            return 0.0
        power = self._mean_power()
        if power is None or not quiet:
            return power
        # Had the power kept up, the next pulse would have come by now.
        is_fine = all(pulse.polls <= 1 for pulse in self._pulses) and latest.energy >= PULSES * self._step
        return min(power, (self._step if is_fine else latest.energy) * HOUR / quiet)

    def _mean_power(self) -> float | None:
        """Over as few pulses as keep the rounding of totals and of poll times small."""
        energy, seconds, polls, count = 0.0, 0.0, 0, 0
        for pulse in reversed(self._pulses):
            is_fine = pulse.polls <= 1 and pulse.energy >= (PULSES - 1e-6) * self._step
            if not (pulse.whole or is_fine or pulse.seconds >= AVERAGING):
                break
            if count and (seconds + pulse.seconds > AVERAGING or pulse.seconds > 3 * seconds):
                break
            energy, seconds = energy + pulse.energy, seconds + pulse.seconds
            polls, count = polls + max(pulse.polls, 1), count + 1
            if polls >= PULSES or (polls == count and energy >= (PULSES - 1e-6) * self._step):
                break
        if not count or (polls < 3 and energy < 3 * self._step and seconds < MINUTE):
            return None
        return energy * HOUR / seconds


class _Pulse(NamedTuple):
    """A rise of a live counter. It is `whole` if `start` is the pulse before, and not the first poll."""

    start: float
    end: float
    energy: float
    polls: int
    whole: bool

    @property
    def seconds(self) -> float:
        return self.end - self.start


@dataclass(frozen=True, eq=False)
class CounterRates:
    """`rates[i]` is the rise per hour from reading i to reading i + 1. `events` are the irregular spans."""

    rates: Floats
    events: list[Span]


def counter_rates(times: Floats, totals: Floats, wrap: float | None = None) -> CounterRates:
    """The rates of a whole series, whose `times` rise. A missing reading leaves both its intervals unknown.

    Without `wrap`, the counter's range is inferred from where it falls.
    """
    known = np.flatnonzero(np.isfinite(totals))
    result = np.full(max(len(times) - 1, 0), nan)
    if len(known) < 2:
        return CounterRates(result, [])
    times, totals = times[known], totals[known]
    rates = np.diff(totals) * HOUR / np.diff(times)
    highest = _highest_rate(rates)
    wrap = wrap or _inferred_wrap(times, totals, highest)
    moved = np.maximum.accumulate(np.where(np.append(True, rates != 0), np.arange(len(times)), 0))
    energy = float(np.diff(totals)[(rates > 0) & (rates <= highest)].sum())
    events: list[Span] = []
    reached = 0
    for first in np.flatnonzero((rates < 0) | (rates > JUMP * highest)).tolist():
        if first < reached:
            continue
        tracker = CounterTracker(Total(float(times[first]), float(totals[first])), wrap)
        tracker.changed, tracker.highest = float(times[moved[first]]), highest
        tracker.usual = float(rates[first - 1]) if first else nan
        spans, reached = _until_settled(tracker, times, totals, first + 1)
        spans = [span if _is_sure(span, energy) else span._replace(rate=nan) for span in spans]
        for span in spans:
            rates[times.searchsorted(span.start) : times.searchsorted(span.end)] = span.rate
        events += [span for span in spans if span.event]
    adjacent = np.diff(known) == 1
    result[known[:-1][adjacent]] = rates[adjacent]
    return CounterRates(result, events)


def _is_sure(span: Span, energy: float) -> bool:
    """An estimate stands at a reset on the hour, between like neighbours, or if the sum hardly feels it."""
    is_planned = span.event == "reset" and (span.end + MINUTE) % HOUR <= 2 * MINUTE
    return is_planned or span.doubt <= max(0.1 * span.rate, 0.02 * energy * HOUR / (span.end - span.start))


def _until_settled(tracker: CounterTracker, times: Floats, totals: Floats, at: int) -> tuple[list[Span], int]:
    for row in range(at, len(times)):
        if spans := tracker.add(Total(float(times[row]), float(totals[row]))):
            return spans, row
    return tracker.settle(), len(times)


def _highest_rate(rates: Floats) -> float:
    """The highest rate that is not itself a fault: those beside a fall, and lone jumps, are left out."""
    falls = rates < 0
    beside_fall = np.append(falls[1:], False) | np.append(False, falls[:-1])
    rising = np.sort(rates[(rates > 0) & ~beside_fall])
    if not len(rising):
        return 0.0
    bulk = rising[int(0.9 * (len(rising) - 1))]
    apart = np.flatnonzero((rising[1:] > JUMP * rising[:-1]) & (rising[1:] > bulk))
    is_lone = len(apart) > 0 and len(rising) - apart[0] - 1 <= max(3, len(rising) // 200)
    if not is_lone:
        return float(rising[-1])
    lasting = np.minimum(rates[1:], rates[:-1])  # two high rates in a row are a real load
    return float(max(rising[apart[0]], lasting.max()))


def _inferred_wrap(times: Floats, totals: Floats, highest: float) -> float | None:
    """The range of a register or a row of digits, if the counter falls from just below it."""
    falls = np.flatnonzero(totals[1:] < totals[:-1] / 2)
    if not len(falls):
        return None
    apart = np.diff(times[falls])
    if len(apart) and np.mean(np.abs((apart + DAY / 2) % DAY - DAY / 2) < MINUTE) > 0.7:
        return None  # always at one time of day
    reach = 1.5 * highest * (times[falls + 1] - times[falls]) / HOUR
    ranges = [10.0**n for n in range(3, 13)]
    ranges += [2.0**bits * 10.0**n for bits in (16, 32, 15, 31, 24) for n in range(-3, 2)]

    def fitting(width: float) -> int:
        rises = totals[falls + 1] + width - totals[falls]
        holds_all = np.mean(totals < width) > 0.99
        return int(((totals[falls] < width) & (rises <= reach)).sum()) if holds_all else 0

    best = max(ranges, key=fitting)
    return best if fitting(best) else None
