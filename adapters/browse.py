"""Listing what one device offers. Only the address that is given is contacted, and nothing is written."""

import re
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, ValidationError

from stoker.adapters.drivers.base import Silent
from stoker.adapters.drivers.listing import Entry
from stoker.adapters.spelling import suggestion
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.protocols.bacnet import BacnetConnection
from stoker.controller.plant.protocols.opcua import OpcUaConnection

PROTOCOLS = ("opcua", "bacnet")


class NamedConnection(NamedTuple):
    """A connection, with its place under `connections`."""

    protocol: str
    name: str
    keys: BaseModel


class Listing(NamedTuple):
    """What a device offers. Unless `is_whole`, the list was cut at its limit."""

    connection: NamedConnection
    entries: list[Entry]
    is_whole: bool


def connection_at(address: str) -> NamedConnection:
    try:
        if match := re.fullmatch(r"bacnet://(?P<host>[^:/]+)(?::(?P<port>\d{1,5}))?/?", address):
            keys = {
                "host": match["host"],
                "port": int(match["port"] or BacnetConnection.model_fields["port"].default),
            }
            return NamedConnection("bacnet", "device", BacnetConnection.model_validate(keys))
        return NamedConnection("opcua", "server", OpcUaConnection(url=address))
    except ValidationError:
        cause = "expected opc.tcp://HOST:PORT or bacnet://HOST:PORT, with no password in it"
        raise InputError(f"DEVICE: {cause}; a connection's name needs --plant") from None


def connection_named(plant: Plant, name: str) -> NamedConnection:
    known = {n: (key, keys) for key in PROTOCOLS for n, keys in plant.connections.of_protocol(key).items()}
    if name not in known:
        cause = f"the plant has no OPC UA or BACnet connection of this name{suggestion(name, known)}"
        raise InputError(f"DEVICE: {cause}")
    return NamedConnection(known[name][0], name, known[name][1])


def browse(connection: NamedConnection, folder: Path) -> Listing:
    """Raises `ConnectionError` if the device cannot be listed."""
    module = import_module(f"stoker.adapters.{connection.protocol}.browse")
    try:
        return Listing(connection, *module.browse(connection.name, connection.keys, folder))
    except Silent as error:
        raise ConnectionError(str(error)) from None
