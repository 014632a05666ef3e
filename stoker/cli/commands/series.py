"""`stoker series`"""

from pathlib import Path
from typing import Annotated

import typer

from stoker.options import AsJson


def _option(flag: str, metavar: str, text: str) -> object:
    return typer.Option(flag, metavar=metavar, help=text)


File = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="CSV, Excel, JSON, XML, EPW, NEM12 or MSCONS.", show_default=False),
]
Zone = Annotated[
    str | None, _option("--timezone", "ZONE", "For times that name none: Europe/Berlin, +01:00.")
]
Stamps = Annotated[str | None, _option("--stamps", "start|end", "Which end of its interval a time marks.")]
Dates = Annotated[str | None, _option("--dates", "day-first|month-first", "How to read 01/02/2024.")]
Decimal = Annotated[str | None, _option("--decimal", "point|comma", "The decimal mark, for 1.234.")]
Encoding = Annotated[str | None, _option("--encoding", "NAME", "A text file's code page, such as cp1250.")]
TimeColumn = Annotated[str | None, _option("--time-column", "HEADING", "Which of several has the times.")]
Year = Annotated[int | None, _option("--year", "YEAR", "Move a typical weather year into this year.")]
Across = Annotated[str | None, _option("--across", "times|series", "What the columns of a row a day are.")]
KeyColumn = Annotated[str | None, _option("--key-column", "HEADING", "Which column tells series apart.")]
Logging = Annotated[
    str | None, _option("--logging", "on-change|periodic", "Whether a value holds until the next row.")
]
BadStatus = Annotated[str | None, _option("--bad-status", "LABELS", "Which status marks a bad reading.")]
SkippedHour = Annotated[
    str | None, _option("--skipped-hour", "drop", "Leave out values in the hour that the clocks skip.")
]


def command(
    file: File,
    timezone: Zone = None,
    stamps: Stamps = None,
    dates: Dates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    time_column: TimeColumn = None,
    year: Year = None,
    across: Across = None,
    key_column: KeyColumn = None,
    logging: Logging = None,
    bad_status: BadStatus = None,
    skipped_hour: SkippedHour = None,
    as_json: AsJson = False,
) -> None:
    """Show how a file of prices, weather or meter values is read."""
    from stoker.adapters.series import read_file
    from stoker.adapters.series.reader import file_options
    from stoker.output.series import print_series

    options = file_options(
        timezone=timezone,
        stamps=stamps,
        dates=dates,
        decimal=decimal,
        encoding=encoding,
        time_column=time_column,
        year=year,
        across=across,
        key_column=key_column,
        logging=logging,
        bad_status=bad_status,
        skipped_hour=skipped_hour,
    )
    print_series(file, read_file(file, options=options), timezone, as_json=as_json)
