"""Refuses a forecast that is in the wrong unit, or that holds a code for a missing value.

A wrong unit moves every value by a factor of a thousand. A true price spike or a cold day moves a few values,
or all of them by far less. So prices are judged by their median, and loads against the size of the plant.
"""

import numpy as np

from stoker.controller.forecast.roles import Use, series_uses
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.currencies import usual_prices
from stoker.controller.series import Series
from stoker.controller.timeline import Floats

MISSING_CODES = (-999.0, -9999.0, -99999.0, -999.9, -32768.0)
TOO_SMALL = 1 / 500  # of the machines on its bus: a load that never reaches this is in MW
TOO_LARGE = 50  # times those machines, on a bus with no grid: a load that is usually above this is in W
FEWEST_HOURS = 3  # a shorter forecast may well be all night, or all prices near 0


def objection_to_forecast(topology: Topology, name: str, series: Series) -> str:
    """Empty if there is none."""
    values = series.values[np.isfinite(series.values)]
    if codes := [code for code in MISSING_CODES if code in values]:
        return f"it holds {codes[0]:g}, which stands for a missing value; leave such values out, or send null"
    is_long = series.end - series.start >= FEWEST_HOURS * 3600
    for use in series_uses(topology.plant).get(name, ()) if values.any() else ():
        if use.key in ("buy", "sell") and (cause := _of_prices(topology, use, values, is_long)):
            return cause
        if use.role == "load" and (cause := _of_loads(topology, use, values, is_long)):
            return cause
    return ""


def _of_prices(topology: Topology, use: Use, values: Floats, is_long: bool) -> str:
    currency, sizes = topology.plant.site.currency, np.abs(values[values != 0] * use.profile.scale)
    lowest, highest = usual_prices(currency)
    said = f"its prices are typically {np.median(sizes):.3g} {currency}/kWh, which looks a thousand times too"
    if np.median(sizes) > highest:
        return f"{said} high; are they per MWh?"
    if is_long and sizes.max() < lowest and use.profile.scale < 0.01:
        return f"{said} low; the plant file expects them per MWh"
    return ""


def _of_loads(topology: Topology, use: Use, values: Floats, is_long: bool) -> str:
    bus, kw = next(use.unit.bus_keys())[1], values * use.profile.scale
    size = topology.size_of(bus)
    if is_long and 0 < kw.max() < TOO_SMALL * size:
        return f"its highest load is {kw.max():.3g} kW, on a bus with {size:.0f} kW of plant; is it in MW?"
    if size and not topology.grids_on[bus] and np.median(kw) > TOO_LARGE * size:
        return (
            f"its load is typically {np.median(kw):.0f} kW, on a bus with {size:.0f} kW of plant; is it in W?"
        )
    return ""
