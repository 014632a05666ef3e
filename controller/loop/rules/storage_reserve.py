"""What the rules keep in a store: enough for its `targets`, and for loads too high for the machines."""

from math import inf

import numpy as np

from stoker.controller.loop.dispatch.bus_margins import LOOK_AHEAD, BusMargin, StoreMargin, level_of
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.orders import Authority
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.state import PlantState
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import HOUR, MINUTE, Floats

PACE = 1 / 3  # of the power to spare: forecasts err, and machines take time to start
EARLY = 15 * MINUTE
ABOVE = 0.005  # of the capacity
PEAK_MARGIN = 1.2


class MinimumSocProfile:
    """Each store's least level over the horizon, for the machines that are able when it is made."""

    def __init__(self, topology: Topology, trial: TrialDispatch, present: CurrentStep) -> None:
        self._topology, self._present = topology, present
        self._floors: dict[str, Floats] = {}
        for margin in (margin for margin in trial.buses.values() if margin.stores):
            spare = self._spare(trial, margin)
            for store in margin.stores:
                if spare.min() < 0 or topology.stores[store.name].targets:
                    self._floors[store.name] = self._floor(store.name, spare)

    def keep(self, trial: TrialDispatch, states: PlantState, now: float) -> None:
        """Below its floor a store takes instead of giving. As with a reserve, demand comes first."""
        for margin in trial.buses.values() if self._floors else ():
            for store in margin.stores:
                if store.name in self._floors and store.level is not None and not store.pinned:
                    unit = self._topology.stores[store.name]
                    _withhold(
                        store, self._may_give(store.name, unit, level_of(unit, states[store.name]), now)
                    )
            margin.add_up()

    def _may_give(self, name: str, unit: Store, soc: float, now: float) -> float:
        seconds, edges = max(LOOK_AHEAD, self._topology.control.poll), self._present.timeline.edges
        floor = float(np.interp([now + seconds, now + seconds + EARLY], edges, self._floors[name]).max())
        if floor <= unit.min_soc:
            return inf
        kw = (unit.soc_after(soc, 0.0, seconds / HOUR) - floor - ABOVE) * unit.capacity * HOUR / seconds
        return kw * unit.discharge_efficiency if kw > 0 else kw / unit.charge_efficiency

    def _spare(self, trial: TrialDispatch, margin: BusMargin) -> Floats:
        """kW that the bus can count on beyond its load, in each step."""
        topology, profiles = self._topology, self._present.profiles
        able = (machine for machine in trial.machines.values() if machine.to_run < Authority.NEVER)
        made = sum(
            max(0.0, *(rating.most.get(margin.name, 0.0) for rating in machine.ratings)) for machine in able
        )
        spare = np.full(len(self._present.timeline), made + margin.imports)
        spare += sum(profiles[name]["power"] for name in topology.sources_on[margin.name])
        spare -= sum(profiles[name]["power"] for name in topology.demands_on[margin.name])
        return spare

    def _floor(self, name: str, spare: Floats) -> Floats:
        """At each edge of the steps, worked out from the last one back."""
        unit, hours = self._topology.stores[name], self._present.timeline.hours
        charge = PACE * np.minimum(spare, -unit.setpoint_range()[0]) * unit.charge_efficiency
        kw = np.where(spare > 0, charge, PEAK_MARGIN * spare / unit.discharge_efficiency)
        gains = np.minimum(kw / unit.capacity, 1.0) * hours
        floor: Floats = np.maximum(np.append(-inf, self._present.profiles[name]["target"]), unit.min_soc)
        for step in reversed(range(len(hours))):
            floor[step] = min(max(floor[step], floor[step + 1] - gains[step]), unit.max_soc)
        return floor


def _withhold(store: StoreMargin, may_give: float) -> None:
    withheld = max(store.give - max(may_give, -store.take), 0.0)
    store.give, store.reserve = store.give - withheld, store.reserve + withheld
