"""How far the truth may lie from a forecast, judged by that forecast's own past errors.

    quantile = forecast + z(level, lead) · size(hour of the day, lead) · spell(lead)

`size` is the mean absolute error of the last four weeks, and `spell` says how much larger the last three
days' errors were. `z` is the quantile of the past errors in those units, so it has their skew and tails.
Each past error is measured without itself, or the band would fit the past better than it fits the future.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from stoker.controller.forecast.correction import FIRST_ERROR, RECENT_HOURS, SCORED_LEADS
from stoker.controller.timeline import HOUR, Floats, Ints

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
NORMAL = np.array([NormalDist().inv_cdf(level) for level in LEVELS]) / np.sqrt(2 / np.pi)
PRIOR_HOURS = 24  # of evidence that a normal error of `FIRST_ERROR` is worth
SPELL_HOURS = 72
IDLE = 0.01  # of the mean error: an hour that is 0 and was forecast so says nothing about the others


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each quarter of some hours, and how far from it each of the `LEVELS` lies in each hour."""

    quarters: Floats
    offsets: Floats


def quantile_offsets(errors: Floats, clock: Ints, values: Floats, leads: Ints, clock_ahead: Ints) -> Floats:
    """A row for each hour that lies `leads` ahead. `errors` has a column for each of the `SCORED_LEADS`."""
    errors, clock, values = errors[-RECENT_HOURS:], clock[-RECENT_HOURS:], values[-RECENT_HOURS:]
    first = FIRST_ERROR * float(np.abs(values).mean())
    offsets = np.zeros((len(leads), len(LEVELS)))
    for column, lead in enumerate(SCORED_LEADS):
        known = np.isfinite(errors[:, column])
        by_hour = _at_one_lead(errors[known, column], clock[known], values[known], first, int(lead))
        weight = np.interp(
            np.log(np.maximum(leads, 1)), np.log(SCORED_LEADS), np.eye(len(SCORED_LEADS))[column]
        )
        offsets += weight[:, None] * by_hour[clock_ahead]
    return offsets


def within_the_hour(deviations: Floats, hours: Ints, step: float) -> Floats:
    """What a step shorter than an hour adds to each hour's error: one of its steps, taken in turn.

    `deviations` are each quarter's, from the hour's mean.
    """
    steps = 4 if step < HOUR / 2 else 2 if step < HOUR else 1
    means = np.nan_to_num(deviations).reshape(len(hours), steps, -1).mean(axis=2)
    return np.asarray(means[np.arange(len(hours)), (hours + hours // 24) % steps] * (steps > 1))


def _at_one_lead(errors: Floats, clock: Ints, values: Floats, first: float, lead: int) -> Floats:
    sizes = np.abs(errors)
    overall = (sizes.sum() + first) / (len(sizes) + 1) + 1e-12
    total, count = np.bincount(clock, sizes, 24) + overall, np.bincount(clock, minlength=24) + 1
    size = total / count
    telling = (values != 0) | (sizes > IDLE * overall)
    if not telling.any():
        return np.outer(size, NORMAL)
    z = (errors * (count[clock] - 1) / np.maximum(total[clock] - sizes, 1e-12))[telling]
    spells = _spells(np.abs(z))
    z /= np.concatenate([np.ones(lead), spells])[: len(z)]
    trust = len(z) / (len(z) + PRIOR_HOURS)
    seen = np.sort(z)[np.rint(np.array(LEVELS) * (len(z) + 1) - 1).astype(int).clip(0, len(z) - 1)]
    return np.outer(size * spells[-1], trust * seen + (1 - trust) * NORMAL)


def _spells(sizes: Floats) -> Floats:
    """After each hour, the recent errors' size against their usual one, drawn a third of the way to 1."""
    totals = np.cumsum(np.concatenate([np.ones(SPELL_HOURS), np.minimum(sizes, 10.0)]))
    return np.asarray((1 + 2 * (totals[SPELL_HOURS:] - totals[:-SPELL_HOURS]) / SPELL_HOURS) / 3)
