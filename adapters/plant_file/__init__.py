"""Reads a plant file, and says where in it a mistake is."""

from collections.abc import Sequence
from pathlib import Path

from ruamel.yaml import YAML

from controller.errors import InputError
from controller.plant.plant import Plant


def load_plant(path: Path | str) -> Plant:
    return parse_plant(Path(path).read_text(), str(path))


def parse_plant(text: str, name: str = "plant") -> Plant:
    try:
        return Plant.model_validate(YAML(typ="safe").load(text))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def locate(path: Path | str, key_path: Sequence[str | int]) -> str:
    return f"{path}:1"


def beside(plant_path: Path | str, file: Path | str) -> Path:
    """A file that the plant file names: a relative path starts at the plant file's folder."""
    return Path(plant_path).parent / Path(file).expanduser()
