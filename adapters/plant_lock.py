"""Keeps a second Stoker on this computer from writing the same points, whatever its state folder."""

import hashlib
import socket
import sys

from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import is_written


def lock_name(plant: Plant) -> str | None:
    """The same for any two files that write the same places. None for one that writes nothing."""
    places = sorted(str(plant.place_of(point)) for point in plant.points if is_written(point))
    if not places or plant.control.mode == "shadow" or sys.platform != "linux":
        return None
    broker = plant.connections.mqtt
    return hashlib.sha256(repr((places, broker and (broker.host, broker.port))).encode()).hexdigest()


class PlantLock:
    """A name in Linux's abstract socket namespace: it needs no file, and ends with the process."""

    def __init__(self, plant: Plant) -> None:
        self.name = lock_name(plant)
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        try:
            if self.name:
                self._socket.bind(f"\0stoker-{self.name}")
        except OSError:
            self.close()
            raise InputError(
                f"another Stoker on this computer already controls {plant.site.name!r}: it writes the same "
                "points. Stop it first, or run this one with control.mode: shadow"
            ) from None

    def close(self) -> None:
        self._socket.close()
