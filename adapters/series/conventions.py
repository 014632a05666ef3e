"""Whether a table's times mark the start or the end of each interval, where no heading says it outright."""

from collections.abc import Sequence

import numpy as np

from stoker.adapters.series import words
from stoker.adapters.series.row_times import RowTimes
from stoker.adapters.series.table import Table
from stoker.controller.timeline import DAY, HOUR, Floats, Ints

# Weather services give sums and radiation for the time before the stamp, and the rest at the stamp.
# A service is known by a key that only it has.
LOOKING_BACK = {
    "utc_offset_seconds": words.Words(  # Open-Meteo
        r"\w+_radiation \w+_\w+_irradiance precipitation(?:_probability)? rain showers snowfall "
        r"sunshine_duration wind_?gusts_10_m (?:et_0_fao_)?evapotranspiration"
    ),
    "source_id": words.Words("solar sunshine precipitation wind_gust_speed"),  # Bright Sky
}
NOT_CONTINUOUS = words.Words("direction winddirection code weathercode is_day icon condition")
FILLS_DAYS = "the first row is one step after midnight, and the last is at midnight"


def reason_for_end(times: RowTimes, rows: Ints, values: Sequence[Floats], *, metered: bool) -> str | None:
    """Why the times are taken for ends; None if they are starts."""
    if times.marks is not None:
        return "the heading says so" if times.marks == "end" else None
    wall, heading = times.wall[rows], times.field.heading
    if len(wall) > 1 and np.median(np.diff(wall)) >= DAY:
        return None
    if words.READ_OFF.occur_in(heading):
        return f"{heading!r} is when the value was read"
    if times.has_24_00:
        return "the days close at 24:00"
    if _follows_a_counter([column[rows[:2000]] for column in values]):
        return "each value is the rise of the meter since the row before"
    is_own_format = words.plain(heading) == "time"
    if fills_days_as_ends(wall) and (metered or (wall[0] % DAY < HOUR and not is_own_format)):
        return FILLS_DAYS
    if metered and not is_own_format and len(wall) >= 96 and 0 < wall[0] % DAY == wall[1] - wall[0] < HOUR:
        return "it is metered energy, and the first row is one step after midnight"
    return None


def fills_days_as_ends(wall: Floats) -> bool:
    return len(wall) >= 23 and wall[-1] % DAY == 0 and 0 < wall[0] % DAY == wall[1] - wall[0] <= HOUR


def looks_back(table: Table, name: str, step: float) -> bool:
    keys = {*table.facts, *(one.heading for one in table.fields)}
    return step <= 6 * HOUR and any(key in keys and sums.make_up(name) for key, sums in LOOKING_BACK.items())


def is_instant(table: Table, name: str, step: float) -> bool:
    """Whether a weather service gives this for the moment of its stamp, and it varies smoothly in between."""
    keys = {*table.facts, *(one.heading for one in table.fields)}
    is_service = step <= 6 * HOUR and any(key in keys for key in LOOKING_BACK)
    return is_service and not looks_back(table, name, step) and not NOT_CONTINUOUS.occur_in(name)


def _follows_a_counter(columns: Sequence[Floats]) -> bool:
    for counter in columns[:20]:
        rises = np.diff(counter)
        if len(rises) < 4 or (rises < 0).any() or not (rises > 0).any():
            continue
        for other in columns[:20]:
            since, until = (np.isclose(rises, part, atol=1e-6).mean() for part in (other[1:], other[:-1]))
            if since > 0.8 and since > until + 0.2:
                return True
    return False
