"""The site's clock and calendar, for many hours at once."""

from datetime import date
from functools import lru_cache

import numpy as np

from stoker.controller.plant.site import Site
from stoker.controller.timeline import HOUR, Ints, local_time

SUNDAY = 6
BLOCK = 1024  # hours worked out at a time


@lru_cache(maxsize=32)
def public_holidays(country: str | None, year: int) -> frozenset[date]:
    """Raises `NotImplementedError` for a code that the `holidays` package does not know."""
    if not country:
        return frozenset()
    import holidays

    code, _, region = country.partition("-")
    known = holidays.country_holidays(code.upper())
    # Most regions are in capitals, but not all: DE-Augsburg.
    spellings = {name.casefold(): name for name in (*known.subdivisions, *known.subdivisions_aliases)}
    subdivision = spellings.get(region.casefold(), region.upper()) or None
    return frozenset(holidays.country_holidays(code.upper(), subdiv=subdivision, years=year))


def clock_and_weekday(hours: Ints, site: Site) -> tuple[Ints, Ints]:
    """The hour on the site's clocks, and the weekday from Monday as 0. A public holiday is a Sunday."""
    blocks = np.unique(hours // BLOCK)
    table = np.concatenate([_block(block, site.timezone, site.country) for block in blocks.tolist()])
    rows = table[np.searchsorted(blocks, hours // BLOCK) * BLOCK + hours % BLOCK]
    return rows[:, 0], rows[:, 1]


@lru_cache(maxsize=128)
def _block(block: int, zone: str, country: str | None) -> Ints:
    moments = (local_time((block * BLOCK + hour) * HOUR, zone) for hour in range(BLOCK))
    return np.array(
        [
            (at.hour, SUNDAY if at.date() in public_holidays(country, at.year) else at.weekday())
            for at in moments
        ]
    )
