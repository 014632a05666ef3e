"""Finished jobs, one JSON line each, so that an interrupted study goes on where it was."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from stoker.controller.errors import InputError
from stoker.sim.sizing.operation import Outcome

VERSION = 1
KIND = "stoker size"
LONGEST_HEAD = 1000

_ENTRY = TypeAdapter(tuple[str, Outcome])


class Journal:
    """`study` is a digest of all that outcomes depend on. Without a path, they are kept only in memory."""

    def __init__(self, path: Path | None = None, study: str = "") -> None:
        self._path = path
        self.outcomes: dict[str, Outcome] = {}
        try:
            if path and path.exists() and path.stat().st_size:
                self._read(path, study)
            else:
                self._append({"kind": KIND, "version": VERSION, "study": study}, separator="")
        except OSError as error:
            raise InputError(f"{path}: cannot be used: {(error.strerror or str(error)).lower()}") from None

    def add(self, job: str, outcome: Outcome) -> None:
        self.outcomes[job] = outcome
        self._append([job, asdict(outcome)])

    def _append(self, entry: Any, separator: str = "\n") -> None:
        """Each entry begins its own line, so one that was cut short spoils no other."""
        if self._path:
            with self._path.open("a", encoding="ascii") as file:
                file.write(separator + json.dumps(entry))

    def _read(self, path: Path, study: str) -> None:
        with path.open("rb") as file:
            _check_head(path, file.readline(LONGEST_HEAD), study)
            for line in file:
                try:
                    self.outcomes.update([_ENTRY.validate_json(line)])
                except ValueError:
                    continue  # that job is run again


def _check_head(path: Path, line: bytes, study: str) -> None:
    try:
        head = json.loads(line)
    except (ValueError, RecursionError):
        head = None
    if not isinstance(head, dict) or head.get("kind") != KIND:
        raise InputError(f"{path}: was not written by 'stoker size'; name another file")
    if head.get("version") != VERSION:
        raise InputError(f"{path}: has format {head.get('version')!r}; this Stoker reads format {VERSION}")
    if head.get("study") != study:
        cause = "belongs to another study, with another plant, series or span"
        raise InputError(f"{path}: {cause}; delete it, or name another file")
