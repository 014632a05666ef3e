"""Options that several commands share, and the parsing of their values."""

from collections.abc import Collection
from datetime import date, datetime
from pathlib import Path
from typing import Annotated

import typer

from stoker.controller.errors import InputError

PlantPath = Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.", show_default=False)]
SeriesSpecs = Annotated[
    list[str] | None,
    typer.Option(
        "--series",
        metavar="[NAME=]FILE",
        help="A time column and one column a series, or one named series. May be repeated.",
    ),
]
Start = Annotated[
    str | None,
    typer.Option("--start", metavar="TIME", help="Such as 2026-01-05T06:00; by default the series' start."),
]
End = Annotated[
    str | None, typer.Option("--end", metavar="TIME", help="Exclusive; by default the series' end.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="CSV", help="Write every step to this file.")]
Report = Annotated[
    Path | None, typer.Option("--report", metavar="HTML", help="Write savings, bill and charts to this file.")
]
Solver = Annotated[
    str | None, typer.Option("--solver", metavar="NAME", help="Such as highs or cbc; by default the file's.")
]

YEARS = range(1900, 2200)


def parse_time(value: str | date | None, zone: str, option: str) -> float | None:
    """UTC seconds. A time without an offset is in the site's zone."""
    from stoker.controller.timeline import local_time, to_seconds

    if value is None:
        return None
    try:
        moment = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        examples = "2026-01-05, 2026-01-05T06:00 or 2026-01-05T06:00+01:00"
        raise InputError(f"{option}: {value!r} is not a time; write it like {examples}") from None
    if moment.year not in YEARS:
        raise InputError(f"{option}: {value} is not between the years {YEARS[0]} and {YEARS[-1]}")
    seconds = to_seconds(moment, zone)
    if moment.tzinfo is None and local_time(seconds, zone).replace(tzinfo=None) != moment:
        raise InputError(f"{option}: {value} does not exist in {zone}, because the clocks go forward")
    return seconds


def parse_period(value: str | None, option: str) -> float | None:
    """The seconds in a duration above 0, such as `24h`."""
    from stoker.controller.plant.values import parse_duration

    if value is None:
        return None
    try:
        seconds = parse_duration(value)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    if seconds <= 0:
        raise InputError(f"{option}: must be longer than 0s")
    return seconds


def parse_choice(value: str, choices: Collection[str], option: str) -> str:
    from stoker.adapters.spelling import suggestion

    if value not in choices:
        raise InputError(f"{option}: {value!r} is unknown{suggestion(value, choices)}")
    return value
