import json
from contextlib import closing

import pytest
from sunspec2.device import Model

from stoker.adapters.plant_file import load_plant, read_document, validate
from stoker.adapters.plant_file.register_maps import BUNDLED, RegisterMap, bundled_maps
from stoker.adapters.probe import probe
from stoker.controller.errors import InputError
from tests.support.wiring import Registers, TcpServer, wired_document

MODELS = {
    "sunspec_controls": [123],
    "sunspec_inverter": [101, 102, 103],
    "sunspec_inverter_float": [111, 112, 113],
    "sunspec_meter": [201, 202, 203, 204],
    "sunspec_meter_float": [211, 212, 213, 214],
}
EACH_MODEL = [(name, number) for name, numbers in MODELS.items() for number in numbers]


@pytest.fixture
def load(tmp_path):
    def load(points, **device):
        document = wired_document(points, modbus={"plc": {"host": "127.0.0.1"} | device})
        (tmp_path / "plant.yaml").write_text(json.dumps(document, indent=1))
        return load_plant(tmp_path / "plant.yaml")

    return load


def entry(name, **keys):
    return {"modbus": "plc", "entry": name, **keys}


def read_model(load, name, model):
    """Every entry of the map, read from the registers that pysunspec2 makes of the model."""
    names = list(validate(read_document(BUNDLED / f"{name}.yaml"), RegisterMap).entries)
    data = model.get_mb()
    words = {40069 + n // 2: int.from_bytes(data[n : n + 2]) for n in range(0, len(data), 2)}
    with closing(TcpServer({1: Registers(holding=words)})) as server:
        plant = load(
            {f"series.{key}": entry(key) for key in names}, map=name, map_base=40069, **server.address()
        )
        return {key: probed.value for key, probed in zip(names, probe(plant), strict=True)}


def test_every_bundled_map_is_checked():
    assert bundled_maps() == list(MODELS)


@pytest.mark.parametrize(("name", "number"), EACH_MODEL)
def test_sunspec_maps_read_what_pysunspec2_wrote(load, name, number):
    model = Model(number)
    for place, point in enumerate(model.points.values()):
        kind = point.pdef["type"]
        if place > 1:
            point.value = (
                place % 5 - 2 if kind == "sunssf" else (-1 if kind.startswith("int") else 1) * (100 + place)
            )
    for key, value in read_model(load, name, model).items():
        kilo = 0.001 if model.points[key].pdef.get("units") in ("W", "Wh") else 1
        assert value == pytest.approx(model.points[key].cvalue * kilo), key


@pytest.mark.parametrize(("name", "number"), [(name, numbers[-1]) for name, numbers in MODELS.items()])
def test_what_a_sunspec_device_does_not_implement_is_unknown(load, name, number):
    model = Model(number)
    for point in model.points.values():
        if point.pdef["type"] == "sunssf":
            point.value = 0
    found = read_model(load, name, model)
    assert found.pop("ID") == number
    assert set(found.values()) == {None}


def test_a_map_of_ones_own_gives_the_keys_that_the_point_leaves_out(load, tmp_path):
    (tmp_path / "meter.yaml").write_text(
        "version: 1\nbase: 100\nentries:\n"
        "  kw: {table: input, address: 4, type: int32, scale: 0.1, max_age: 2min}"
    )
    point = load({"grid.power": entry("kw", scale=-0.1)}, map="meter.yaml").points["grid.power"]
    assert (point.table, point.address, point.type, point.scale, point.max_age) == (
        "input",
        104,
        "int32",
        -0.1,
        120,
    )


@pytest.mark.parametrize(
    ("point", "device", "words"),
    [
        (
            entry("W"),
            {"map": "sunspec_metre"},
            r"plant.yaml:\d+: connections.modbus.plc.map: .*'sunspec_meter'",
        ),
        (entry("TotWhImport"), {"map": "sunspec_meter"}, "grid.power.entry: .*did you mean 'TotWhImp'"),
        (entry("W"), {}, "'plc' has no 'map'"),
        (entry("W", modbus="pcl"), {"map": "sunspec_meter"}, "did you mean 'plc'"),
        (entry("ID"), {"map": "sunspec_controls"}, "needs 'map_base'"),
        (entry("W"), {"map": "sunspec_meter", "map_base": 65530}, "map_base: .*past the last address"),
        (entry("kw"), {"map": "bad.yaml"}, "bad.yaml:3: entries.kw.adress: .*did you mean 'address'"),
    ],
)
def test_mistakes_with_maps_are_named(load, tmp_path, point, device, words):
    (tmp_path / "bad.yaml").write_text("version: 1\nentries:\n  kw: {table: input, adress: 4}")
    with pytest.raises(InputError, match=words):
        load({"grid.power": point}, **device)
