"""Turns any plant into one that reaches nothing but the demo's own servers."""

import socket
from contextlib import ExitStack
from typing import Any

from pydantic import SecretStr, ValidationError

from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.services import WebConnection
from stoker.controller.plant.wiring import Connections, MqttConnection, is_written
from stoker.sim.autowire import LOOPBACK, autowire

PATIENCE = "10s"  # in the demo a late reply only means a busy computer


def rewired(plant: Plant, broker_port: int, page: WebConnection | None = None) -> Plant:
    """In control, on loopback, with no database, webhook or feed. Its points stay, if any is written."""
    if not any(is_written(point) for point in plant.points):
        plant = autowire(plant)
    prefix = (plant.connections.mqtt or MqttConnection()).prefix
    connections = Connections(  # built anew, so that a kind of connection added later is left out too
        mqtt=MqttConnection(host=LOOPBACK, port=broker_port, prefix=prefix),
        web=page,
        **_on_loopback(plant.connections),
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


def _on_loopback(stated: Connections) -> dict[str, Any]:
    """Each protocol's devices, without logins or quirks. Those that shared an address share a port."""
    lines = [device.line for key in ("modbus", "bacnet") for device in stated.of_protocol(key).values()]
    lines = list(dict.fromkeys([*lines, *(server.url for server in stated.opcua.values())]))
    ports = dict(zip(lines, _free_ports(len(lines)), strict=True))

    def moved(device: Any, *kept: str) -> dict[str, Any]:
        keys = {key: getattr(device, key) for key in kept}
        return keys | {"host": LOOPBACK, "port": ports[device.line], "timeout": PATIENCE}

    modbus_keys = ("role", "device_id", "max_gap", "write_multiple")
    return {
        "modbus": {name: moved(device, *modbus_keys) for name, device in stated.modbus.items()},
        "bacnet": {name: moved(device, "network", "mac") for name, device in stated.bacnet.items()},
        "opcua": {
            name: {"url": f"opc.tcp://{LOOPBACK}:{ports[server.url]}", "timeout": PATIENCE}
            for name, server in stated.opcua.items()
        },
    }


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in held]
