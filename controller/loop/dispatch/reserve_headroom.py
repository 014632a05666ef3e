"""How far the exchange could be moved from a trial dispatch, by the units on the grid's own bus.

This is a quick estimate for the time between two plans. Fuel and heat are left to the plan.
"""

from collections.abc import Sequence

from stoker.controller.loop.dispatch.bus_margins import LOOK_AHEAD, BusMargin, StoreMargin, level_of
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.loop.orders import Authority
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.plant.market import Reserve
from stoker.controller.timeline import HOUR, MINUTE


def store_flows(margin: BusMargin) -> dict[str, float]:
    """What the stores that are free would give if the exchange were left alone."""
    flows, rest = {}, -margin.net
    for store in (store for store in margin.stores if not store.pinned):
        flows[store.name] = min(max(rest if store.wanted is None else store.wanted, -store.take), store.give)
        rest -= flows[store.name]
    return flows


class Headroom:
    """In one direction, for reserves that are all called at once."""

    def __init__(self, poll: PollInputs, sold: Sequence[tuple[Reserve, float]]) -> None:
        """`sold` are those reserves, each with the kW that it has still to hold."""
        self._poll, self.way, self.sold = poll, sold[0][0].sign, sum(kw for _, kw in sold)
        self._response = max(reserve.response for reserve, _ in sold)
        self._sustain = sum(reserve.sustain * kw for reserve, kw in sold) / self.sold
        self._look_ahead = max(LOOK_AHEAD, poll.topology.control.poll)

    def of(
        self, trial: TrialDispatch, margin: BusMargin, stores: dict[str, float], to_the_limit: float
    ) -> float:
        """kW, with the stores at these flows. `to_the_limit` is what the grid connection leaves."""
        kw = sum(self._of_machine(machine, margin.name) for machine in trial.machines.values())
        kw += sum(
            self._of_store(store, stores[store.name]) for store in margin.stores if store.name in stores
        )
        for source in (source for source in margin.sources if source.curtailable):
            kw += (
                min(source.offer, source.ceiling) - source.flow
                if self.way > 0
                else source.flow - source.floor
            )
        return max(min(kw, to_the_limit), 0.0)

    def _of_machine(self, machine: UnitDispatch, bus: str) -> float:
        unit, rating = self._poll.topology.converters[machine.name], machine.rating
        if bus not in rating.most or machine.to_move > Authority.PLAN:
            return 0.0
        if not machine.duty.mode:
            least = self.way * rating.at(rating.low).flows[bus]
            is_quick = all(kind.delay < self._response for kind in unit.start_kinds)
            may_start = machine.to_run == Authority.PLAN and is_quick and least <= self.sold
            return max(self.way * rating.at(rating.high).flows[bus], 0.0) if may_start else 0.0
        minutes, output = self._response / MINUTE, machine.duty.output
        low = output - unit.ramp_down * minutes if unit.ramp_down else rating.low
        high = output + unit.ramp_up * minutes if unit.ramp_up else rating.high
        return max(0.0, *(self.way * (rating.at(kw).flows[bus] - machine.flow(bus)) for kw in (low, high)))

    def _of_store(self, margin: StoreMargin, flow: float) -> float:
        """Its energy is judged as it will be at the next poll or so."""
        if not margin.commanded or margin.level is None or not (margin.give or margin.take):
            return 0.0
        store = self._poll.topology.stores[margin.name]
        soc = level_of(store, self._poll.estimate.states[margin.name])
        later, (charge, discharge) = (
            store.soc_after(soc, flow, self._look_ahead / HOUR),
            store.power_limits(soc),
        )
        if self.way > 0:
            lowest = max(store.min_soc, store.reserve_soc or 0.0)
            kwh, kw = (
                (min(soc, later) - lowest) * store.capacity * store.discharge_efficiency,
                discharge - flow,
            )
        else:
            kwh, kw = (
                (store.max_soc - max(soc, later)) * store.capacity / store.charge_efficiency,
                charge + flow,
            )
        return max(min(kw, kwh * HOUR / max(self._sustain, 1.0)), 0.0)

    def usable(self, spare: float) -> float:
        """Of spare headroom, what may be used for a whole poll without eating into the energy behind it."""
        return spare * min(self._sustain / self._look_ahead, 1.0) if spare > 0 else spare
