"""Lists the objects of one BACnet device. It writes nothing, and sends no broadcast."""

from contextlib import closing
from pathlib import Path

from stoker.adapters.bacnet import services
from stoker.adapters.bacnet.driver import sample_of
from stoker.adapters.bacnet.link import Link
from stoker.adapters.bacnet.reader import Reader
from stoker.adapters.bacnet.services import Declined, Property
from stoker.adapters.drivers.base import Silent
from stoker.adapters.drivers.listing import MOST_ENTRIES, Entry
from stoker.controller.plant.point import shown
from stoker.controller.plant.protocols.bacnet import OBJECT_TYPES, BacnetConnection

IDENTIFIER, OBJECT_LIST = map(services.property_number, ("object-identifier", "object-list"))
DESCRIBING = ("object-name", "present-value", "status-flags", "units", "relinquish-default")


def browse(name: str, connection: BacnetConnection, folder: Path) -> tuple[list[Entry], bool]:
    """The entries, and whether they are all. Raises `Silent`."""
    with closing(Link(connection)) as link:
        reader = Reader(link, connection)
        try:
            objects, count = _objects(reader, link, connection)
            usable = [
                number for number in objects if services.object_text(number).split(":")[0] in OBJECT_TYPES
            ]
            return [_entry(reader, number) for number in usable], count <= MOST_ENTRIES
        except (ValueError, IndexError) as error:
            raise Silent(f"the reply could not be understood ({error})") from None


def _objects(reader: Reader, link: Link, connection: BacnetConnection) -> tuple[list[int], int]:
    """Element by element, since the whole list would need segmentation."""
    device = reader.read_one(Property(reader.device, IDENTIFIER))
    try:
        device = device if isinstance(device, int) else link.who_is(connection)
    except Silent:
        raise Silent("the device does not tell its number; give that as 'instance' in a plant file") from None
    count = reader.read_one(Property(device, OBJECT_LIST, 0))
    if not isinstance(count, int):
        raise Silent(f"its list of objects cannot be read: {count!s}")
    elements = [Property(device, OBJECT_LIST, n + 1) for n in range(min(count, MOST_ENTRIES))]
    return [number for _, number in reader.read(elements) if isinstance(number, int)], count


def _entry(reader: Reader, number: int) -> Entry:
    wanted = [Property(number, services.property_number(name)) for name in DESCRIBING]
    name, value, flags, unit, default = (value for _, value in reader.read(wanted))
    sample, text = sample_of(value, flags, 0.0), services.object_text(number)
    about = sample.problem or shown(sample.raw) + (
        f" {services.unit_name(unit)}" if isinstance(unit, int) else ""
    )
    is_commandable = default is not None and not isinstance(default, Declined)
    return Entry(
        name if isinstance(name, str) else text, {"object": text}, about + ", commandable" * is_commandable
    )
