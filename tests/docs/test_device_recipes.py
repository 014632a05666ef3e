"""Each recipe of docs/connect/device-recipes.md, under the control loop, on a simulated device."""

import re
from contextlib import ExitStack, closing

import pytest
from bacpypes3.primitivedata import Real
from ruamel.yaml import YAML

from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import HOUR
from tests.support.bench import BATTERY, UNITS
from tests.support.command import CHECKOUT
from tests.support.field_devices import BacnetDevice
from tests.support.plants import BUSES, MONDAY
from tests.support.servers import PATIENCE
from tests.support.wired_loop import WiredLoop
from tests.support.wiring import Registers, TcpServer

PAGE = (CHECKOUT / "docs/connect/device-recipes.md").read_text(encoding="utf-8")
HEAT_PUMP = {"type": "heat_pump", "inputs": {"power": 30}, "outputs": {"heat": 100}}


@pytest.fixture
def recipe():
    """Starts the loop on the recipe under this heading. `devices` are Modbus ones by id, or a BACnet one."""
    with ExitStack() as stack:

        def start(heading, devices, act, units=None, **options):
            text = re.search(rf"(?s)## [^\n]*{heading}.*?```yaml\n(.*?)```", PAGE)[1]
            server = stack.enter_context(
                closing(TcpServer(devices) if isinstance(devices, dict) else devices)
            )
            keys = YAML(typ="safe").load(re.sub(r"port: \d+", f"port: {server.port}, timeout: 20s", text))
            keys |= {
                "version": 1,
                "control": {"mode": "auto", "horizon": "2h", "poll": "5s"},
                "buses": {name: {"carrier": carrier} for name, carrier in BUSES.items()},
                "units": YAML(typ="safe").load(UNITS) | (units or {}),
            }
            return stack.enter_context(WiredLoop(Plant.model_validate(keys), act, **options))

        yield start


class Genset(Registers):
    def __init__(self):
        super().__init__(input={0: 1, 1: 0}, holding={0: 0, 1: 0, 2: 0})
        self.words = []

    def answer(self, pdu):
        reply = super().answer(pdu)
        word = self.tables["holding"][0]
        self.words += [word] * (self.words[-1:] != [word])
        if word & 4 and self.tables["input"][0] == 9:
            self.tables["input"][0] = 1
        return reply

    def act(self, _now):
        state, wanted = self.tables["input"][0], self.tables["holding"][0] & 3 == 3
        state = ({1: 2, 2: 3, 3: 4} if wanted else {2: 1, 3: 1, 4: 5, 5: 1}).get(state, state)
        self.tables["input"] |= {0: state, 1: 4 * self.tables["holding"][1] * (state == 4)}


def test_an_engine_with_a_state_number_is_started_reset_and_handed_back(recipe):
    genset = Genset()
    loop = recipe("engine controller", {1: genset}, genset.act, plan={"engine": 300})
    loop.polls(6)
    assert (genset.tables["input"], loop.causes()) == ({0: 4, 1: 300}, "")
    genset.tables["input"][0] = 9
    loop.polls(2)
    assert "engine" in loop.causes()
    assert loop.send("engine", "reset")["accepted"]
    loop.polls()
    loop.io.finish_pulses(PATIENCE)
    loop.polls(6)
    assert genset.tables["input"][0] == 1
    loop.send("mode", "safe")
    loop.polls(2)
    # Remote and run change together; the trip leaves remote alone; then the pulse; then its own controls.
    assert [word for word in genset.words if word != 1] == [0, 3, 5, 0]


def test_an_sg_ready_heat_pump_is_recommended_blocked_and_left_normal(recipe):
    relays = Registers(coil={0: 0, 1: 0}, discrete={0: 0})
    coils = relays.tables["coil"]

    def act(_now):
        relays.tables["discrete"][0] = coils[1]

    loop = recipe("SG-Ready", {1: relays}, act, {"heat_pump": HEAT_PUMP}, plan={"heat_pump": 100})
    loop.polls(4)
    assert (coils, loop.causes()) == ({0: 0, 1: 1}, "")
    loop.send("heat_pump", "off")
    loop.send("mode", "safe")
    loop.polls(2)
    assert coils == {0: 1, 1: 0}  # an operator's off outlasts the hand-back
    loop.send("heat_pump", "auto")
    loop.polls(2)
    assert coils == {0: 0, 1: 0}


def test_two_heat_meters_give_one_load_through_a_wrap_and_a_glitch(recipe):
    hall, annex = Registers(), Registers(input={0: 500, 1: 700, 2: 500})

    def act(now):
        tenths = 0 if now == MONDAY + 150 else round(2**32 - 100 + 3600 * (now - MONDAY) / HOUR) % 2**32
        hall.tables["input"] |= dict(enumerate(divmod(tenths, 2**16)))

    loop = recipe("heat meter", {1: hall, 2: annex}, act, plan={})
    loop.polls(4)
    for _ in range(36):
        loop.polls()
        assert loop.controller.measured["heating.power"] == pytest.approx(360 + 116.3)
    assert loop.causes() == ""
    annex.tables["input"][2] = 0x7FFF  # a broken sensor
    loop.polls(14)
    assert "heating.power" not in loop.controller.measured
    assert "signal 'back': 3276.7 is outside its range" in loop.causes()


class Inverter(Registers):
    """Drops an order after 8 s, while its registers still read back."""

    def __init__(self):
        super().__init__(input={0: 500, 1: 0, 2: 0}, holding={30: 0, 31: 0})
        self._now = self._ordered = self._seen = 0

    def act(self, now):
        sizes = sum(address == 30 for _, address, _ in self.writes)
        self._ordered, self._now, self._seen = self._now if sizes > self._seen else self._ordered, now, sizes
        size, direction = self.tables["holding"].values() if now - self._ordered <= 8 else (0, 0)
        self.tables["input"] |= {0: 500 + len(self.requests) % 7, 1: size * bool(direction), 2: direction}


def test_a_battery_with_a_direction_register_keeps_its_order_until_it_is_handed_back(recipe):
    inverter = Inverter()
    loop = recipe("battery inverter", {1: inverter}, inverter.act, {"battery": BATTERY}, plan={})
    for kw in (-40.5, 60):
        loop.send("battery", {"setpoint": kw, "for": "1h"})
        loop.polls(2)
        for _ in range(8):
            loop.polls()
            assert loop.controller.measured["battery.power"] == pytest.approx(kw)
    assert [value for _, address, value in inverter.writes if address == 31] == [1, 2]
    assert loop.causes() == ""
    loop.send("mode", "safe")
    loop.polls(2)
    writes = len(inverter.writes)
    loop.polls(4)
    assert (inverter.tables["holding"], len(inverter.writes)) == ({30: 0, 31: 0}, writes)


def test_a_boiler_behind_bacnet_is_commanded_and_given_back_to_the_building(recipe):
    bms = BacnetDevice()
    bms.add("multi-state-value:1", 1)
    bms.add("binary-input:1", 0)
    for name in ("binary-value:1", "analog-value:1", "analog-value:2"):
        bms.add(name, 0, commandable=True)
    bms.command("analog-value:1", Real(70), 16)

    def act(_now):
        bms.set("multi-state-value:1", presentValue=3 if bms.objects["binary-value:1"].presentValue else 1)

    loop = recipe("BACnet controller", bms, act, plan={"boiler": 400})
    loop.polls(4)
    assert (bms.priorities("binary-value:1"), bms.priorities("analog-value:1")) == ({12: 1}, {12: 40, 16: 70})
    assert (loop.controller.measured["boiler.running"], loop.causes()) == (1, "")
    loop.send("mode", "safe")
    loop.polls(3)
    assert (bms.priorities("binary-value:1"), bms.priorities("analog-value:1")) == ({}, {16: 70})
