"""Each store's state of charge: as it is read, or carried on by the model while it is not.

A column of n temperature sensors shows a thin thermocline only as it passes one of them, so its reading moves
in steps of 1/n. There the level follows the flows, and the reading corrects it:

    level = predicted + (1 − exp(−n · |predicted − level before|)) · (reading − predicted)

The level is then kept within half a spacing of the reading, and closer where the thermocline is thick.
"""

from collections.abc import Mapping
from itertools import pairwise
from math import exp

from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.state import UnitState
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import HOUR, INSTANT

STUCK_AFTER = 0.25  # of the capacity has flowed, and the reading has not moved at all
LOST_TRACK = 1.25  # sensors' spacings between the prediction and the reading; then the reading is taken
EMPTY = 0.05  # a tank's reading that is stuck here only keeps the boilers ready, so it is believed


class SocEstimator:
    """Estimates each store's state of charge, and finds readings that are frozen."""

    def __init__(
        self,
        topology: Topology,
        read_at: Mapping[str, float],
        unmoved: Mapping[str, tuple[float, float]],
        now: float,
    ) -> None:
        self._stores, self._carry, points = topology.stores, topology.control.carry_soc, topology.plant.points
        self._keys = {
            name: tuple(
                key for key in store.readable_points() if key == "soc" or key.startswith("temperature")
            )
            for name, store in self._stores.items()
        }
        self._wired = {
            name for name, keys in self._keys.items() if any(f"{name}.{k}" in points for k in keys)
        }
        # What flows through these is known, so the model knows better than a reading that stands still.
        self._driven = {
            name
            for name, store in self._stores.items()
            if name in topology.written and store.bus not in topology.thermal
        }
        self.read_at = {name: read_at.get(name, now) for name in self._stores}
        self.unmoved = dict(unmoved)  # the reading, and the model's level since it came
        self.readings: dict[str, float] = {}  # the levels that the sensors show now, unless they are stuck
        self.stuck: set[str] = set()
        self.lost: set[str] = set()

    def follow(
        self,
        name: str,
        store: Store,
        soc: float | None,
        discharge: float,
        start: float,
        measured: Measurements,
    ) -> float:
        """The level now, if it was `soc` at `start` and has given `discharge` kW since."""
        now, readings = measured.time, measured.of(name, self._keys[name])
        hours, level = (now - start) / HOUR, store.estimate(UnitState(), readings).soc
        follows_on = self.readings.pop(name, None) is not None
        if level is not None:
            is_stuck = self._is_stuck(name, store, level, discharge, hours)
            self.read_at[name] = self.read_at[name] if is_stuck else now
            is_old = start < now and measured.is_old(f"{name}.soc", start)
            self.readings |= {} if is_stuck else {name: level}
            if is_stuck or is_old or name in self._driven:
                level = self.unmoved[name][1]
            elif "soc" not in readings and soc is not None and follows_on:
                level = _between_sensors(store, readings, level, soc, store.soc_after(soc, discharge, hours))
        else:
            level = store.soc_after(store.initial_soc if soc is None else soc, discharge, hours)
        is_lost = name in self._wired and now - self.read_at[name] > self._carry + INSTANT
        (self.lost.add if is_lost else self.lost.discard)(name)
        return _possible(store, level)

    def alarms(self) -> dict[str, str]:
        stuck = "the level of {} reads the same although energy flows; it is not believed"
        return {f"stuck:{name}": stuck.format(name) for name in self.stuck} | {
            f"level:{name}": f"the level of {name} has been lost for over {format_duration(self._carry)}; "
            "it is not counted on"
            for name in self.lost
        }

    def _is_stuck(self, name: str, store: Store, reading: float, discharge: float, hours: float) -> bool:
        before, modelled = self.unmoved.get(name, (None, reading))
        if reading != before or (reading < store.min_soc + EMPTY and name not in self._driven):
            self.unmoved[name] = reading, reading
            self.stuck.discard(name)
            return False
        modelled = _possible(store, store.soc_after(modelled, discharge, hours)) if discharge else modelled
        self.unmoved[name] = reading, modelled
        if abs(modelled - reading) > max(STUCK_AFTER, 1.5 / store.sensors if store.sensors > 1 else 0.0):
            self.stuck.add(name)
        return name in self.stuck


def _between_sensors(
    store: Store, readings: Mapping[str, float], reading: float, before: float, predicted: float
) -> float:
    count, vessel = store.sensors, store.vessel
    if vessel is None or reading < 0 or abs(predicted - reading) > LOST_TRACK / count:
        return reading
    charges = sorted(min(max(vessel.soc_at(temperature), 0.0), 1.0) for temperature in readings.values())
    band = max(upper - lower for lower, upper in pairwise([0.0, *charges, 1.0])) / count / 2
    level = reading + (predicted - reading) * exp(-count * abs(predicted - before))
    return min(max(level, reading - band, 0.0), reading + band)


def _possible(store: Store, level: float) -> float:
    return min(max(level, store.ambient_soc), 1.0)
