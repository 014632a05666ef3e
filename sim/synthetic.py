"""Synthetic series for any plant: each gets the shape and the size that its use suggests."""

from collections.abc import Iterator
from math import inf

from stoker.controller.forecast.roles import Use, series_uses, weather_named
from stoker.controller.plant.curves import Curve
from stoker.controller.plant.heating_curve import HeatingCurve
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.synthetic import Shape, Synthetic
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.hydro import Hydro
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import Varying
from stoker.controller.series import Series
from stoker.sim.synthetic_shapes import generate

PEAK_SHARE = 0.7  # of what a bus can surely give
USUAL_KW = 100.0
USUAL_FUEL_PRICE = 0.05
PRICES = {"electricity": (0.0, 0.22), "fuel": (0.045, 0.055), "heat": (0.06, 0.1), "cooling": (0.05, 0.09)}
GRID_FEES = 0.08
TARIFF_RATES = (0.0, 0.05)
OTHER_WEATHER = (40.0, 60.0)  # suits a head in m and a collector's fluid in °C
NETWORK_WATER = {
    ("heat", "flow_temperature"): (70.0, 90.0),
    ("heat", "return_temperature"): (45.0, 55.0),
    ("cooling", "flow_temperature"): (6.0, 9.0),
    ("cooling", "return_temperature"): (12.0, 15.0),
}
LOAD_SHAPES: dict[str, Shape] = {"electricity": "electricity", "heat": "heat", "cooling": "cooling"}


def synthetic_series(plant: Plant, start: float, end: float, seed: int = 0) -> dict[str, Series]:
    """Every series that the plant needs or calls synthetic, and `air`. They depend on time and seed alone."""
    uses = series_uses(plant)
    stated = {name: source.synthetic for name, source in plant.series.items() if source.synthetic}
    rates = {
        rate.series: _unscaled(rate, "price", *TARIFF_RATES) for _, rate in plant.site_keys() if rate.series
    }
    of_no_unit, series = rates | dict(_bus_temperatures(plant)), {}
    for name in dict.fromkeys([*uses, *of_no_unit, *stated, "air"]):
        unused = of_no_unit.get(name, Synthetic(shape=weather_named(name)))
        inferred = _inferred(plant, uses[name]) if name in uses else unused
        spec = _overruled(inferred, stated.get(name, Synthetic()))
        series[name] = generate(spec.model_copy(update={"seed": spec.seed + seed}), plant.site, start, end)
    return series


def _bus_temperatures(plant: Plant) -> Iterator[tuple[str, Synthetic]]:
    for bus in plant.buses.values():
        for key, temperature in bus.temperature_keys():
            if isinstance(temperature, HeatingCurve) or weather_named(temperature.series or ""):
                yield str(temperature.series), Synthetic(shape="air")
            elif temperature.series:
                yield temperature.series, _unscaled(temperature, "water", *NETWORK_WATER[bus.carrier, key])


def _overruled(inferred: Synthetic, stated: Synthetic) -> Synthetic:
    has_own_range = stated.low is not None or stated.high is not None or stated.shape == "air"
    sized = stated if has_own_range else inferred
    return Synthetic(shape=stated.shape or inferred.shape, low=sized.low, high=sized.high, seed=stated.seed)


def _inferred(plant: Plant, uses: list[Use]) -> Synthetic:
    use = uses[0]
    bus = next(bus for _, bus in use.unit.bus_keys())
    match use.role:
        case "load":
            return _load(plant, bus, use)
        case "price":
            return _price(plant, bus, uses)
        case "generation":
            return _generation(plant, bus, use)
        case "weather":
            return _weather(use)
    if use.key == "available":
        return _unscaled(use.profile, "constant", 1.0, 1.0)
    enough = _peak(plant, bus) + _drawn(plant, bus)
    return _unscaled(use.profile, "process", enough, 1.5 * enough)


def _unscaled(profile: Varying, shape: Shape, low: float, high: float) -> Synthetic:
    """The series that the profile turns into that range."""
    ends = sorted((value - profile.offset) / (profile.scale or 1.0) for value in (low, high))
    return Synthetic(shape=shape, low=ends[0], high=ends[1])


def _load(plant: Plant, bus: str, use: Use) -> Synthetic:
    demands = [unit.power for unit in plant.of_kind(Demand).values() if unit.bus == bus]
    constant = sum(power.offset for power in demands if power.series is None)
    sharing = max(1, sum(power.series is not None for power in demands))
    peak = _peak(plant, bus)
    high = max(peak - constant, 0.05 * peak) / sharing
    low = min(high, max(_least_output(plant, bus) - constant, 0.0) / sharing)
    shape = LOAD_SHAPES.get(plant.buses[bus].carrier, "process")
    return _unscaled(use.profile, shape, min(high, max(low, use.profile.offset)), high)


def _price(plant: Plant, bus: str, uses: list[Use]) -> Synthetic:
    """A wholesale price; an offset is taken for the fees on top of it."""
    carrier, profile, money = plant.buses[bus].carrier, uses[0].profile, _money(plant)
    low, high = (price * money for price in PRICES[carrier])
    if carrier != "electricity":
        share = 1.0 if uses[0].key == "buy" else 0.5
        return _unscaled(profile, "price", low * share, high * share)
    only_bought = all(use.key == "buy" for use in uses)
    fees = max(profile.offset, GRID_FEES * money) if only_bought else profile.offset
    return _unscaled(profile, "price", low + fees, high + fees)


def _money(plant: Plant) -> float:
    """About 1 for euros or dollars. A fuel price far from theirs tells of another currency."""
    fuels = (grid.buy for grid in plant.of_kind(Grid).values() if plant.buses[grid.bus].carrier == "fuel")
    price = max((buy.offset for buy in fuels if buy.series is None), default=0.0)
    return price / USUAL_FUEL_PRICE if price > 6 * USUAL_FUEL_PRICE else 1.0


def _generation(plant: Plant, bus: str, use: Use) -> Synthetic:
    name, peak = use.series.lower(), _peak(plant, bus)
    high = peak * (0.7 if getattr(use.unit, "curtailable", True) else 0.1)
    if any(word in name for word in ("hydro", "river", "water")):
        return _unscaled(use.profile, "water", 0.0, high)
    is_sunny = plant.buses[bus].carrier == "electricity" or "sol" in name or "sun" in name
    shape: Shape = "wind" if "wind" in name else "irradiance" if is_sunny else "process"
    return _unscaled(use.profile, shape, 0.0, high)


def _weather(use: Use) -> Synthetic:
    if kind := weather_named(use.key) or weather_named(use.series):
        return Synthetic(shape=kind)
    if use.key == "vessel":
        return Synthetic(shape="air")
    if isinstance(use.unit, Hydro) and use.key == "flow":
        return _unscaled(
            use.profile,
            "water",
            use.unit.residual_flow,
            1.2 * (use.unit.max_flow or 1.0) + use.unit.residual_flow,
        )
    corrections = (curve.correction for curve in use.unit.curves) if isinstance(use.unit, Converter) else ()
    for correction in corrections:
        if correction and correction.series == use.series:
            return Synthetic(shape="water", low=correction.at[0], high=correction.at[-1])
    return _unscaled(use.profile, "water", *OTHER_WEATHER)


def _peak(plant: Plant, bus: str) -> float:
    """The highest load that the bus can serve with room to spare, and that suits its machines."""
    made = _made(plant, bus, frozenset())
    bought = sum(_import_limit(grid) for grid in plant.of_kind(Grid).values() if grid.bus == bus)
    supply = made + bought
    left = max(supply - _drawn(plant, bus), 0.3 * supply) / (1 + (plant.buses[bus].reserve or 0.0))
    own = sum(max(_most(curve, bus) for curve in unit.curves) for unit in plant.of_kind(Converter).values())
    stored = sum(store.capacity for store in plant.of_kind(Store).values() if store.bus == bus)
    suited = 1.6 * own or (inf if 0 < bought < inf else stored / 2 or USUAL_KW)
    return min(PEAK_SHARE * left, suited) or suited


def _made(plant: Plant, bus: str, behind: frozenset[str]) -> float:
    """kW that machines can surely give. A letdown or a link counts only if there is nothing else."""
    own = passed_on = 0.0
    for unit in plant.of_kind(Converter).values():
        curve = max(unit.curves, key=lambda curve: _most(curve, bus))
        like = [b for b in _inputs(curve) if plant.buses[b].carrier == plant.buses[bus].carrier]
        if not like:
            own += _most(curve, bus) * (0.5 if _is_by_product(plant, curve, bus) else 1.0)
        elif _most(curve, bus) and like[0] not in behind:
            upstream = _made(plant, like[0], behind | {bus}) or inf
            passed_on += min(_most(curve, bus), (1 - PEAK_SHARE) * upstream)
    return own or passed_on


def _is_by_product(plant: Plant, curve: Curve, bus: str) -> bool:
    """Whether giving this takes finding a use for another output."""
    return any(
        other != bus and max(kw) > 0 and not plant.buses[other].dump for other, kw in curve.flows.items()
    )


def _inputs(curve: Curve) -> Iterator[str]:
    return (bus for bus, kw in curve.flows.items() if min(kw) < 0)


def _most(curve: Curve, bus: str) -> float:
    """Full output in the worst weather."""
    factors = curve.correction.scale.get(bus, (1.0,)) if curve.correction else (1.0,)
    return max(0.0, *curve.flows.get(bus, (0.0,))) * max(min(factors), 0.3)


def _drawn(plant: Plant, bus: str) -> float:
    """kW that machines take from the bus at their usual load."""
    machines = plant.of_kind(Converter).values()
    return 0.5 * sum(
        max(-min(0.0, *curve.flows.get(bus, (0.0,))) for curve in unit.curves) for unit in machines
    )


def _import_limit(grid: Grid) -> float:
    rate = inf if grid.max_import is None or grid.max_import.series else grid.max_import.offset
    return min(rate, inf if grid.max_daily_import is None else grid.max_daily_import / 24)


def _least_output(plant: Plant, bus: str) -> float:
    """The lowest load that the bus can follow. A store, a grid or a dump lets it follow any."""
    buffers = (*plant.of_kind(Store).values(), *plant.of_kind(Grid).values())
    if plant.buses[bus].dump or any(unit.bus == bus for unit in buffers):
        return 0.0
    curves = (curve for unit in plant.of_kind(Converter).values() for curve in unit.curves)
    return 1.05 * min((max(0.0, min(c.flows[bus])) for c in curves if _most(c, bus)), default=0.0)
