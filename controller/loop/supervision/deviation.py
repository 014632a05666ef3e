"""How far a store or a source is from its orders, as a share of its full power. It takes a `power` point."""

from collections.abc import Mapping

from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.orders import Order
from stoker.controller.loop.supervision.units import IDLE_SHARE
from stoker.controller.loop.topology import Topology

NEARLY = 0.05  # of the capacity: this near a limit, a store may hold back
LEAST_SIZE = 10.0  # kW, so that a meter's offset at night is no excess


def source_excess(
    topology: Topology,
    measurements: Measurements,
    orders: Mapping[str, Order],
    name: str,
    present: CurrentStep,
) -> float:
    """Too little is no fault: that cannot be told from a cloud."""
    order, power = orders.get(name), measurements.values.get(f"{name}.power")
    if power is None or order is None or order.setpoint is None or name not in topology.written:
        return 0.0
    if power <= order.setpoint:
        return 0.0
    return (power - order.setpoint) / max(float(present.profiles[name]["power"].max()), power, LEAST_SIZE)


def store_error(
    topology: Topology, measurements: Measurements, orders: Mapping[str, Order], name: str, soc: float
) -> float:
    """None is counted where it may be right to depart: on an island, nearly full or empty, or tapering."""
    store, order, power = topology.stores[name], orders.get(name), measurements.values.get(f"{name}.power")
    if power is None or order is None or not order.setpoint or name not in topology.written:
        return 0.0
    if soc <= store.min_soc + NEARLY if order.setpoint > 0 else soc >= store.max_soc - NEARLY:
        return 0.0
    charge, discharge = store.power_limits(soc)
    low, high = sorted((order.setpoint, min(max(order.setpoint, -charge), discharge)))
    full, error = store.max_discharge or store.capacity, max(low - power, power - high, 0.0)
    if store.bus not in topology.thermal:
        is_tied = any(
            measurements.latest.get(f"{grid}.connected", 1.0) for grid in topology.grids_on[store.bus]
        )
        return error / full * is_tied
    if abs(power) <= IDLE_SHARE * abs(order.setpoint):
        return 1.0 if error > IDLE_SHARE * full + _headroom(topology, orders, store.bus) else 0.0  # shut
    is_metered = all(f"{demand}.power" in measurements.values for demand in topology.demands_on[store.bus])
    return max(error - _headroom(topology, orders, store.bus), 0.0) / full * is_metered


def _headroom(topology: Topology, orders: Mapping[str, Order], bus: str) -> float:
    """kW that thermostats may give beyond what is needed of them, and that a tank then takes up."""
    heaters = (orders[name] for name in topology.on_thermostat & orders.keys() if bus in topology.gives[name])
    return sum(max((order.setpoint or 0.0) - order.need, 0.0) for order in heaters)
