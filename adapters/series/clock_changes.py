"""Local times through both clock changes, in the many ways that exports pad, repeat and count them."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from stoker.adapters.series.zones import comes_twice, near_change, offset_at, to_utc
from stoker.controller.timeline import DAY, HOUR, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Placed:
    """`utc` is NaN for a row at no time that exists. `stray` are those among them that hold a value."""

    utc: Floats
    stray: Ints


def is_padding(values: Floats) -> Bools:
    return np.asarray(np.isnan(values) | (values == 0))


def local_to_utc(wall: Floats, values: Floats, rules: tzinfo, *, at_end: bool) -> Placed:
    """For rows in the order that they happened."""
    utc, padding = to_utc(wall, rules), is_padding(values)
    if at_end:
        # An interval that ends as the clocks change may be stamped by the new clock, the old, or both.
        by_new, by_old = utc, to_utc(wall - 1, rules) + 1
        readings = [
            np.where(np.isnan(one), other, one) for one, other in ((by_new, by_old), (by_old, by_new))
        ]
        backwards = [int((np.diff(one) <= 0).sum()) for one in readings]
        prefers_old = (backwards[1], np.isnan(by_old).sum()) < (backwards[0], np.isnan(by_new).sum())
        utc = readings[int(prefers_old)]
        for old in np.flatnonzero(np.isnan(by_new) & np.isfinite(by_old))[:1000].tolist():
            for new in np.flatnonzero(np.isnan(by_old) & (by_new == by_old[old])).tolist()[:1]:
                utc[new if padding[new] and not padding[old] else old] = np.nan
                if values[old] == values[new]:
                    padding[old] = True
    return Placed(utc, np.flatnonzero(np.isnan(utc) & ~padding))


def shows_ends(wall: Floats, values: Floats, rules: tzinfo) -> bool:
    """Whether the stamps at a clock change can only be ends: 02:00 then 03:15, or 03:00 then 02:15."""
    steps = np.diff(wall)
    if not len(steps) or not 0 < np.median(steps[:200]) < HOUR:
        return False
    near = near_change(wall, rules)
    wall, padding = wall[near], is_padding(values[near])
    skipped = wall[np.isnan(to_utc(wall, rules)) & ~padding]
    if len(skipped):
        return bool(np.isfinite(to_utc(skipped - 1, rules)).all())
    back = np.flatnonzero(np.diff(wall) < 0)
    jumps = wall[back[comes_twice(wall[back + 1], rules)]]
    return bool(len(jumps) and (comes_twice(jumps - 1, rules) & ~comes_twice(jumps, rules)).all())


def follows_summer_time(wall: Floats, values: Floats, placed: Placed, rules: tzinfo) -> bool | None:
    """What the rest of a file with values in the skipped hour says of its clock; None if it cannot tell."""
    twice = wall[comes_twice(wall, rules)]
    if len(twice) and len(np.unique(twice)) <= 0.7 * len(twice):
        return True
    near = np.abs(wall - wall[placed.stray[0]]) <= 3 * HOUR
    steps = np.diff(np.unique(wall[near]))
    per_hour = max(1, round(HOUR / np.median(steps))) if len(steps) else 1
    skipped = np.flatnonzero(np.isnan(placed.utc) & near)
    if np.isfinite(values[skipped]).sum() < per_hour * 0.6 or _is_copied(values, skipped, per_hour):
        return True
    return False if len(twice) else None


def _is_copied(values: Floats, skipped: Ints, per_hour: int) -> bool:
    """Whether the skipped hour repeats its neighbour, in a series that otherwise does not repeat itself."""
    for lag in {1, per_hour}:
        same = values[lag:] == values[:-lag]
        neighbours = [rows for rows in (skipped - lag, skipped) if rows[0] >= 0 and rows[-1] < len(same)]
        is_rare = len(same) > 20 and same.sum() - len(skipped) < 0.05 * len(same)
        if is_rare and any(same[rows].all() for rows in neighbours):
            return True
    return False


def count_periods(
    midnight: Floats, wall: Floats, length: Floats, spare: Bools, padding: Bools, rules: tzinfo
) -> tuple[Floats, Floats]:
    """Wall times and offsets for numbered periods, which may count on through a day of 23 or 25 hours.

    `spare` marks periods that only the long day has. On other days they are padding, and get no time. The
    offset is NaN where the periods follow the clock on the wall.
    """
    wall, offset = wall.copy(), np.full(len(wall), np.nan)
    at_start, at_close = (offset_at(midnight + days * DAY, rules) for days in (0, 1))
    if np.nanmax(wall - midnight, initial=0) >= DAY + HOUR or (wall < midnight).any():
        return wall, offset  # a day that does not begin at midnight, such as a gas day
    wall[spare & padding & (at_close >= at_start)] = np.nan
    for day in np.unique(midnight[at_start != at_close]).tolist():
        rows = np.flatnonzero((midnight == day) & np.isfinite(wall))
        if not len(rows) or length[rows].max() > HOUR:
            continue
        shift = at_close[rows[0]] - at_start[rows[0]]
        since = wall[rows] - day
        if shift > 0:
            counted = _on_short_day(since, np.isnan(to_utc(wall[rows], rules)), padding[rows], shift)
        else:
            counted = _on_long_day(since, float(length[rows[0]]), -shift)
        if counted is not None:
            wall[rows], offset[rows] = day + counted, at_start[rows[0]]
    return wall, offset


def _on_short_day(since: Floats, skipped: Bools, padding: Bools, shift: float) -> Floats | None:
    """The periods count on if the skipped hour has values and the day's last hour has none."""
    late = since >= DAY - shift
    if not skipped.any() or not padding[late].all() or (late.any() and padding[skipped].all()):
        return None
    return np.where(late, np.nan, since)


def _on_long_day(since: Floats, length: float, shift: float) -> Floats | None:
    """The periods count on past 24 hours, or one hour comes twice, as 2, 2A, 3 or 2, 3A, 3B."""
    again = np.ones(len(since), dtype=bool)
    again[np.unique(since, return_index=True)[1]] = False
    if not again.any():
        return since if (since >= DAY).any() else None
    if again.sum() * length != shift or np.ptp(since[again]) + length != shift:
        return None
    return np.asarray(since + shift * (again | (since > since[again].max())))
