"""The loop's readings of the last weeks, as a trend of five-minute means."""

from collections import deque
from collections.abc import Mapping
from math import nan

import numpy as np

from stoker.controller.calibration.trend import Trend
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.wiring import split_point
from stoker.controller.timeline import INSTANT, MINUTE, Floats

INTERVAL = 5 * MINUTE
MISSED_POLLS = 3  # after so many, what happened in between is unknown


class Recorder:
    """Averages the polls, and forgets what is older than `learning.memory`.

    Orders go out at a poll, so a machine's reading speaks for the time before it. A load's reading speaks for
    the time after it, unless a grid meter is read at the same moment to set against it.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant, self._stores = plant, list(plant.of_kind(Store))
        self._signals = _signals(plant)
        # The units whose profiles count as readings: the weather's factors, and a tank's surroundings.
        self.follows_profiles = {s.partition(".factor/")[0] for s in self._signals if ".factor/" in s}
        self.follows_profiles |= {name for name in self._stores if f"{name}.ambient" in self._signals}
        on_grid = {grid.bus for grid in plant.of_kind(Grid).values()}
        loads = {
            f"{name}.power"
            for name, unit in plant.machines.items()
            if not isinstance(unit, Converter | Store) and next(unit.bus_keys())[1] not in on_grid
        }
        self._looks_ahead = np.array([signal in loads for signal in self._signals], dtype=bool)
        self._longest = max(MISSED_POLLS * plant.control.poll, MINUTE)
        self._rows: deque[Floats] = deque()  # each interval's end, the levels then, and the means until then
        self._sums = self._last = np.full(len(self._signals), nan)
        self._time = -np.inf

    def add(self, now: float, values: Mapping[str, float], levels: Mapping[str, float]) -> None:
        if now <= self._time:
            return
        row, seconds = np.array([values.get(signal, nan) for signal in self._signals]), now - self._time
        if seconds > self._longest:
            self._close(now, levels, np.full(len(row), nan))
        else:
            self._sums = self._sums + np.where(self._looks_ahead, self._last, row) * seconds
            if (length := now - self._rows[-1][0]) >= INTERVAL - INSTANT:
                self._close(now, levels, self._sums / length)
        self._last, self._time = row, now

    def forget(self, machine: str) -> None:
        owners = [None, *self._stores, *(split_point(signal)[0] for signal in self._signals)]
        own = [place for place, owner in enumerate(owners) if owner == machine]
        for row in self._rows:
            row[own] = nan

    def trend(self) -> Trend | None:
        if len(self._rows) < 2:
            return None
        edges, *columns = np.array(self._rows).T
        levels = dict(zip(self._stores, columns, strict=False))
        means = {s: column[1:] for s, column in zip(self._signals, columns[len(levels) :], strict=True)}
        stores, points = self._plant.of_kind(Store), self._plant.points
        return Trend(
            edges,
            {signal: column for signal, column in means.items() if np.isfinite(column).any()},
            {name: level for name, level in levels.items() if np.isfinite(level).any()},
            {name: s.sensors for name, s in stores.items() if s.sensors and f"{name}.soc" not in points},
        )

    def _close(self, now: float, levels: Mapping[str, float], means: Floats) -> None:
        self._rows.append(np.concatenate([[now], [levels.get(name, nan) for name in self._stores], means]))
        self._sums = np.zeros(len(self._signals))
        while self._rows[0][0] < now - self._plant.learning.memory:
            self._rows.popleft()


def _signals(plant: Plant) -> list[str]:
    """The wired meters, and what the loop knows besides: modes, setpoints, and the weather's factors."""
    keys = ("output", "power", "running", "flow_")
    signals = [
        p for p in plant.points if split_point(p)[0] in plant.machines and split_point(p)[1].startswith(keys)
    ]
    for name, unit in plant.of_kind(Converter).items():
        signals += [f"{name}.mode"] * bool(unit.modes) + [f"{name}.setpoint"] * (
            f"{name}.output" not in signals
        )
        signals += [
            f"{name}.factor/{c.name}/{bus}" for c in unit.curves if c.correction for bus in c.correction.scale
        ]
    return signals + [
        f"{name}.ambient" for name, store in plant.of_kind(Store).items() if any(store.series_keys())
    ]
