"""What a demo runs: a plant, its series, and from when to when."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import common_span, require_series
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, to_seconds
from stoker.options import parse_time
from stoker.sim.synthetic import synthetic_series
from stoker.studies.series import SYNTHETIC_SEED, SYNTHETIC_START, gather_series
from stoker.studies.truth import load_truth

BUNDLED_PLANT = Path(__file__).with_name("plant.yaml")


@dataclass(frozen=True)
class DemoScenario:
    """The plant, series and span of a demo."""

    plant: Plant
    series: dict[str, Series]
    synthetic: tuple[str, ...]  # the series that are made up
    start: float
    end: float
    truth: Plant | None = None  # what the simulator follows, if not the plant's own file


def set_scene(
    path: Path, specs: Sequence[str], first: str | None, length: float | None, truth_path: Path | None = None
) -> DemoScenario:
    """By default a day, or as much of one as the files hold. Series that nothing gives are made up."""
    plant = load_plant(path)
    start = parse_time(first, plant.zone, "--start")
    real = {name: source for name, source in plant.series.items() if not source.synthetic}
    given = gather_series(plant.model_copy(update={"series": real}), path, specs)
    span = common_span(plant, given)
    if start is None:
        start = span[0] if span else to_seconds(SYNTHETIC_START, plant.zone)
    if length is None:
        length = min(DAY, span[1] - start) if span and span[1] > start else DAY
    end = start + length
    missing = tuple(name for name in plant.series_names if name not in given)
    made = (
        synthetic_series(plant, start, end + plant.control.horizon + DAY, SYNTHETIC_SEED) if missing else {}
    )
    series = given | {name: made[name] for name in missing}
    require_series(plant, path, series, start, end)
    truth = None
    if truth_path:
        truth, series = load_truth(truth_path, plant, specs, series, start, end)
    return DemoScenario(plant, series, missing, start, end, truth)
