"""Reads a plant file, and says where in it a mistake is."""

from collections.abc import Sequence
from pathlib import Path

from stoker.adapters.plant_file.document import Document, parse_document, read_document
from stoker.adapters.plant_file.explain import mistake_cause, number_advice, validate
from stoker.adapters.plant_file.register_maps import expand_maps
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import Mistake

__all__ = [
    "Document",
    "beside",
    "load_plant",
    "locate",
    "parse_plant",
    "plant_files",
    "read_document",
    "validate",
]

VERSION = 1


def load_plant(path: Path | str) -> Plant:
    """The plant, or an `InputError` that names the file, the line, the key and the cause."""
    return _plant(read_document(path))


def parse_plant(text: str, name: str = "plant") -> Plant:
    return _plant(parse_document(text, name))


def locate(path: Path | str, key_path: Sequence[str | int]) -> str:
    """`file:line` of a key, or of the nearest key above it that the file has."""
    try:
        return read_document(path).locate(key_path) if Path(path).is_file() else str(path)
    except InputError:
        return str(path)


def beside(plant_path: Path | str, file: Path | str) -> Path:
    """A file that the plant file names: a relative path starts at the plant file's folder."""
    return Path(plant_path).parent / (Path.home() / str(file)[2:] if str(file).startswith("~/") else file)


def plant_files(plant: Plant, plant_path: Path) -> list[Path]:
    """The plant file, and the series files that it names."""
    named = (file for source in plant.series.values() for file in (source.file, source.history) if file)
    return [plant_path, *(beside(plant_path, file) for file in named)]


def _plant(document: Document) -> Plant:
    _check_version(document)
    try:
        expand_maps(document.data, Path(document.name).parent)
    except Mistake as mistake:
        raise document.error(mistake.path, mistake_cause(mistake)) from None
    plant = validate(document, Plant)
    for path, series in plant.series_keys():
        if series not in plant.series and (advice := number_advice(series)):
            raise document.error(path, f"{series!r} is not a number; {advice}")
    return plant


def _check_version(document: Document) -> None:
    """Before anything else, since a newer file's keys would all be unknown."""
    if not isinstance(document.root.value, dict):
        raise document.error((), f"this is not a plant file, which begins with 'version: {VERSION}'")
    version = document.root.child("version")
    number = (version.text or "").partition(".")[0] if version else ""
    if version and number.isdecimal() and float(number) > VERSION:
        cause = f"this file is for a newer Stoker (format {number[:9]}); this one reads format {VERSION}"
        raise document.error(("version",), cause)
    if version and version.value == str(VERSION):
        document.data["version"] = VERSION
