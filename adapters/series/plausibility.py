"""Warnings about series that were read well but look to be in the wrong unit, or far too large."""

from collections.abc import Iterator
from math import inf

import numpy as np

from stoker.controller.plant.currencies import usual_prices
from stoker.controller.plant.measures import find_measure
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import Source
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import Varying
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, Floats, iso_time

BEYOND_SUPPLY = 5  # times what its bus can be given
BEYOND_USUAL = 100  # times the plant's largest machine, or the series' own high values
LARGEST_SITE = 1e6  # kW


def unit_warnings(plant: Plant, name: str, series: Series, unit_in_file: str | None) -> list[str]:
    in_unit = [*_price_warnings(plant, name, series)][:1] or [
        *_unconverted(plant, name, series, unit_in_file)
    ]
    return [*in_unit, *size_warnings(plant, name, series)]


def size_warnings(plant: Plant, name: str, series: Series) -> list[str]:
    """About a load or a source whose power cannot be true."""
    known = np.flatnonzero(np.isfinite(series.values))
    for label, unit in plant.units.items():
        if isinstance(unit, Demand | Source) and unit.power.series == name and len(known):
            power = series.values[known] * unit.power.scale + unit.power.offset
            supply = _supply(plant, unit.bus) if isinstance(unit, Demand) else inf
            at = int(np.argmax(power))
            if cause := _why_too_large(plant, power, supply):
                when = iso_time(float(series.edges[known[at]]), plant.zone)
                return [f"series {name!r} makes {label}.power {power[at]:,.0f} kW at {when}, {cause}"]
    return []


def _why_too_large(plant: Plant, power: Floats, supply: float) -> str | None:
    peak, rises = float(power.max()), np.diff(power)
    machine = max((max(curve.outputs) for one in _converters(plant) for curve in one.curves), default=0.0)
    busy = power[power > 0]
    usual = float(np.quantile(busy, 0.75, method="lower")) if len(busy) > 3 else inf
    is_total = len(rises) > 5 and (rises >= 0).all() and (rises > 0).mean() > 0.5
    advice = "if it is a meter's running total, it needs `counter: true`" if is_total else "check its `unit`"
    if 0 < BEYOND_SUPPLY * supply < peak:
        return f"where its bus can be given {supply:,.0f} kW at most; {advice}"
    if peak > BEYOND_USUAL * usual and peak > BEYOND_SUPPLY * machine:
        return f"where it is mostly below {usual:,.4g} kW; check that reading"
    if peak > LARGEST_SITE or (0 < BEYOND_USUAL * machine < peak and supply == inf):
        return f"which is far beyond the plant's size; {advice}"
    if is_total and (len(rises) > 48 or power[0] > BEYOND_USUAL * rises.max()):
        return f"and it never falls; {advice}"
    return None


def _converters(plant: Plant) -> list[Converter]:
    return [one for one in plant.machines.values() if isinstance(one, Converter)]


def _supply(plant: Plant, bus: str) -> float:
    """The most kW that can flow into a bus; infinite if some unit's limit is not a plain number."""
    total = 0.0
    for unit in plant.machines.values():
        if isinstance(unit, Converter):
            total += max(0.0, *(max(curve.flows.get(bus, (0.0,))) for curve in unit.curves))
        elif isinstance(unit, Demand) or all(own != bus for _, own in unit.bus_keys()):
            continue
        elif isinstance(unit, Store):
            total += min(unit.setpoint_range()[1], unit.capacity * HOUR / plant.control.step)
        elif isinstance(unit, Grid) and unit.max_import and unit.max_import.series is None:
            total += unit.max_import.offset or inf
        else:
            return inf
    return total


def _price_warnings(plant: Plant, name: str, series: Series) -> Iterator[str]:
    sizes = np.abs(series.values[np.isfinite(series.values) & (series.values != 0)])
    currency = plant.site.currency
    lowest, highest = usual_prices(currency)
    grids = ((label, unit) for label, unit in plant.units.items() if isinstance(unit, Grid) and len(sizes))
    for label, grid in grids:
        for key, price in (("buy", grid.buy), ("sell", grid.sell)):
            typical = float(np.median(sizes)) * abs(price.scale) if price and price.series == name else 0.0
            said = f"series {name!r} makes {label}.{key} typically {typical:.3g} {currency}/kWh, which looks"
            if typical > highest:
                yield f"{said} a thousand times too high; per MWh, it needs `scale: 0.001` or a `unit`"
            elif 0 < typical < lowest:
                yield f"{said} a thousand times too low; is it scaled twice, or per kWh already?"


def _unconverted(plant: Plant, name: str, series: Series, unit_in_file: str | None) -> Iterator[str]:
    measure, source = find_measure(unit_in_file or ""), plant.series.get(name)
    if measure is None or measure.is_own or measure.name == "%" or (source and source.unit):
        return
    if measure.per_interval and measure.factor == 1 and np.median(np.diff(series.edges)) == HOUR:
        return
    values = (value for unit in plant.units.values() for value in vars(unit).values())
    if name in plant.series_names and not any(_scales(value, name) for value in values):
        yield (
            f"series {name!r} is in {measure.name} and is taken as it stands; to have it as {measure.own}, "
            f"write series: {{{name}: {{unit: auto}}}} in the plant file"
        )


def _scales(value: object, name: str) -> bool:
    return isinstance(value, Varying) and value.series == name and value.scale != 1
