"""The live picture in the terminal: each unit now, what it did, and what is planned."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite, nan
from typing import Self

import numpy as np
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from stoker.controller.plan import Plan, Schedule
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import Outlook
from stoker.controller.timeline import Floats, Timeline, local_time
from stoker.demo.scenario import DemoScenario
from stoker.hmi.view import View
from stoker.output import printable
from stoker.sim.simulator import Simulator

BARS = " ▁▂▃▄▅▆▇█"
COLOURS = {"electricity": "yellow", "heat": "red", "cooling": "cyan", "fuel": "magenta"}
PAST_SHARE = 1 / 3  # of the strip, left of the present
BESIDE_THE_STRIP = 46  # columns
LONGEST_NAME = 16


@dataclass(frozen=True)
class DemoFrame:
    """The simulated plant at one moment."""

    time: float
    power: Mapping[str, float]  # kW into each unit's main bus
    socs: Mapping[str, float]
    cost: float

    @classmethod
    def of(cls, simulator: Simulator) -> Self:
        machines = simulator.plant.machines
        power = {name: d.flows.get(main_bus(machines[name]), 0.0) for name, d in simulator.devices.items()}
        return cls(simulator.now, power, simulator.socs, simulator.cost)

    def level(self, name: str) -> float:
        return self.socs.get(name, self.power[name])


def main_bus(unit: Unit) -> str:
    return unit.curves[0].output_bus if isinstance(unit, Converter) else next(unit.bus_keys())[1]


class TerminalView:
    """Draws the demo in the terminal."""

    def __init__(self, scene: DemoScenario, address: str) -> None:
        self._scene, self._plant, self._address = scene, scene.plant, address
        self._past: list[DemoFrame] = []

    def add(self, glimpse: DemoFrame) -> None:
        forgotten = glimpse.time - self._plant.control.horizon
        self._past = [*(old for old in self._past if forgotten < old.time < glimpse.time), glimpse]

    def draw(self, view: View | None, width: int) -> RenderableType:
        scene, now, plan = self._scene, self._past[-1], view.plan if view else None
        progress = Table.grid(expand=True)  # a bare bar does not end its line
        progress.add_row(ProgressBar(scene.end - scene.start, now.time - scene.start, complete_style="green"))
        units = self._units(now, plan, cells=max(12, min(96, width - BESIDE_THE_STRIP)))
        body = Group(self._headline(now, view), progress, units, *_alarms(view))
        title = Text(f"Stoker · {self._plant.site.name}", "bold")
        return Panel(body, title=title, subtitle=Text(self._address, "dim"), border_style="blue")

    def _headline(self, now: DemoFrame, view: View | None) -> Table:
        source = view.state["source"] if view and view.plan else "starting"
        line = Table.grid(expand=True)
        for justify in ("left", "center", "right"):
            line.add_column(justify=justify)
        line.add_row(
            Text(local_time(now.time, self._plant.zone).strftime("%a %d %b %Y %H:%M"), "bold"),
            Text.assemble(
                "following ", (source.replace("_", " "), "green" if source == "plan" else "yellow")
            ),
            Text.assemble(
                "cost so far ", (f"{now.cost:,.0f} {printable(self._plant.site.currency)}", "bold")
            ),
        )
        return line

    def _units(self, now: DemoFrame, plan: Plan | None, cells: int) -> Table:
        past, width = round(cells * PAST_SHARE), self._plant.control.horizon / cells
        times = now.time + width * (np.arange(cells) - past + 0.5)
        table = Table(box=None, header_style="dim", pad_edge=False)
        table.add_column("unit", max_width=LONGEST_NAME, no_wrap=True)
        table.add_column("now", width=11, justify="right", no_wrap=True)
        table.add_column("", width=7, no_wrap=True)
        table.add_column(Text(f"{'so far ':>{past}}│ the plan"), no_wrap=True)
        for name, unit in self._plant.machines.items():
            levels = self._levels(name, times[:past], times[past:], plan)
            colour = COLOURS[self._plant.buses[main_bus(unit)].carrier]
            strip = _strip(_heights(levels, unit), past, colour, exports=isinstance(unit, Grid))
            table.add_row(Text(name), Text(f"{abs(now.power[name]):,.0f} kW"), _doing(name, unit, now), strip)
        for name, prices in self._prices(times, width).items():
            above_least = (prices - np.nanmin(prices)) / (np.nanmax(prices) - np.nanmin(prices))
            strip = _strip(np.maximum(above_least, 0.1), past, "blue")
            table.add_row(Text(f"{name} price"), Text(f"{prices[past]:.3f}/kWh"), "", strip)
        return table

    def _levels(self, name: str, before: Floats, ahead: Floats, plan: Plan | None) -> Floats:
        seen = [glimpse.time for glimpse in self._past]
        places = [bisect_right(seen, time) - 1 for time in before]
        levels = [self._past[place].level(name) if place >= 0 else nan for place in places]
        steps = [plan.timeline.index_at(time) if plan else None for time in ahead]
        planned = _planned(plan.units[name], self._plant.machines[name]) if plan else np.array([])
        return np.array([*levels, *(nan if step is None else planned[step] for step in steps)])

    def _prices(self, times: Floats, width: float) -> dict[str, Floats]:
        """The buying prices that vary."""
        edges = np.append(times, times[-1] + width) - width / 2
        means = {name: series.mean_over(edges) for name, series in self._scene.series.items()}
        outlook = Outlook(Timeline(edges, width, self._plant.zone), means, self._plant.site)
        prices = {name: grid.profiles(outlook)["buy"] for name, grid in self._plant.of_kind(Grid).items()}
        return {name: row for name, row in prices.items() if len(set(row[np.isfinite(row)])) > 1}


def _planned(schedule: Schedule, unit: Unit) -> Floats:
    return schedule.flows[main_bus(unit)] if schedule.soc is None else schedule.soc


def _heights(levels: Floats, unit: Unit) -> Floats:
    """From -1 to 1."""
    if isinstance(unit, Store):
        return np.maximum(levels, 0.0)
    most = (
        unit.setpoint_range()[1] if isinstance(unit, Converter) else np.fmax.reduce(np.abs(levels), initial=0)
    )
    return levels / (most or 1.0)


def _strip(heights: Floats, past: int, colour: str, exports: bool = False) -> Text:
    strip = Text()
    for place, height in enumerate(heights.tolist()):
        if place == past:
            strip.append("│", "dim")
        bar = BARS[min(len(BARS) - 1, round(abs(height) * (len(BARS) - 1)))] if isfinite(height) else " "
        shade = "green" if exports and height < 0 else colour
        strip.append(bar, shade if place < past else f"dim {shade}")
    return strip


def _doing(name: str, unit: Unit, now: DemoFrame) -> Text:
    kw = round(now.power[name])
    if name in now.socs:
        return Text(f"{now.socs[name]:.0%} {'↓' if kw > 0 else '↑' if kw < 0 else ''}")
    if isinstance(unit, Converter):
        return Text("on", "green") if kw else Text("off", "dim")
    if isinstance(unit, Grid) and kw:
        return Text("buying") if kw > 0 else Text("selling", "green")
    return Text()


def _alarms(view: View | None) -> list[Text]:
    alarms = view.state["alarms"] if view else []
    return [Text(printable(f"! {alarm['name']}: {alarm['cause']}"), "bold red") for alarm in alarms[:5]]
