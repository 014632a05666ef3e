"""How long each row's value holds, where the file gives only one time for it."""

from datetime import datetime, timedelta, tzinfo

import numpy as np

from stoker.controller.timeline import DAY, HOUR, MINUTE, Bools, Floats, Ints

SLACK = 1.5  # a step this much longer than usual is still one step: a long month, a late logger
LONGEST_IRREGULAR = 10  # times the usual step; a logger that is silent for longer was off
SHORTEST_RUN = 4  # this many equal steps in a row are a new rhythm, not missing rows


def row_ends(starts: Floats, stated: Floats, lone_length: float) -> Floats:
    """The end of each row: as `stated`, or else by the rhythm of its neighbours. Rows never overlap."""
    steps = np.diff(starts)
    if not len(steps):
        return starts + np.where(np.isnan(stated), lone_length, stated)
    usual = _usual_steps(steps)
    lengths = np.append(np.where(steps <= SLACK * usual, steps, usual), usual[-1])
    if np.isfinite(stated).any():
        lengths = np.where(np.isnan(stated), np.minimum(lengths, np.nanmax(stated)), stated)
        long_day = (lengths[:-1] >= DAY) & (steps - lengths[:-1] == HOUR)
        lengths[:-1][long_day] += HOUR
    return np.asarray(np.minimum(starts + lengths, np.append(starts[1:], np.inf)))


def calendar_end(starts: Floats, rules: tzinfo) -> float | None:
    """Where the last row ends if the rows are days, months or years, whose lengths differ."""
    moments = [datetime.fromtimestamp(start, rules) for start in starts[-3:].tolist()]
    if len(moments) < 2 or len({moment.time() for moment in moments}) > 1:
        return None
    before, last = moments[-2:]
    if all(moment.day == 1 for moment in moments):
        months = last.month - 1 + (12 if len({moment.month for moment in moments}) == 1 else 1)
        return last.replace(year=last.year + months // 12, month=months % 12 + 1).timestamp()
    return (last + timedelta(days=1)).timestamp() if (last.date() - before.date()).days == 1 else None


def widen_sparse(starts: Floats, ends: Floats, filled: Bools) -> tuple[Floats, Bools]:
    """An hourly series in a table of quarter hours fills every fourth row. Gives the ends and rows kept."""
    rows = np.flatnonzero(filled)
    if len(rows) < SHORTEST_RUN or len(rows) == len(filled):
        return ends, np.ones(len(starts), dtype=bool)
    strides = np.diff(starts[rows])
    run = _run_lengths(strides)
    on_the_hour = (strides == HOUR) & (starts[rows[:-1]] % HOUR == 0)
    throughout = (run >= np.where(on_the_hour, 3, 6)) & (run > 0.5 * len(strides))
    sparse = (np.diff(rows) > 1) & (strides <= DAY) & (throughout | (run >= 20))
    reach = np.append(np.where(sparse, strides, 0.0), 0.0)
    closing = np.flatnonzero(sparse & ~np.append(sparse[1:], False))  # a run's last value holds as long
    reach[closing + 1] = strides[closing]
    ends = ends.copy()
    until = np.minimum(starts[rows] + reach, np.append(starts[rows[1:]], np.inf))
    ends[rows] = np.maximum(ends[rows], until)
    covered_until = np.maximum.accumulate(np.where(filled, ends, -np.inf))
    return ends, filled | (starts >= covered_until)


def _run_lengths(steps: Floats) -> Ints:
    """For each step, how many of about its size stand in a row with it."""
    run = np.concatenate([[0], np.cumsum(np.abs(np.diff(steps)) > 0.12 * steps[1:])])
    return np.asarray(np.bincount(run)[run])


def _usual_steps(steps: Floats) -> Floats:
    """The rhythm at each step. It may change within a file, as when a market went to quarter hours."""
    common = float(np.quantile(steps, 0.5, method="lower"))
    run = _run_lengths(steps)
    opens = (np.arange(len(steps)) < run[0]) & (run[0] > 1)
    closes = (np.arange(len(steps)) >= len(steps) - run[-1]) & (run[-1] > 1) & (steps < common)
    regular = (np.abs(steps - common) <= 0.12 * common) | (run >= SHORTEST_RUN) | opens | closes
    if regular.mean() < 0.7:
        shortest = steps.min()
        if 5 * MINUTE <= shortest <= HOUR and not (steps % shortest).any():
            return np.full(len(steps), shortest)  # a grid of times with many rows missing
        if regular.mean() < 0.5 or (steps % common).any():
            return np.where(steps <= LONGEST_IRREGULAR * common, steps, common)
    latest = np.maximum.accumulate(np.where(regular, np.arange(len(steps)), -1))
    return np.asarray(steps[np.where(latest < 0, np.argmax(regular), latest)])
