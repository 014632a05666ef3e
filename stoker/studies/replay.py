"""`stoker backtest --log`: the logged loads, first levels and outages, and what the logged operation cost."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stoker.adapters.plant_log import read_log
from stoker.adapters.series import load_series
from stoker.adapters.series.conversion import overlaid
from stoker.adapters.series.reader import naming
from stoker.controller.billing.books import itemised
from stoker.controller.calibration.accuracy import Accuracy
from stoker.controller.calibration.equations import Balances, Equation
from stoker.controller.calibration.parameters import parameters_of
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Profiles, Unit
from stoker.controller.plant.units.converter import Converter, MachineStart
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource, Source
from stoker.controller.plant.units.store import Store, StoreStart
from stoker.controller.plant.values import Varying
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, INSTANT, Timeline
from stoker.sim.backtest import steps_between
from stoker.sim.logged.alignment import trend_of
from stoker.sim.logged.cost import energy_costs, logged_bill
from stoker.sim.logged.operation import LoggedOperation
from stoker.sim.result import Result
from stoker.studies.backtest import covered_span
from stoker.studies.fit import log_notes, logged_span
from stoker.studies.series import gather_series

SHORTEST_LOG = 6 * HOUR
ASHRAE_CV_RMSE, ASHRAE_BIAS = 0.30, 0.10  # Guideline 14's limits for a model of hourly data


class Replay:
    """The inputs of a backtest that meets what the logged plant met, and the log's side of its outcome."""

    def __init__(
        self,
        plant: Plant,
        path: Path,
        logs: Sequence[Path],
        specs: Sequence[str],
        span: tuple[float | None, float | None],
        poll: float | None = None,
    ) -> None:
        self._log = log = read_log(plant, logs)
        start, end = logged_span(plant, log, *span, max(SHORTEST_LOG, plant.control.step), "a backtest")
        given = {**log.series, **load_series(plant, path, specs)}  # a synthetic load is no part of a record
        trend = trend_of(plant, log, given, start, end)
        with naming(log.name):
            self._operation = LoggedOperation(plant, trend)
        self._balances = Balances(plant, trend, parameters_of(plant)).equations()
        series = {**gather_series(plant, path, specs, start, end), **given} if _is_synthetic(plant) else given
        self.plant, self.series = self._with_logged_loads(plant, series, poll)
        self.span = covered_span(self.plant, path, self.series, start, end)
        self.outages = list(self._operation.outages())
        self.poll = poll or plant.control.step

    def outcome(self, result: Result) -> dict[str, Any]:
        """The keys that `--json` gains."""
        plant, operation = self.plant, self._operation
        timeline = Timeline(operation.trend.edges, plant.control.step, plant.zone)
        profiles = PlanInputs.from_series(plant, timeline, self.series).profiles
        bill, stores = logged_bill(plant, operation, self.series, profiles), plant.of_kind(Store)
        gained = sum(
            (level[-1] - level[0])
            * stores[name].capacity
            * stores[name].worth(result.prices[stores[name].bus])
            for name, level in operation.levels.items()
        )
        cost = sum(bill.values())
        saving, error = float(cost - gained - result.net_cost), self._model_error(profiles, result.prices)
        accuracy = {equation.name: Accuracy.of(equation, {}) for equation in self._balances}
        return {
            "actual": {
                "cost": round(cost, 6),
                "net_cost": round(cost - gained, 6),
                "bill": itemised(bill.items()),
                "starts": {name: len(operation.starts(name)[0]) for name in operation.outputs},
                "outages": len(self.outages),
                "notes": list(dict.fromkeys([*log_notes(self._log), *operation.notes])),
            },
            "saving": {"amount": round(saving, 6), "model_error": round(error, 6)},
            "model_accuracy": {name: one.as_json() for name, one in accuracy.items()},
            "warnings": _warnings(saving, error, plant.site.currency, self._balances, accuracy),
        }

    def _with_logged_loads(
        self, plant: Plant, series: Mapping[str, Series], poll: float | None
    ) -> tuple[Plant, dict[str, Series]]:
        """Loads are averaged over each poll. A series that only one load uses keeps its name and past."""
        trend, known, units = self._operation.trend, dict(series), dict(plant.units)
        rhythm = plant.control.model_copy(update={"step": poll or plant.control.step})
        edges = steps_between(
            plant.model_copy(update={"control": rhythm}), *trend.edges[[0, -1]].tolist()
        ).edges
        uses = [name for _, name in plant.series_keys()]
        for name, unit in plant.units.items():
            if isinstance(unit, Demand) or (
                isinstance(unit, AnySource) and f"{name}.power" in self._log.points
            ):
                kw = np.abs(Series(trend.edges, self._operation.flows[name][unit.bus]).mean_over(edges))
                power = getattr(unit, "power", Varying())
                if not (power.series and power.scale and uses.count(power.series) == 1):
                    power = Varying(series=f"{name}.power")
                    units[name] = _with_power(unit, power)
                logged, key = Series(edges, (kw - power.offset) / power.scale), str(power.series)
                known[key] = overlaid(known[key], logged) if key in known else logged
            else:
                units[name] = self._as_first_logged(name, unit, plant)
        return plant.model_copy(update={"units": units}), known

    def _as_first_logged(self, name: str, unit: Unit, plant: Plant) -> Unit:
        operation = self._operation
        if isinstance(unit, Store) and name in operation.levels:
            soc = min(max(float(operation.levels[name][0]), unit.ambient_soc), 1.0)
            start = StoreStart(soc=soc) if soc >= 0 else StoreStart(temperature=unit.gauge(soc))
            return unit.model_copy(update={"initial": start})
        if isinstance(unit, Converter):
            low, high = unit.setpoint_range()
            outputs = (float(operation.outputs[machine][0]) for machine in plant.groups[name])
            starts = [
                MachineStart(running=kw > 0, output=min(max(kw, low), high) if kw else None) for kw in outputs
            ]
            return unit.model_copy(update={"initial": tuple(starts)})
        return unit

    def _model_error(self, profiles: Mapping[str, Profiles], prices: Mapping[str, float]) -> float:
        """In money: by how much the file misprices the logged operation, plus twice the scatter of its days.

        Energy that the file's machines would have given beyond what the loads took counts at its replacement
        price.
        """
        plant, operation, edges = self.plant, self._operation, self._operation.trend.edges
        metered, modelled = (
            sum(
                energy_costs(plant, flows, profiles, operation.trend.hours).values(), np.zeros(len(edges) - 1)
            )
            for flows in (operation.flows, operation.modelled)
        )
        count = int((edges[-1] - edges[0] - INSTANT) // DAY) + 1
        days = np.bincount(((edges[:-1] - edges[0]) // DAY).astype(int), metered - modelled, count)
        bought = {grid.bus for grid in plant.of_kind(Grid).values()}
        for one in (equation for equation in self._balances if equation.bus not in bought):
            kwh = (one.modelled({}) - one.measured) * (one.ends - one.starts) / HOUR
            days += np.bincount(((one.starts - edges[0]) // DAY).astype(int), kwh * prices[one.bus], count)
        return float(abs(days.sum()) + 2 * days.std() * np.sqrt(count))


def _is_synthetic(plant: Plant) -> bool:
    return any(source.synthetic for source in plant.series.values())


def _with_power(unit: Demand | AnySource, power: Varying) -> Unit:
    if isinstance(unit, Demand | Source):
        return unit.model_copy(update={"power": power})
    keys = {key: getattr(unit, key) for key in AnySource.model_fields}
    return Source.model_validate(keys | {"type": "source", "power": power})


def _warnings(
    saving: float, error: float, currency: str, balances: Sequence[Equation], accuracy: Mapping[str, Accuracy]
) -> list[str]:
    if not balances:
        return ["The log has no meter to check the model against, so the saving's error is unknown."]
    warnings = [
        f"The saving of {saving:,.2f} {currency} is smaller than the model's error of {error:,.2f}, "
        "so it is not proven. Fit the file to this log first, with `stoker fit`."
    ] * (abs(saving) < error)
    poor = [
        one.name
        for one in balances
        if not one.capacity
        and (accuracy[one.name].cv_rmse > ASHRAE_CV_RMSE or abs(accuracy[one.name].bias) > ASHRAE_BIAS)
    ]
    return warnings + [f"The model of {name} misses a CV(RMSE) of 30 % or a bias of ±10 %." for name in poor]
