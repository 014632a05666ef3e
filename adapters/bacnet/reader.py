"""Reads many properties of one device in as few requests as it can handle."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from stoker.adapters.bacnet import services
from stoker.adapters.bacnet.link import Link
from stoker.adapters.bacnet.services import Declined, Property, Value
from stoker.adapters.drivers.base import Silent
from stoker.controller.plant.protocols.bacnet import BacnetConnection

ANY_INSTANCE = 4194303  # whichever device receives the request; not all of them know this
LONGEST_APDU = services.property_number("max-apdu-length-accepted")
SMALL_APDU, LARGE_APDU = 480, 1476  # bytes: what MS/TP and BACnet/IP carry
PROPERTY_BYTES = 14  # in a reply, with its share of the object's identifier


class Reader:
    """Its requests fit MS/TP until the device says that it takes more. One that is declined is halved."""

    def __init__(self, link: Link, connection: BacnetConnection) -> None:
        self._link, self._connection = link, connection
        self._group = _group_size(SMALL_APDU)
        self._has_asked_size = connection.network is not None
        instance = ANY_INSTANCE if connection.instance is None else connection.instance
        self.device = services.object_number(f"device:{instance}")

    def read(
        self, wanted: Sequence[Property], between_requests: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[Property, Value]]:
        """Yields what it has before it raises `Silent`."""
        done = 0
        while done < len(wanted):
            between_requests()
            part = tuple(wanted[done : done + self._group])
            if (values := self._read_group(part)) is not None:
                yield from ((one, values[one] if one in values else self.read_one(one)) for one in part)
                done += len(part)
            if not self._has_asked_size and done < len(wanted):
                self._ask_size()

    def read_one(self, wanted: Property) -> Value:
        try:
            reply = self._link.request(
                self._connection, services.READ_PROPERTY, services.read_request(wanted)
            )
        except Declined as error:
            return error.with_traceback(None)
        return services.read_result(reply, wanted)

    def _read_group(self, part: tuple[Property, ...]) -> dict[Property, Value] | None:
        """None if the group was too large. What the result lacks must be read singly."""
        if len(part) == 1:
            return {}
        try:
            request = services.read_multiple_request(part)
            return services.read_multiple_result(
                self._link.request(self._connection, services.READ_PROPERTY_MULTIPLE, request)
            )
        except Declined as error:
            if not error.whole_request:  # some devices fail the group for one unknown object
                return {}
            self._group = 1 if error.reason == "unrecognized-service" else len(part) // 2
            self._has_asked_size = True
            return None

    def _ask_size(self) -> None:
        self._has_asked_size = True
        with suppress(Silent):
            if isinstance(size := self.read_one(Property(self.device, LONGEST_APDU)), int):
                self._group = _group_size(min(size, LARGE_APDU))


def _group_size(apdu_bytes: int) -> int:
    return max((apdu_bytes - 8) // PROPERTY_BYTES // 2 * 2, 1)
