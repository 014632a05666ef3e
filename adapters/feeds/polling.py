"""When each feed is asked, and what becomes of its answer."""

import logging
import re
from collections import deque
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from math import inf
from pathlib import Path

import numpy as np

from stoker.adapters.feeds.cache import Kept, digest, load_kept, save_kept
from stoker.adapters.feeds.download import HttpResponse, NoAnswer, download
from stoker.adapters.feeds.services import Request, request_for, stated_reason, without_secrets
from stoker.adapters.series.column import Column, choose_column
from stoker.adapters.series.conversion import FileSeries, converted, overlaid
from stoker.adapters.series.plausibility import unit_warnings
from stoker.adapters.series.reader import in_zone, read_bytes
from stoker.adapters.series.table import quoted
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.series import SHORTEST_PUBLIC_INTERVAL, SeriesSource
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, MINUTE, iso_time, local_time

log = logging.getLogger(__name__)

FIRST_PAUSE = MINUTE
LONGEST_PAUSE = HOUR
BAN = 10 * MINUTE  # how long ENTSO-E shuts out a client that asked too often
FAILURES_BEFORE_ALARM = 3
KEPT_PAST = 2 * DAY
AUCTION_ZONE, AUCTION_HOUR = "Europe/Brussels", 13
ENERGY_CHARTS_REQUESTS = 2  # for prices, in a minute
LASTING_REFUSALS = {401: "; check the token", 403: "; check the token", 400: "", 422: ""}


class _Failure(Exception):
    def __init__(self, cause: str, least_pause: float = 0.0) -> None:
        super().__init__(cause)
        self.least_pause = least_pause


@dataclass
class _Feed:
    name: str
    source: SeriesSource
    kept: Kept | None = None
    asked: float = -inf
    pause: float = 0.0
    failures: int = 0
    problem: str | None = None
    warned: frozenset[str] = frozenset()

    def is_due(self, now: float) -> bool:
        return not self.asked - MINUTE <= now < self.asked + self.pause  # the clock may be set back


class Feeds:
    """`cached` and `poll` belong to one thread, and `poll` waits for the network. `problems` is for any."""

    def __init__(self, plant: Plant, cache_folder: Path) -> None:
        self._plant, self._folder = plant, cache_folder
        self._feeds = [_Feed(name, source) for name, source in plant.series.items() if source.feed]
        self._energy_charts_asked: deque[float] = deque(maxlen=ENERGY_CHARTS_REQUESTS)

    def __bool__(self) -> bool:
        return bool(self._feeds)

    def cached(self) -> dict[str, Series]:
        """The last good answers. A feed that answered a moment ago is not asked again at once."""
        for feed in self._feeds:
            kept = load_kept(self._folder, feed.name)
            if kept and kept.source == self._digest(feed.source):
                feed.kept, feed.asked, feed.pause = kept, kept.fetched, _pause_after_answer(feed.source, kept)
        return {feed.name: feed.kept.series for feed in self._feeds if feed.kept}

    def poll(self, now: float) -> dict[str, Series]:
        """Asks the feeds that are due, and gives the series that changed."""
        changed: dict[str, Series] = {}
        answers: dict[str, HttpResponse] = {}
        for feed in sorted((feed for feed in self._feeds if feed.is_due(now)), key=lambda feed: feed.asked):
            if not self._may_ask(feed, now, answers):
                continue
            feed.asked, before = now, feed.kept
            try:
                series = self._keep(feed, self._ask(feed, now, answers), now)
            except _Failure as failure:
                _back_off(feed, failure, now)
            except Exception as error:  # one odd answer must not end every feed for good
                _back_off(feed, _Failure(f"the answer cannot be read ({type(error).__name__})"), now)
            else:
                if before is None or _differs(before.series, series, now):
                    changed[feed.name] = series
        return changed

    def problems(self) -> dict[str, str]:
        return {feed.name: problem for feed in self._feeds if (problem := feed.problem)}

    def _may_ask(self, feed: _Feed, now: float, answers: dict[str, HttpResponse]) -> bool:
        """Energy-Charts limits requests by the minute, so further zones wait for a later poll."""
        if feed.source.feed != "energy-charts" or _key(request_for(self._plant, feed.source, now)) in answers:
            return True
        asked = self._energy_charts_asked
        if len(asked) == asked.maxlen and 0 <= now - asked[0] < MINUTE:
            return False
        asked.append(now)
        return True

    def _ask(self, feed: _Feed, now: float, answers: dict[str, HttpResponse]) -> Series:
        request = request_for(self._plant, feed.source, now)
        key = _key(request)
        try:
            answer = answers[key] = answers.get(key) or download(request, feed.source.timeout)
        except NoAnswer as error:
            raise _Failure(str(error)) from None
        if answer.status != HTTPStatus.OK:
            raise _refusal(answer, stated_reason(without_secrets(answer.body, feed.source, request)), now)
        column, series = self._read(feed, request, answer.body)
        doubts = [without_secrets(one.encode(), feed.source, request).decode() for one in series.warnings]
        known = np.flatnonzero(np.isfinite(series.values))
        if not len(known):
            raise _Failure("the answer has no values")
        series = series.between(series.start, series.edges[known[-1] + 1])
        if series.end <= now:
            raise _Failure(f"the answer ends in the past, at {iso_time(series.end, self._plant.zone)}")
        doubts += unit_warnings(self._plant, feed.name, series, column.unit)
        if feed.source.feed == "energy-charts" and b"private and internal use only" in answer.body:
            doubts.append(
                f"the service licenses the prices of {feed.source.area} for private and internal use only"
            )
        kinds = {re.sub(r"[-\d.,]+", "", warning): warning for warning in doubts}
        for kind in kinds.keys() - feed.warned:  # each is said once while it lasts
            log.warning("feed %s: %s", feed.source.feed, kinds[kind])
        feed.warned = frozenset(kinds)
        return series

    def _read(self, feed: _Feed, request: Request, body: bytes) -> tuple[Column, FileSeries]:
        def read(data: bytes) -> tuple[Column, FileSeries]:
            columns = read_bytes(data, in_zone(feed.source, self._plant.zone), self._plant.control.step)
            column = choose_column(columns, feed.source.column, feed.name)
            return column, converted(column, feed.source)

        try:
            return read(body)
        except InputError:
            harmless = without_secrets(body, feed.source, request)
        try:
            read(harmless)  # again, for a message that can quote no secret
        except InputError as error:
            reason = stated_reason(harmless) if harmless.lstrip().startswith(b"{") else ""
            raise _Failure(f"the answer {'says ' + quoted(reason, 200) if reason else error}") from None
        raise _Failure("the answer cannot be read")

    def _keep(self, feed: _Feed, series: Series, now: float) -> Series:
        """Laid over the last answer, so that a short one loses nothing."""
        series = (overlaid(feed.kept.series, series) if feed.kept else series).between(now - KEPT_PAST, inf)
        if feed.failures:
            log.info("series %r: the feed answers again", feed.name)
        feed.kept = Kept(self._digest(feed.source), now, series)
        feed.failures, feed.pause = 0, _pause_after_answer(feed.source, feed.kept)
        feed.problem = save_kept(self._folder, feed.name, feed.kept)
        return series

    def _digest(self, source: SeriesSource) -> str:
        site, address = self._plant.site, source.url.get_secret_value() if source.url else ""
        keys = source.model_dump_json(exclude={"token", "headers", "every", "timeout"}, exclude_defaults=True)
        return digest(f"{keys} {address} {site.timezone} {site.latitude} {site.longitude}")


def _key(request: Request) -> str:
    """Several series may come from one answer."""
    return f"{request.url} {request.headers}"


def _pause_after_answer(source: SeriesSource, kept: Kept) -> float:
    """Tomorrow's prices are looked for from 13:00 on, as often as the services allow."""
    if not source.day_ahead:
        return source.every
    auction = (
        local_time(kept.fetched, AUCTION_ZONE).replace(hour=AUCTION_HOUR, minute=0, second=0).timestamp()
    )
    has_tomorrow = kept.series.end > auction + DAY
    until_auction = inf if has_tomorrow else auction - kept.fetched
    return min(source.every, max(until_auction, SHORTEST_PUBLIC_INTERVAL))


def _back_off(feed: _Feed, failure: _Failure, now: float) -> None:
    feed.failures += 1
    first = SHORTEST_PUBLIC_INTERVAL if feed.source.feed == "awattar" else FIRST_PAUSE
    feed.pause = max(min(first * 2 ** min(feed.failures - 1, 10), LONGEST_PAUSE), failure.least_pause)
    cause = f"{feed.source.feed} feed: {failure}"
    log.warning("series %r: %s; next try in %.0f min", feed.name, cause, feed.pause / MINUTE)
    is_covered = feed.kept is not None and feed.kept.series.end > now
    if feed.failures >= FAILURES_BEFORE_ALARM or not is_covered:
        feed.problem = cause


def _refusal(answer: HttpResponse, reason: str, now: float) -> _Failure:
    cause = f"HTTP {answer.status}" + (f" {quoted(reason, 200)}" if reason else "")
    if "No matching data" in reason:  # ENTSO-E's way of saying "not yet", with status 400 or 200
        return _Failure(cause)
    if 300 <= answer.status < 400:
        return _Failure(f"{cause}; a redirect to another host is not followed", LONGEST_PAUSE)
    if answer.status in LASTING_REFUSALS:
        return _Failure(cause + LASTING_REFUSALS[answer.status], SHORTEST_PUBLIC_INTERVAL)
    is_banned = answer.status == HTTPStatus.TOO_MANY_REQUESTS
    return _Failure(cause, max(min(_seconds_until(answer.retry_after, now), DAY), BAN * is_banned))


def _seconds_until(retry_after: str, now: float) -> float:
    try:
        return (
            float(retry_after)
            if retry_after.isdecimal()
            else parsedate_to_datetime(retry_after).timestamp() - now
        )
    except ValueError:
        return 0.0


def _differs(old: Series, new: Series, now: float) -> bool:
    old, new = old.between(now, inf), new.between(now, inf)
    return not (
        np.array_equal(old.edges, new.edges) and np.array_equal(old.values, new.values, equal_nan=True)
    )
