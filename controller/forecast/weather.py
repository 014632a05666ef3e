"""Weather, as the numbers that days are compared by. A difference of 1 makes two days quite unlike."""

import numpy as np

from stoker.controller.forecast.history import picked
from stoker.controller.forecast.roles import Weather
from stoker.controller.timeline import Floats, Ints

BALANCE_POINT = 16.0  # °C at which a building needs neither heat nor cooling
USUAL_RANGE = {"irradiance": 1500.0, "wind": 25.0}


def features(kind: Weather | None, hours: Ints, values: Floats, wanted: Ints) -> Floats:
    """A row for each of the `wanted` hours, from a series' hourly values; NaN where it has none."""
    if kind == "air":
        hours_ago, day_ago = _trailing_mean(hours, values, 6), _trailing_mean(hours, values, 36)
        warmth = (values + hours_ago + day_ago) / 3 - BALANCE_POINT
        columns = [
            (values - BALANCE_POINT) / 20,
            (day_ago - BALANCE_POINT) / 30,
            np.abs(warmth) / 20,
            warmth / 20,
        ]
    else:
        # A power of two stays the same as rows come and go, and so do the fits.
        size = USUAL_RANGE.get(kind or "") or 4 * 2 ** np.ceil(np.log2(np.abs(values).max() + 1e-9))
        columns = [values / size]
    return picked(hours, np.column_stack(columns).round(4), wanted)


def _trailing_mean(hours: Ints, values: Floats, span: int) -> Floats:
    """Buildings and ground answer to the weather of the last hours too."""
    first, end = np.searchsorted(hours, hours - span, side="right"), np.arange(1, len(hours) + 1)
    totals = np.append(0, np.cumsum(np.rint(values * 1000)))  # whole numbers add up without dust
    return np.asarray((totals[end] - totals[first]) / (end - first) / 1000)
