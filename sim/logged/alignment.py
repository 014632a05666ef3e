"""A log's columns on one time axis."""

from collections.abc import Mapping
from math import ceil

import numpy as np

from stoker.adapters.plant_log import SWITCHES, PlantLog
from stoker.adapters.series.conversion import values_at
from stoker.controller.calibration.equations import Balances
from stoker.controller.calibration.parameters import parameters_of
from stoker.controller.calibration.trend import Trend, level_from_temperatures
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import Outlook
from stoker.controller.plant.wiring import split_point
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, Floats, Timeline

MOST_INTERVALS = 600_000  # a longer log is averaged over longer intervals
INTERVALS = (1, 2, 3, 5, 10, 15, 20, 30, 60)  # minutes


def trend_of(plant: Plant, log: PlantLog, series: Mapping[str, Series], start: float, end: float) -> Trend:
    """`series` gives the weather for corrections, and the loads and sources that the log does not hold."""
    edges = _edges(log, start, end)
    means = {
        point: values_at(one, edges[:-1] + INSTANT)
        if split_point(point)[1] in SWITCHES
        else one.mean_over(edges)
        for point, one in log.points.items()
        if not split_point(point)[1].startswith(("soc", "temperature_"))
    }
    means = {**_from_series(plant, series, edges), **means}
    counts = {
        n: s.sensors for n, s in plant.of_kind(Store).items() if s.sensors and f"{n}.soc" not in log.points
    }
    # A row may hold a level as it was at the row's start, on average, or at its end.
    moments = (0.0, 0.5, 1.0) if edges[1] - edges[0] > 2 * MINUTE else (0.0,)
    trends = [Trend(edges, means, _levels(plant, log, edges, moment), counts) for moment in moments]
    return (
        max(trends, key=lambda trend: _agreement(plant, trend))
        if trends[0].levels and trends[1:]
        else trends[0]
    )


def _edges(log: PlantLog, start: float, end: float) -> Floats:
    """As fine as the log's finest column, and no finer than a minute."""
    rows = [_resolution(np.diff(series.edges)) for series in log.points.values() if len(series.values) > 1]
    wanted = max(min(rows, default=HOUR), (end - start) / MOST_INTERVALS)
    step = next((minutes * MINUTE for minutes in INTERVALS if minutes * MINUTE >= 0.95 * wanted), wanted)
    return np.append(start + step * np.arange(max(ceil((end - start - INSTANT) / step), 1)), end)


def _resolution(lengths: Floats) -> float:
    """Rows that come at no rhythm mark changes, whose moments must not be blurred."""
    usual = float(np.median(lengths))
    return usual if np.isclose(lengths, usual, rtol=0.1).mean() > 0.5 else min(usual, 5 * MINUTE)


def _from_series(plant: Plant, series: Mapping[str, Series], edges: Floats) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    timeline = Timeline(edges, float(edges[1] - edges[0]), plant.zone)
    for name, unit in plant.machines.items():
        needed = {used for path, used in unit.series_keys() if path[0] != "available"}
        is_load = isinstance(unit, Demand | AnySource)
        follows_weather = isinstance(unit, Converter) and any(curve.correction for curve in unit.curves)
        if (is_load or follows_weather or (isinstance(unit, Store) and needed)) and needed <= series.keys():
            means = {key: series[key].mean_over(edges) for key in needed}
            unit = unit.model_copy(update={"available": None}) if follows_weather else unit
            profiles = unit.profiles(Outlook(timeline, means, plant.site))
            found |= {
                f"{name}.{k}": v for k, v in profiles.items() if k.startswith(("factor/", "power", "ambient"))
            }
    return {signal: values for signal, values in found.items() if np.isfinite(values).any()}


def _levels(plant: Plant, log: PlantLog, edges: Floats, moment: float) -> dict[str, Floats]:
    levels = {}
    for name, store in plant.of_kind(Store).items():
        sensors = [f"{name}.temperature_{n + 1}" for n in range(store.sensors)]
        if f"{name}.soc" in log.points:
            levels[name] = _at(log.points[f"{name}.soc"], edges, moment)
        elif store.vessel and sensors and log.points.keys() >= set(sensors):
            column = np.array([_at(log.points[point], edges, moment) for point in sensors])
            levels[name] = level_from_temperatures(store.vessel, column)
    return levels


def _at(series: Series, edges: Floats, moment: float) -> Floats:
    """Between the readings, which were taken this share of an interval into their rows. A gap stays one."""
    step, known = edges[1] - edges[0], np.isfinite(series.values)
    starts, ends = series.edges[:-1][known], series.edges[1:][known]
    taken = starts + moment * np.minimum(ends - starts, step)
    is_held = ends - starts > 2 * HOUR  # on change, a value that stands this long did not creep to the next
    order = np.argsort(times := np.append(taken, (ends - step / 2)[is_held & (ends - step / 2 > taken)]))
    values = np.append(series.values[known], series.values[known][is_held & (ends - step / 2 > taken)])
    row = np.clip(np.searchsorted(starts, edges + step) - 1, 0, None)
    is_near = (edges > starts[0] - step) & (edges < ends[row] + step)
    return np.where(is_near, np.interp(edges, times[order], values[order]), np.nan)


def _agreement(plant: Plant, trend: Trend) -> float:
    """How closely the stores' levels follow their flows, whatever their capacities."""
    total = 0.0
    for equation in Balances(plant, trend, parameters_of(plant)).equations():
        if equation.capacity and len(equation.measured) > 2:
            ranks = np.argsort(np.argsort([equation.measured, equation.modelled({})]))
            total += float(np.asarray(np.corrcoef(ranks))[0, 1])
    return total
