"""How times, prices and activities are put to an operator."""

from math import inf
from typing import NamedTuple

from stoker.controller.loop.status import LoopStatus
from stoker.controller.timeline import DAY, local_day, local_time

NOTICEABLE = 0.05  # kW
TRICKLE = 0.01  # of all that flows through a bus: the noise of its meters
DRAWN_ON = 10  # times that


class Sentence(NamedTuple):
    """The explanation of one unit's activity."""

    what: str
    why: str


class Words:
    """Formats times, prices and activities for an operator."""

    def __init__(self, moment: LoopStatus) -> None:
        self._now, self._zone = moment.time, moment.topology.zone
        self._currency = moment.topology.plant.site.currency

    def clock(self, time: float) -> str:
        is_today = local_day(time, self._zone) == local_day(self._now, self._zone)
        form = "%H:%M" if is_today else "%a %H:%M" if time - self._now < 6 * DAY else "%d %b %H:%M"
        return local_time(time, self._zone).strftime(form)

    def until(self, time: float | None) -> str:
        return "" if time is None else f" until {self.clock(time)}"

    def price(self, price: float) -> str:
        return f"{_digits(price)} {self._currency}/kWh"

    def against(self, one: float, other: float) -> str:
        """With as many digits as it takes to tell them apart."""
        digits = next((n for n in (3, 4) if _digits(one, n) != _digits(other, n)), 5)
        return f"{_digits(one, digits)} against {_digits(other, digits)} {self._currency}/kWh"

    def money(self, amount: float) -> str:
        return f"{amount:,.2f} {self._currency}"


def kw(power: float) -> str:
    return f"{abs(power):,.0f} kW" if abs(power) >= 9.95 else f"{abs(power):.1f} kW"


def trickle(bus: str, moment: LoopStatus) -> float:
    """kW up to which a store or a grid counts as idle."""
    given = sum(max(flows.get(bus, 0.0), 0.0) for flows in moment.flows.values())
    return max(NOTICEABLE, TRICKLE * given)


def way_of(name: str, moment: LoopStatus) -> int:
    """1 if a store is told to discharge, or does so of its own accord; -1 to charge; and otherwise 0."""
    order, bus = moment.orders.get(name), moment.topology.stores[name].bus
    is_told = name in moment.topology.written or name in moment.carried.overrides
    power, least = moment.flows[name][bus], trickle(bus, moment)
    if order and order.setpoint is not None and (is_told or moment.carried.mode == "shadow"):
        power = order.setpoint
    return (power > least) - (power < -least)


def is_drained(name: str, moment: LoopStatus) -> bool:
    """A store with no meter is taken to close its bus's balance, even when it has nothing left to give."""
    store = moment.topology.stores[name]
    is_drawn_on = moment.flows[name][store.bus] > DRAWN_ON * trickle(store.bus, moment)
    return is_drawn_on and moment.levels[name] <= 0.0 and not moment.is_measured(name)


def doing(name: str, moment: LoopStatus) -> str:
    """What a unit that takes orders is told to do."""
    topology, order = moment.topology, moment.orders.get(name)
    if name in topology.stores:
        return ("Idle", "Discharging", "Charging")[way_of(name, moment)]
    if name in topology.sources:
        return f"Limited to {kw(order.setpoint or 0.0)}" if order else "Not limited"
    unit, state = topology.converters.get(name), moment.carried.units[name]
    if unit and unit.switches and moment.carried.mode != "shadow" and is_running(name, moment):
        is_early = moment.time - state.since < topology.control.start_timeout
        if is_early and moment.measured.get(f"{name}.output", inf) <= NOTICEABLE:
            return "Starting"
    if (
        unit
        and unit.switches
        and moment.carried.mode != "shadow"
        and is_running(name, moment) != state.running
    ):
        return "Stopping" if state.running else "Starting"
    return "Running" if is_running(name, moment) else "Off"


def lasting(what: str, until: str) -> str:
    """It is the run or the rest that lasts, and not the start or the stop."""
    return what + {"Starting": ", to run", "Stopping": ", to rest"}.get(what, "") + until if until else what


def is_running(name: str, moment: LoopStatus) -> bool:
    """A boiler that is only allowed headroom, in case its thermostat wants it, does not count."""
    order, unit = moment.orders.get(name), moment.topology.converters.get(name)
    if order is None or order.run is None:
        return moment.carried.units[name].running
    return order.run and (unit is None or unit.switches or order.need > NOTICEABLE)


def _digits(price: float, decimals: int = 3) -> str:
    return f"{round(price, decimals) + 0.0:,.{decimals}f}"
