"""A site's state as one ZIP file, made while the daemon runs, and restored whole or not at all."""

import hashlib
import json
import os
import re
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from stoker.adapters.record import database
from stoker.adapters.state_folder import StateFolder
from stoker.controller.errors import InputError

VERSION = 1
MANIFEST = "stoker-backup.json"
MEMBER = re.compile(rf"(?:feeds/)?[\w-]+\.json|spool/\d+\.v\d+|{re.escape(database.FILE)}", re.ASCII)
MOST_BYTES = 4 << 30  # unpacked
MOST_MANIFEST_BYTES = 1 << 20
UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    RuntimeError,
    sqlite3.Error,
)


@dataclass(frozen=True)
class Manifest:
    """What a backup holds: each file's SHA-256, by its path in the state folder."""

    site: str
    made: str
    files: dict[str, str]
    version: int = VERSION


def back_up(folder: Path, target: Path, site: str, made: str) -> Manifest:
    """Only Stoker's own state goes in. The plant file does not, since it may hold secrets."""
    if not (names := sorted(_members(folder))):
        raise InputError(f"{folder}: holds no state; name the daemon's state folder with --state")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".stoker-") as work:
            draft, files = Path(work, "backup.zip"), {}
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
                for name in names:
                    with suppress(FileNotFoundError):  # a spool file that has been sent meanwhile
                        copy = _copy(folder / name, Path(work, "copy"))
                        files[name] = _checksum(copy)
                        archive.write(copy, name)
                        copy.unlink()
                manifest = Manifest(site, made, files)
                archive.writestr(MANIFEST, json.dumps(asdict(manifest), indent=1))
            _sync(draft)
            draft.replace(target)
    except sqlite3.Error as error:
        raise InputError(f"{folder / database.FILE}: cannot be copied: {error}") from None
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror} ({error.filename})") from None
    return manifest


def restore(source: Path, folder: Path) -> Manifest:
    """Everything is unpacked and checked before the first file is put in its place."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        with StateFolder(folder):  # its lock keeps a daemon out meanwhile
            if held := sorted(_members(folder)):
                raise InputError(
                    f"{folder}: already holds state, such as {held[0]}; restore into an empty folder"
                )
            with tempfile.TemporaryDirectory(dir=folder, prefix=".stoker-") as work:
                manifest = _unpack(source, Path(work))
                for ending in ("-wal", "-shm"):  # left by another record, they would damage this one
                    (folder / f"{database.FILE}{ending}").unlink(missing_ok=True)
                for name in manifest.files:
                    (folder / name).parent.mkdir(exist_ok=True)
                    Path(work, name).replace(folder / name)
            _sync(folder)
    except BaseException:
        for path in created:
            with suppress(OSError):
                path.rmdir()
        raise
    return manifest


def _members(folder: Path) -> Iterator[str]:
    """A JSON file counts only if it is a document of Stoker's: another may be a user's, with secrets."""
    for path in (*folder.glob("*"), *folder.glob("*/*")):
        name = path.relative_to(folder).as_posix()
        if MEMBER.fullmatch(name) and path.is_file() and (path.suffix != ".json" or _is_document(path)):
            yield name


def _is_document(path: Path) -> bool:
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise InputError(f"{path}: is damaged; move it out of the state folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return isinstance(document, dict) and document.keys() >= {"version", "data"}


def _copy(source: Path, copy: Path) -> Path:
    if source.name != database.FILE:
        return Path(shutil.copyfile(source, copy))
    with closing(database.open_for_reading(source)) as live, closing(sqlite3.connect(copy)) as snapshot:
        live.backup(snapshot)
        database.check(snapshot)
    return copy


def _unpack(source: Path, work: Path) -> Manifest:
    try:
        with zipfile.ZipFile(source) as archive:
            manifest = _manifest(source, archive)
            for name, checksum in manifest.files.items():
                (work / name).parent.mkdir(exist_ok=True)
                with archive.open(name) as packed, (work / name).open("wb") as file:
                    shutil.copyfileobj(packed, file)
                if _checksum(work / name) != checksum:
                    raise ValueError(f"{name} does not match its checksum")
                _sync(work / name)
        if database.FILE in manifest.files:
            with closing(sqlite3.connect(work / database.FILE)) as record:
                database.check(record)
    except InputError:
        raise
    except UNREADABLE as error:
        raise InputError(
            f"{source}: is damaged, or is no backup of Stoker's ({error}); nothing was changed"
        ) from None
    except OSError as error:
        raise InputError(
            f"{source}: cannot be restored: {error.strerror or error}; nothing was changed"
        ) from None
    return manifest


def _manifest(source: Path, archive: zipfile.ZipFile) -> Manifest:
    sizes = sum(member.file_size for member in archive.infolist())
    if sizes > MOST_BYTES or archive.getinfo(MANIFEST).file_size > MOST_MANIFEST_BYTES:
        raise InputError(f"{source}: unpacks to more than {MOST_BYTES >> 30} GiB, or lists too many files")
    keys = json.loads(archive.read(MANIFEST))
    if keys["version"] != VERSION:
        raise InputError(
            f"{source}: has format version {str(keys['version'])[:9]}, and this Stoker reads {VERSION}"
        )
    manifest = Manifest(str(keys["site"]), str(keys["made"]), dict(keys["files"]))
    if not manifest.files or not all(MEMBER.fullmatch(name) for name in manifest.files):
        raise ValueError("it lists a file that is no part of a state folder")
    return manifest


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
