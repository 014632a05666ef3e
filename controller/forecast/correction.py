"""How the latest errors carry on into the hours ahead: a ridge regression for each lead time."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stoker.controller.forecast.history import picked
from stoker.controller.timeline import Floats, Ints

SPANS = (1, 3, 8, 24, 72)  # hours over which the latest errors are averaged
LEADS = 48
SCORED_LEADS = np.array([1, 3, 8, 24])  # hours ahead at which the correction's own errors are kept
FIRST_GUESS = 0.85  # the share of an error that is left an hour later, until the site shows otherwise
STIFFNESS = 30.0  # hours of evidence that the first guess is worth
LARGEST_FITTED = 8.0  # one odd day must not decide the weights
RECENT_HOURS = 28 * 24
FITTED_HOURS = 84 * 24
FIRST_ERROR = 0.2  # of the mean, until there are errors to go by


@dataclass(frozen=True, eq=False)
class CarryOver:
    """The part of the coming errors that the latest ones foretell."""

    last: int  # the hour of the latest error
    shares: Floats  # for each of the `LEADS` hours after it, in usual errors
    usual: Floats  # the mean absolute error at each hour of the day
    foretold: Floats  # for each past hour, what was expected of it at each of the `SCORED_LEADS`

    def at(self, hours: Ints, clock: Ints) -> Floats:
        ahead = picked(self.last + 1 + np.arange(LEADS), self.shares, hours)
        return np.asarray(self.usual[clock] * np.nan_to_num(ahead))


def carry_over(hours: Ints, clock: Ints, errors: Floats, values: Floats, last: int) -> CarryOver:
    """From the `errors` of some past hours, in which the series had these `values`. NaN is unknown."""
    # A large error is measured by the errors before it, or it would explain itself away.
    usual = usual_errors(errors[:-24], clock[:-24], values[:-24] if len(values) > 24 else values)
    # A steady hour's error is large by its own measure, and must not be blown up in an unsteady one.
    seen_as = np.maximum(usual, usual.mean())[clock]
    span = np.arange(max(last - FITTED_HOURS, min(int(hours[0]), last) - SPANS[-1]), last) + 1
    recent = picked(hours, errors / seen_as, span)
    known, filled = np.isfinite(recent)[:-1], np.nan_to_num(recent)
    tamed = filled.clip(-LARGEST_FITTED, LARGEST_FITTED)
    means = _trailing_means(tamed)
    past = means[:-1][known]
    outcomes = sliding_window_view(np.concatenate([tamed[1:], np.zeros(LEADS)]), LEADS)[:-1][known]
    guess = np.zeros((len(SPANS), LEADS))
    guess[0] = FIRST_GUESS ** np.arange(1, LEADS + 1)
    weights = np.linalg.solve(
        past.T @ past + STIFFNESS * np.eye(len(SPANS)), past.T @ outcomes + STIFFNESS * guess
    )
    origins = (hours[:, None] - SCORED_LEADS - span[0]).clip(0, len(span) - 1)
    foretold = np.take_along_axis(means @ weights[:, SCORED_LEADS - 1], origins, axis=0) * usual[clock, None]
    return CarryOver(last, _trailing_means(filled[-SPANS[-1] :])[-1] @ weights, usual, foretold)


def by_clock(values: Floats, clock: Ints, doubt: float = 0.0, otherwise: float = 0.0) -> Floats:
    """The mean at each hour of the day, as if `doubt` more days had shown `otherwise`."""
    known = np.isfinite(values)
    total, count = np.bincount(clock[known], values[known], 24), np.bincount(clock[known], minlength=24)
    return np.asarray((total + doubt * otherwise) / (count + doubt))


def usual_errors(errors: Floats, clock: Ints, values: Floats) -> Floats:
    """The recent mean absolute error at each hour of the day; never quite 0."""
    sizes = np.abs(errors[-RECENT_HOURS:])
    first = FIRST_ERROR * np.abs(values[-RECENT_HOURS:]).mean()
    overall = (np.nansum(sizes) + 24 * first) / (np.isfinite(sizes).sum() + 24)
    return by_clock(sizes, clock[-RECENT_HOURS:], doubt=1.0, otherwise=overall) + 1e-12


def _trailing_means(values: Floats) -> Floats:
    longest = SPANS[-1]
    totals = np.cumsum(np.concatenate([np.zeros(longest), values]))
    return np.column_stack([(totals[longest:] - totals[longest - span : -span]) / span for span in SPANS])
