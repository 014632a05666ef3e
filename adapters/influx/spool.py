"""Lines that wait on disk for the database, in numbered files, oldest first."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

VERSION = 1  # line protocol with times in milliseconds; part of each file's name
REFUSED = f"refused.v{VERSION}"
LARGEST_FILE = 256 * 1024


class Spool:
    """Files of another version are left alone. Only `append` and `set_aside` raise OSError."""

    def __init__(self, folder: Path, most_bytes: float) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        self._file_bytes = min(LARGEST_FILE, most_bytes / 4)
        self._sizes: dict[int, int] = {}
        self._open: int | None = None  # never a file of an earlier run, whose last line may be torn
        self._unreadable: int | None = None
        self._last = 0
        self.dropped = 0
        with suppress(OSError):
            found = [path for path in folder.glob(f"*.v{VERSION}") if path.stem.isdecimal()]
            self._sizes = {int(path.stem): path.stat().st_size for path in sorted(found)}
            number = max(self._sizes, default=0) + 1  # what was refused is offered again
            self._sizes[number] = (folder / REFUSED).rename(self._path(number)).stat().st_size

    def __bool__(self) -> bool:
        return bool(self._sizes)

    def append(self, lines: Sequence[str]) -> None:
        if self._open is None or self._sizes[self._open] >= self._file_bytes:
            self._open = self._last = max([self._last, *self._sizes]) + 1
        number, self._open = self._open, None
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            with self._path(number).open("ab") as file:
                file.write("".join(f"{line}\n" for line in lines).encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            self._undo(number)
            raise
        self._sizes[number], self._open = self._path(number).stat().st_size, number
        while sum(self._sizes.values()) > self._most_bytes:
            self.dropped += len(self.oldest())
            self.remove_oldest()

    def set_aside(self, lines: Sequence[str]) -> bool:
        """Keeps lines that must not hold up the others, until the next start. False if there is no room."""
        path = self._folder / REFUSED
        self._folder.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            if file.tell() > self._most_bytes / 4:
                return False
            file.write("".join(f"{line}\n" for line in lines).encode())
            file.flush()
            os.fsync(file.fileno())
        return True

    def oldest(self) -> list[str]:
        """A last line without its end was cut short by a power cut, and would give a wrong time."""
        try:
            return self._path(min(self._sizes)).read_bytes().decode(errors="replace").split("\n")[:-1]
        except OSError:
            self._unreadable = min(self._sizes)
            return []

    def remove_oldest(self) -> None:
        number = min(self._sizes)
        self._last = max(self._last, number)
        del self._sizes[number]
        if number == self._open:
            self._open = None
        with suppress(OSError):
            if number != self._unreadable:  # that one is left for the next start
                self._path(number).unlink()

    def _undo(self, number: int) -> None:
        with suppress(OSError):
            if number in self._sizes:
                os.truncate(self._path(number), self._sizes[number])
            else:
                self._path(number).unlink()

    def _path(self, number: int) -> Path:
        return self._folder / f"{number:012d}.v{VERSION}"
