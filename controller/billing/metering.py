"""From flows to the named quantities. The values may be numbers, or the model's expressions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import CARRIERS, SHARES_OF_POWER, machines_of, most_given, split
from stoker.controller.plant.units.grid import FOOTPRINTS, Grid

Value = Any
Smaller = Callable[[str, str, Value, Value], Value]  # machine, bus, and two flows there that are not negative


@dataclass(frozen=True)
class HeatMakers:
    """The machines of one type that feed a heat bus. They bear what it dumps, up to what they made."""

    bus: str
    sizes: Mapping[str, float]  # kW at full load, by machine
    are_told_apart: bool  # whether some quantity counts only a few of them


ShareDump = Callable[[HeatMakers, Value, Mapping[str, Value]], Mapping[str, Value]]


def share_dump(makers: HeatMakers, dumped: float, made: Mapping[str, float]) -> dict[str, float]:
    """In proportion to size, but none bears more than it made in this step: the others bear that part."""
    making = sorted((name for name in made if made[name] > 0), key=lambda n: made[n] / makers.sizes[n])
    shares, size = {}, sum(makers.sizes[name] for name in making)
    for name in making:
        shares[name] = min(made[name], dumped * makers.sizes[name] / size)
        dumped, size = dumped - shares[name], size - makers.sizes[name]
    return shares


@dataclass(slots=True)
class Usage:
    """What a machine does, in kW that are never negative. In the model, a fleet's first stands for all."""

    gives: dict[str, Value] = field(default_factory=dict)
    takes: dict[str, Value] = field(default_factory=dict)
    output: Value = 0.0
    running: Value = 0.0
    starts: Value = 0.0

    def give(self, bus: str, kw: Value) -> None:
        self.gives[bus] = self.gives.get(bus, 0.0) + kw

    def take(self, bus: str, kw: Value) -> None:
        self.takes[bus] = self.takes.get(bus, 0.0) + kw


class Metering:
    """Works out the named quantities, such as an engine's fuel, from the units' flows."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._grids = plant, plant.of_kind(Grid)
        self._machines = {
            name: tuple(machines_of(plant, split(name)[0]))
            for name in plant.metered
            if name not in FOOTPRINTS
        }
        asked = {m for name, ms in self._machines.items() if split(name)[1] in SHARES_OF_POWER for m in ms}
        self._exporters = [name for name in plant.machines if name in asked]
        self._heat_makers = list(self._find_heat_makers())

    def amounts(
        self,
        usages: Mapping[str, Usage],
        dumped: Mapping[str, Value],
        profiles: Mapping[str, Mapping[str, Value]],
        hours: Value,
        smaller: Smaller = lambda machine, bus, one, other: min(one, other),
        share: ShareDump = share_dump,
    ) -> dict[str, Value]:
        """Each of the plant's metered quantities over `hours`. Of `profiles`, the grids' factors are read."""
        exported, wasted, amounts = self._exported(usages, smaller), self._wasted(usages, dumped, share), {}
        for name in self._plant.metered:
            if name in FOOTPRINTS:
                amounts[name] = self._footprint(name, usages, profiles) * hours
                continue
            what, machines = split(name)[1], self._machines[name]
            rate = sum(self._rate(what, usages[m], exported.get(m, 0.0)) for m in machines if m in usages)
            if what == "useful_heat":
                rate -= sum(wasted.get(m, 0.0) for m in machines)
            amounts[name] = rate if what == "starts" else rate * hours
        return amounts

    def _rate(self, what: str, usage: Usage, exported: Value) -> Value:
        match what:
            case "import":
                return sum(usage.gives.values())
            case "export" | "input":
                return sum(usage.takes.values())
            case "fuel":
                return sum(self._of_carrier(usage.takes, "fuel").values())
            case "exported":
                return exported
            case "self_used":
                return self._rate("power", usage, exported) - exported
            case "hours":
                return usage.running
            case "output" | "starts":
                return getattr(usage, what)
        return sum(self._of_carrier(usage.gives, CARRIERS[what.removeprefix("useful_")]).values())

    def _of_carrier(self, flows: Mapping[str, Value], carrier: str) -> dict[str, Value]:
        return {bus: kw for bus, kw in flows.items() if self._plant.buses[bus].carrier == carrier}

    def _exported(self, usages: Mapping[str, Usage], smaller: Smaller) -> dict[str, Value]:
        """A bus's export is credited to the machines that are asked about, in the file's order."""
        left: dict[str, Value] = {}
        for name, grid in self._grids.items():
            if grid.sell is not None:
                left[grid.bus] = left.get(grid.bus, 0.0) + usages[name].takes.get(grid.bus, 0.0)
        exported: dict[str, Value] = {}
        for name in (name for name in self._exporters if name in usages):
            for bus, kw in self._of_carrier(usages[name].gives, "electricity").items():
                if bus in left:
                    share = smaller(name, bus, kw, left[bus])
                    left[bus], exported[name] = left[bus] - share, exported.get(name, 0.0) + share
        return exported

    def _footprint(
        self, aim: str, usages: Mapping[str, Usage], profiles: Mapping[str, Mapping[str, Value]]
    ) -> Value:
        return sum(
            profiles[name].get(aim, 0.0) * usages[name].gives.get(grid.bus, 0.0)
            - profiles[name].get(f"export_{aim}", 0.0) * usages[name].takes.get(grid.bus, 0.0)
            for name, grid in self._grids.items()
        )

    def _wasted(
        self, usages: Mapping[str, Usage], dumped: Mapping[str, Value], share: ShareDump
    ) -> dict[str, Value]:
        """The kW of each machine's heat that are dumped."""
        wasted: dict[str, Value] = {}
        for makers in self._heat_makers:
            made = {name: usages[name].gives.get(makers.bus, 0.0) for name in makers.sizes if name in usages}
            for name, kw in share(makers, dumped[makers.bus], made).items():
                wasted[name] = wasted.get(name, 0.0) + kw
        return wasted

    def _find_heat_makers(self) -> Iterator[HeatMakers]:
        """Only those whose useful heat is asked for."""
        groups: dict[tuple[str, str], dict[str, float]] = {}
        for name, unit in self._plant.machines.items():
            for bus, kw in self._of_carrier(most_given(unit), "heat").items():
                groups.setdefault((bus, unit.type), {})[name] = kw
        asked = [set(ms) for name, ms in self._machines.items() if split(name)[1] == "useful_heat"]
        for (bus, _), sizes in groups.items():
            if counted := [machines for machines in asked if machines & sizes.keys()]:
                yield HeatMakers(bus, sizes, any(sizes.keys() - machines for machines in counted))
