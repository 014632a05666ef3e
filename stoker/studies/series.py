"""The series that a command runs on: `--series`, the plant file's files, and its synthetic sources."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from stoker.adapters.series import common_span, load_series
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, to_seconds

SYNTHETIC_START = datetime.fromisoformat("2026-01-12")  # a Monday in winter
SYNTHETIC_LENGTH = 7 * DAY
SYNTHETIC_SEED = 0


def gather_series(
    plant: Plant,
    plant_path: Path,
    specs: Sequence[str],
    start: float | None = None,
    end: float | None = None,
    *,
    real_clock: bool = False,
) -> dict[str, Series]:
    """`start` and `end` are the user's, if given. They only say what time synthetic series must cover."""
    series = load_series(plant, plant_path, specs)
    wanted = [name for name, source in plant.series.items() if source.synthetic and name not in series]
    if not wanted:
        return series
    if real_clock:
        raise InputError(
            f"{plant_path}: series {wanted[0]!r} is synthetic, and made-up data must not steer a real plant; "
            "give it a file or a feed, or run against the simulator with --sim-clock"
        )
    from stoker.sim.synthetic import synthetic_series

    made = synthetic_series(plant, *_synthetic_span(plant, series, start, end), SYNTHETIC_SEED)
    return series | {name: made[name] for name in wanted if name in made}


def _synthetic_span(
    plant: Plant, series: dict[str, Series], start: float | None, end: float | None
) -> tuple[float, float]:
    covered = common_span(plant, series)
    if start is None:
        start = covered[0] if covered else to_seconds(SYNTHETIC_START, plant.zone)
        if end is not None and end <= start and not covered:
            start = end - SYNTHETIC_LENGTH
    if end is not None:
        return start, max(start, end) + plant.control.horizon
    return start, max(covered[1] if covered else start, start + max(SYNTHETIC_LENGTH, plant.control.horizon))
