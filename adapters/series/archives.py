"""Packed files, opened only as far as the limits allow."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from stoker.adapters.series import limits
from stoker.controller.errors import InputError

SMALL = 10 * limits.MEGABYTE  # harmless however well it packs


def gunzip(data: bytes) -> bytes:
    most = _most_unpacked(len(data))
    with _unpacking(), gzip.open(io.BytesIO(data)) as packed:
        unpacked = packed.read(most + 1)
    _refuse_bomb(len(unpacked), most)
    return unpacked


def unzip(data: bytes) -> dict[str, bytes]:
    """No member is read past the size that it declares, so a false declaration is a damaged archive."""
    limits.refuse_past(limits.ARCHIVE_MEMBERS, data.count(b"PK\x01\x02"), "packed files")
    with _unpacking(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [one for one in archive.infolist() if not one.is_dir()]
        _refuse_bomb(sum(one.file_size for one in members), _most_unpacked(len(data)))
        if any(one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in members):
            raise InputError("is packed by an unusual method; unpack it first")
        return {one.filename: archive.open(one).read(one.file_size + 1) for one in members}


def _most_unpacked(packed_size: int) -> int:
    return min(limits.UNPACKED_BYTES, max(SMALL, limits.PACKING_RATIO * packed_size))


def _refuse_bomb(size: int, most: int) -> None:
    if size > most:
        raise InputError(
            f"unpacks to more than {most // limits.MEGABYTE} MB; the limit is "
            f"{limits.UNPACKED_BYTES // limits.MEGABYTE} MB, and {limits.PACKING_RATIO} times the packed size"
        )


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError):
        raise InputError("is damaged, cut short or locked with a password, and cannot be unpacked") from None
