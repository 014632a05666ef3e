"""Each store's level: as it is read, or carried on by the model while it is not."""

from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import HOUR, INSTANT

STUCK_AFTER = 0.25  # of the capacity has flowed, and the reading has not moved at all
EMPTY = 0.05  # a reading stuck here only keeps the boilers ready, so it is believed


class SocEstimator:
    """Estimates each store's state of charge."""

    def __init__(self, topology: Topology, measurements: Measurements, carried: SavedState) -> None:
        self._stores, self._measurements, self._carry = (
            topology.stores,
            measurements,
            topology.control.carry_soc,
        )
        self._wired = {
            name
            for name, store in topology.stores.items()
            if any(
                f"{name}.{key}" in topology.plant.points for key in store.readable_points() if key != "power"
            )
        }
        # What flows through these is known, so the model knows better than a reading that stands still.
        self._driven = {
            name
            for name, store in topology.stores.items()
            if name in topology.written and store.bus not in topology.thermal
        }
        self._unmoved: dict[str, tuple[float, float]] = {}  # the reading, and the model's level since it came
        self.read_at = {name: carried.soc_read_at.get(name, carried.time) for name in topology.stores}
        self.stuck: set[str] = set()
        self.lost: set[str] = set()  # carried for as long as is allowed

    def follow(self, name: str, soc: float | None, discharge: float, start: float, now: float) -> float:
        """The level now, if it was `soc` at `start` and has given `discharge` kW since."""
        store, hours = self._stores[name], (now - start) / HOUR
        level = self._reading(name, store)
        if level is not None:
            is_stuck = self._is_stuck(name, store, level, discharge, hours)
            self.read_at[name] = self.read_at[name] if is_stuck else now
            is_old = start < now and self._measurements.is_old(f"{name}.soc", start)
            if is_stuck or is_old or name in self._driven:
                level = self._unmoved[name][1]
        else:
            level = store.soc_after(store.initial_soc if soc is None else soc, discharge, hours)
        is_lost = name in self._wired and now - self.read_at[name] > self._carry + INSTANT
        (self.lost.add if is_lost else self.lost.discard)(name)
        return _possible(store, level)

    def shift(self, seconds: float) -> None:
        self.read_at = {name: time + seconds for name, time in self.read_at.items()}

    def _is_stuck(self, name: str, store: Store, reading: float, discharge: float, hours: float) -> bool:
        before, modelled = self._unmoved.get(name, (None, reading))
        if reading != before or reading < store.min_soc + EMPTY:
            self._unmoved[name] = reading, reading
            self.stuck.discard(name)
            return False
        modelled = _possible(store, store.soc_after(modelled, discharge, hours)) if discharge else modelled
        self._unmoved[name] = reading, modelled
        if abs(modelled - reading) > STUCK_AFTER:
            self.stuck.add(name)
        return name in self.stuck

    def _reading(self, name: str, store: Store) -> float | None:
        values = self._measurements.values
        if f"{name}.soc" in values or not store.vessel:
            return values.get(f"{name}.soc")
        layers = [values.get(f"{name}.temperature_{n + 1}") for n in range(store.sensors)]
        levels = [store.vessel.soc_at(layer) for layer in _filled(layers)]
        usable = sum(max(level, 0.0) for level in levels)  # a cold layer takes nothing from the hot ones
        return (usable or sum(levels)) / len(levels) if levels else None


def _possible(store: Store, level: float) -> float:
    return min(max(level, store.ambient_soc), 1.0)


def _filled(layers: list[float | None]) -> list[float]:
    """A lost sensor reads as the mean of its nearest neighbours, while most of the column is there."""
    known = [(place, layer) for place, layer in enumerate(layers) if layer is not None]
    if 2 * len(known) <= len(layers):
        return []
    filled = []
    for place in range(len(layers)):
        below = [layer for at, layer in known if at <= place][-1:]
        above = [layer for at, layer in known if at >= place][:1]
        filled.append(sum(below + above) / len(below + above))
    return filled
