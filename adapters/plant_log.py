"""A plant's trend log: series files whose columns are named as points, or are mapped to them.

An entry of the plant file's `series` section that is named like a point maps a column to it, and gives its
unit. Without one, the unit in the heading is used, and running totals and on-change rows are recognised.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import numpy as np

from stoker.adapters.series.column import Column, choose_column, find_column, follow_on, join
from stoker.adapters.series.conversion import converted
from stoker.adapters.series.reader import in_zone, load_bytes, naming, read_bytes
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.series import FileOptions, SeriesSource
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.wiring import split_point
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, MINUTE, Bools, Floats

SWITCHES = ("running", "fault", "available", "connected", "run", "mode")
LONGEST_SILENCE = 24 * HOUR  # of every column at once; after that even an on-change logger was off
SPIKES_UP_TO = 15 * MINUTE  # in longer rows, one value may stand alone and be true


@dataclass
class PlantLog:
    """What the files hold, in Stoker's units and without its wild readings."""

    name: str
    points: dict[str, Series] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)  # prices, loads and weather, by the plant's names
    wild: dict[str, int] = field(default_factory=dict)  # readings left out, by point
    notes: list[str] = field(default_factory=list)

    @property
    def span(self) -> tuple[float, float]:
        return min(s.start for s in self.points.values()), max(s.end for s in self.points.values())


def read_log(plant: Plant, paths: Sequence[Path]) -> PlantLog:
    """Several files may hold different points, or follow one another in time."""
    log = PlantLog(", ".join(map(str, paths)))
    names = list(_point_names(plant))
    sources = {name: plant.series.get(name, SeriesSource()) for name in (*names, *plant.series_names)}
    options = next((sources[name] for name in names if _sets_options(sources[name])), SeriesSource())
    files = [_columns(path, in_zone(options, plant.zone)) for path in dict.fromkeys(paths)]
    with naming(log.name):
        for name, source in sources.items():
            if column := _joined(files, name, source, is_point=name in names):
                if name in names:
                    log.points[name] = _point_series(plant, name, column, source, log)
                elif not (source.file or source.feed):
                    log.series[name] = converted(column, source)
        log.points = {name: s for name, s in log.points.items() if np.isfinite(s.values).any()}
        if not log.points:
            raise InputError(_no_points(names, [column for columns in files for column in columns]))
    _hold_on_change_rows(log)
    return log


def _point_names(plant: Plant) -> Iterator[str]:
    for name, unit in plant.machines.items():
        yield from (f"{name}.{key}" for key in (*unit.readable_points(), *unit.writable_points()))


def _sets_options(source: SeriesSource) -> bool:
    return any(getattr(source, key) is not None for key in FileOptions.model_fields)


def _columns(path: Path, options: FileOptions) -> list[Column]:
    with naming(path):
        return [column for column in read_bytes(load_bytes(path), options) if column.standing != "aside"]


def _joined(files: Sequence[list[Column]], name: str, source: SeriesSource, is_point: bool) -> Column | None:
    parts = [found for columns in files if (found := find_column(columns, source.column or name))]
    if not parts and source.column and is_point:
        parts = [choose_column([column for columns in files for column in columns], source.column, name)]
    if not follow_on(parts):
        raise InputError(f"{name!r} is in two of the files for the same time")
    for doubt in filter(None, (part.doubt for part in parts if not np.isfinite(part.values).any())):
        raise InputError(doubt)
    return join(parts) if parts else None


def _no_points(names: Sequence[str], columns: Sequence[Column]) -> str:
    examples = [name for name in names if name.endswith((".output", ".soc", ".power"))][:4]
    found = ", ".join(repr(column.name[:40]) for column in columns[:6]) + ", …" * (len(columns) > 6)
    return (
        f"has no column that is named as a point, such as {', '.join(examples)}; it has {found}. "
        f"Rename them, or map each in the plant file: series: {{{examples[0]}: {{column: …}}}}"
    )


def _point_series(plant: Plant, name: str, column: Column, source: SeriesSource, log: PlantLog) -> Series:
    key = split_point(name)[1]
    is_power = key in ("output", "power") or key.startswith("flow_")
    is_counter = source.counter or (is_power and _only_rises(column.values))
    if is_counter and not source.counter:
        log.notes.append(f"{name} only rises, so it is read as a meter's running total")
    unit = source.unit or ("auto" if column.unit and key not in SWITCHES else "kWh" if is_counter else None)
    series = converted(column, source.model_copy(update={"unit": unit, "counter": is_counter}))
    log.notes += [f"{name}: {warning}" for warning in series.warnings]
    values = series.values
    if key == "soc" and np.nanmedian(np.append(values[values > 0], 0.0)) > 1.5:
        log.notes.append(f"{name} is read as a percentage")
        values = values / 100
    wild = _is_wild(plant, name, Series(series.edges, values))
    if wild.any():
        log.wild[name] = int(wild.sum())
    return Series(series.edges, np.where(wild, np.nan, values))


def _only_rises(values: Floats) -> bool:
    """But for resets and glitches."""
    changes = np.diff(values[np.isfinite(values)])
    return bool((changes > 0).sum() >= 10 and (changes < 0).sum() < 0.1 * (changes > 0).sum())


def _is_wild(plant: Plant, name: str, series: Series) -> Bools:
    """Outside what the unit can do, or a lone spike in a value that cannot jump and come back."""
    low, high, jump = _plausible(plant, name, series.values)
    values = series.values
    wild = (values < low) | (values > high)
    known = np.flatnonzero(np.isfinite(values) & ~wild)
    if len(known) > 2:
        is_brief = series.edges[known[2:]] - series.edges[known[:-2]] <= 2 * SPIKES_UP_TO
        rise, fall = np.diff(values[known])[:-1], -np.diff(values[known])[1:]
        wild[known[1:-1]] = is_brief & (rise * fall > 0) & (np.minimum(np.abs(rise), np.abs(fall)) > jump)
    return np.asarray(wild)


def _plausible(plant: Plant, name: str, values: Floats) -> tuple[float, float, float]:
    """The lowest and the highest true value, and the largest true spike."""
    machine, key = split_point(name)
    unit, sizes = plant.machines[machine], np.abs(values[np.isfinite(values) & (values != 0)])
    if key in SWITCHES:
        return 0.0, inf, inf
    if isinstance(unit, Store) and key == "soc":
        return unit.ambient_soc - 0.1, 1.2, 0.15
    if isinstance(unit, Store) and unit.vessel and key.startswith("temperature_"):
        ends = unit.vessel.usable_temperature, unit.vessel.full_temperature
        return max(min(ends) - 50, -40.0), max(ends) + 30, 0.3 * abs(ends[1] - ends[0])
    if isinstance(unit, Converter) and key == "output":
        full = unit.setpoint_range()[1]
        return -0.1 * full, 1.5 * full, 0.3 * full if min(unit.min_up, unit.min_down) > SPIKES_UP_TO else inf
    usual = float(np.percentile(sizes, 90)) if len(sizes) else 0.0
    if isinstance(unit, Converter) and key.startswith("flow_"):
        usual = max(max(map(abs, c.flows.get(key.removeprefix("flow_"), (usual,)))) for c in unit.curves)
        return -0.1 * usual, 3 * usual, inf
    if key != "power":
        return -inf, inf, inf
    # A meter sees the machines on its bus, however seldom they run.
    bus = next(unit.bus_keys())[1]
    curves = (curve for other in plant.of_kind(Converter).values() for curve in other.curves)
    machines = sum(max(map(abs, curve.flows.get(bus, (0.0,)))) for curve in curves)
    typical = float(np.median(sizes)) if len(sizes) else 0.0
    usual = min(usual, 20 * typical)  # in a meter that is mostly at rest, a tenth of the readings may be wild
    if isinstance(unit, Grid | Store):
        most = max(4 * usual, 1.5 * machines + usual)
        is_supply = isinstance(unit, Grid) and unit.sell is None and plant.buses[bus].carrier == "fuel"
        return -0.05 * most if is_supply else -most, most, max(3 * usual, 1.5 * machines)
    moves = np.abs(np.diff(values[np.isfinite(values)]))
    restless = float(np.percentile(moves, 90)) if len(moves) else 0.0
    return -0.05 * usual, 10 * usual, min(0.2 * usual + 10 * restless, 3 * usual)


def _hold_on_change_rows(log: PlantLog) -> None:
    """Where a logger writes a value only when it changes, no row means no change."""
    heard = np.unique(np.concatenate([s.edges[:-1][np.isfinite(s.values)] for s in log.points.values()]))
    heard = np.append(heard, log.span[1])
    silent = np.flatnonzero(np.diff(heard) > LONGEST_SILENCE)
    for name, series in log.points.items():
        if _is_on_change(series, log.span[1], is_switch=split_point(name)[1] in SWITCHES):
            known = np.isfinite(series.values)
            times = series.edges[:-1][known]
            breaks = heard[silent][heard[silent] >= times[0]] + HOUR
            order = np.argsort(np.append(times, breaks), kind="stable")
            values = np.append(series.values[known], np.full(len(breaks), np.nan))[order]
            log.points[name] = Series(np.append(np.append(times, breaks)[order], heard[-1]), values)
            log.notes.append(f"{name} is logged on change, so each value holds until the next")


def _is_on_change(series: Series, end: float, is_switch: bool) -> bool:
    known = np.isfinite(series.values)
    values, seconds = series.values[known], np.diff(series.edges)[known]
    covered = seconds.sum() / (end - series.start)
    before_gap = (known & ~np.append(known[1:], False))[known]
    if covered < 0.5 and before_gap.sum() >= 20:  # it may also repeat a value now and then, as a sign of life
        return True
    if covered > 0.999 or (np.diff(values) == 0).sum() > 0.05 * len(values):
        return False
    rests_at_zero = (before_gap & (values == 0)).sum() > max((values == 0).sum() / 2, 1)
    return bool(is_switch or rests_at_zero or (covered < 0.8 and before_gap.sum() >= 5))
