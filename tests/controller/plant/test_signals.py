"""What `stoker check` refuses in signals, expressions, targets, nodes and objects."""

import json
import random
import re

import pytest

from stoker.adapters.plant_file import parse_plant
from stoker.controller.errors import InputError
from stoker.controller.plant.expression import Undefined, parse_expression
from tests.support.bench import BATTERY
from tests.support.wiring import at, wired_document

CONNECTIONS = {
    "modbus": {"plc": {"host": "127.0.0.1"}, "ours": {"role": "server", "port": 5020}},
    "opcua": {"scada": {"url": "opc.tcp://127.0.0.1"}},
    "bacnet": {"bms": {"host": "127.0.0.1"}},
}
SIGNALS = {"flow": at("input", 0)}


def load(points, signals=SIGNALS, **connections):
    document = wired_document(points, units={"battery": BATTERY}, **CONNECTIONS | connections)
    return parse_plant(json.dumps(document | {"signals": signals}, indent=1))


def complaint(*arguments, **connections):
    with pytest.raises(InputError) as error:
        load(*arguments, **connections)
    return str(error.value)


def order(**keys):
    return at("holding", 0, **{"safe": 0} | keys)


def node(text="i=1", **keys):
    return {"opcua": "scada", "node": text, **keys}


def bacnet(text, **keys):
    return {"bacnet": "bms", "object": text, **keys}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.163 * a * (b - 1) / 2", 2.326),
        ("b - a - 1 + -a ** 2", -4),
        ("1 if a < b <= 3 and not a == b else 2", 1),
        ("max(0, a - b, -5) + min(a, b) + abs(-a) + round(2.6) + sqrt(4) + 7 % b", 10),
        ("bit(0x06, 0) + 10 * bit(6, a) + (0 or b)", 11),
        ("+".join(["a"] * 400), 800),
    ],
)
def test_arithmetic(text, value):
    assert parse_expression(text).value({"a": 2.0, "b": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize("text", ["1 / (a - 2)", "sqrt(-a)", "9 ** 9 ** 9 ** a", "(-a) ** 0.5", "bit(a, -1)"])
def test_what_has_no_value(text):
    with pytest.raises(Undefined):
        parse_expression(text).value({"a": 2.0})


def test_bounds_hold_every_result():
    chance = random.Random(1)
    forms = [
        "({} + {})",
        "({} - {})",
        "({} * {})",
        "({} / {})",
        "({} % {})",
        "({} ** 2)",
        "({} ** -1)",
        "abs({})",
    ]
    forms += ["min({}, {})", "round({})", "sqrt({})", "({} if {} else {})", "({} < {})", "({} == {})"]
    forms += ["({} != {})", "({} and {})", "({} or {})", "(not {})", "bit({}, 1)"]

    def term(depth):
        if not depth:
            return chance.choice(["value", "value", "0", "1", "-3", "2.5"])
        return chance.choice(forms).format(*(term(chance.randrange(depth)) for _ in range(3)))

    for text in (term(3) for _ in range(1000)):
        low = chance.randint(-6, 5)
        high = low + chance.randint(0, 6)
        least, most = parse_expression(text).bounds((low, high))
        for value in (low, high, round((low + high) / 2), chance.uniform(low, high)):
            try:
                assert least - 1e-9 <= parse_expression(text).value({"value": value}) <= most + 1e-9, text
            except Undefined:
                continue


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 * flwo", "unknown signal 'flwo'; did you mean 'flow'"),
        ("value", "unknown signal 'value'"),
        ("flow *", "not valid arithmetic"),
        ("1,163 * flow", "write a decimal with a point"),
        ("flow ^ 2", "no use for '^'"),
        ("engine.output", "list that reading under 'signals'"),
        ("__import__('os')", "no use for"),
        ("exit(1)", "unknown function 'exit'"),
        ("abs(flow, 2)", "abs() takes 1"),
        ("(x for x in flow)", "may hold only"),
        ("1e999", "may hold only"),
        ("flow + " * 200 + "1", "limit of 1,000 characters"),
        ("-" * 990 + "flow", "limit of 20 levels"),
        ("(" * 400 + "1" + ")" * 400, "limit of 20 levels"),
    ],
)
def test_a_bad_expression_is_refused_with_its_line_and_cause(text, words):
    message = complaint({"heating.power": {"expression": text}})
    assert re.match(r"plant:\d+: points.heating.power.expression: ", message) and words in message


@pytest.mark.parametrize(
    ("name", "point", "words"),
    [
        ("battery.setpoint", order(expression="value"), "set to -100, for which the expression gives -100"),
        ("battery.setpoint", order(expression="abs(value)", scale=0.001), "carries only 0 to 65.535"),
        ("engine.setpoint", order(expression="70000 * (250.1 < value < 250.2)"), "gives 70000"),
        ("engine.setpoint", order(expression="abs(1 / (value - 123.456))"), "carries only"),
        ("engine.setpoint", order(expression="abs(value)", safe=-1), "may be set to -1"),
        ("engine.setpoint", order(values={0: 0, 400: 1}), "'values' has no entry"),
        ("roof.setpoint", order(expression="value / 50"), "needs a 'range'"),
        ("engine.setpoint", order(expression="value * flow"), "may use only 'value'"),
        ("engine.setpoint", {"expression": "value", "safe": 0}, "needs a connection"),
        ("engine.setpoint", order(counter=True), "belongs to a read point"),
        ("engine.setpoint", order(safe="release"), "Modbus cannot release"),
        ("engine.setpoint", order(safe="relase"), "or the word 'release'"),
        ("engine.run", order(values={1: 5}), "'values' has no entry"),
        ("engine.run", order(values={1: "ON", 0: 0}), "that Modbus can carry"),
        ("engine.run", order(values={1: 70000, 0: 0}), "70000 does not fit"),
        ("engine.run", order(values={1: 1, 0: 0}, scale=2), "cannot be combined with 'values'"),
        ("engine.run", order(pulse="1s", refresh="5s"), "cannot be combined with 'pulse'"),
        ("engine.run", [], "needs at least 1"),
        ("engine.run", [order(), at("coil", 0)], "engine.run[2]: a written point needs 'safe'"),
        (
            "engine.run",
            [order(), order(adress=1)],
            "engine.run[2].adress: unknown key; did you mean 'address'",
        ),
        ("engine.run", [order(), order()], "would overwrite 'engine.run[1]'"),
        ("heartbeat", at("holding", 0, expression="3 * value"), "set to 21846, for which"),
        ("engine.reset", at("coil", 0), "needs 'pulse'"),
        ("heartbeat", [at("coil", 0), node(data_type="Byte")], "heartbeat[2]: may be set to 32767"),
        ("engine.running", [at("coil", 0), at("coil", 1)], "only a written point takes a list"),
        ("engine.running", at("input", 0, values={"esle": 0}), "expected one, or 'else'"),
        ("engine.running", at("input", 0, values={4: "ON"}), "from raw to a number"),
        ("engine.running", at("input", 0, values={"4": 1, "0x4": 0}), "is the same as '4'"),
        ("engine.running", at("input", 0, refresh="5s"), "this one is read"),
        ("tank.soc", at("input", 0, counter=True), "gives a power in kW"),
        ("tank.soc", at("input", 0, expression="flow"), "does not use 'value'"),
        ("tank.soc", at("input", 0, "ours"), "cannot be written by the client"),
        ("tank.soc", node("Supply"), "tank.soc.node: is not a node id"),
        ("tank.soc", node("ns=70000;i=1"), "is not a node id"),
        ("tank.soc", node(opcua="sacda"), "unknown OPC UA connection 'sacda'; did you mean 'scada'"),
        ("tank.soc", node(table="input"), "belongs to a Modbus point, and this one is on OPC UA"),
        ("tank.soc", bacnet("analog-inptu:1"), "did you mean 'analog-input'"),
        ("tank.soc", bacnet("analog-input:4194303"), "an instance up to 4194302"),
        ("engine.run", bacnet("binary-input:1", safe=0), "cannot be written"),
        ("engine.run", bacnet("binary-value:1", safe=0, priority=1), "reserved for life safety"),
        ("engine.run", bacnet("multi-state-value:1", safe="release"), "carries only 1 to"),
    ],
)
def test_a_point_that_cannot_work_is_named(name, point, words):
    message = complaint({name: point})
    assert f"points.{name}" in message and words in message


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        ({"a": {"expression": "b"}, "b": {"expression": "a"}}, "depends on itself"),
        ({"return": at("input", 0)}, "signals.return: a signal's name"),
        ({"value": at("input", 0)}, "already has a meaning"),
        ({"a": at("input", 0, safe=0)}, "signals.a.safe"),
    ],
)
def test_a_signal_that_cannot_work_is_named(signals, words):
    assert words in complaint({}, signals)


@pytest.mark.parametrize(
    ("connections", "words"),
    [
        ({"opcua": {"s": {"url": "opc.tcp://me:hunter2@127.0.0.1"}}}, "no password in it"),
        ({"opcua": {"s": {"url": "opc.tcp://127.0.0.1", "trust": ["a.der"]}}}, "needs 'cert' and 'key'"),
        ({"bacnet": {"b": {"host": "127.0.0.1", "network": 5}}}, "both 'network' and 'mac'"),
        ({"modbus": {"a": {"role": "server", "pause": "1s"}}}, "no meaning for a server"),
        ({"modbus": {"a": {"host": "h"}, "b": {"host": "h", "framing": "rtu"}}}, "same host and port"),
    ],
)
def test_a_connection_that_cannot_work_is_named(connections, words):
    message = complaint({}, {}, **connections)
    assert words in message and "hunter2" not in message


def test_a_client_must_not_write_where_it_reads_an_order():
    assert "would overwrite" in complaint(
        {"engine.run": order(device="ours"), "tank.soc": at("holding", 0, "ours")}
    )


@pytest.mark.parametrize(
    "text", ["abs(value)", "value if value > 0 else 0", "-value * (value < 0)", "value % 7"]
)
def test_an_expression_that_fits_is_proven_to(text):
    assert load({"battery.setpoint": order(expression=text)}).points


@pytest.mark.parametrize(
    ("point", "safe"),
    [
        (order(safe=1), 1),
        (order(safe=1, values={1: 7, 0: 3}), 1),
        (order(safe=0, expression="not value"), 1),
        ([order(expression="not value"), at("coil", 0, safe=0)], None),
        (bacnet("BV1", safe="release"), None),
    ],
)
def test_the_loop_learns_which_order_a_hand_back_equals(point, safe):
    assert load({"engine.run": point}).points["engine.run"].safe == safe
