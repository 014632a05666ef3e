"""The simulator's tank beside mosaik-heatpump's, and the closed loop on that tank and on PySAM's battery.

    pip install --no-deps --target /tmp/peers mosaik-heatpump==1.0.2 nrel-pysam==7.1.1.post1
    PYTHONPATH=/tmp/peers python benchmarks/other_stores.py [--sites DIR] [layers] [tank] [battery]

Exits with 1 if the two tanks differ by over 2 % of their heat, if more than one run ends on the engine's own
limit, or if a machine is taken out of service.
"""

import argparse
import sys
from datetime import datetime
from pathlib import Path
from unittest import mock

import numpy as np

from stoker.adapters.plant_file import read_document
from stoker.adapters.series import load_series
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.simulation import StratifiedTank
from stoker.controller.plant.units.store import Vessel
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, MINUTE, to_seconds
from stoker.sim.backtest import backtest
from stoker.sim.physics import physics_of
from stoker.sim.physics.layers import MixedLayers
from stoker.sim.physics.store import StoreDevice
from tests.support.raised_alarms import raised_alarms

POLL = 5 * MINUTE
VESSEL = {"volume": 30, "usable_temperature": 50, "full_temperature": 90, "u_value": 0.8}
INVERTER = 0.97


class MosaikLayers(MixedLayers):
    """mosaik-heatpump's tank, with its own wall losses and its conduction between the layers."""

    def __init__(self, soc: float, vessel: Vessel, tank: StratifiedTank, seconds: float = POLL) -> None:
        from mosaik_components.heatpump.hotwatertank.hotwatertank import HotWaterTank

        super().__init__(soc, vessel, tank)
        self._vessel, self._seconds = vessel, seconds
        height = 1000 * (4 * vessel.volume / np.pi) ** (1 / 3)
        keys = {"height": height, "volume": 1000 * vessel.volume, "n_layers": tank.layers, "T_env": 15.0}
        keys |= {"htc_walls": vessel.u_value, "htc_layers": 0.6}
        keys |= {"connections": {"top": {"pos": height - 1}, "bottom": {"pos": 0}}}
        self._tank = HotWaterTank(keys, {"layers": {"T": (50 + 40 * self.layers[::-1]).tolist()}})

    def cool(self, ambient: float, kept: float) -> None:
        """It loses its heat as it steps."""

    def exchange(self, energy: float) -> None:
        ports, layers = self._tank.connections, self._tank.layers
        inlet, outlet, far = ("top", "bottom", 0) if energy > 0 else ("bottom", "top", -1)
        ports[inlet].T = entering = 90.0 if energy > 0 else 50.0
        spread = max(abs(entering - layers[far].T), 2.0)
        litres_a_second = abs(energy) * 1000 * self._vessel.volume * 40 / spread / self._seconds
        ports[inlet].F, ports[outlet].F = litres_a_second, -litres_a_second
        self._tank.step(self._seconds)
        self.layers = self._vessel.soc_at(np.array([layer.T for layer in reversed(layers)]))


class SamBattery(StoreDevice):
    """PySAM's lithium-ion pack behind an inverter. It has 80 % of the filed capacity, and stops at 85 %."""

    def prepare(self, now: float) -> None:
        import PySAM.BatteryStateful

        super().prepare(now)
        self._pack = pack = PySAM.BatteryStateful.default("NMCGraphite")
        size = self.unit.capacity / pack.ParamsPack.nominal_energy
        pack.ParamsPack.assign(
            {"nominal_energy": self.unit.capacity, "mass": 99 * size, "surface_area": 2 * size}
        )
        pack.ParamsCell.assign({"initial_SOC": 100 * self.soc, "minimum_SOC": 5, "maximum_SOC": 85})
        pack.Controls.assign({"control_mode": 1, "dt_hr": POLL / 3600, "input_power": 0})
        pack.setup()

    def controls(self):
        return iter(())

    def begin(self, tick) -> None:
        super().begin(tick)
        wanted = self.orders.get("setpoint", 0.0)
        self._pack.Controls.input_power = wanted / INVERTER if wanted > 0 else wanted * INVERTER
        self._pack.execute(0)
        kw = self._pack.StatePack.P
        self.flows[self.unit.bus] = kw * INVERTER if kw > 0 else kw / INVERTER

    def finish(self, tick) -> None:
        self.soc = self._pack.StatePack.SOC / 100
        self.pay("upkeep", max(self.flows[self.unit.bus], 0.0) * tick.hours * self.unit.energy_cost)

    def readings(self) -> dict[str, float]:
        return super().readings() | {"soc": self.soc}


def compare_layers(_sites: Path) -> bool:
    """A full 90/50 °C tank is drawn down in five hours."""
    vessel, largest = Vessel.model_validate(VESSEL | {"u_value": 0}), 0.0
    print("Heat given above 80 °C, and the largest difference of any layer:")
    for count in (10, 20, 50):
        tank = StratifiedTank(layers=count)
        ours, theirs = MixedLayers(1.0, vessel, tank), MosaikLayers(1.0, vessel, tank, seconds=18.0)
        given, apart = np.zeros(2), 0.0
        for _ in range(950):
            ours.exchange(-0.001)
            theirs.exchange(-0.001)
            given += [0.001 * (layers.layers[0] > 0.75) for layers in (ours, theirs)]
            apart = max(apart, 40 * np.abs(ours.layers - theirs.layers).max())
        print(f"  {count} layers: Stoker {given[0]:.1%}, mosaik {given[1]:.1%}, {apart:.2f} K")
        largest = max(largest, abs(given[0] - given[1]))
    return largest <= 0.02


def hotel(sites: Path, **units: dict) -> dict:
    data = read_document(sites / "hotel.yaml").data
    merged = {name: unit | units.get(name, {}) for name, unit in data["units"].items()}
    merged = {
        name: {key: value for key, value in unit.items() if value is not None}
        for name, unit in merged.items()
    }
    return data | {"units": merged, "control": data["control"] | {"step": "1h"}}


def closed_loop(
    sites: Path, label: str, file: dict, truth: dict, policy: str = "mpc"
) -> tuple[int, set[str]]:
    """A week of July. Returns the runs that ended on the engine's own limit, and the failure alarms."""
    plant, true_plant = Plant.model_validate(file), Plant.model_validate(truth)
    series = load_series(plant, sites / "hotel.yaml", [str(sites / "hotel.csv")])
    start = to_seconds(datetime.fromisoformat("2024-07-15"), plant.zone)

    with raised_alarms() as raised:
        span = start, start + 7 * DAY
        result = backtest(plant, series, *span, policy, planner=Optimiser(plant), poll=POLL, truth=true_plant)
    stops, starts = result.simulator.limit_stops.get("engine", 0), result.simulator.starts["engine"]
    breaches = sum(result.simulator.audit.counts().values())
    print(f"  {label:22} {result.net_cost:8,.1f} EUR; {stops} of {starts} on the limit; {breaches} breaches")
    print("".join(f"      {name}: {cause}\n" for name, cause in raised.items()), end="", flush=True)
    return stops, {name for name in raised if name.startswith(("failure:", "lockout:"))}


def on_mosaiks_tank(sites: Path) -> bool:
    print("mosaik's tank of 20 layers, 15 % smaller than filed, and an engine that stops above 70 °C:")
    tank = {"capacity": None, "loss_per_hour": None, "vessel": VESSEL, "sensors": 5}
    smaller = tank | {"vessel": VESSEL | {"volume": 0.85 * VESSEL["volume"]}}
    truth = hotel(sites, tank=smaller, engine={"max_inlet_temperature": 70})
    truth |= {"simulation": {"tanks": {"tank": {"layers": 20}}, "machines": {"engine": {"heat_lag": "5min"}}}}
    with mock.patch("stoker.sim.physics.store.MixedLayers", MosaikLayers):
        stops, failures = closed_loop(sites, "the file as drawn", hotel(sites, tank=tank), truth)
        closed_loop(sites, "the true file", truth, truth)
        closed_loop(sites, "heat-led, true file", truth, truth, "heat-led")
    return stops <= 1 and not failures


def on_sams_battery(sites: Path) -> bool:
    print("PySAM's battery, with 80 % of the filed capacity and no charge above 85 %:")
    filed = {"max_soc": 0.95, "energy_cost": 0.01}
    file, truth = (
        hotel(sites, battery=filed),
        hotel(sites, battery=filed | {"capacity": 160, "max_soc": 0.85}),
    )

    def physics(kind):
        def device(name, unit, site):
            return (SamBattery if unit.type == "battery" else physics_of(kind))(name, unit, site)

        return device

    with mock.patch("stoker.sim.simulator.physics_of", physics):
        failures = closed_loop(sites, "the file as labelled", file, truth)[1]
        closed_loop(sites, "the true file", truth, truth)
    closed_loop(sites, "an idle battery", *[hotel(sites, battery={"max_charge": 0, "max_discharge": 0})] * 2)
    return not failures


def main() -> int:
    parts = {"layers": compare_layers, "tank": on_mosaiks_tank, "battery": on_sams_battery}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--sites", type=Path, default=Path(__file__).parents[2] / "shared/sites")
    options = parser.parse_args()
    return int(not all([parts[name](options.sites) for name in options.parts]))  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
