"""The record's file format, and how a file that cannot be used is replaced without losing what it holds."""

import sqlite3
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

FILE = "record.sqlite"
VERSION = 1
SCHEMA = f"""
BEGIN;
CREATE TABLE layouts (id INTEGER PRIMARY KEY, keys TEXT NOT NULL UNIQUE);
CREATE TABLE trends (
    track TEXT NOT NULL, start REAL NOT NULL, end REAL NOT NULL, mode TEXT NOT NULL, source TEXT NOT NULL,
    layout INTEGER NOT NULL, means BLOB NOT NULL, PRIMARY KEY (track, start)
) WITHOUT ROWID;
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL, unit TEXT, who TEXT,
    details TEXT NOT NULL
);
CREATE TABLE documents (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
ORDERS = {"layouts": "id", "trends": "track {0}, start", "events": "id", "documents": "name"}
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)  # the last: a table is gone


class OtherVersion(sqlite3.DatabaseError):
    """The file was written by a later Stoker."""


def is_damage(error: Exception) -> bool:
    """As against a full or failing disk, after which the file is still good."""
    return isinstance(error, OtherVersion) or getattr(error, "sqlite_errorcode", 0) & 0xFF in DAMAGE


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Every commit reaches the disk before it returns. Raises `sqlite3.Error`."""
    database = sqlite3.connect(path, check_same_thread=False)
    try:
        if not database.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]:
            database.execute("PRAGMA journal_mode = WAL")
            database.executescript(SCHEMA)
        check(database)
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304"
        )
    except sqlite3.Error:
        database.close()
        raise
    return database


def open_for_reading(path: Path) -> sqlite3.Connection:
    """It never creates the file, and works in a folder that cannot be written to."""
    address = f"{path.absolute().as_uri()}?mode=ro"
    database = sqlite3.connect(address, uri=True)
    try:
        _check_version(database)
    except sqlite3.Error as error:
        database.close()
        if is_damage(error) or path.with_name(f"{path.name}-wal").exists():
            raise
        database = sqlite3.connect(f"{address}&immutable=1", uri=True)
        _check_version(database)
    return database


def check(database: sqlite3.Connection) -> None:
    _check_version(database)
    if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        error = sqlite3.DatabaseError(" ".join(verdict.split())[:100])
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error


def _check_version(database: sqlite3.Connection) -> None:
    if (found := database.execute("PRAGMA user_version").fetchone()[0]) != VERSION:
        raise OtherVersion(f"it has format version {found}, and this Stoker reads {VERSION}")


def set_aside(path: Path, label: str) -> Path:
    aside = next(p for n in count(1) if not (p := path.with_stem(f"{path.stem}.{label}.{n}")).exists())
    for ending in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            path.with_name(path.name + ending).rename(aside.with_name(aside.name + ending))
    return aside


def salvage(damaged: Path, database: sqlite3.Connection) -> None:
    """Copies each table from both of its ends, as far as the damage."""
    with suppress(sqlite3.Error), closing(open_for_reading(damaged)) as old:
        for table, order in ORDERS.items():
            for way in ("ASC", "DESC"):
                with database, suppress(sqlite3.Error):
                    for row in old.execute(f"SELECT * FROM {table} ORDER BY {order.format(way)} {way}"):
                        database.execute(
                            f"INSERT OR IGNORE INTO {table} VALUES (?{',?' * len(row[1:])})", row
                        )
