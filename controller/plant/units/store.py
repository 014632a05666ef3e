"""Tanks and batteries."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import cached_property
from math import exp, inf, log, pi
from typing import Annotated, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from stoker.controller.plant.state import Activity, Flexibility, UnitState
from stoker.controller.plant.units.base import KeyPath, OneBusUnit, Profiles
from stoker.controller.plant.values import (
    Amount,
    Efficiency,
    Fraction,
    Mistake,
    Number,
    Outlook,
    Positive,
    Profile,
    Section,
    Varying,
)
from stoker.controller.timeline import INSTANT, Floats, Timeline, local_time, to_seconds

Level = TypeVar("Level", float, Floats)

NEARLY = 0.05  # of the capacity: this near a limit, a store may hold back
WATER_KWH_PER_M3_K = 1000 * 4.186 / 3600
# What a store's profiles may hold in place of the file's values, once it has been learned.
CALIBRATED_KEYS = (
    *("capacity", "loss_per_hour", "charge_efficiency", "discharge_efficiency"),
    *("min_soc", "max_soc", "max_charge", "max_discharge"),
)
USUAL_AMBIENT = 15.0  # °C


def _written_as_time(value: object) -> object:
    if isinstance(value, int | float):
        raise ValueError("expected a time of day such as 06:00, or a date and time")
    if isinstance(value, str):
        is_time_of_day = ":" in value[:3]
        return time.fromisoformat(value.zfill(5)) if is_time_of_day else datetime.fromisoformat(value)
    return value


class Target(Section):
    """A level wanted at a given time."""

    at: Annotated[time | datetime, BeforeValidator(_written_as_time)]
    """A time of day (every day), or a date and time (once)."""
    soc: Fraction
    """The least level then."""

    def times(self, timeline: Timeline) -> list[float]:
        if isinstance(self.at, datetime):
            return [to_seconds(self.at, timeline.zone)]
        first = local_time(timeline.start, timeline.zone).date()
        days = (first + timedelta(days=n) for n in range(int(timeline.days[-1] - timeline.days[0]) + 2))
        return [to_seconds(datetime.combine(day, self.at), timeline.zone) for day in days]


class Taper(Section):
    """Power that falls in a straight line as the store fills or empties."""

    charge_from: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Above this level `max_charge` falls, to `floor` times itself when full."""
    discharge_from: Annotated[float, Field(gt=0, le=1)] | None = None
    """Below this level `max_discharge` falls, to `floor` times itself when empty."""
    floor: Fraction = 0.0
    """The share of the power that is left at the very end."""


class Vessel(Section):
    """A cylinder of water. Level 0 is the usable temperature and level 1 the full one."""

    volume: Positive
    """m³."""
    usable_temperature: Number
    """°C beyond which the tank gives nothing."""
    full_temperature: Number
    """°C when full: above the usable temperature for heat, below it for cold."""
    ambient_temperature: Profile = Varying(offset=USUAL_AMBIENT)
    """°C around the tank: a number, or a series for a tank that stands outdoors."""
    u_value: Amount = 0.0
    """W/(m²·K) through the insulation."""
    height_to_diameter: Positive = 1.0
    """The cylinder's shape, which sets its surface."""

    @model_validator(mode="after")
    def _temperatures_in_order(self) -> Self:
        if self.full_temperature == self.usable_temperature:
            raise Mistake("must differ from usable_temperature", "full_temperature")
        if self.ambient_temperature.series is None and self.soc_at(self.ambient_temperature.offset) > 0:
            raise Mistake("must lie beyond usable_temperature, on the empty side", "ambient_temperature")
        return self

    def soc_at(self, temperature: Level) -> Level:
        return (temperature - self.usable_temperature) / (self.full_temperature - self.usable_temperature)

    @property
    def capacity(self) -> float:
        return WATER_KWH_PER_M3_K * self.volume * abs(self.full_temperature - self.usable_temperature)

    @property
    def loss_per_hour(self) -> float:
        """The share of its energy above ambient that the tank loses in an hour."""
        return 1 - exp(-self.u_value * self._cooling_rate)

    @property
    def _cooling_rate(self) -> float:
        """Per hour, for a `u_value` of 1."""
        diameter = (4 * self.volume / (pi * self.height_to_diameter)) ** (1 / 3)
        surface = pi * diameter**2 * (self.height_to_diameter + 0.5)
        return float(surface / 1000 / (WATER_KWH_PER_M3_K * self.volume))

    def resized(self, capacity: float, loss_per_hour: float) -> Self:
        """With the volume and the insulation that give this capacity and this loss."""
        sized = self.model_copy(update={"volume": self.volume * capacity / self.capacity})
        return sized.model_copy(update={"u_value": abs(log(1 - loss_per_hour)) / sized._cooling_rate})


class StoreStart(Section):
    """The level at the start of a plan, until a measurement replaces it."""

    soc: Fraction = 0.5
    """0 is empty and 1 is full."""
    temperature: Number | None = None
    """°C, instead of `soc`, for a tank with a `vessel`."""


class Store(OneBusUnit):
    """A tank or a battery."""

    type: Literal["tank", "battery"]
    stated_capacity: Positive | None = Field(None, alias="capacity")
    """kWh from level 0 to level 1."""
    vessel: Vessel | None = None
    """Volume, temperatures and insulation, instead of `capacity` and `loss_per_hour`."""
    min_soc: Fraction = 0.0
    """It is never discharged below this."""
    max_soc: Fraction = 1.0
    """It is never charged above this."""
    reserve_soc: Fraction | None = None
    """A level that is drawn on only when demand would otherwise go unserved."""
    max_charge: Amount | None = None
    """kW at the bus; unlimited by default."""
    max_discharge: Amount | None = None
    """kW at the bus; unlimited by default."""
    taper: Taper | None = None
    """Power that falls near full or empty."""
    charge_efficiency: Efficiency = 1.0
    """The share of the charge that is stored."""
    discharge_efficiency: Efficiency = 1.0
    """The share of what leaves the store that reaches the bus."""
    stated_loss: Annotated[Fraction, Field(lt=1)] = Field(0.0, alias="loss_per_hour")
    """The share of the stored energy that is lost each hour."""
    energy_cost: Amount = 0.0
    """Wear per kWh discharged."""
    initial: StoreStart = StoreStart()
    """The level at the start."""
    final_soc: Fraction | None = None
    """The least level at the horizon's end."""
    end_value: Number | None = None
    """The worth of each kWh left at the horizon's end. With neither this nor `final_soc` it is estimated."""
    targets: tuple[Target, ...] = ()
    """Levels wanted at given times."""
    sensors: Annotated[int, Field(ge=0, le=64)] = 0
    """Temperature points `temperature_1`… up a `vessel`, for equal layers, read instead of `soc`."""

    writes: ClassVar[tuple[str, ...]] = ("setpoint",)

    @model_validator(mode="after")
    def _sized_once(self) -> Self:
        if (self.stated_capacity is None) == (self.vessel is None):
            raise Mistake("needs either 'capacity' or 'vessel'")
        if self.vessel and self.stated_loss:
            raise Mistake("a vessel's losses come from its u_value", "loss_per_hour")
        if self.vessel and self.taper:
            raise Mistake("goes with 'capacity', not with a vessel", "taper")
        if not self.vessel and self.sensors:
            raise Mistake("needs a 'vessel', to turn temperatures into a level", "sensors")
        if not self.vessel and self.initial.temperature is not None:
            raise Mistake("needs a 'vessel', to turn it into a level", "initial", "temperature")
        if not self.ambient_soc <= self.initial_soc <= 1:
            raise Mistake("must lie between the ambient and the full temperature", "initial", "temperature")
        return self

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        for key in ("min_soc", "reserve_soc", "final_soc"):
            if (getattr(self, key) or 0.0) > self.max_soc:
                raise Mistake(f"is above max_soc ({self.max_soc:g})", key)
        for place, target in enumerate(self.targets):
            if target.soc > self.max_soc:
                raise Mistake(f"is above max_soc ({self.max_soc:g})", "targets", place, "soc")
        for key, limit in (("charge_from", "max_charge"), ("discharge_from", "max_discharge")):
            if self.taper and getattr(self.taper, key) is not None and getattr(self, limit) is None:
                raise Mistake(f"needs {limit}", "taper", key)
        return self

    @cached_property
    def capacity(self) -> float:
        return self.vessel.capacity if self.vessel else self.stated_capacity or 0.0

    @cached_property
    def loss_per_hour(self) -> float:
        return self.vessel.loss_per_hour if self.vessel else self.stated_loss

    @cached_property
    def ambient_soc(self) -> float:
        """The level that losses lead to: below 0 for a vessel, which cools past its usable temperature.

        Where the surroundings follow a series this is a usual value; the profile `ambient` has each step's.
        """
        if self.vessel is None:
            return 0.0
        ambient = self.vessel.ambient_temperature
        return min(self.vessel.soc_at(USUAL_AMBIENT if ambient.series else ambient.offset), 0.0)

    @property
    def initial_soc(self) -> float:
        if self.vessel and self.initial.temperature is not None:
            return self.vessel.soc_at(self.initial.temperature)
        return self.initial.soc

    def with_values(self, values: Mapping[str, float]) -> Self:
        """A copy with other values for some of the `CALIBRATED_KEYS`."""
        rest = dict(values)
        capacity, loss = rest.pop("capacity", self.capacity), rest.pop("loss_per_hour", self.loss_per_hour)
        if self.vessel:
            return self.model_copy(update={**rest, "vessel": self.vessel.resized(capacity, loss)})
        return self.model_copy(update={**rest, "stated_capacity": capacity, "stated_loss": loss})

    def calibrated(self, profiles: Profiles) -> Self:
        """The store with the learned values that its profiles hold; this same object if they hold none."""
        learned = {key: float(profiles[key][0]) for key in CALIBRATED_KEYS if key in profiles}
        return self.with_values(learned) if learned else self

    def present_soc(self, state: UnitState) -> float:
        return max(self.initial_soc if state.soc is None else state.soc, self.ambient_soc)

    def worth(self, price: float) -> float:
        """Of a stored kWh, where one on its bus costs `price`."""
        return price * self.discharge_efficiency if self.end_value is None else self.end_value

    def gauge(self, soc: Level) -> Level:
        """What a `store_correction` follows: °C for a vessel, and otherwise the level."""
        if self.vessel is None:
            return soc
        return self.vessel.usable_temperature + soc * (
            self.vessel.full_temperature - self.vessel.usable_temperature
        )

    def readable_points(self) -> tuple[str, ...]:
        return ("soc", "power", "fault", "available", *(f"temperature_{n + 1}" for n in range(self.sensors)))

    def estimate(self, state: UnitState, readings: Mapping[str, float]) -> UnitState:
        """From `soc`, or else from the column of temperatures.

        A cold layer takes nothing from the hot ones.
        """
        if "soc" in readings or not self.vessel:
            return super().estimate(state, readings)
        layers = _filled([readings.get(f"temperature_{n + 1}") for n in range(self.sensors)])
        levels = [self.vessel.soc_at(layer) for layer in layers]
        usable = sum(max(level, 0.0) for level in levels)
        return replace(state, soc=(usable or sum(levels)) / len(levels)) if levels else state

    def flexibility(self, state: UnitState, hours: float) -> Flexibility:
        soc = self.present_soc(state)
        charge, discharge = self.power_limits(soc)
        later, floor = self.soc_after(soc, 0.0, hours), max(self.min_soc, self.reserve_soc or 0.0)
        out = self.capacity * self.discharge_efficiency / hours
        give = min(max(later - floor, 0.0) * out, discharge)
        return Flexibility(
            give,
            take=min(max(self.max_soc - later, 0.0) * self.capacity / self.charge_efficiency / hours, charge),
            reserve=min(max(later - self.min_soc, 0.0) * out, discharge) - give,
            level=(soc - floor) / max(self.max_soc - floor, 1e-9),
        )

    def deviation(self, state: UnitState, setpoint: float, readings: Mapping[str, float]) -> float:
        """None is counted while it is nearly full or empty, or as far as it tapers."""
        soc, power = self.present_soc(state), readings.get("power")
        is_near_a_limit = soc <= self.min_soc + NEARLY if setpoint > 0 else soc >= self.max_soc - NEARLY
        if power is None or not setpoint or is_near_a_limit:
            return 0.0
        charge, discharge = self.power_limits(soc)
        low, high = sorted((setpoint, min(max(setpoint, -charge), discharge)))
        return max(low - power, power - high, 0.0)

    def costs(self, activity: Activity, values: Mapping[str, float]) -> dict[str, float]:
        return {"upkeep": self.energy_cost * max(activity.flows[self.bus], 0.0)}

    def power_limits(self, soc: float) -> tuple[float, float]:
        """kW in and out at this level, with the taper."""
        low, discharge = self.setpoint_range()
        charge, taper = -low, self.taper
        if taper and taper.charge_from is not None and soc > taper.charge_from:
            charge *= 1 - (1 - taper.floor) * (soc - taper.charge_from) / (1 - taper.charge_from)
        if taper and taper.discharge_from is not None and soc < taper.discharge_from:
            discharge *= taper.floor + (1 - taper.floor) * max(soc, 0.0) / taper.discharge_from
        return charge, discharge

    def setpoint_range(self) -> tuple[float, float]:
        charge, discharge = (inf if kw is None else kw for kw in (self.max_charge, self.max_discharge))
        return -charge, discharge

    def series_keys(self) -> Iterator[tuple[KeyPath, str]]:
        yield from super().series_keys()
        if self.vessel and self.vessel.ambient_temperature.series:
            yield ("vessel", "ambient_temperature"), self.vessel.ambient_temperature.series

    def profiles(self, outlook: Outlook) -> dict[str, Floats]:
        """`target`: the level wanted at each step's end, or -inf. One inside a step counts at its start."""
        timeline = outlook.timeline
        wanted = np.full(len(timeline), -np.inf)
        for target in self.targets:
            for moment in target.times(timeline):
                if timeline.start + INSTANT < moment <= timeline.end + INSTANT:
                    step = max(0, int(np.searchsorted(timeline.ends, moment + INSTANT)) - 1)
                    wanted[step] = max(wanted[step], target.soc)
        if self.vessel and self.vessel.ambient_temperature.series:
            ambient = self.vessel.soc_at(self.vessel.ambient_temperature.over(outlook))
            return {"target": wanted, "ambient": np.minimum(ambient, 0.0)}  # the air never charges it
        return {"target": wanted}

    def initial_state(self, now: float, zone: str) -> UnitState:
        return UnitState(soc=self.initial_soc)

    def advance(self, state: UnitState, activity: Activity, start: float, end: float, zone: str) -> UnitState:
        return state if activity.soc is None else replace(state, soc=activity.soc)

    def soc_after(self, soc: float, discharge: float, hours: float) -> float:
        """The level after giving `discharge` kW to the bus; a charge is negative."""
        drawn = discharge / self.discharge_efficiency if discharge > 0 else discharge * self.charge_efficiency
        kept = float((1 - self.loss_per_hour) ** hours)
        return self.ambient_soc + (soc - self.ambient_soc) * kept - drawn * hours / self.capacity

    def power_to_reach(self, soc: float, target: float, hours: float) -> float:
        """The inverse of `soc_after`: kW to the bus that bring the level from `soc` to `target`."""
        drawn = (self.soc_after(soc, 0.0, hours) - target) * self.capacity / hours
        return drawn * self.discharge_efficiency if drawn > 0 else drawn / self.charge_efficiency


def _filled(layers: list[float | None]) -> list[float]:
    """A lost sensor reads as the mean of its nearest neighbours, while most of the column is there."""
    known = [(place, layer) for place, layer in enumerate(layers) if layer is not None]
    if 2 * len(known) <= len(layers):
        return []
    filled = []
    for place in range(len(layers)):
        below = [layer for at, layer in known if at <= place][-1:]
        above = [layer for at, layer in known if at >= place][:1]
        filled.append(sum(below + above) / len(below + above))
    return filled
