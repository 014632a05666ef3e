"""How far each unit is from its setpoint, where its bus gives it no reason to be."""

from collections.abc import Mapping

from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.orders import Order
from stoker.controller.loop.supervision.run_feedback import IDLE_SHARE
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.state import UnitState
from stoker.controller.plant.units.store import Store

TOLERANCE = 0.1  # of full load
NEAR_THE_END = 0.3  # of a store's range: a shortfall here is taken to come from its level
LEAST_SIZE = 10.0  # kW, so that a meter's offset at night is no excess


def converter_deviates(topology: Topology, name: str, order: Order, output: float | None, seen: bool) -> bool:
    full, expected = topology.full_load[name], order.expected
    if expected is None:
        return False
    is_low = output is not None and output < order.need - TOLERANCE * full
    if name in topology.on_thermostat:
        is_needed = expected.is_missed or (expected.has_room and topology.converters[name].type != "boiler")
        return is_needed and (is_low if seen else order.need > 2 * IDLE_SHARE * full)
    if output is None or "setpoint" not in topology.written[name]:
        return False
    is_too_weak = expected.has_room and is_low and output < least_useful_output(topology, name)
    return is_too_weak or (
        output > max(order.need, order.setpoint or 0.0) + TOLERANCE * full and not expected.may_exceed
    )


def least_useful_output(topology: Topology, name: str) -> float:
    """kW. A machine that gives this much is derated if it falls short. One that gives less has failed."""
    low, full = topology.converters[name].setpoint_range()
    return max(min(0.95 * low, full / 2), TOLERANCE * full)


def is_derated_instead(store: Store, soc: float, setpoint: float, power: float, full: float) -> bool:
    """Whether a battery gives part of what is asked, or stops short of the end of its range."""
    given, share = (
        power if setpoint > 0 else -power,
        (soc - store.min_soc) / max(store.max_soc - store.min_soc, 1e-9),
    )
    is_near_the_end = (1 - share if setpoint > 0 else share) > 1 - NEAR_THE_END
    return (-IDLE_SHARE if is_near_the_end else IDLE_SHARE) * full <= given < abs(setpoint)


def source_excess(name: str, order: Order, measured: Measurements, step: CurrentStep) -> float:
    """As a share of its full power. Too little is no fault: that cannot be told from a cloud."""
    power = measured.values.get(f"{name}.power")
    if power is None or order.setpoint is None or power <= order.setpoint:
        return 0.0
    return (power - order.setpoint) / max(float(step.profiles[name]["power"].max()), power, LEAST_SIZE)


def unit_error(
    topology: Topology, name: str, state: UnitState, orders: Mapping[str, Order], measured: Measurements
) -> float:
    """The unit's own `deviation` as a share of its full power, less what an island or a thermostat
    explains."""
    unit, setpoint, bus = topology.plant.machines[name], orders[name].setpoint, topology.bus_of(name)
    if setpoint is None:
        return 0.0
    readings = measured.of(name, unit.readable_points())
    error, full = unit.deviation(state, setpoint, readings), topology.full_load[name]
    if not error or name not in topology.stores:
        return error and error / full
    if bus not in topology.thermal:
        store = topology.stores[name]
        if is_derated_instead(store, store.present_soc(state), setpoint, readings["power"], full):
            return 0.0
        return error / full * any(map(measured.is_connected, topology.grids_on[bus]))
    error -= _headroom(topology, orders, bus)
    if abs(readings["power"]) <= IDLE_SHARE * abs(setpoint):
        return float(error > IDLE_SHARE * full)  # its valve is shut
    is_metered = all(f"{demand}.power" in measured.values for demand in topology.demands_on[bus])
    return max(error, 0.0) / full * is_metered


def _headroom(topology: Topology, orders: Mapping[str, Order], bus: str) -> float:
    """kW that thermostats may give beyond what is needed of them, and that a tank then takes up."""
    heaters = (orders[name] for name in topology.on_thermostat & orders.keys() if bus in topology.gives[name])
    return sum(max((order.setpoint or 0.0) - order.need, 0.0) for order in heaters)
