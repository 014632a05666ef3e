"""A machine or battery that gives less than asked is planned at what it gives, and tried higher later."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Literal, NamedTuple

from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.last_poll import LastPoll
from stoker.controller.loop.orders import Order
from stoker.controller.loop.supervision.deviation import NEAR_THE_END, least_useful_output
from stoker.controller.loop.supervision.run_feedback import IDLE_SHARE
from stoker.controller.loop.supervision.state_machine import UnitStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.units.converter import MAX_LOAD, factor
from stoker.controller.plant.units.store import NEARLY, Store
from stoker.controller.timeline import DAY, HOUR, INSTANT

SHORTFALL = 0.03  # of full load
STEADY = 0.025  # of full load; an output that moves more is still on its way
TRIAL = 0.08  # by which a limit is raised to try it
FIRST_TRIAL, LONGEST_WAIT = 4 * HOUR, 2 * DAY  # the wait doubles after each trial that fails
SAME_SHARE = 0.05

Kind = Literal["output", "charge", "discharge", "max_soc", "min_soc"]


@dataclass(frozen=True, slots=True)
class Derating:
    """One limit of one unit, as a share of the file's: of full load, or of the range of a store's level."""

    limit: float  # what plans may use; above `reached` during a trial
    reached: float
    retry_at: float
    wait: float = FIRST_TRIAL
    response: float = 1.0  # what it gave over what it was asked, when last it fell short
    gain: float = 1.0  # below 1, it gives only this share of any setpoint
    from_level: float = 0.0  # a store's power is limited only this far along its range, in that direction


class _Reading(NamedTuple):
    """Shares of full load, positive in the direction of the order."""

    asked: float
    given: float
    is_judged: bool  # nothing but the unit itself can be holding it back
    level: float = 0.0  # how far a store is along its range, in that direction


class Deratings:
    """Finds the limits that units really have. It only ever narrows the file's."""

    def __init__(self, topology: Topology, saved: Mapping[str, Mapping[Kind, Derating]], now: float) -> None:
        self._topology = topology
        self._batteries = {n: s for n, s in topology.stores.items() if s.bus not in topology.thermal}
        self.limits: dict[str, dict[Kind, Derating]] = {
            name: {
                kind: replace(one, retry_at=min(one.retry_at, now + one.wait)) for kind, one in own.items()
            }
            for name, own in saved.items()
            if name in topology.written and (name in topology.converters or name in self._batteries)
        }
        self._short: dict[tuple[str, Kind], tuple[float, float]] = {}  # since when, and at what output
        self._now = self._last_poll = now

    def update(
        self,
        estimate: PlantEstimate,
        measured: Measurements,
        step: CurrentStep,
        last: LastPoll,
        statuses: Mapping[str, UnitStatus],
    ) -> None:
        self._now, self._last_poll, was_short, self._short = measured.time, last.time, self._short, {}
        for name, order in last.orders.items() if last.in_control and not last.interrupted else ():
            if name not in self._topology.written or name in last.unreachable:
                continue
            found = None
            if name in self._topology.converters and statuses[name].is_ordered_on:
                found = self._of_converter(name, order, estimate, measured, step)
            elif name in self._batteries and statuses[name].is_in_service:
                found = self._of_battery(name, order, estimate, measured)
            if found:
                self._judge(name, *found, was_short)
        for name in self.limits.keys() & self._batteries.keys():
            self._follow_level(name, estimate)

    def reset(self, name: str) -> None:
        self.limits.pop(name, None)

    def profiles(self, estimate: PlantEstimate) -> dict[str, dict[str, float]]:
        return {
            name: dict(self._store_values(name, estimate))
            if name in self._batteries
            else {MAX_LOAD: own["output"].limit}
            for name, own in self.limits.items()
        }

    def setpoint(self, name: str, order: Order, step: CurrentStep) -> float | None:
        """What to write so that the unit gives what the order wants. It stays within the file's range."""
        own, setpoint = self.limits.get(name), order.setpoint
        if not (own and setpoint):
            return setpoint
        if name in self._batteries:
            kind: Kind = "discharge" if setpoint > 0 else "charge"
            full = self._power(name, kind)
            return max(min(setpoint / own[kind].gain, full), -full) if kind in own else setpoint
        unit, (low, full) = self._topology.converters[name], self._range(name, order.mode, step)
        if setpoint >= (own["output"].limit - 1e-6) * full and self._is_asked_for_all(name):
            return full  # a limit must never be what keeps a building cold
        if unit.ramp_down or unit.ramp_up:  # the next ramp would start from the raised setpoint
            return max(setpoint, low)
        return min(max(setpoint / own["output"].gain, low), full)

    def alarms(self) -> dict[str, str]:
        return {
            f"setpoint:{name}": (
                f"{name} is derated: it {' and '.join(self._findings(name))}; more will be tried later"
            )
            for name in self.limits
        }

    def _findings(self, name: str) -> Iterator[str]:
        for kind, one in self.limits[name].items():
            if kind == "output":
                yield f"gives at most {100 * one.reached:.0f} % of its full load"
            elif kind in ("charge", "discharge"):
                full = self._power(name, kind)
                yield f"{kind}s with at most {one.reached * full:.0f} of {full:.0f} kW"
            else:
                words = "takes no charge above" if kind == "max_soc" else "gives nothing below"
                yield f"{words} {100 * _level_at(self._batteries[name], kind, one.reached):.0f} %"

    def _range(self, name: str, mode: int, step: CurrentStep) -> tuple[float, float]:
        """kW by the file, in the present weather."""
        curve = self._topology.converters[name].curves[step.rating(name, mode).mode - 1]
        scale = float(factor(step.profiles[name], curve, curve.output_bus)[0])
        return min(curve.outputs) * scale, max(curve.outputs) * scale

    def _power(self, name: str, kind: Kind) -> float:
        store = self._batteries[name]
        return (store.max_charge if kind == "charge" else store.max_discharge) or store.capacity

    def _of_converter(
        self, name: str, order: Order, estimate: PlantEstimate, measured: Measurements, step: CurrentStep
    ) -> tuple[Kind, _Reading] | None:
        topology, state, output = self._topology, estimate.states[name], measured.values.get(f"{name}.output")
        if output is None or not order.run or not (full := self._range(name, order.mode, step)[1]):
            return None
        is_ready = measured.time > state.since + topology.converters[name].start_kind(state.rested).delay
        has_room = order.expected is not None and order.expected.has_room
        is_judged = is_ready and has_room and output >= least_useful_output(topology, name)
        return "output", _Reading(order.need / full, output / full, is_judged)

    def _of_battery(
        self, name: str, order: Order, estimate: PlantEstimate, measured: Measurements
    ) -> tuple[Kind, _Reading] | None:
        store, power = self._batteries[name], measured.values.get(f"{name}.power")
        if power is None or not order.need or name in estimate.lost_levels:
            return None
        soc, sign = store.present_soc(estimate.states[name]), 1 if order.need > 0 else -1
        kind: Kind = "discharge" if sign > 0 else "charge"
        full, left = self._power(name, kind), soc - store.min_soc if sign > 0 else store.max_soc - soc
        asked = min(abs(order.need), store.power_limits(soc)[sign > 0])
        on_grid = any(map(measured.is_connected, self._topology.grids_on[store.bus]))
        level = _share_at(store, "min_soc" if sign > 0 else "max_soc", soc)
        return kind, _Reading(asked / full, sign * power / full, on_grid and left > NEARLY, level)

    def _judge(
        self,
        name: str,
        kind: Kind,
        reading: _Reading,
        was_short: Mapping[tuple[str, Kind], tuple[float, float]],
    ) -> None:
        if reading.is_judged and -IDLE_SHARE <= reading.given < reading.asked - SHORTFALL:
            known = self.limits.get(name, {}).get(kind)  # a unit that stays there needs no second look
            since, start = was_short.get((name, kind), (self._last_poll, known.reached if known else inf))
            if abs(reading.given - start) > STEADY:
                since, start = self._now, reading.given
            self._short[name, kind] = since, start
            if self._now - since >= self._topology.control.follow_timeout - INSTANT:
                self._derate(name, kind, reading._replace(given=(start + reading.given) / 2))
                del self._short[name, kind]
        elif (one := self.limits.get(name, {}).get(kind)) and reading.level >= one.from_level:
            if one.gain < 1 and reading.given > reading.asked + 2 * SHORTFALL:
                self._put(name, kind, None)  # it follows its setpoint again
            else:
                self._recover(name, kind, one, reading.given)

    def _derate(self, name: str, kind: Kind, reading: _Reading) -> None:
        given, level, is_near_the_end = reading.given, reading.level, reading.level > 1 - NEAR_THE_END
        if given <= IDLE_SHARE:  # elsewhere in its range, a store that does nothing has failed
            if is_near_the_end:
                self._lower(name, "max_soc" if kind == "charge" else "min_soc", level)
            return
        before, response = self.limits.get(name, {}).get(kind), given / reading.asked
        is_asked_less = before is not None and reading.asked <= before.reached + 1e-3
        if before and is_asked_less and before.gain == 1 and abs(response - before.response) < SAME_SHARE:
            gain = (response + before.response) / 2
            self._put(name, kind, replace(before, limit=gain, reached=gain, gain=gain))
        else:
            start = (level - NEARLY) * is_near_the_end
            self._lower(name, kind, given, response, min(start, before.from_level) if before else start)

    def _lower(
        self, name: str, kind: Kind, limit: float, response: float = 1.0, from_level: float = 0.0
    ) -> None:
        before = self.limits.get(name, {}).get(kind)
        wait = min(2 * before.wait, LONGEST_WAIT) if before else FIRST_TRIAL
        gain = before.gain if before else 1.0
        self._put(name, kind, Derating(limit, limit, self._now + wait, wait, response, gain, from_level))

    def _recover(
        self, name: str, kind: Kind, one: Derating, reached: float, tolerance: float = SHORTFALL
    ) -> None:
        """A unit at its limit is tried higher when that is due, and at once again while it follows."""
        if reached >= 1 - tolerance:
            self._put(name, kind, None)
        elif reached > one.reached + tolerance and reached >= one.limit - tolerance:
            limit = min(max(one.limit, reached) + TRIAL * (not self._is_asked_for_all(name)), 1.0)
            self._put(name, kind, replace(one, limit=limit, reached=reached, wait=FIRST_TRIAL / 2))
        elif self._now >= one.retry_at and one.limit == one.reached and reached >= one.limit - tolerance:
            needs_trial = one.gain == 1 and not self._is_asked_for_all(name)
            self._put(name, kind, replace(one, limit=min(one.limit + TRIAL * needs_trial, 1.0)))

    def _is_asked_for_all(self, name: str) -> bool:
        """Whether its setpoint is never held down to its limit, so that a recovery shows without a trial."""
        unit = self._topology.converters.get(name)
        is_uncapped = (
            unit is not None and name in self._topology.on_thermostat and not (unit.ramp_down or unit.ramp_up)
        )
        return is_uncapped or "setpoint" not in self._topology.written[name]

    def _follow_level(self, name: str, estimate: PlantEstimate) -> None:
        store = self._batteries[name]
        for kind, one in list(self.limits[name].items()):
            if kind in ("max_soc", "min_soc"):
                share = _share_at(store, kind, store.present_soc(estimate.states[name]))
                self._recover(name, kind, one, share, SHORTFALL / 2)

    def _put(self, name: str, kind: Kind, one: Derating | None) -> None:
        own = {k: v for k, v in (self.limits.pop(name, {}) | {kind: one}).items() if v}
        self.limits |= {name: own} if own else {}

    def _store_values(self, name: str, estimate: PlantEstimate) -> Iterator[tuple[str, float]]:
        store = self._batteries[name]
        soc = store.present_soc(estimate.states[name])
        for kind, one in self.limits[name].items():
            if kind in ("max_soc", "min_soc"):
                yield kind, _level_at(store, kind, one.limit)
            elif (
                not one.from_level
                or _share_at(store, "max_soc" if kind == "charge" else "min_soc", soc) >= one.from_level
            ):
                yield f"max_{kind}", one.limit * self._power(name, kind)


def _share_at(store: Store, end: Kind, soc: float) -> float:
    """How far `soc` lies along the store's range towards that end."""
    share = (soc - store.min_soc) / max(store.max_soc - store.min_soc, 1e-9)
    return max(share if end == "max_soc" else 1 - share, 0.0)


def _level_at(store: Store, end: Kind, share: float) -> float:
    return store.min_soc + (share if end == "max_soc" else 1 - share) * (store.max_soc - store.min_soc)
