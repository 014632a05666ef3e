"""Turns any plant into one that reaches nothing but the demo's own servers."""

import socket
from contextlib import ExitStack

from pydantic import SecretStr, ValidationError

from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.services import WebConnection
from stoker.controller.plant.wiring import Connections, ModbusConnection, MqttConnection, is_written
from stoker.sim.autowire import LOOPBACK, autowire


def rewired(plant: Plant, broker_port: int, page: WebConnection | None = None) -> Plant:
    """In control, on loopback, with no database, webhook or feed. Its points stay, if any is written."""
    if not any(is_written(point) for point in plant.points):
        plant = autowire(plant)
    prefix = (plant.connections.mqtt or MqttConnection()).prefix
    connections = Connections(  # built anew, so that a kind of connection added later is left out too
        mqtt=MqttConnection(host=LOOPBACK, port=broker_port, prefix=prefix),
        web=page,
        modbus=_on_loopback(plant.connections.modbus),
    )
    series = {name: source for name, source in plant.series.items() if not source.feed}
    control = plant.control.model_copy(update={"mode": "auto"})
    return plant.model_copy(update={"connections": connections, "series": series, "control": control})


def page_for(plant: Plant, port: int | None, token: str | None) -> WebConnection:
    """On loopback. The options come before the plant file, whose port is given up if it is taken."""
    stated = plant.connections.web or WebConnection(port=0)
    if port is not None and not _is_free(port):
        raise InputError(f"--port: nothing more can listen on {LOOPBACK}:{port}")
    if port is None:
        port = stated.port if _is_free(stated.port) else 0
    try:
        secret = stated.token if token is None else SecretStr(token)
        return WebConnection(host=LOOPBACK, port=port, token=secret, users=stated.users)
    except ValidationError:
        raise InputError("--token: a token has only printable characters") from None


def _is_free(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def _on_loopback(devices: dict[str, ModbusConnection]) -> dict[str, ModbusConnection]:
    """Devices that shared a line share a port."""
    lines = list(dict.fromkeys(device.line for device in devices.values()))
    ports = dict(zip(lines, _free_ports(len(lines)), strict=True))
    return {
        name: ModbusConnection(
            host=LOOPBACK,
            port=ports[device.line],
            timeout="10s",  # here a late reply only means a busy computer
            **device.model_dump(include={"device_id", "max_gap", "write_multiple"}),
        )
        for name, device in devices.items()
    }


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in held]
