"""Heat and cold that pass from one bus to another, through exchangers, valves and absorption chillers.

The rules serve the buses downstream first. So that the machines upstream see what is drawn through an
exchanger as their own load, its bus lends the heat until their turn comes.
"""

from collections.abc import Container, Iterator
from contextlib import contextmanager

from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.loop.orders import Authority
from stoker.controller.loop.topology import Topology


class Exchangers:
    """The converters between thermal buses, and how much the machines behind them could send through."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.inputs = {
            name: sorted(buses)
            for name, unit in topology.converters.items()
            if unit.type != "chp"
            and topology.gives[name] & topology.thermal
            and (buses := (topology.takes[name] - topology.gives[name]) & topology.thermal)
        }
        self._producers = {
            bus: [name for name, buses in topology.gives.items() if bus in buses] for bus in topology.buses
        }
        self.upstream = {bus: self._upstream_of(bus) for bus in topology.buses}

    def behind(self, name: str) -> set[str]:
        """The buses whose heat can reach this exchanger."""
        return {far for near in self.inputs[name] for far in (near, *self.upstream[near])}

    def zone(self, bus: str) -> set[str]:
        """The bus, and those that plain exchangers and valves join to it in either direction."""
        topology, zone = self._topology, {bus}
        links = [
            {*buses, *topology.gives[name]} for name, buses in self.inputs.items() if self.is_plain(name)
        ]
        for _ in links:
            zone = zone.union(*(link for link in links if link & zone))
        return zone

    def is_plain(self, name: str) -> bool:
        """Whether it only passes heat on: an exchanger or a valve, and no chiller or heat pump."""
        topology = self._topology
        if name not in self.inputs or topology.converters[name].type != "converter":
            return False
        return len({topology.carriers[bus] for bus in (*self.inputs[name], *topology.gives[name])}) == 1

    def absorbers(self, zone: set[str]) -> list[str]:
        """The machines that take the zone's heat out of it."""
        return [name for name, buses in self.inputs.items() if zone & {*buses} and not self.is_plain(name)]

    def drawn(self, trial: TrialDispatch, bus: str) -> float:
        """kW that exchangers take from the bus."""
        return sum(-trial.machines[name].flow(bus) for name, buses in self.inputs.items() if bus in buses)

    @contextmanager
    def serving(self, trial: TrialDispatch, bus: str) -> Iterator[None]:
        """Buses upstream lend what their machines could make. This one counts its exchangers as load."""
        margin, drawn = trial.buses[bus], self.drawn(trial, bus)
        loans = [
            (trial.buses[other], self._spare(trial, other, trial.machines, (bus,)))
            for other in self.upstream[bus]
            if bus not in self.upstream[other]
        ]
        margin.load += drawn
        for lender, kw in loans:
            lender.give += kw
        yield
        margin.load -= drawn
        for lender, kw in loans:
            lender.give -= kw

    def passable(
        self,
        trial: TrialDispatch,
        machine: UnitDispatch,
        bus: str,
        makers: Container[str],
        visited: tuple[str, ...] = (),
    ) -> float:
        """kW more that the exchanger could give to `bus`, from surplus heat and from `makers` alone."""
        rating = max(machine.ratings, key=lambda rating: rating.most.get(bus, 0.0))
        kw = rating.most.get(bus, 0.0) - machine.flow(bus)
        for source in self.inputs[machine.name]:
            if source in visited:
                return 0.0
            if (most_drawn := -rating.least.get(source, 0.0)) > 0:
                spare = trial.buses[source].net + self._spare(trial, source, makers, (*visited, bus))
                kw = min(kw, spare * rating.most.get(bus, 0.0) / most_drawn)
        return max(kw, 0.0)

    def _spare(
        self, trial: TrialDispatch, bus: str, makers: Container[str], visited: tuple[str, ...]
    ) -> float:
        total = 0.0
        for machine in map(trial.machines.__getitem__, self._producers[bus]):
            if machine.to_run == Authority.NEVER:
                continue
            if machine.name in self.inputs:
                total += self.passable(trial, machine, bus, makers, visited)
            elif machine.name in makers:
                total += max(rating.most.get(bus, 0.0) for rating in machine.ratings) - machine.flow(bus)
        return total

    def _upstream_of(self, bus: str) -> list[str]:
        found = {bus}
        for _ in self.inputs:
            found |= {b for to in found for name in self._producers[to] for b in self.inputs.get(name, ())}
        return sorted(found - {bus})
