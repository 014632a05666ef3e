"""What `stoker browse` prints: lines that can be pasted into a plant file."""

import json
import keyword
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from stoker.adapters.browse import Listing
from stoker.adapters.drivers.listing import MOST_ENTRIES, Entry
from stoker.controller.plant.expression import FUNCTIONS
from stoker.controller.plant.point import VALUE
from stoker.output import printable


def listing_json(listing: Listing) -> dict[str, Any]:
    signals = {name: {"keys": keys, "name": e.name, "about": e.about} for name, keys, e in _signals(listing)}
    return {"signals": signals, "complete": listing.is_whole}


def listing_text(listing: Listing, with_connection: bool) -> str:
    protocol, name, keys = listing.connection
    head = ["connections:", f"  {protocol}:", f"    {name}: {_flow(keys.model_dump(exclude_unset=True))}"]
    lines = [
        *(head if with_connection else ()),
        "signals:  # move a line to `points` under its point's name, or use it in an expression",
        *(f"  {signal}: {_flow(keys)}  # {_comment(entry)}" for signal, keys, entry in _signals(listing)),
        *([] if listing.is_whole else [f"# The list ends at the limit of {MOST_ENTRIES:,} entries."]),
    ]
    return "\n".join(lines)


def _signals(listing: Listing) -> Iterator[tuple[str, dict[str, str], Entry]]:
    """Each under a name that an expression can use."""
    taken = dict.fromkeys([VALUE, *FUNCTIONS, *keyword.kwlist], 1)
    for entry in listing.entries:
        plain = unicodedata.normalize("NFKD", entry.name.casefold().replace("/", "_"))
        stem = re.sub(r"[^a-z0-9]+", "_", plain.encode("ascii", "ignore").decode())[-60:].strip("_")
        name = stem = stem if stem.isidentifier() else f"signal_{stem}".rstrip("_")
        while name in taken:
            taken[stem] += 1
            name = f"{stem}_{taken[stem]}"
        taken[name] = 1
        yield name, {listing.connection.protocol: listing.connection.name} | entry.keys, entry


def _flow(keys: Mapping[str, object]) -> str:
    return "{" + ", ".join(f"{key}: {_scalar(value)}" for key, value in keys.items()) + "}"


def _scalar(value: object) -> str:
    """A device's text stays text: it is quoted, and cannot name a variable of the environment."""
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z]\w*", value, re.ASCII):
        return value if value.lower() not in ("true", "false", "null") else f'"{value}"'
    text = json.dumps(value, ensure_ascii=False).replace("${", "$${")
    return "".join(sign if sign.isprintable() else f"\\U{ord(sign):08x}" for sign in text)


def _comment(entry: Entry) -> str:
    return printable(" ".join(f"{entry.name[-200:]}: {entry.about}".split()))
