"""A plant that remembers its file. The solver's process unpickles it, so this module stays light."""

from os import PathLike
from pathlib import Path

from stoker.adapters import plant_file
from stoker.controller.plant.plant import Plant

PlantSource = Plant | str | PathLike[str]


class LoadedPlant(Plant):
    """The file's place is needed for its relative paths, and for messages."""

    _path: Path


def load_plant(path: str | PathLike[str]) -> Plant:
    """Read and check a plant file. Raises `InputError`, which names the line of a mistake."""
    plant = plant_file.load_plant(Path(path))
    fields = {key: getattr(plant, key) for key in Plant.model_fields}
    loaded = LoadedPlant.model_construct(plant.model_fields_set, **fields)
    loaded._path = Path(path).absolute()
    return loaded


def plant_and_path(source: PlantSource) -> tuple[Plant, Path]:
    plant = source if isinstance(source, Plant) else load_plant(source)
    return plant, plant._path if isinstance(plant, LoadedPlant) else Path("plant")
