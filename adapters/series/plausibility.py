"""Warnings about series that were read well but look to be in the wrong unit."""

from collections.abc import Iterator

import numpy as np

from stoker.controller.plant.measures import find_measure
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.values import Varying
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR

USUAL_PRICES = (0.0005, 5.0)  # euros per kWh: no typical price lies outside, and a thousandfold one does
ROUGHLY_PER_EURO = {
    **dict.fromkeys(("SEK", "NOK", "DKK", "CNY", "PLN", "RON", "BRL", "HKD"), 6),
    **dict.fromkeys(("CZK", "ZAR", "MXN", "TRY", "TWD", "THB", "UAH"), 25),
    **dict.fromkeys(("HUF", "JPY", "ISK", "INR", "RSD"), 150),
    **dict.fromkeys(("KRW", "CLP", "COP"), 1500),
}


def unit_warnings(plant: Plant, name: str, series: Series, unit_in_file: str | None) -> list[str]:
    return [*_price_warnings(plant, name, series)][:1] or [*_unconverted(plant, name, series, unit_in_file)]


def _price_warnings(plant: Plant, name: str, series: Series) -> Iterator[str]:
    sizes = np.abs(series.values[np.isfinite(series.values) & (series.values != 0)])
    currency = plant.site.currency
    lowest, highest = (price * ROUGHLY_PER_EURO.get(currency.upper(), 1) for price in USUAL_PRICES)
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
