"""Register maps: a device's points as a data file, which any plant file can use."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller.errors import InputError
from controller.plant.values import Mistake


def expand_maps(document: Any, folder: Path) -> None:
    pass
