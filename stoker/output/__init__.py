"""What commands print and write. Users' text stays text in terminals and spreadsheets."""

import csv
import io
import json
import os
from collections.abc import Iterable, Mapping
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stoker.controller.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def console(*, stderr: bool = False) -> "Console":
    """A console that reads no markup or emoji codes in what it prints."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def print_json(document: Mapping[str, Any]) -> None:
    """One line of strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_plain(document), allow_nan=False), flush=True)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # numpy's arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Columns of equal length. What is unknown stays empty, and no cell is read as a formula."""
    text = io.StringIO()
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, float):
        return f"{round(value, 6) + 0.0:.15g}"
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def check_writable(
    path: Path | None, inputs: Iterable[Path | str] = (), other_output: Path | None = None
) -> None:
    """Refuse, before any long work, a file that cannot be written or that is one of the command's inputs.

    `inputs` are paths, or the `NAME=FILE` values of `--series`.
    """
    if path is None:
        return
    sources = {os.path.realpath(name) for given in inputs for name in (given, str(given).partition("=")[2])}
    try:
        if path.is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder")
        if os.path.realpath(path) in sources:
            raise InputError(f"{path}: is an input of this command, and would be overwritten")
        if other_output and os.path.realpath(path) == os.path.realpath(other_output):
            raise InputError(f"{path}: is named for two outputs, and one would overwrite the other")
        if not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: cannot be written: permission denied")
    except OSError as error:
        raise _unwritable(path, error) from None


def write_text(path: Path, text: str) -> None:
    """Write the whole file, or leave the old one as it was."""
    try:
        if path.exists() and not (path.is_file() and os.access(path.resolve().parent, os.W_OK)):
            path.write_text(text, encoding="utf-8")  # a pipe or a device cannot be replaced
        else:
            _replace(path.resolve(), text)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _unwritable(path, error) from None


def _replace(path: Path, text: str) -> None:
    draft = path.with_name(f".stoker-{os.getpid()}.part")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {(error.strerror or str(error)).lower()}")
