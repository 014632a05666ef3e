"""Keeps a machine from stopping itself on the temperature of its inlet water.

That water comes from the bottom of the tank, and warms as the tank fills. So each tank gets a ceiling: the
level up to which it is charged. The ceiling comes from `max_inlet_temperature`, or from the level at which
the machine once stopped itself. It follows a temperature where one is read: the inlet's, or the tank's
lowest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.supervision.availability import HotInlets
from stoker.controller.loop.supervision.state_machine import UnitStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import DAY, HOUR, MINUTE

STOP_BELOW = (
    1.0  # K under `max_inlet_temperature` at which Stoker stops the machine, whatever the tank's level
)
FULL_BELOW = 2.5  # K under it at which the tank counts as full, and the machine may start again
EXPLAINS_BELOW = 10.0  # K under it from which the machine's own stop is put down to its inlet
LEARNED_BELOW = 5.0  # K under a temperature at which it was seen to stop
ROOM_BELOW = 4.0  # K under the full temperature at which a ceiling was set too low
MARGIN = 0.04  # of the capacity, under the level at which the machine stops itself
RAISE, RAISE_EVERY = 0.01, 15 * MINUTE
FULL_BY_LEVEL, FULL_BY_SENSOR = 0.8, 0.65  # of `max_soc`: the least level at which a tank can be the cause
WARM, SATURATED = 0.15, 0.9  # of a vessel's span, at its lowest sensor
USUAL_LAYERS = 10
FAST_POLL = 5 * MINUTE
FORGOTTEN_AFTER = 90 * DAY  # so that a stop with another cause does not shrink the tank for ever


@dataclass(frozen=True, slots=True)
class InletLimit:
    """What is known of where one machine stops itself."""

    ceiling: float  # the level up to which its tanks are charged
    highest: float = 1.0  # the ceiling is never raised past this
    full_temperature: float | None = None  # °C of the watched sensor, if it was learned from a stop
    learned_at: float | None = None


class InletLimits:
    """Watches each engine, and each other machine with a `max_inlet_temperature`."""

    def __init__(self, topology: Topology, saved: Mapping[str, InletLimit], now: float) -> None:
        self._topology, points = topology, topology.plant.points
        self._tanks: dict[str, dict[str, Store]] = {}
        self._sensors: dict[str, str] = {}  # machine → the point that shows its inlet best
        for name, unit in topology.converters.items():
            if name in topology.on_thermostat and unit.max_inlet_temperature is None:
                continue
            heated = {bus for bus in topology.gives[name] if topology.carriers[bus] == "heat"}
            tanks = self._tanks[name] = {
                n: store for n, store in topology.stores.items() if store.bus in heated
            }
            candidates = [
                f"{name}.inlet_temperature",
                *(f"{tank}.temperature_1" for tank in tanks if len(tanks) == 1),
            ]
            self._sensors[name] = next((point for point in candidates if point in points), "")
        self.limits = {name: limit for name in self._tanks if (limit := saved.get(name) or self._filed(name))}
        self._too_hot: frozenset[str] = frozenset()
        self._before = self._estimate = PlantEstimate(now, {})
        self._temperatures: dict[str, tuple[float | None, float | None]] = {}  # at the last poll, and now
        self._raised_at = dict.fromkeys(self._tanks, -inf)

    def update(self, estimate: PlantEstimate, measured: Measurements) -> None:
        if measured.time > self._estimate.time or not self._estimate.states:
            self._before = self._estimate
            self._temperatures = {
                name: (self._temperatures.get(name, (None, None))[1], measured.values.get(point))
                for name, point in self._sensors.items()
            }
        self._estimate = estimate
        self._too_hot = frozenset(name for name in self._tanks if self._is_too_hot(name))
        for name, limit in list(self.limits.items()):
            if limit.learned_at is not None and abs(measured.time - limit.learned_at) > FORGOTTEN_AFTER:
                self.reset(name)
            else:
                self.limits[name] = self._following_the_sensor(name, limit)

    def findings(self, statuses: Mapping[str, UnitStatus]) -> HotInlets:
        """For a machine that reports a fault, only a temperature is evidence enough."""
        ordered = [name for name in self._tanks if statuses[name].is_ordered_on]
        own_stop = frozenset(filter(self._could_stop_itself, ordered))
        return HotInlets(
            self._too_hot,
            own_stop,
            trip=frozenset(filter(self._is_hot, own_stop)),
            no_start=frozenset(filter(self._could_refuse_to_start, ordered)),
        )

    def learn(self, name: str) -> None:
        """The machine has just stopped itself on its inlet."""
        if self._is_full(name, FULL_BY_SENSOR):  # otherwise it is the network's return that is hot
            peak = self._peak_level(name)
            highest = peak - (MARGIN if self._has_inlet_sensor(name) else RAISE)  # an inlet warms suddenly
            ceiling = min(peak - MARGIN, self.limits[name].ceiling - RAISE if name in self.limits else inf)
            self.limits[name] = InletLimit(
                ceiling, highest, self._temperature_to_learn(name), self._estimate.time
            )

    def alarms(self) -> dict[str, str]:
        return {
            f"inlet:{name}": f"{name} is kept off: its inlet is too hot, and no full tank is the cause"
            for name in self._too_hot
            if not self._is_full(name, FULL_BY_SENSOR)
        }

    def _is_full(self, name: str, share: float) -> bool:
        return self._peak_level(name) >= share * min(
            (s.max_soc for s in self._tanks[name].values()), default=1.0
        )

    def _could_stop_itself(self, name: str) -> bool:
        if (is_hot := self._is_hot(name)) is None:
            return self._is_full(name, FULL_BY_LEVEL)
        is_sure = self._has_inlet_sensor(name) and self._is_near_its_limit(name)
        return is_hot and (is_sure or self._is_full(name, FULL_BY_SENSOR))

    def _could_refuse_to_start(self, name: str) -> bool:
        """A machine that has stopped itself starts again only when its inlet has cooled by some degrees."""
        is_full = name in self.limits and self._peak_level(name) >= self.limits[name].ceiling - MARGIN
        return self._is_near_its_limit(name) or (is_full and self._is_hot(name) is not False)

    def reset(self, name: str) -> None:
        for machine in [m for m, tanks in self._tanks.items() if name == m or name in tanks]:
            self.limits.pop(machine, None)
            self.limits |= {machine: filed} if (filed := self._filed(machine)) else {}

    def ceilings(self) -> dict[str, float]:
        """By tank, where they are below its `max_soc`."""
        found: dict[str, float] = {}
        for name, limit in self.limits.items():
            for tank, store in self._tanks[name].items():
                least = max(
                    store.min_soc, store.reserve_soc or 0.0, (FULL_BY_SENSOR - MARGIN) * store.max_soc
                )
                if (ceiling := max(round(limit.ceiling, 3), least)) < found.get(tank, store.max_soc):
                    found[tank] = ceiling
        return found

    def _filed(self, name: str) -> InletLimit | None:
        """From `max_inlet_temperature`: where the lowest layer of an ideally stratified tank reaches it."""
        limit, levels = self._topology.converters[name].max_inlet_temperature, []
        for store in self._tanks[name].values() if limit is not None else ():
            charge = store.vessel.soc_at(limit) if store.vessel and limit is not None else 0.5
            levels.append(1 - max(1 - charge, 0.0) / (store.sensors or USUAL_LAYERS) - MARGIN * (charge < 1))
        return InletLimit(min(levels)) if levels else None

    def _has_inlet_sensor(self, name: str) -> bool:
        return self._sensors[name].endswith(".inlet_temperature")

    def _is_too_hot(self, name: str) -> bool:
        """By the file's limit and the inlet's own sensor, one poll ahead. A lost reading changes nothing."""
        limit, (before, now) = self._topology.converters[name].max_inlet_temperature, self._temperatures[name]
        if limit is None or not self._has_inlet_sensor(name):
            return False
        if now is None or name in self._too_hot:
            return name in self._too_hot if now is None else now > limit - FULL_BELOW
        rise = now - before if before is not None and self._topology.control.poll <= FAST_POLL else 0.0
        return now + min(max(rise, 0.0), FULL_BELOW - STOP_BELOW) >= limit - STOP_BELOW

    def _is_near_its_limit(self, name: str) -> bool:
        limit, hottest = self._topology.converters[name].max_inlet_temperature, self._hottest(name)
        return limit is not None and hottest is not None and hottest >= limit - EXPLAINS_BELOW

    def _hottest(self, name: str) -> float | None:
        return max((value for value in self._temperatures[name] if value is not None), default=None)

    def _is_hot(self, name: str) -> bool | None:
        """What the sensor says of a stop. None without one, or if it may have cooled between polls."""
        hottest, is_hot = self._hottest(name), None
        vessel = next((store.vessel for store in self._tanks[name].values()), None)
        if hottest is not None and self._topology.converters[name].max_inlet_temperature is not None:
            is_hot = self._is_near_its_limit(name)
        elif hottest is not None and vessel:
            is_hot = vessel.soc_at(hottest) >= WARM
        return None if is_hot is False and self._topology.control.poll > FAST_POLL else is_hot

    def _temperature_to_learn(self, name: str) -> float | None:
        """A tank's sensor that the thermocline had already passed gives no warning."""
        before, now = self._temperatures[name]
        if before is None or now is None or self._topology.control.poll > FAST_POLL:
            return None
        hottest = max(before, (before + now) / 2)  # it stopped somewhere between the two polls
        if self._has_inlet_sensor(name):
            return hottest - LEARNED_BELOW
        vessel = next(iter(self._tanks[name].values())).vessel
        return hottest - LEARNED_BELOW if vessel and 2 * WARM < vessel.soc_at(hottest) < SATURATED else None

    def _peak_level(self, name: str) -> float:
        """Of its emptiest tank since the last poll, if that charged as then and discharged as now."""
        peaks = []
        for tank, store in self._tanks[name].items():
            now = store.present_soc(self._estimate.states[tank])
            before = store.present_soc(self._before.states[tank]) if self._before.flows else now
            per_kw = (self._estimate.time - self._before.time) / HOUR / store.capacity
            fall = max(self._estimate.flows[tank][store.bus], 0.0) * per_kw
            rise = max(-self._before.flows[tank][store.bus], 0.0) * per_kw if self._before.flows else 0.0
            share = min(max((now - before + fall) / (rise + fall), 0.0), 1.0) if rise else 0.0
            peaks.append(
                0.0 if tank in self._estimate.lost_levels else min(max(now, before + share * rise), 1.0)
            )
        return min(peaks, default=0.0)

    def _following_the_sensor(self, name: str, limit: InletLimit) -> InletLimit:
        """The thermocline thickens and thins, so the temperature knows better than the level."""
        filed, temperature = (
            self._topology.converters[name].max_inlet_temperature,
            self._temperatures[name][1],
        )
        full = min(inf if filed is None else filed - FULL_BELOW, limit.full_temperature or inf)
        flows = [self._estimate.flows[tank][store.bus] for tank, store in self._tanks[name].items()]
        is_charging = self._estimate.states[name].running and sum(flows) < 0  # a pipe at rest stays hot
        if temperature is None or full == inf or not is_charging:
            return limit
        level = min(
            store.present_soc(self._estimate.states[tank]) for tank, store in self._tanks[name].items()
        )
        if temperature >= full and FULL_BY_SENSOR <= level < limit.ceiling:
            return replace(limit, ceiling=level)
        has_room = temperature < full - ROOM_BELOW and limit.ceiling - RAISE <= level
        is_due = self._estimate.time >= self._raised_at[name] + RAISE_EVERY
        if has_room and is_due and self._topology.control.poll <= FAST_POLL:
            self._raised_at[name] = self._estimate.time
            return replace(limit, ceiling=max(min(limit.ceiling + RAISE, limit.highest), limit.ceiling))
        return limit
