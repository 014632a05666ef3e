"""How the latest surprises carry on into the hours ahead: a ridge regression for each lead time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stoker.controller.timeline import Floats

SPANS = (1, 3, 8, 24, 72)  # hours over which the latest surprises are averaged
LEADS = 48
FIRST_GUESS = 0.85  # the share of a surprise that is left an hour later, until the site shows otherwise
STIFFNESS = 30.0  # hours of evidence that the first guess is worth
LARGEST_FITTED = 8.0  # one odd day must not decide the weights


def carried_on(surprises: Floats) -> Floats:
    """The surprise to expect in each of the `LEADS` hours after these, in usual errors. NaN is unknown."""
    known, filled = np.isfinite(surprises)[:-1], np.nan_to_num(surprises)
    tamed = filled.clip(-LARGEST_FITTED, LARGEST_FITTED)
    past = _trailing_means(tamed)[:-1][known]
    outcomes = sliding_window_view(np.concatenate([tamed[1:], np.zeros(LEADS)]), LEADS)[:-1][known]
    guess = np.zeros((len(SPANS), LEADS))
    guess[0] = FIRST_GUESS ** np.arange(1, LEADS + 1)
    weights = np.linalg.solve(
        past.T @ past + STIFFNESS * np.eye(len(SPANS)), past.T @ outcomes + STIFFNESS * guess
    )
    return np.asarray(_trailing_means(filled[-SPANS[-1] :])[-1] @ weights)


def _trailing_means(values: Floats) -> Floats:
    longest = SPANS[-1]
    totals = np.cumsum(np.concatenate([np.zeros(longest), values]))
    return np.column_stack([(totals[longest:] - totals[longest - span : -span]) / span for span in SPANS])
