"""The simulated plant's own meters, which read the devices' true flows."""

from collections.abc import Mapping
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import machines_of, most_given
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.sim.device import Device, Tick
from stoker.sim.network import Network


class Meters:
    """Meters the simulated plant's true flows."""

    def __init__(
        self, plant: Plant, devices: Mapping[str, Device[Any]], networks: Mapping[str, Network]
    ) -> None:
        self._plant, self._devices, self._networks = plant, devices, networks
        named = (name.rpartition(".") for name in plant.metered)
        self._wired = {
            owner + dot + what: (what, [*(machines_of(plant, owner) if owner else plant.of_kind(Grid))])
            for owner, dot, what in named
        }
        asked = {
            n for what, names in self._wired.values() if what in ("exported", "self_used") for n in names
        }
        self._exporters = [name for name in devices if name in asked]
        self._grids = [devices[name] for name in plant.of_kind(Grid)]
        self._sizes = {name: most_given(unit) for name, unit in plant.machines.items()}
        self._starts, self._dumped = dict.fromkeys(devices, 0), dict.fromkeys(networks, 0.0)

    def read(self, tick: Tick) -> dict[str, float]:
        """The amounts of the tick that has just finished."""
        exported = self._exported()
        amounts = {
            name: sum(self._amount(what, machine, exported.get(machine, 0.0), tick) for machine in machines)
            for name, (what, machines) in self._wired.items()
        }
        self._starts = {name: device.starts for name, device in self._devices.items()}
        self._dumped = {bus: network.dumped for bus, network in self._networks.items()}
        return amounts

    def _amount(self, what: str, name: str, exported: float, tick: Tick) -> float:
        device = self._devices[name]
        if what == "starts":
            return device.starts - self._starts[name]
        if what == "useful_heat":
            return (self._kw(device, 1, "heat") - self._wasted(name, tick)) * tick.hours
        return self._rate(what, device, exported) * tick.hours

    def _rate(self, what: str, device: Device[Any], exported: float) -> float:
        match what:
            case "co2" | "primary_energy":
                kw = self._kw(device, 1) - self._kw(device, -1)
                return kw * device.profile.get(what if kw > 0 else f"export_{what}", 0.0)
            case "hours":
                return device.readings()["running"]
            case "exported":
                return exported
            case "self_used":
                return self._kw(device, 1, "electricity") - exported
            case "output" if isinstance(device.unit, Converter):
                flows = (device.flows.get(curve.output_bus, 0.0) for curve in device.unit.curves)
                return next((kw for kw in flows if kw > 0), 0.0)
        carrier = {"power": "electricity", "heat": "heat", "cooling": "cooling", "fuel": "fuel"}.get(what)
        return self._kw(device, -1 if what in ("export", "input", "fuel") else 1, carrier)

    def _kw(self, device: Device[Any], way: int, carrier: str | None = None) -> float:
        buses = self._plant.buses
        return sum(
            max(way * kw, 0.0) for bus, kw in device.flows.items() if carrier in (None, buses[bus].carrier)
        )

    def _exported(self) -> dict[str, float]:
        exported = dict.fromkeys(self._exporters, 0.0)
        for bus in (bus for bus, network in self._networks.items() if exported and network.electric):
            leaving = sum(max(-grid.flows.get(bus, 0.0), 0.0) for grid in self._grids)
            for name in exported:
                own = min(max(self._devices[name].flows.get(bus, 0.0), 0.0), leaving)
                exported[name], leaving = exported[name] + own, leaving - own
        return exported

    def _wasted(self, name: str, tick: Tick) -> float:
        """kW of its heat that were dumped in this tick."""
        buses = (bus for bus in self._sizes[name] if self._plant.buses[bus].carrier == "heat")
        dumped = {bus: (self._networks[bus].dumped - self._dumped[bus]) / tick.hours for bus in buses}
        return sum(self._share(name, bus, kw) for bus, kw in dumped.items() if kw > 0)

    def _share(self, name: str, bus: str, dumped: float) -> float:
        """Machines of one type share it by size. One whose share is more than it made drops out."""
        machines = self._plant.machines
        peers = {
            n: s[bus] for n, s in self._sizes.items() if bus in s and machines[n].type == machines[name].type
        }
        made = {peer: max(self._devices[peer].flows.get(bus, 0.0), 0.0) for peer in peers}
        while name in peers:
            for_each_kw = dumped / sum(peers.values())
            spent = [peer for peer, size in peers.items() if made[peer] < for_each_kw * size]
            if not spent:
                return for_each_kw * peers[name]
            dumped -= sum(made[peer] for peer in spent)
            peers = {peer: size for peer, size in peers.items() if peer not in spent}
        return made[name]
