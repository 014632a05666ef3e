"""The plant file's `series` section: where each series comes from."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import TYPE_CHECKING, Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, SecretStr, field_validator, model_validator

from stoker.controller.plant.addresses import URL
from stoker.controller.plant.measures import find_measure, measure_names
from stoker.controller.plant.synthetic import SyntheticSource
from stoker.controller.plant.values import Mistake, Period, Section, format_duration
from stoker.controller.timeline import HOUR, MINUTE

if TYPE_CHECKING:
    from stoker.controller.plant.site import Site

FeedName = Literal["entsoe", "energy-charts", "awattar", "open-meteo", "url"]

FEED_NEEDS: dict[FeedName, tuple[str, ...]] = {
    "entsoe": ("area", "token"),
    "energy-charts": ("area",),
    "awattar": ("area",),
    "open-meteo": ("column",),
    "url": ("url",),
}
FEED_KEYS = ("area", "token", "url", "headers", "every", "timeout")
SHORTEST_INTERVAL = {"url": MINUTE}
SHORTEST_PUBLIC_INTERVAL = 15 * MINUTE  # aWATTar allows 100 requests a day
ENTSOE_AREAS = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "IT-NORTH": "10Y1001A1001A73I",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
}


def find_zone(name: str) -> tzinfo | None:
    """A zone such as Europe/Berlin, or a fixed offset such as +01:00 or UTC-8."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?", name, re.IGNORECASE):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset) if int(fixed[2]) <= 14 else None
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


class FileOptions(Section):
    """What settles a file that can be read in more than one way."""

    timezone: str | None = None
    """The zone of times that have no offset, if the file names none: Europe/Berlin, or +01:00 for a clock
    that never changes. By default the site's."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time marks the start or the end of its interval. By default, what the file shows."""
    dates: Literal["day-first", "month-first"] | None = None
    """How to read a date such as 01/02/2024."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for numbers such as 1.234."""
    encoding: str | None = None
    """The code page of a text file that is neither Unicode nor Western European, such as cp1250."""
    time_column: str | None = None
    """The heading of the column with the times, where there are several."""
    year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    """Moves every row into this year. For a typical weather year, whose months come from different years."""

    across: Literal["times", "series"] | None = None
    """What the columns of a table with a row for each day are. By default, what their headings show."""
    key_column: str | None = None
    """The heading of the column that tells apart series under one another; several with commas between them,
    or `none`. By default, the columns within whose groups no time is repeated."""
    logging: Literal["on-change", "periodic"] | None = None
    """Whether a value holds until the next row however late that comes, or a missing row is a gap. By
    default, what the headings and the rhythm of the rows show."""
    bad_status: str | None = None
    """The labels in a status column that mark a bad reading, with commas between them, or `none`.
    By default, words such as bad, fault, invalid and missing."""
    skipped_hour: Literal["drop"] | None = None
    """`drop` leaves out values in the hour that the clocks skip, for a local-time file that fills it in."""

    @field_validator("bad_status", "key_column", mode="before")
    @classmethod
    def _as_text(cls, label: object) -> object:
        return str(label) if type(label) is int else label

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone is not None and find_zone(zone) is None:
            raise Mistake(f"unknown time zone {zone!r}", word=zone, choices=available_timezones())
        return zone

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise Mistake(f"unknown encoding {encoding!r}") from None
        return encoding


class SeriesSource(FileOptions):
    """Where a series comes from, and what its numbers mean. `--series` replaces the source."""

    file: str | None = None
    """A CSV, Excel, JSON, XML, EPW, NEM12 or MSCONS file, relative to the plant file. With a feed, it is used
    until the feed answers."""
    column: str | None = None
    """The series in the file or feed, as `stoker series` names it; a part of the name will do. By default
    the one named like this entry, or the only one."""
    unit: str | None = None
    """What the numbers are in, such as MW, kWh (per interval), EUR/MWh, ct/kWh, °F or km/h, or `auto` for
    the unit that the file names. They are converted to kW, a price per kWh, °C or m/s. Without it, they are
    taken as they stand."""
    counter: bool = False
    """Whether the numbers are a meter's running total, whose rise in each interval is wanted."""
    gaps: Literal["refuse", "interpolate", "hold", "zero"] = "refuse"
    """What to put where a value is missing between two others. With `refuse`, `plan` and `backtest` stop and
    name the gap, and the daemon estimates it."""
    max_gap: Period = 6 * HOUR
    """The longest gap that `gaps` fills."""
    history: str | None = None
    """A file of past values for forecasts to learn from, read with the same keys as `file`."""
    synthetic: SyntheticSource = None
    """Make the series up, to try a plant without data: `true`, a shape, or {shape, low, high, seed}. A daemon
    on the real clock refuses it."""
    feed: FeedName | None = None
    """The service that the daemon asks for this series."""
    area: str | None = None
    """A price feed's bidding zone, such as DE-LU or AT. ENTSO-E also takes an EIC code."""
    token: SecretStr | None = None
    """ENTSO-E's security token, Open-Meteo's API key, or another feed's bearer token."""
    url: SecretStr | None = None
    """The address of a `url` feed, in which {start}, {end}, {today} and {tomorrow} are filled in. For
    another feed, replaces the service's own address."""
    headers: dict[str, SecretStr] = {}
    """HTTP headers to send to the feed."""
    every: Period = HOUR
    """How often the feed is asked: at least 15min, or 1min for a `url` feed."""
    timeout: Annotated[Period, Field(le=5 * MINUTE)] = 30.0
    """The longest wait for the feed's whole answer."""

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit not in (None, "auto") and find_measure(str(unit)) is None:
            raise Mistake(f"unknown unit {unit!r}", word=str(unit), choices=["auto", *measure_names()])
        return unit

    @field_validator("url")
    @classmethod
    def _web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not _is_web_address(url.get_secret_value()):
            raise Mistake("expected an address that begins with http:// or https://, with no space in it")
        return url

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.synthetic and (self.file or self.feed):
            raise Mistake("a series with a file or a feed cannot be synthetic too", "synthetic")
        if self.feed is not None:
            self._check_feed(self.feed)
        elif stray := [
            key for key in FEED_KEYS if getattr(self, key) != SeriesSource.model_fields[key].default
        ]:
            raise Mistake(f"{stray[0]!r} is for a feed, and there is no key 'feed'", stray[0])
        return self

    @property
    def day_ahead(self) -> bool:
        """Whether it is a price that is published a day at a time."""
        return self.feed in ("entsoe", "energy-charts", "awattar")

    def check_within(self, site: "Site") -> None:
        if self.feed == "open-meteo" and (site.latitude is None or site.longitude is None):
            raise Mistake("Open-Meteo needs the site's latitude and longitude", "feed")

    def _check_feed(self, feed: FeedName) -> None:
        for key in FEED_NEEDS[feed]:
            if not getattr(self, key):
                raise Mistake(f"the feed {feed} needs the key {key!r}", "feed")
        shortest = SHORTEST_INTERVAL.get(feed, SHORTEST_PUBLIC_INTERVAL)
        if self.every < shortest:
            raise Mistake(f"this feed may be asked every {format_duration(shortest)} at most", "every")
        area = (self.area or "").upper()
        if feed == "awattar" and area not in ("AT", "DE", "DE-LU"):
            raise Mistake(f"aWATTar has the areas AT and DE, not {self.area!r}", "area")
        if feed == "entsoe" and area not in ENTSOE_AREAS and not re.fullmatch(r"\d\d[A-Z0-9-]{14}", area):
            cause = f"unknown area {self.area!r}; any bidding zone can be given by its EIC code"
            raise Mistake(cause, "area", word=area, choices=ENTSOE_AREAS)


def _is_web_address(text: str) -> bool:
    match = re.fullmatch(URL, re.sub(r"(?<=://)[^/?@\s]*@", "", text, count=1))  # a login may come first
    return match is not None and int(match["port"] or 0) <= 65535
