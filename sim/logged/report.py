"""The parts of an HTML report that set a model beside a log."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stoker.controller.calibration.equations import Equation
from stoker.controller.timeline import HOUR, Floats, Timeline
from stoker.sim.logged.fit import Fit
from stoker.sim.report.charts import _line, clock
from stoker.sim.report.page import Alert, Chart, Part, Section, Table, number, page

MEASURED, FITTED, FILED = "#28507a", "#e8833a", "#8f99a4"
ACCURACY = (
    "CV(RMSE) is the scatter of the model about the measurement, and the bias is its mean error. Both are "
    "shares of the mean measured magnitude, over windows of about an hour. ASHRAE Guideline 14 accepts 30 % "
    "and ±10 % for hourly data. A store's row compares changes of its level."
)


def share(value: float) -> str:
    return f"{number(100 * value, 1)} %"


def fit_report(fit: Fit, summary: Mapping[str, Any]) -> str:
    """`summary` is the object of `stoker fit --json`."""
    edges = fit.trend.edges
    hours = Timeline(np.append(np.arange(edges[0], edges[-1] - 1, HOUR), edges[-1]), HOUR, fit.plant.zone)
    fitted = [
        [
            v.key,
            v.meaning,
            f"{v.filed:g}",
            f"{v.fitted:g}",
            f"{v.error:.2g}",
            share(v.fitted / v.filed - 1) if v.filed else "",
        ]
        for v in fit.fitted
    ]
    errors = [
        [equation.name, *(share(x) for one in fit.accuracy(equation) for x in (one.cv_rmse, one.bias))]
        for equation in fit.equations
    ]
    head = ["balance", "CV(RMSE), filed", "bias, filed", "CV(RMSE), fitted", "bias, fitted"]
    left = [[value.key, value.reason] for value in fit.left]
    sections = [
        Section(
            "Fitted values",
            [
                Table(["key", "meaning", "filed", "fitted", "standard error", "change"], fitted, 2),
                "The standard errors leave out the calibration of the meters themselves.",
            ],
        ),
        Section("Left as filed", [Table(["key", "why"], left, 2)] if left else []),
        Section("Measured against fitted", [Table(head, errors), ACCURACY, *_charts(fit, hours)]),
        Section("How the log was read", summary["notes"]),
    ]
    subtitle = f"{summary['log']}, {summary['start']} to {summary['end']}"
    return page(f"Fit: {fit.plant.site.name}", subtitle, sections, clock(hours))


def replay_section(outcome: Mapping[str, Any]) -> Section:
    """`outcome` is the object of `stoker backtest --log --json`."""
    actual, saving = outcome["actual"], outcome["saving"]
    money = [
        ["paid", number(actual["cost"], 2), number(outcome["cost"], 2)],
        ["less the gain of the stores", number(actual["net_cost"], 2), number(outcome["net_cost"], 2)],
        ["saving", "", f"{number(saving['amount'], 2)} ± {number(saving['model_error'], 2)}"],
    ]
    errors = [
        [name, share(one["cv_rmse"]), share(one["bias"])] for name, one in outcome["model_accuracy"].items()
    ]
    parts: list[Part] = [Alert(warning) for warning in outcome["warnings"]]
    parts.append(
        Table(
            [outcome["currency"], "as logged", "Stoker" if outcome["policy"] == "mpc" else outcome["policy"]],
            money,
            totals=1,
        )
    )
    parts += [Table(["balance", "CV(RMSE)", "bias"], errors), ACCURACY] if errors else []
    return Section("Against the log", [*parts, *actual["notes"]])


def _charts(fit: Fit, hours: Timeline) -> Iterator[Chart]:
    for equation in fit.equations:
        lines = [
            _line("measured", MEASURED, _by_hour(equation, equation.measured, hours)),
            _line("fitted", FITTED, _by_hour(equation, equation.modelled(fit.values), hours)),
            _line("as filed", FILED, _by_hour(equation, equation.modelled({}), hours), dashed=True),
        ]
        title = (
            f"{equation.name}: change of level, at the filed capacity" if equation.capacity else equation.name
        )
        yield Chart(title, {"kind": "stepped", "unit": "kW", "lines": lines})


def _by_hour(equation: Equation, kw: Floats, hours: Timeline) -> Floats:
    """An hour that no window covers shows 0, in every line alike."""
    middles = (hours.starts + hours.ends) / 2
    window = np.clip(np.searchsorted(equation.starts, middles, side="right") - 1, 0, None)
    return np.where((equation.starts[window] <= middles) & (middles < equation.ends[window]), kw[window], 0.0)
