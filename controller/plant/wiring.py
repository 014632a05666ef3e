"""Connections, and the points that are read and written over them."""

from collections.abc import Mapping
from typing import Literal

from pydantic import SecretStr

from controller.plant.units.base import Unit
from controller.plant.values import Amount, Duration, Name, Number, Period, Section


class Tls(Section):
    ca: str | None = None
    cert: str | None = None
    key: str | None = None


class MqttConnection(Section):
    host: str = "127.0.0.1"
    port: int = 1883
    prefix: str = "stoker"
    username: str | None = None
    password: SecretStr | None = None
    tls: Tls | None = None


class InfluxConnection(Section):
    url: str
    org: str = ""
    bucket: str
    token: SecretStr | None = None


class WebConnection(Section):
    host: str = "127.0.0.1"
    port: int = 8080
    token: SecretStr | None = None


class ModbusConnection(Section):
    host: str | None = None
    port: int = 502
    serial: str | None = None
    baudrate: int = 9600
    parity: Literal["N", "E", "O"] = "N"
    device_id: int = 1
    timeout: Period = 1.0


class Connections(Section):
    mqtt: MqttConnection | None = None
    influxdb: InfluxConnection | None = None
    web: WebConnection | None = None
    modbus: dict[Name, ModbusConnection] = {}


class Point(Section):
    modbus: Name | None = None
    table: Literal["coil", "discrete", "input", "holding"] | None = None
    address: int | None = None
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = "uint16"
    bit: int | None = None
    word_order: Literal["big", "little"] = "big"
    byte_order: Literal["big", "little"] = "big"
    mqtt: str | None = None
    field: str | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    invalid: tuple[float, ...] = ()
    range: tuple[Number, Number] | None = None
    max_age: Period | None = None
    safe: Number | None = None
    deadband: Amount = 0.0
    min_interval: Duration = 0.0


def check_points(points: Mapping[str, Point], connections: Connections, machines: Mapping[str, Unit]) -> None:
    """Raise a `Mistake`, with a path from the top of the file, for a point that cannot work."""
