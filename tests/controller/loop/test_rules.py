import pytest

from stoker.controller.loop.rules.policies import Rules, candidate_orders
from tests.support.bench import BATTERY, Bench, wired_plant

ON, OFF = {"engine.run": 1}, {"engine.run": 0}
PUMP = {"type": "heat_pump", "inputs": {"power": 100}, "outputs": {"heat": 450}}
FREE = {"min_up": "0s", "min_down": "0s"}


def ruled(policy, units=None, order=(), **wiring):
    return Bench(wired_plant(units, **{"headroom": 0} | wiring), rules=Rules(policy, order))


@pytest.mark.parametrize("dump", [False, True])
def test_heat_led_works_the_tank_between_30_and_90(dump):
    bench = ruled("heat-led", {"engine": FREE}, buses={"heat": {"dump": dump}})
    bench.expect(
        (0, {"tank.soc": 0.31}, OFF | {"boiler.setpoint": 0}),
        (1, {"tank.soc": 0.3}, {"engine.setpoint": 400}),
        (20, {"tank.soc": 0.89}, {"engine.setpoint": 400}),
        (1, {"tank.soc": 0.9}, OFF),
        (20, {"tank.soc": 0.6}, OFF),
    )
    assert bench.requests == []


def test_rules_keep_minimum_times_and_the_boiler_covers():
    ruled("heat-led").expect(
        (0, {"tank.soc": 0.2}, ON),
        (1, {"tank.soc": 0.92}, {"engine.setpoint": 200}),
        (118, {"tank.soc": 0.91}, ON),
        (1, {}, OFF),
        (1, {"tank.soc": 0.0}, OFF | {"boiler.setpoint": 400}),
    )


def test_heat_led_without_a_tank_follows_the_load():
    ruled("heat-led", {"tank": None, "engine": FREE}).expect(
        (0, {}, {"engine.setpoint": 320}),
        (3, {"heating.power": 700}, {"engine.setpoint": 400, "boiler.setpoint": 200}),
        (1, {"heating.power": 100}, OFF | {"boiler.setpoint": 100}),
    )


def test_power_led_follows_the_load_as_far_as_its_heat_can_go():
    ruled("power-led", {"engine": FREE}).expect(
        (0, {}, {"engine.setpoint": 300}),
        (1, {"load.power": 600}, {"engine.setpoint": 400}),
        (1, {"tank.soc": 1.0}, {"engine.setpoint": 320}),
        (20, {"tank.soc": 0.5, "load.power": 100}, OFF),
    )


def test_no_chp_never_runs_the_engine():
    ruled("no-chp", {"engine": {"must_run": True}}).expect(
        (0, {"tank.soc": 0.0}, OFF | {"boiler.setpoint": 400})
    )


@pytest.mark.parametrize(
    ("order", "wanted"),
    [(("pump", "engine"), OFF | {"pump.setpoint": 400}), (("engine", "pump"), ON | {"pump.setpoint": 0})],
)
def test_priority(order, wanted):
    ruled("priority", {"pump": PUMP, "tank": None}, order, more="pump.setpoint").expect(
        (0, {}, {}), (3, {}, wanted)
    )


def test_candidate_orders_differ_on_some_bus():
    chiller = {"type": "chiller", "inputs": {"power": 30}, "outputs": {"cold": 100}}
    orders = candidate_orders(wired_plant({"pump": PUMP, "chiller": chiller}))
    assert sorted(order.index("pump") < order.index("engine") for order in orders) == [False, True]
    assert len(set(candidate_orders(wired_plant({f"pump{n}": PUMP for n in range(5)})))) == 24


def test_the_cheaper_boiler_goes_first():
    old = {"type": "boiler", "inputs": {"gas": 2000}, "outputs": {"heat": 1000}}
    bench = ruled("no-chp", {"old": old, "tank": None}, more="old.setpoint")
    bench.expect((0, {"heating.power": 1300}, {"boiler.setpoint": 1000, "old.setpoint": 300}))


def test_a_cascade_does_not_flutter_and_starts_the_least_worn():
    pair = {"count": 2, "min_load": 0.2, "initial": [{"running_hours": 900}, {"running_hours": 100}]}
    points = "boiler_1.setpoint boiler_2.setpoint heating.power"
    ruled("no-chp", {"boiler": pair, "tank": None}, points=points).expect(
        (0, {}, {"boiler_1.setpoint": 0, "boiler_2.setpoint": 400}),
        (3, {"heating.power": 1100}, {"boiler_1.setpoint": 200}),
        (3, {}, {"boiler_2.setpoint": 900}),
        (20, {"heating.power": 980}, {"boiler_1.setpoint": 200}),
        (1, {"heating.power": 800}, {"boiler_1.setpoint": 0, "boiler_2.setpoint": 800}),
    )


def test_an_absorption_chillers_heat_is_served_too():
    units = {
        "absorber": {"type": "chiller", "inputs": {"heat": 200}, "outputs": {"cold": 140}},
        "air": {"type": "demand", "bus": "cold", "power": 70},
        "tank": None,
    }
    ruled("no-chp", units, more="absorber.setpoint").expect(
        (0, {}, {"absorber.setpoint": 70, "boiler.setpoint": 500})
    )


def test_a_battery_takes_the_sites_surplus_and_gives_it_back():
    units = {"battery": BATTERY, "roof": {"type": "source", "bus": "power", "power": 360}}
    ruled("no-chp", units, more="battery.setpoint battery.soc roof.power").expect(
        (0, {}, {"battery.setpoint": -60}), (1, {"roof.power": 260}, {"battery.setpoint": 40})
    )


def test_an_islands_generator_cycles_the_battery():
    generator = {"type": "converter", "outputs": {"power": [200, 400]}} | FREE
    units = {"grid": None, "engine": generator, "battery": BATTERY | {"max_discharge": 400}}
    ruled("heat-led", units, more="battery.setpoint battery.soc").expect(
        (0, {}, OFF | {"battery.setpoint": 300}),
        (1, {"battery.soc": 0.3}, ON),
        (3, {}, {"engine.setpoint": 400, "battery.setpoint": -100}),
        (20, {"battery.soc": 0.9}, OFF),
    )


def test_a_reserve_keeps_a_machine_running():
    plant = {"boiler": {"min_load": 0.1}, "engine": None}
    ruled("no-chp", plant, buses={"heat": {"reserve": 0.1}}).expect((0, {}, {"boiler.setpoint": 100}))
