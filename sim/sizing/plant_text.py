"""A design as a plant file: the user's own, with its comments and `${NAME}`s."""

import io
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from stoker.adapters.plant_file.document import Document, parse_document
from stoker.adapters.plant_file.tree import Node
from stoker.controller.errors import InputError
from stoker.controller.plant.units.base import KeyPath
from stoker.sim.sizing.edits import Edit, edited

FILE_KEYS = ("file", "history", "map", "ca", "cert", "key")


def plant_text(text: str, edits: Sequence[Edit]) -> str:
    """Comments are lost only where keeping them would change the meaning, as with some merge keys."""
    wanted = edited(_as_written(parse_document(text, "plant").root), edits)
    try:
        kept = _dumped(edited(_yaml().load(text), edits))
        if _as_written(parse_document(kept, "plant").root) == wanted:
            return kept
    except (YAMLError, InputError, LookupError):
        pass
    return _dumped(wanted)


def moved_files(document: Document, folder: Path) -> Iterator[Edit]:
    """For a copy in another folder: the relative paths that lead to the same files from there."""
    home = Path(document.name).parent.resolve()
    for section in ("series", "connections"):
        for path, name in _strings(_as_written(document.root).get(section, {}), (section,)):
            if path[-1] in FILE_KEYS and not Path(name).is_absolute() and os.path.isfile(home / name):  # noqa: PTH113
                yield path, os.path.relpath(home / name, folder.resolve())


def _strings(value: Any, path: KeyPath) -> Iterator[tuple[KeyPath, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _strings(item, (*path, key))
    elif isinstance(value, str):
        yield path, value


def _as_written(node: Node) -> Any:
    if isinstance(node.value, dict):
        return {key: _as_written(child) for key, child in node.value.items()}
    if isinstance(node.value, list):
        return [_as_written(child) for child in node.value]
    return {} if node.is_blank else node.value


def _yaml() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 10_000
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def _dumped(data: Any) -> str:
    _yaml().dump(data, text := io.StringIO())
    return text.getvalue()
