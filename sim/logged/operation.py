"""What every unit did in each interval of a log, with the gaps and the missing meters made up."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stoker.controller.calibration.equations import Balances, bridged
from stoker.controller.calibration.parameters import parameters_of
from stoker.controller.calibration.trend import Trend
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import DAY, HOUR, Bools, Floats, Ints, iso_time
from stoker.sim.faults import Fault, FaultKind

LONGEST_BRIDGE = 3 * HOUR  # a longer gap takes the same hours of a neighbouring day
MOST_MISSING = 0.25  # of a column that the replay cannot do without
OUTAGES: dict[
    str, tuple[FaultKind, bool]
] = {  # point → the fault, and whether it stands while the point is on
    "fault": ("trip", True),
    "available": ("hand_mode", False),
    "connected": ("grid_loss", False),
}

Flows = dict[str, dict[str, Floats]]  # machine → bus → kW into it


class LoggedOperation:
    """The plant's flows as they were metered (`flows`), and as its file gives them from the same outputs."""

    def __init__(self, plant: Plant, trend: Trend) -> None:
        self._plant, self.trend = plant, trend
        self.notes: list[str] = []
        self.levels = {name: bridged(v) for name, v in trend.levels.items() if np.isfinite(v).any()}
        self._means = {point: self._completed(point, values) for point, values in trend.means.items()}
        self._means |= dict(self._store_powers())
        self._balances = self._with_inferred_flows()
        self.outputs = {
            name: np.nan_to_num(flows.output) for name, flows in self._balances.converters.items()
        }
        self.flows, self.modelled = self._flows(metered=True), self._flows(metered=False)

    def running(self, name: str) -> Bools:
        """A lone zero of the output meter is no stop where the machine's own contact says otherwise."""
        delivers, contact = self.outputs[name] > 0, self._means.get(f"{name}.running")
        return delivers if contact is None else np.where(np.isnan(contact), delivers, contact > 0)

    def starts(self, name: str) -> tuple[Ints, Floats]:
        """The intervals in which the machine started, and the seconds that it had rested before each.

        A run or a rest of one interval is a glitch, if the machine's minimum times are far longer.
        """
        unit, running = self._plant.of_kind(Converter)[name], self.running(name).copy()
        edges = self.trend.edges
        for state, least in ((False, unit.min_down), (True, unit.min_up)):
            is_lone = (running[1:-1] == state) & (running[:-2] != state) & (running[2:] != state)
            running[1:-1] ^= is_lone & (np.diff(edges)[1:-1] < least / 3)
        began, ended = (np.flatnonzero(np.diff(running.astype(int)) == change) + 1 for change in (1, -1))
        stops = np.append(-np.inf, edges[ended])
        return began, edges[began] - stops[np.searchsorted(ended, began)]

    def outages(self) -> Iterator[Fault]:
        edges = self.trend.edges
        for name, unit in self._plant.machines.items():
            for key, (kind, when_on) in OUTAGES.items():
                if (values := self.trend.means.get(f"{name}.{key}")) is not None:
                    kind = kind if isinstance(unit, Converter | Grid) else "trip"
                    stands = (np.round(bridged(values)) > 0) == when_on
                    yield from (
                        Fault(kind, name, edges[first], edges[last]) for first, last in _spells(stands)
                    )

    def _completed(self, point: str, values: Floats) -> Floats:
        """Outputs and loads are filled in. A meter's gaps are left to the model."""
        name, _, key = point.rpartition(".")
        unit, gaps = self._plant.machines.get(name), np.isnan(values)
        is_meter = isinstance(unit, Grid) or key.startswith("flow_")
        stands_in = f"{name}.output" not in self.trend.means and isinstance(unit, Converter)
        if not gaps.any() or key in OUTAGES or (is_meter and not stands_in):
            return values
        if key == "output" and (contact := self.trend.means.get(f"{name}.running")) is not None:
            values = np.where(gaps & (contact == 0), 0.0, values)
        edges, filled = self.trend.edges, bridged(values)
        long = [(a, b) for a, b in _spells(np.isnan(values)) if edges[b] - edges[a] > LONGEST_BRIDGE]
        missing = sum(edges[last] - edges[first] for first, last in long)
        if key in ("output", "power") and long:
            first = iso_time(float(edges[long[0][0]]), self._plant.zone)
            where = f"{point} is missing for {missing / HOUR:,.0f} h in all, first at {first}"
            if missing > MOST_MISSING * (edges[-1] - edges[0]):
                raise InputError(f"{where}, which is over a quarter of the time; use --start and --end")
            self.notes.append(f"{where}; the same hours of a neighbouring day stand in for it.")
        day = round(DAY / (edges[1] - edges[0]))
        for first_row, last_row in long:
            rows = np.arange(first_row, last_row)
            before, after = first_row - day + (rows - first_row) % day, last_row + (rows - last_row) % day
            filled[rows] = filled[before if first_row >= day else np.minimum(after, len(filled) - 1)]
        return np.round(filled) if key in ("running", "run", "mode") else filled

    def _store_powers(self) -> Iterator[tuple[str, Floats]]:
        """From the change of level, for a store with no meter."""
        hours = self.trend.hours
        for name, store in self._plant.of_kind(Store).items():
            if f"{name}.power" not in self._means and name in self.levels:
                level = self.levels[name]
                kept = (
                    store.ambient_soc + (level[:-1] - store.ambient_soc) * (1 - store.loss_per_hour) ** hours
                )
                drawn = self._smoothed((kept - level[1:]) * store.capacity / hours)
                kw = np.where(drawn > 0, drawn * store.discharge_efficiency, drawn / store.charge_efficiency)
                yield f"{name}.power", kw

    def _smoothed(self, kw: Floats) -> Floats:
        """Over an hour, since a level moves in steps."""
        count = int(min(max(round(1 / self.trend.hours[0]), 1), len(kw)))
        return np.convolve(kw, np.ones(count), "same") / np.convolve(np.ones(len(kw)), np.ones(count), "same")

    def _with_inferred_flows(self) -> Balances:
        """The only unmetered load or machine on a bus makes up that bus's balance."""
        plant = self._plant
        while True:
            trend = replace(self.trend, means=dict(self._means), levels=self.levels)
            balances = Balances(plant, trend, parameters_of(plant))
            found = (self._inferred(balances, bus) for bus in plant.buses)
            if not (inferred := next(filter(None, found), None)):
                return balances
            self._means[inferred[0]] = inferred[1]
            self.notes.append(f"{inferred[0]} is not logged, and is taken from the balance of its bus.")

    def _inferred(self, balances: Balances, bus: str) -> tuple[str, Floats] | None:
        machines = self._plant.machines
        unknown = [name for name in balances.unmetered(bus) if not isinstance(machines[name], Store)]
        if len(unknown) != 1 or not isinstance(unit := machines[name := unknown[0]], Demand | Converter):
            return None
        point = f"{name}.power" if isinstance(unit, Demand) else f"{name}.flow_{bus}"
        if point in self._means:
            return None
        flows = (balances.flow(other, bus) for other in balances.members[bus] if other != name)
        rest = bridged(sum((flow.value({}) for flow in flows if flow), np.zeros(len(self.trend))))
        gives = isinstance(unit, Converter) and any(max(c.flows.get(bus, (0,))) > 0 for c in unit.curves)
        return point, np.maximum(self._smoothed(-rest if gives else rest), 0.0)

    def _flows(self, metered: bool) -> Flows:
        plant, balances, nothing = self._plant, self._balances, np.zeros(len(self.trend))
        flows: Flows = {name: {} for name in plant.machines}
        for bus, names in balances.members.items():
            grids = [name for name in names if isinstance(plant.machines[name], Grid)]
            for name in (name for name in names if name not in grids):
                flow = balances.flow(name, bus)
                if flow is None:
                    self._require(name, bus, grids)
                elif name in balances.converters and not metered:
                    flow = balances.converters[name].modelled[bus]
                flows[name][bus] = nothing if flow is None else np.nan_to_num(flow.value({}))
            lacking = -sum((flows[name][bus] for name in names if name not in grids), nothing)
            meters = {name: self._means.get(f"{name}.power", self.trend.unknown()) for name in grids}
            for name in reversed(grids):  # the first takes what the others' meters leave
                kw = lacking if name == grids[0] else nothing
                is_read = np.isfinite(meters[name]) & (metered or name != grids[0])
                flows[name][bus] = np.where(is_read, meters[name], kw)
                lacking = lacking - flows[name][bus]
        return flows

    def _require(self, name: str, bus: str, grids: list[str]) -> None:
        """Refuse a log that leaves a load unknown, or a machine's share of what was bought."""
        unit = self._plant.machines[name]
        is_billed_blindly = grids and not all(f"{grid}.power" in self._means for grid in grids)
        if isinstance(unit, Demand | AnySource):
            series = (
                f", and there is no series {next(unit.series_keys())[1]!r}" if any(unit.series_keys()) else ""
            )
            raise InputError(f"lacks the column {name}.power{series}")
        if isinstance(unit, Converter) and is_billed_blindly:
            raise InputError(
                f"lacks the column {name}.output, or else {grids[0]}.power, to tell what was paid"
            )
        if is_billed_blindly or (isinstance(unit, Converter) and bus == unit.curves[0].output_bus):
            self.notes.append(f"{name} is not logged, so its own flows and upkeep count as nothing.")


def _spells(holds: Bools) -> list[tuple[int, int]]:
    """The first row of each run of true values, and the row after its last."""
    changes = np.flatnonzero(np.diff(np.concatenate([[0], holds.astype(int), [0]]))).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))
