"""One plan in oemof.solph: a binary only for machines that need one, and none for stores or grids."""

import numpy as np
import pandas as pd
from oemof import solph


def solve(problem: dict, options: dict) -> float:
    steps, hours = problem["steps"], problem["hours"]
    times = pd.date_range("2024-01-01", periods=steps + 1, freq=pd.Timedelta(hours=hours))
    system = solph.EnergySystem(timeindex=times, infer_last_interval=False)
    buses = {name: solph.Bus(label=f"bus {name}") for name in problem["buses"]}
    system.add(*buses.values())
    for flow in problem["flows"]:
        system.add(_source_or_sink(flow, buses[flow["bus"]]))
    for machine in problem["machines"]:
        system.add(
            *(_machine(machine, n, start, buses, steps, hours) for n, start in enumerate(machine["initial"]))
        )
    stores = {store["name"]: _store(store, buses[store["bus"]]) for store in problem["stores"]}
    system.add(*stores.values())

    model = solph.Model(system)
    for store in problem["stores"]:
        left = model.GenericStorageBlock.storage_content[stores[store["name"]], steps]
        model.objective.expr -= store["worth"] * (left - store["soc"] * store["capacity"])
    model.solve(solver="highs", cmdline_options=options, allow_nonoptimal=True)
    return float(model.objective())


def _source_or_sink(flow: dict, bus: solph.Bus) -> solph.components.Source | solph.components.Sink:
    limit = (
        {}
        if flow["kw"] is None
        else {"nominal_capacity": 1, "fix" if flow["fixed"] else "maximum": flow["kw"]}
    )
    edge = {bus: solph.Flow(variable_costs=flow["price"], **limit)}
    if flow["feeds"]:
        return solph.components.Source(label=flow["name"], outputs=edge)
    return solph.components.Sink(label=flow["name"], inputs=edge)


def _machine(machine: dict, number: int, start: dict, buses: dict, steps: int, hours: float) -> object:
    points, main, label = machine["points"], machine["output"], f"{machine['name']} {number}"
    low, high = points[main]
    others = {bus: (abs(ends[0]), abs(ends[1])) for bus, ends in points.items() if bus != main}
    slopes = {buses[bus]: (full - least) / (high - low) for bus, (least, full) in others.items()}
    output = {"nominal_capacity": high, "variable_costs": machine["energy_cost"]}
    if machine["switches"]:
        output |= {"minimum": low / high, "nonconvex": _commitment(machine, start, steps, hours)}
    flows = {
        "inputs": {buses[bus]: solph.Flow() for bus in others if points[bus][1] < 0},
        "outputs": {buses[main]: solph.Flow(**output)}
        | {buses[bus]: solph.Flow() for bus in others if points[bus][1] > 0},
    }
    if not machine["switches"]:
        return solph.components.Converter(label=label, conversion_factors=slopes, **flows)
    offsets = {buses[bus]: full / high - slopes[buses[bus]] for bus, (_, full) in others.items()}
    return solph.components.OffsetConverter(
        label=label, conversion_factors=slopes, normed_offsets=offsets, **flows
    )


def _commitment(machine: dict, start: dict, steps: int, hours: float) -> solph.NonConvex:
    """The first entry of the present state's minimum time is what is left of it."""
    up, down = (np.minimum(machine[key], steps - np.arange(steps)) for key in ("min_up", "min_down"))
    (up if start["running"] else down)[0] = start["held"]
    return solph.NonConvex(
        initial_status=int(start["running"]),
        minimum_uptime=up.tolist() if machine["min_up"] > 1 else 0,
        minimum_downtime=down.tolist() if machine["min_down"] > 1 else 0,
        startup_costs=machine["start_cost"] or None,
        activity_costs=machine["hourly_cost"] * hours or None,
    )


def _store(store: dict, bus: solph.Bus) -> solph.components.GenericStorage:
    return solph.components.GenericStorage(
        label=store["name"],
        nominal_capacity=store["capacity"],
        inputs={bus: solph.Flow(nominal_capacity=store["max_charge"])},
        outputs={
            bus: solph.Flow(nominal_capacity=store["max_discharge"], variable_costs=store["energy_cost"])
        },
        initial_storage_level=store["soc"],
        balanced=False,
        loss_rate=store["loss_per_hour"],
        min_storage_level=store["min_soc"],
        max_storage_level=store["max_soc"],
        inflow_conversion_factor=store["charge_efficiency"],
        outflow_conversion_factor=store["discharge_efficiency"],
    )
