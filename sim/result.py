"""What came of a run against the simulator, by the simulator's own meters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stoker.controller.billing.books import itemised
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import HOUR, Floats, iso_time
from stoker.sim.physics.source import SourceDevice
from stoker.sim.simulator import Simulator


class History:
    """Step by step: mean flows, levels at each step's end, and money."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._edges = [simulator.now]
        self._flow_keys = [
            (name, bus)
            for name, unit in simulator.plant.machines.items()
            for bus in dict.fromkeys(bus for _, bus in unit.bus_keys())
        ]
        self._switched = list(simulator.starts)
        self._totals: dict[tuple[str, ...], list[float]] = defaultdict(lambda: [0.0])
        self._levels: dict[tuple[str, ...], list[float]] = defaultdict(list)

    def close_step(self) -> None:
        simulator, totals = self._simulator, self._totals
        self._edges.append(simulator.now)
        totals["cost",].append(simulator.cost)
        totals["unserved",].append(sum(simulator.unserved.values()))
        for name, bus in self._flow_keys:
            totals["flow", name, bus].append(simulator.devices[name].energy[bus])
        for bus, network in simulator.networks.items():
            totals["dumped", bus].append(network.dumped)
        for name, soc in simulator.socs.items():
            self._levels["soc", name].append(soc)
        for name in self._switched:
            self._levels["running", name].append(simulator.devices[name].readings().get("running", 0.0))

    def __len__(self) -> int:
        return len(self._edges) - 1

    @property
    def edges(self) -> Floats:
        return np.array(self._edges)

    @property
    def cost(self) -> Floats:
        return np.diff(self._totals["cost",])

    @property
    def unserved(self) -> Floats:
        """kW."""
        return self._rate("unserved")

    def flow(self, machine: str, bus: str) -> Floats:
        """kW into the bus."""
        return self._rate("flow", machine, bus)

    def dumped(self, bus: str) -> Floats:
        return self._rate("dumped", bus)

    def soc(self, store: str) -> Floats:
        return np.array(self._levels["soc", store])

    def running(self, machine: str) -> Floats:
        """1 or 0, at each step's end."""
        return np.array(self._levels["running", machine])

    def columns(self) -> dict[str, Any]:
        """The table of `--out`."""
        plant = self._simulator.plant
        named = [
            *((f"{name}.{bus}", self.flow(name, bus)) for name, bus in self._flow_keys),
            *((f"{name}.running", self.running(name).astype(int)) for name in self._switched),
            *((f"{name}.soc", self.soc(name)) for name in self._simulator.socs),
            *((f"dumped.{bus}", self.dumped(bus)) for bus in plant.buses),
            ("unserved", self.unserved),
            ("cost", self.cost),
        ]
        columns: dict[str, Any] = {"time": [iso_time(start, plant.zone) for start in self._edges[:-1]]}
        for title, values in named:
            while title in columns:  # a bus may be named `soc`
                title += "_"
            columns[title] = values.round(6) + 0  # + 0 turns -0.0 into 0.0
        return columns

    def _rate(self, *key: str) -> Floats:
        return np.asarray(np.diff(self._totals[key]) / np.diff(self._edges) * HOUR)


@dataclass(frozen=True, eq=False)
class Result:
    """A backtest. `prices` is what a kWh costs to replace on each bus, to value what is left in stores."""

    simulator: Simulator
    history: History
    policy: str
    forecast: str
    note: str
    prices: Mapping[str, float]
    replan_seconds: Sequence[float] = ()
    failed_plans: int = 0
    order: tuple[str, ...] = ()  # the switch-on order, for `priority`
    yearly: Mapping[str, Any] = field(default_factory=dict)  # by calendar year, how each rule fared
    forfeited: Mapping[tuple[str, str], float] = field(default_factory=dict)  # credits of missed rules
    seasonal_orders: tuple[tuple[str, ...], ...] = ()  # of `priority`, as the seasons first come
    coverage: Mapping[str, float] = field(default_factory=dict)  # by series, the share inside the 90 % band

    @property
    def cost(self) -> float:
        return self.simulator.cost + sum(self.forfeited.values())

    @property
    def unserved_kwh(self) -> float:
        return sum(self.simulator.unserved.values())

    @property
    def stored_gain(self) -> dict[str, float]:
        """kWh more in each store than at the start."""
        socs, stores = self.simulator.socs, self.simulator.plant.of_kind(Store)
        return {name: (socs[name] - store.initial_soc) * store.capacity for name, store in stores.items()}

    @property
    def stored_worth(self) -> float:
        stores = self.simulator.plant.of_kind(Store)
        return sum(kwh * self._worth(stores[name]) for name, kwh in self.stored_gain.items())

    @property
    def net_cost(self) -> float:
        """The figure to compare runs by: the cost, less the worth of what the stores gained."""
        return self.cost - self.stored_worth

    def rank(self) -> tuple[int, float]:
        """Lower is better. Serving the demand comes before money, and overheating a bus wins nothing."""
        surplus = sum(kwh * self.prices.get(bus, 0.0) for bus, kwh in forced_surplus(self.simulator).items())
        return round(self.unserved_kwh), self.net_cost + surplus

    def as_json(self) -> dict[str, Any]:
        return {
            "policy": self.policy,
            **({"order": list(self.order)} if self.order else {}),
            **({"seasonal_orders": [*map(list, self.seasonal_orders)]} if self.seasonal_orders else {}),
            "forecast": self.forecast,
            "note": self.note,
            **summary(self.simulator, len(self.history), self.replan_seconds),
            "cost": round(self.cost, 6),
            "bill": itemised([*self.simulator.bill.items(), *self.forfeited.items()]),
            **({"yearly": self.yearly} if self.yearly else {}),
            "stored_worth": round(self.stored_worth, 6),
            "net_cost": round(self.net_cost, 6),
            **({"band_coverage": _rounded(self.coverage)} if self.coverage else {}),
            "failed_plans": self.failed_plans,
        }

    def _worth(self, store: Store) -> float:
        return store.worth(self.prices[store.bus])


def summary(simulator: Simulator, steps: int, replan_seconds: Sequence[float]) -> dict[str, Any]:
    """The keys that `stoker backtest --json` and `stoker demo --json` share."""
    plant, seconds = simulator.plant, np.array(replan_seconds or [0.0])
    spread = {"median": np.median(seconds), "mean": seconds.mean(), "p99": np.percentile(seconds, 99)}
    return {
        "start": iso_time(simulator.start, plant.zone),
        "end": iso_time(simulator.now, plant.zone),
        "steps": steps,
        "currency": plant.site.currency,
        "cost": round(simulator.cost, 6),
        "bill": itemised(simulator.bill.items()),
        "metered": _rounded(simulator.utility.totals),
        "peaks": _rounded(simulator.utility.peaks),
        **({"market": market.as_json()} if (market := simulator.utility.market) else {}),
        "unserved_kwh": round(sum(simulator.unserved.values(), 0.0), 3),
        "unserved": _rounded(simulator.unserved),
        "dumped_kwh": _rounded({bus: network.dumped for bus, network in simulator.networks.items()}),
        "forced_surplus_kwh": _rounded(forced_surplus(simulator)),
        "curtailed_kwh": _rounded(curtailed(simulator)),
        "starts": simulator.starts,
        **({"limit_stops": simulator.limit_stops} if simulator.limit_stops else {}),
        "final_soc": _rounded(simulator.socs),
        "breaches": simulator.audit.counts(),
        "over_limit_kwh": {grid: round(kwh, 3) for grid, kwh in simulator.audit.over_limit_kwh.items()},
        "replans": len(replan_seconds),
        "replan_seconds": _rounded(spread | {"max": seconds.max()}),
    }


def forced_surplus(simulator: Simulator) -> dict[str, float]:
    """kWh pushed into each bus that has no dump. A real plant would overheat, or trip."""
    return {bus: network.dumped for bus, network in simulator.networks.items() if not network.bus.dump}


def curtailed(simulator: Simulator) -> dict[str, float]:
    """kWh that each source offered in vain: sun that was curtailed, water spilt or gas flared."""
    return {name: d.curtailed for name, d in simulator.devices.items() if isinstance(d, SourceDevice)}


def _rounded(values: Mapping[str, Any]) -> dict[str, float]:
    return {key: round(float(value), 6) + 0.0 for key, value in values.items()}
