"""Series from files, as people have them."""

import csv
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.forecast.series import Series
from controller.plant.plant import Plant
from controller.timeline import INSTANT, iso_time, to_seconds


def load_series(plant: Plant, plant_path: Path, specs: Sequence[str]) -> dict[str, Series]:
    found: dict[str, Series] = {}
    for spec in specs:
        name, _, path = spec.rpartition("=")
        try:
            header, *rows = filter(None, csv.reader(Path(path).read_text("utf-8-sig").splitlines()))
            starts = [to_seconds(datetime.fromisoformat(row[0]), plant.zone) for row in rows]
            values = np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {error}") from None
        edges = np.array([*starts, starts[-1] + (starts[-1] - starts[-2] if rows[1:] else plant.control.step)])
        found |= {name or column: Series(edges, values[:, at]) for at, column in enumerate(header[1:])}
    return found


def with_history(plant: Plant, plant_path: Path, series: Mapping[str, Series]) -> dict[str, Series]:
    return dict(series)


def common_span(plant: Plant, series: Mapping[str, Series]) -> tuple[float, float] | None:
    used = [series[name] for name in plant.series_names if name in series] or list(series.values())
    return (max(one.start for one in used), min(one.end for one in used)) if used else None


def require_series(plant: Plant, plant_path: Path, series: Mapping[str, Series], start: float, end: float) -> None:
    for name in plant.series_names:
        if name not in series:
            raise InputError(f"{plant_path}: unknown series {name!r}")
        if series[name].end < end - INSTANT:
            raise InputError(f"series {name!r} ends at {iso_time(series[name].end, plant.zone)}")
        if np.isnan(series[name].mean_over(np.array([start, end]))).any():
            raise InputError(f"series {name!r} has a gap")
