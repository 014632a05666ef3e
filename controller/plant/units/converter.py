"""Engines, boilers, heat pumps, chillers: anything that turns flows into other flows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from stoker.controller.plant.curves import Curve, Mode
from stoker.controller.plant.state import LONG_AGO, Activity, UnitState
from stoker.controller.plant.units.base import KeyPath, Profiles, Unit
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import (
    Amount,
    Count,
    Duration,
    Mistake,
    Name,
    Number,
    Outlook,
    Positive,
    Profile,
    Section,
)
from stoker.controller.timeline import HOUR, INSTANT, Floats, local_day, to_seconds

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

MOST_MACHINES = 200
MAX_LOAD = "calibration/max_load"  # a profile: the share of its filed full load that the machine reaches


def _written_as_date(value: object) -> object:
    """pydantic would take 20260105 for seconds since 1970."""
    if isinstance(value, int | float) or (isinstance(value, str) and "-" not in value[1:]):
        raise ValueError(f"expected a date such as 2026-01-05 or 2026-01-05T06:00, not {value}")
    return value


Moment = Annotated[datetime, BeforeValidator(_written_as_date)]


class StartKind(Section):
    """A hot, warm or cold start."""

    after: Duration = 0.0
    """The least time off for this kind of start."""
    cost: Amount = 0.0
    """Paid at the start."""
    delay: Duration = 0.0
    """From the start to the first output. The machine counts as running, and has no flows."""
    ramp_up: Positive | None = None
    """kW per minute at which the output may rise from 0 after the delay."""


class Maintenance(Section):
    """A time in which the machine is off."""

    start: Moment = Field(alias="from")
    """Its beginning."""
    until: Moment
    """Its end."""
    machine: Annotated[int, Field(ge=1)] | None = None
    """Which of `count` machines, from 1; by default all."""

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.until.replace(tzinfo=None) <= self.start.replace(tzinfo=None):
            raise Mistake("must be later than 'from'", "until")
        return self


class MachineStart(Section):
    """The machine at the start of a plan, until measurements replace it."""

    running: bool = False
    """Whether it runs."""
    duration: Duration | None = Field(None, alias="for")
    """How long it has been running, or off; by default a long time."""
    output: Amount | None = None
    """kW, which ramps start from."""
    mode: Name | None = None
    """The mode it runs in; by default the first."""
    starts_today: Count = 0
    """Starts since midnight."""
    running_hours: Amount = 0.0
    """Its hour counter, so that identical machines share their hours evenly."""


def _one_or_list(value: object) -> str:
    return "<list>" if isinstance(value, list | tuple) else "<one>"


StartCost = Annotated[
    Annotated[Amount, Tag("<one>")] | Annotated[tuple[StartKind, ...], Field(min_length=1), Tag("<list>")],
    Discriminator(_one_or_list),
]
Initial = Annotated[
    Annotated[MachineStart, Tag("<one>")] | Annotated[tuple[MachineStart, ...], Tag("<list>")],
    Discriminator(_one_or_list),
]


class Converter(Mode, Unit):
    """A machine that turns flows into other flows. Its type only tells rules and reports what it is."""

    type: Literal["chp", "boiler", "heat_pump", "chiller", "converter"]
    modes: dict[Name, Mode] = {}
    """Name → its own points, instead of `inputs` and `outputs`. Changing mode is not a start."""
    count: Annotated[Count, Field(ge=1, le=MOST_MACHINES)] = 1
    """Identical machines, named `engine_1`, `engine_2`… in plans, points and overrides."""
    min_up: Duration = 0.0
    """The least time it runs."""
    min_down: Duration = 0.0
    """The least time it rests."""
    start_cost: StartCost = 0.0
    """A number, or a list of kinds of start by time spent off."""
    start_energy: dict[Name, Amount] = {}
    """Bus → kWh drawn in the step of a start."""
    standby: dict[Name, Amount] = {}
    """Bus → kW drawn while it is off."""
    max_starts_per_day: Count | None = None
    """By the site's calendar day."""
    ramp_up: Positive | None = None
    """kW per minute, between two running steps."""
    ramp_down: Positive | None = None
    """kW per minute, between two running steps."""
    start_output: Amount | None = None
    """The most kW in the first running step."""
    energy_cost: Amount = 0.0
    """Upkeep per kWh of output."""
    hourly_cost: Amount = 0.0
    """Upkeep per running hour."""
    max_inlet_temperature: Number | None = None
    """°C of the returning water at which the machine stops itself. Stoker stops it a little earlier."""
    must_run: bool = False
    """Forces it on."""
    available: Profile | None = None
    """0 in a step forces it off, and beats `min_up` and `must_run`."""
    maintenance: tuple[Maintenance, ...] = ()
    """Times in which it is not available."""
    initial: Initial = MachineStart()
    """The machine at the start, or a list with one entry for each of `count`."""

    @model_validator(mode="after")
    def _points_are_usable(self) -> Self:
        for key in self.model_fields_set & Mode.model_fields.keys() if self.modes else ():
            raise Mistake("with 'modes', this belongs inside each mode", key)
        for path, mode in self._mode_keys():
            mode.check_points(*path)
        if self.start_output is not None and self.start_output < self.setpoint_range()[0] - 1e-9:
            raise Mistake("is below the minimum load, so the machine could never start", "start_output")
        return self

    @model_validator(mode="after")
    def _lists_fit(self) -> Self:
        if any(a.after >= b.after for a, b in pairwise(self.start_kinds)):
            raise Mistake("list the kinds of start with the shortest time off first", "start_cost")
        if isinstance(self.initial, tuple) and len(self.initial) != self.count:
            raise Mistake(f"lists {len(self.initial)} machines, but count is {self.count}", "initial")
        for place, window in enumerate(self.maintenance):
            if (window.machine or 1) > self.count:
                raise Mistake(f"there are only {self.count} machines", "maintenance", place, "machine")
        for start in self._initials:
            if start.mode is not None and start.mode not in self.modes:
                raise Mistake(f"unknown mode {start.mode!r}", "initial", word=start.mode, choices=self.modes)
        return self

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        """One for each mode, in the file's order."""
        return tuple(mode.curve(path[-1] if path else "") for path, mode in self._mode_keys())

    @cached_property
    def start_kinds(self) -> tuple[StartKind, ...]:
        return self.start_cost if isinstance(self.start_cost, tuple) else (StartKind(cost=self.start_cost),)

    def start_kind(self, rested: float) -> StartKind:
        """The kind of a start after `rested` seconds off."""
        reached = [kind for kind in self.start_kinds if kind.after <= rested + INSTANT]
        return reached[-1] if reached else self.start_kinds[0]

    @cached_property
    def buses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(bus for _, bus in self.bus_keys()))

    @cached_property
    def runs_up(self) -> bool:
        """Whether its output is held back after a start."""
        return self.start_output is not None or any(kind.delay or kind.ramp_up for kind in self.start_kinds)

    @cached_property
    def switches(self) -> bool:
        """Whether it has an on/off state of its own, beyond an output above 0."""
        has_minimum = len(self.curves) > 1 or not self.curves[0].starts_from_nothing
        start_matters = self.runs_up or any(kind.cost for kind in self.start_kinds)
        limits = (self.max_starts_per_day, self.ramp_up, self.ramp_down)
        keys = (self.min_up, self.min_down, self.start_energy, self.standby, self.hourly_cost, self.must_run)
        return has_minimum or start_matters or any(keys) or any(limit is not None for limit in limits)

    def readable_points(self) -> tuple[str, ...]:
        """`flow_BUS` is the kW that it takes from that bus or gives to it, positive either way."""
        flows = (f"flow_{bus}" for bus in self.buses)
        return ("running", "output", "fault", "available", "inlet_temperature", *flows)

    def writable_points(self) -> tuple[str, ...]:
        """A region's further flows can be set too, as `setpoint_BUS`, in kW whichever way they flow."""
        further = {
            bus for curve in self.curves if curve.region for bus in curve.flows if bus != curve.output_bus
        }
        return ("run", "setpoint", "mode", *(f"setpoint_{bus}" for bus in sorted(further)))

    def setpoint_range(self) -> tuple[float, float]:
        """Over all modes and all weather."""
        outputs = [
            output * factor
            for curve in self.curves
            for output in curve.outputs
            for factor in (curve.correction.scale if curve.correction else {}).get(curve.output_bus, (1.0,))
        ]
        return min(outputs), max(outputs)

    def bus_keys(self) -> Iterator[tuple[KeyPath, str]]:
        for path, mode in self._mode_keys():
            yield from (((*path, *key), key[1]) for key, _ in mode.flow_keys())
        yield from ((("start_energy", bus), bus) for bus in self.start_energy)
        yield from ((("standby", bus), bus) for bus in self.standby)

    def series_keys(self) -> Iterator[tuple[KeyPath, str]]:
        yield from super().series_keys()
        for path, mode in self._mode_keys():
            for key, series in mode.correction.series_keys() if mode.correction else ():
                yield (*path, "correction", *key), series

    def check_within(self, plant: "Plant") -> None:
        stores = plant.of_kind(Store)
        for path, mode in self._mode_keys():
            if mode.store_correction and (name := mode.store_correction.store) not in stores:
                raise Mistake(
                    f"unknown store {name!r}", *path, "store_correction", "store", word=name, choices=stores
                )

    def machines(self, name: str) -> dict[str, Self]:
        return {
            f"{name}_{number}" if self.count > 1 else name: self.model_copy(
                update={
                    "count": 1,
                    "initial": initial,
                    "maintenance": tuple(w for w in self.maintenance if w.machine in (None, number)),
                }
            )
            for number, initial in enumerate(self._initials, start=1)
        }

    def profiles(self, outlook: Outlook) -> dict[str, Floats]:
        """`available` is 0 or 1, with maintenance in it. Read corrections with `factor`."""
        timeline = outlook.timeline
        available = self.available.over(outlook) > 0 if self.available else np.ones(len(timeline), dtype=bool)
        for window in self.maintenance:
            begins, ends = (to_seconds(moment, timeline.zone) for moment in (window.start, window.until))
            available &= ~(timeline.before(ends) & (timeline.ends > begins + INSTANT))
        factors = {
            _factor_key(curve, bus): values
            for curve in self.curves
            if curve.correction
            for bus, values in curve.correction.factors(outlook).items()
        }
        if all(curve.is_seasonal for curve in self.curves):
            available &= np.any([factors[_factor_key(c, c.output_bus)] > 0 for c in self.curves], axis=0)
        return {"available": available.astype(float), **factors}

    def initial_state(self, now: float, zone: str) -> UnitState:
        start = self._initials[0]
        mode = list(self.modes).index(start.mode) + 1 if start.mode else 1
        return UnitState(
            running=start.running,
            since=LONG_AGO if start.duration is None else now - start.duration,
            output=start.output if start.running else 0.0,
            mode=mode if start.running else 0,
            running_hours=start.running_hours,
            day=local_day(now, zone),
            today={"starts": start.starts_today},
        )

    def costs(self, activity: Activity, values: Mapping[str, float]) -> dict[str, float]:
        output = max(activity.output or 0.0, 0.0)
        return {"upkeep": self.hourly_cost + self.energy_cost * output} if activity.running else {}

    def advance(self, state: UnitState, activity: Activity, start: float, end: float, zone: str) -> UnitState:
        running = state.running if activity.running is None else activity.running
        if running and not state.running:
            day = local_day(start, zone)
            starts = {"starts": state.counted("starts", day) + 1}
            state = replace(state, since=start, rested=start - state.since, day=day, today=starts)
        elif state.running and not running:
            state = replace(state, since=start)
        return replace(
            state,
            running=running,
            output=activity.output if running else 0.0,
            mode=(activity.mode or state.mode or 1) if running else 0,
            running_hours=state.running_hours + running * (end - start) / HOUR,
        )

    @property
    def _initials(self) -> tuple[MachineStart, ...]:
        return self.initial if isinstance(self.initial, tuple) else (self.initial,) * self.count

    def _mode_keys(self) -> list[tuple[tuple[str, ...], Mode]]:
        return [(("modes", name), mode) for name, mode in self.modes.items()] or [((), self)]


def _factor_key(curve: Curve, bus: str) -> str:
    return f"factor/{curve.name}/{bus}"


def factor(profiles: Profiles, curve: Curve, bus: str) -> Floats:
    """What a curve's points on `bus` are multiplied by, in each step of a converter's profiles."""
    values = profiles.get(_factor_key(curve, bus))
    return np.ones_like(profiles["available"]) if values is None else values


def point_key(curve: Curve, bus: str, point: int) -> str:
    """The profile that holds a learned multiple of one operating point's flow on `bus`."""
    return f"calibration/{curve.name}/{bus}/{point}"


def calibration_of(profiles: Profiles) -> dict[str, float]:
    """What has been learned about a converter. It is the same in every step."""
    return {key: float(values[0]) for key, values in profiles.items() if key.startswith("calibration/")}


def calibrated(curve: Curve, profiles: Profiles) -> Curve:
    """The curve with its learned flows, up to the output that the machine reaches, in as many points."""
    if not (learned := calibration_of(profiles)):
        return curve
    rows = [
        [kw * learned.get(point_key(curve, bus, place), 1.0) for place, kw in enumerate(points)]
        for bus, points in curve.flows.items()
    ]
    table = _capped(np.array([curve.outputs, *rows]), learned.get(MAX_LOAD, 1.0), curve.region)
    outputs, *flows = map(tuple, table.tolist())
    return replace(curve, outputs=outputs, flows=dict(zip(curve.flows, flows, strict=True)), polynomials={})


def _capped(table: Floats, max_load: float, region: bool) -> Floats:
    """The first row holds the outputs. Points above the cap move down to it, along the curve."""
    outputs = table[0]
    cap, lowest = max_load * outputs.max(), table[:, [outputs.argmin()]]
    if max_load >= 1:
        return table
    if cap <= outputs.min():
        return np.asarray(np.repeat(lowest, len(outputs), axis=1) * cap / outputs.min())
    if region:
        share = (cap - outputs.min()) / (np.maximum(outputs, cap) - outputs.min())
        return np.asarray(lowest + (table - lowest) * share)
    return np.where(outputs > cap, [[np.interp(cap, outputs, row)] for row in table], table)
