"""What the daemon keeps on disk between runs: named, versioned JSON documents, behind one lock."""

import fcntl
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from stoker.controller.errors import InputError

Value = TypeVar("Value")


@dataclass(frozen=True)
class Loaded(Generic[Value]):
    """Neither a value nor a problem: nothing had been saved."""

    value: Value | None = None
    problem: str | None = None


class StateFolder:
    """Holds the folder's lock from its creation until `close`, or the end of the process."""

    def __init__(self, path: Path) -> None:
        self.path = Path(path)
        self._saved: dict[str, str] = {}
        self._in_the_way: dict[str, str] = {}  # files that could not be set aside, and why they should be
        self._lock: int | None = _lock(self.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
        self._lock = None

    def load(self, name: str, version: int, parse: Callable[[Any], Value]) -> Loaded[Value]:
        """A file that cannot be used is set aside under another name, never overwritten."""
        try:
            document = json.loads(self._file(name).read_bytes())
            if document["version"] == version:
                return Loaded(parse(document["data"]))
            found = int(document["version"])
            label, cause = f"version-{found}", f"has format version {found}, and this Stoker reads {version}"
        except FileNotFoundError:
            return Loaded()
        except Exception as error:  # `parse` may fail in any way on a file that was edited
            label, cause = "damaged", f"is damaged ({type(error).__name__}: {str(error)[:100]})"
        return Loaded(problem=f"{self._file(name)} {cause}; {self._set_aside(name, label)}")

    def save(self, name: str, version: int, data: Any) -> str | None:
        """After a crash or a power cut the file is the old one or the new one. Returns what went wrong."""
        text = json.dumps({"version": version, "data": data})
        if text == self._saved.get(name) and self._file(name).exists():
            return None
        if name in self._in_the_way:
            outcome = self._set_aside(name, self._in_the_way.pop(name))
            if name in self._in_the_way:
                return f"cannot save {self._file(name)}: the old file is in the way, and {outcome}"
        try:
            _replace(self._file(name), text.encode())
        except OSError as error:
            return f"cannot save {self._file(name)}: {error.strerror}"
        self._saved[name] = text
        return None

    def _file(self, name: str) -> Path:
        return self.path / f"{name}.json"

    def _set_aside(self, name: str, label: str) -> str:
        aside = next(path for n in count(1) if not (path := self._file(f"{name}.{label}.{n}")).exists())
        try:
            self._file(name).rename(aside)
        except FileNotFoundError:
            return "it is gone"
        except OSError as error:
            self._in_the_way[name] = label
            return f"it cannot be set aside: {error.strerror}"
        return f"it was set aside as {aside.name}"


def _lock(folder: Path) -> int:
    """The folder itself is locked: that needs no disk space, and leaves no file for anyone to delete."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as the state folder: {error.strerror}") from None
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(handle)
        is_held = isinstance(error, BlockingIOError)
        cause = "another Stoker is already running on this state folder" if is_held else error.strerror
        raise InputError(f"{folder}: cannot take the lock: {cause}") from None
    return handle


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_suffix(".new")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
