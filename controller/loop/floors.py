"""What the rules keep in a store: enough for its `targets`, and for loads too high for the machines."""

from math import inf

import numpy as np

from controller.loop.board import Board
from controller.loop.buffers import LOOK_AHEAD, BusRoom, StoreRoom, level_of
from controller.loop.dial import Rank
from controller.loop.layout import Layout
from controller.loop.present import Present
from controller.plant.state import PlantState
from controller.plant.units.store import Store
from controller.timeline import HOUR, MINUTE, Floats

PACE = 1 / 3  # of the power to spare: forecasts err, and machines take time to start
EARLY = 15 * MINUTE
ABOVE = 0.005  # of the capacity
PEAK_MARGIN = 1.2


class Floors:
    """Each store's least level over the horizon, for the machines that are able when it is made."""

    def __init__(self, layout: Layout, board: Board, present: Present) -> None:
        self._layout, self._present = layout, present
        self._floors: dict[str, Floats] = {}
        for room in (room for room in board.buses.values() if room.stores):
            spare = self._spare(board, room)
            for store in room.stores:
                if spare.min() < 0 or layout.stores[store.name].targets:
                    self._floors[store.name] = self._floor(store.name, spare)

    def keep(self, board: Board, states: PlantState, now: float) -> None:
        """Below its floor a store takes instead of giving. As with a reserve, demand comes first."""
        for room in board.buses.values() if self._floors else ():
            for store in room.stores:
                if store.name in self._floors and store.level is not None and not store.pinned:
                    unit = self._layout.stores[store.name]
                    _withhold(
                        store, self._may_give(store.name, unit, level_of(unit, states[store.name]), now)
                    )
            room.add_up()

    def _may_give(self, name: str, unit: Store, soc: float, now: float) -> float:
        seconds, edges = max(LOOK_AHEAD, self._layout.control.poll), self._present.timeline.edges
        floor = float(np.interp([now + seconds, now + seconds + EARLY], edges, self._floors[name]).max())
        if floor <= unit.min_soc:
            return inf
        kw = (unit.soc_after(soc, 0.0, seconds / HOUR) - floor - ABOVE) * unit.capacity * HOUR / seconds
        return kw * unit.discharge_efficiency if kw > 0 else kw / unit.charge_efficiency

    def _spare(self, board: Board, room: BusRoom) -> Floats:
        """kW that the bus can count on beyond its load, in each step."""
        layout, profiles = self._layout, self._present.profiles
        able = (dial for dial in board.dials.values() if dial.to_run < Rank.NEVER)
        made = sum(max(0.0, *(rating.most.get(room.name, 0.0) for rating in dial.ratings)) for dial in able)
        spare = np.full(len(self._present.timeline), made + room.imports)
        spare += sum(profiles[name]["power"] for name in layout.sources_on[room.name])
        spare -= sum(profiles[name]["power"] for name in layout.demands_on[room.name])
        return spare

    def _floor(self, name: str, spare: Floats) -> Floats:
        """At each edge of the steps, worked out from the last one back."""
        unit, hours = self._layout.stores[name], self._present.timeline.hours
        charge = PACE * np.minimum(spare, -unit.setpoint_range()[0]) * unit.charge_efficiency
        kw = np.where(spare > 0, charge, PEAK_MARGIN * spare / unit.discharge_efficiency)
        gains = np.minimum(kw / unit.capacity, 1.0) * hours
        floor: Floats = np.maximum(np.append(-inf, self._present.profiles[name]["target"]), unit.min_soc)
        for step in reversed(range(len(hours))):
            floor[step] = min(max(floor[step], floor[step + 1] - gains[step]), unit.max_soc)
        return floor


def _withhold(store: StoreRoom, may_give: float) -> None:
    withheld = max(store.give - max(may_give, -store.take), 0.0)
    store.give, store.reserve = store.give - withheld, store.reserve + withheld
