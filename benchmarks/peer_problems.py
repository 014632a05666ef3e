"""A plant and a situation in the plain form that the peers' models are built from, and their process."""

import json
import subprocess
import sys
from collections.abc import Iterator, Mapping
from math import ceil
from pathlib import Path

import numpy as np

from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.prices import replacement_prices
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store

FOLDER = Path(__file__).parent / "peers"


def simplified(plant: Plant, worth: Mapping[str, float]) -> Plant:
    """Curves cut to their two ends, which is what the peers' converters take, and the stores' worth fixed."""
    units = dict(plant.units)
    for name, unit in plant.units.items():
        if isinstance(unit, Converter):
            sides = {"inputs": unit.inputs, "outputs": unit.outputs}
            units[name] = unit.model_copy(
                update={key: {b: _ends(kw) for b, kw in flows.items()} for key, flows in sides.items()}
            )
        elif isinstance(unit, Store):
            units[name] = unit.model_copy(update={"end_value": worth[name]})
    return plant.model_copy(update={"units": units})


def _ends(flow: object) -> object:
    return (flow[0], flow[-1]) if isinstance(flow, tuple) else flow


def describe(plant: Plant, now: PlanInputs) -> dict:
    keys = (
        "bus",
        "capacity",
        "min_soc",
        "max_soc",
        "max_charge",
        "max_discharge",
        "loss_per_hour",
        "energy_cost",
    )
    keys += ("charge_efficiency", "discharge_efficiency")
    return {
        "steps": len(now.timeline),
        "hours": float(now.timeline.hours[0]),
        "buses": list(plant.buses),
        "flows": list(_flows(plant, now)),
        "machines": [
            _machine(plant, name, unit, now)
            for name, unit in plant.units.items()
            if isinstance(unit, Converter)
        ],
        "stores": [
            {key: getattr(store, key) for key in keys}
            | {
                "name": name,
                "worth": store.end_value,
                "soc": float(np.clip(now.state[name].soc, store.min_soc, store.max_soc)),
            }
            for name, store in plant.of_kind(Store).items()
        ],
    }


def _flows(plant: Plant, now: PlanInputs) -> Iterator[dict]:
    def flow(
        name: str, bus: str, feeds: bool, kw: np.ndarray | None, price: object = 0.0, fixed: bool = False
    ) -> dict:
        most = None if kw is None or np.isinf(kw).all() else kw.tolist()
        return {
            "name": name,
            "bus": bus,
            "feeds": feeds,
            "kw": most,
            "price": np.array(price).tolist(),
            "fixed": fixed,
        }

    for name, unit in plant.machines.items():
        profiles = now.profiles[name]
        if isinstance(unit, Grid):
            yield flow(f"{name} import", unit.bus, True, profiles["max_import"], profiles["buy"])
            if unit.sell:
                yield flow(f"{name} export", unit.bus, False, profiles["max_export"], -profiles["sell"])
        elif isinstance(unit, Demand | AnySource):
            yield flow(
                name, unit.bus, isinstance(unit, AnySource), profiles["power"], fixed=isinstance(unit, Demand)
            )
    yield from (flow(f"{name} dump", name, False, None) for name, bus in plant.buses.items() if bus.dump)


def _machine(plant: Plant, name: str, unit: Converter, now: PlanInputs) -> dict:
    step, prices = plant.control.step, replacement_prices(plant, now.profiles)
    states = [now.state[machine] for machine in plant.groups[name]]
    ends = [state.since + (unit.min_up if state.running else unit.min_down) for state in states]
    return {
        "name": name,
        "points": unit.curves[0].flows,
        "output": unit.curves[0].output_bus,
        "switches": unit.switches,
        "min_up": ceil(unit.min_up / step),
        "min_down": ceil(unit.min_down / step),
        "start_cost": unit.start_kinds[0].cost
        + sum(kwh * prices[bus] for bus, kwh in unit.start_energy.items()),
        "hourly_cost": unit.hourly_cost,
        "energy_cost": unit.energy_cost,
        "initial": [
            {"running": s.running, "held": int(now.timeline.before(end).sum())}
            for s, end in zip(states, ends, strict=True)
        ],
    }


class Peers:
    """The peers in an environment of their own, which is made on first use."""

    def __init__(self, environment: Path) -> None:
        python = environment / "bin" / "python"
        if not python.exists():
            subprocess.run([sys.executable, "-m", "venv", environment], check=True)
            subprocess.run(
                [python, "-m", "pip", "install", "-q", "-r", FOLDER / "requirements.txt"], check=True
            )
        self._process = subprocess.Popen(
            [python, FOLDER / "run.py"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def solve(self, peer: str, problem: dict, options: dict) -> tuple[float, float]:
        """Processor seconds to build and solve, and the objective."""
        print(
            json.dumps({"peer": peer, "problem": problem, "options": options}),
            file=self._process.stdin,
            flush=True,
        )
        answer = json.loads(self._process.stdout.readline())
        return answer["seconds"], answer["objective"]

    def close(self) -> None:
        self._process.communicate()
