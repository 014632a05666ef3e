"""A forecast that is given from outside, corrected by its own past errors.

    corrected = given · (1 + slope) + bias(hour of the day) + what the latest errors carry on

Slope and bias are fitted on the last two weeks, and are used only if they would clearly have helped.
"""

import numpy as np

from stoker.controller.forecast.correction import FITTED_HOURS, SCORED_LEADS, by_clock, carry_over
from stoker.controller.forecast.history import SeriesHistory, known_mean, picked
from stoker.controller.forecast.quantiles import Estimate, quantile_offsets, within_the_hour
from stoker.controller.forecast.track import EARLY
from stoker.controller.plant.calendar import clock_and_weekday
from stoker.controller.plant.site import Site
from stoker.controller.timeline import HOUR, Floats, Ints

LEAST_HOURS = 48  # of forecasts that were then measured
BIAS_HOURS = 14 * 24
DOUBT = 3.0  # days of evidence that there is no bias at an hour of the day
CLEAR_GAIN = 0.15  # of the mean absolute error; fitting noise alone gains a few per cent
LARGEST_ERROR = 8.0  # usual errors; one wild reading must not decide the fit


def correction(
    measured: SeriesHistory,
    told: SeriesHistory,
    told_early: SeriesHistory,
    wanted: Ints,
    site: Site,
    step: float,
) -> Estimate | None:
    """What to add to the forecast in the `wanted` hours; None until there are errors to go by.

    `told` is the latest forecast of each hour, and `told_early` the one that stood half a day before it. The
    revisions between the two widen the band, with the square root of the lead.
    """
    measured = measured.newest(FITTED_HOURS)
    differences = measured.quarters - picked(told.hours, told.quarters, measured.hours)
    scored = np.isfinite(differences).any(axis=1)
    if scored.sum() < LEAST_HOURS:
        return None
    hours, differences, values = measured.hours[scored], differences[scored], measured.means()[scored]
    errors = known_mean(differences, axis=1)
    if not errors.any():
        return None
    clock, clock_ahead = (clock_and_weekday(some, site)[0] for some in (hours, wanted))
    slope, bias = _bias(errors[-BIAS_HOURS:], (values - errors)[-BIAS_HOURS:], clock[-BIAS_HOURS:])
    surprises = errors - slope * (values - errors) - bias[clock]
    carried = carry_over(hours, clock, surprises, values, int(hours[-1]))
    given = np.nan_to_num(picked(told.hours, told.quarters, wanted))
    shift = slope * given + (bias[clock_ahead] + carried.at(wanted, clock_ahead))[:, None]

    left = surprises + within_the_hour(differences - errors[:, None], hours, step)
    misses = left[:, None] - carried.foretold
    revision = picked(told.hours, told.means(), hours) - picked(told_early.hours, told_early.means(), hours)
    misses += np.outer(np.nan_to_num(revision), np.sqrt(np.minimum(SCORED_LEADS * HOUR / EARLY, 1.0)))
    return Estimate(shift, quantile_offsets(misses, clock, values, wanted - hours[-1], clock_ahead))


def _bias(errors: Floats, given: Floats, clock: Ints) -> tuple[float, Floats]:
    limit = LARGEST_ERROR * np.quantile(np.abs(errors), 0.75)
    errors = errors.clip(-limit, limit)
    centred = given - given.mean()
    slope = float(errors @ centred / (centred @ centred + 0.01 * given @ given + 1e-12))
    rest = errors - slope * given
    bias = by_clock(rest, clock, DOUBT, float(rest.mean()))
    if np.abs(rest - bias[clock]).sum() < (1 - CLEAR_GAIN) * np.abs(errors).sum():
        return slope, bias
    return 0.0, np.zeros(24)
