"""What `stoker browse` finds on a device. Each protocol that can be listed has a module `browse`."""

from typing import NamedTuple

MOST_ENTRIES = 20_000


class Entry(NamedTuple):
    """One value that a device offers. `keys` wire it; `name` and `about` are in the device's words."""

    name: str
    keys: dict[str, str]
    about: str
