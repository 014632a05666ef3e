"""One plan in PyPSA. Identical machines without minimum times are one integer, through its modules."""

import numpy as np
import pypsa
import xarray as xr

UNLIMITED = 1e6


def solve(problem: dict, options: dict) -> float:
    network = pypsa.Network()
    network.set_snapshots(range(problem["steps"]))
    network.snapshot_weightings = network.snapshot_weightings * problem["hours"]
    network.add("Bus", problem["buses"])
    for flow in problem["flows"]:
        _add_flow(network, flow)
    links = [link for machine in problem["machines"] for link in _add_machines(network, machine)]
    for store in problem["stores"]:
        _add_store(network, store)

    model = network.optimize.create_model(include_objective_constant=False)
    for name, offsets, running in links:
        _add_offsets(model, name, offsets, running)
    for store in problem["stores"]:
        left = model["Store-e"].sel(name=store["name"], snapshot=problem["steps"] - 1, drop=True)
        model.objective = model.objective.expression - store["worth"] * left
    model.solve(solver_name="highs", io_api="direct", **options)
    return model.objective.value + sum(s["worth"] * s["soc"] * s["capacity"] for s in problem["stores"])


def _add_flow(network: pypsa.Network, flow: dict) -> None:
    if flow["fixed"]:
        network.add("Load", flow["name"], bus=flow["bus"], p_set=flow["kw"])
        return
    most, sign = (
        np.array(UNLIMITED if flow["kw"] is None else flow["kw"]).tolist(),
        1 if flow["feeds"] else -1,
    )
    network.add(
        "Generator",
        flow["name"],
        bus=flow["bus"],
        p_nom=1,
        p_max_pu=most,
        marginal_cost=flow["price"],
        sign=sign,
    )


def _add_machines(network: pypsa.Network, machine: dict) -> list[tuple[str, dict, int]]:
    """A link's flows are proportional to its input; what a curve adds to that follows the status."""
    points = machine["points"]
    source = next(bus for bus, ends in points.items() if ends[1] < 0)
    low, high = (-kw for kw in points[source])
    slopes = {bus: (ends[1] - ends[0]) / (high - low) for bus, ends in points.items() if bus != source}
    offsets = {bus: points[bus][1] - slope * high for bus, slope in slopes.items()}
    link = {
        "bus0": source,
        "p_nom": high,
        "marginal_cost": machine["energy_cost"] * slopes[machine["output"]],
    }
    for place, (bus, slope) in enumerate(slopes.items(), start=1):
        link |= {f"bus{place}": bus, f"efficiency{place if place > 1 else ''}": slope}
    if not machine["switches"]:
        network.add("Link", machine["name"], **link | {"p_nom": high * len(machine["initial"])})
        return []
    idling = machine["hourly_cost"] + machine["energy_cost"] * offsets[machine["output"]]
    link |= {
        "committable": True,
        "p_min_pu": low / high,
        "start_up_cost": machine["start_cost"],
        "stand_by_cost": idling,
    }
    if len(machine["initial"]) > 1 and max(machine["min_up"], machine["min_down"]) <= 1:
        modules = {"p_nom": high * len(machine["initial"]), "p_nom_mod": high, "up_time_before": 0}
        network.add("Link", machine["name"], **link | modules)
        return [(machine["name"], offsets, sum(start["running"] for start in machine["initial"]))]
    for number, start in enumerate(machine["initial"]):
        side, least = ("up", machine["min_up"]) if start["running"] else ("down", machine["min_down"])
        past = {"up_time_before": 0, f"{side}_time_before": max(least - start["held"], 1)}
        times = {"min_up_time": machine["min_up"], "min_down_time": machine["min_down"]}
        network.add("Link", f"{machine['name']} {number}", **link, **past, **times)
    return [(f"{machine['name']} {number}", offsets, 0) for number in range(len(machine["initial"]))]


def _add_offsets(model: object, name: str, offsets: dict, modules_running: int) -> None:
    status, balance = model["Link-status"].sel(name=name, drop=True), model.constraints["Bus-nodal_balance"]
    buses = balance.coords["name"].to_numpy()
    balance.lhs = balance.lhs + status * xr.DataArray(
        [offsets.get(bus, 0.0) for bus in buses], {"name": buses}
    )
    if modules_running:
        starts = model.constraints["Link-com-transition-start-up"]
        starts.rhs = starts.rhs - modules_running * (
            (starts.rhs["name"] == name) & (starts.rhs.snapshot == 0)
        )


def _add_store(network: pypsa.Network, store: dict) -> None:
    name, bus, out = store["name"], store["bus"], store["discharge_efficiency"]
    network.add("Bus", name)
    network.add(
        "Store",
        name,
        bus=name,
        e_nom=store["capacity"],
        e_min_pu=store["min_soc"],
        e_max_pu=store["max_soc"],
        e_initial=store["soc"] * store["capacity"],
        standing_loss=store["loss_per_hour"],
    )
    network.add(
        "Link",
        f"{name} in",
        bus0=bus,
        bus1=name,
        p_nom=store["max_charge"],
        efficiency=store["charge_efficiency"],
    )
    network.add(
        "Link",
        f"{name} out",
        bus0=name,
        bus1=bus,
        p_nom=store["max_discharge"] / out,
        efficiency=out,
        marginal_cost=store["energy_cost"] * out,
    )
