"""`--truth`: the plant file that the simulator follows, while the controller follows another."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from stoker.adapters.plant_file import load_plant, read_document
from stoker.adapters.series import require_series
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.sim.truth import mismatch
from stoker.studies.series import gather_series


def load_truth(
    path: Path, plant: Plant, specs: Sequence[str], series: Mapping[str, Series], start: float, end: float
) -> tuple[Plant, dict[str, Series]]:
    """The true plant, and `series` with those added that only it needs, from `start` to `end`."""
    truth = load_plant(path)
    if found := mismatch(plant, truth):
        raise read_document(path).error(*found)
    lacking = set(truth.series_names) - series.keys()
    known = {**(gather_series(truth, path, specs, start, end) if lacking else {}), **series}
    require_series(truth, path, known, start, end)
    return truth, known
