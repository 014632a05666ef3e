"""How much of a file is read before it is refused."""

from stoker.controller.errors import InputError

MEGABYTE = 1_000_000

FILE_BYTES = 400 * MEGABYTE
JSON_BYTES = 100 * MEGABYTE
MARKUP_BYTES = 50 * MEGABYTE
UNPACKED_BYTES = 250 * MEGABYTE
PACKING_RATIO = 200  # real exports shrink 5 to 50 times
ARCHIVE_MEMBERS = 2000
LINE_BYTES = MEGABYTE
NESTING = 32
COLUMNS = 2000
CELLS = 50_000_000
TABLES = 500
SERIES = 10_000
XML_POINTS = 2_000_000


def refuse_past(limit: int, amount: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"has more than {limit:,} {what}, which is the limit")


def refuse_larger(limit: int, size: int, kind: str) -> None:
    if size > limit:
        raise InputError(f"is larger than {limit // MEGABYTE} MB, the limit for {kind}")
