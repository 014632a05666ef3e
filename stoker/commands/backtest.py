"""`stoker backtest`"""

from pathlib import Path
from typing import Annotated

import typer

from stoker.options import AsJson, End, Out, PlantPath, SeriesSpecs, Solver, Start, parse_time
from stoker.output import check_writable, print_json, write_csv

Policy = Annotated[str, typer.Option(metavar="NAME", help="mpc, heat-led, power-led, priority or no-chp.")]
Forecast = Annotated[
    str, typer.Option(metavar="KIND", help="perfect, or learned: only what would have been known.")
]
Scenario = Annotated[Path | None, typer.Option(metavar="YAML", help="Faults to inject.")]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    start: Start = None,
    end: End = None,
    policy: Policy = "mpc",
    forecast: Forecast = "perfect",
    solver: Solver = None,
    scenario: Scenario = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Run a policy against the simulated plant, as fast as it computes, and show the bill."""
    from adapters.plant_file import load_plant, plant_files
    from stoker.backtesting import run_backtest
    from stoker.output.backtest import outcome_text, progress_bar
    from stoker.planning import with_options
    from stoker.plant_series import gather_series

    plant = with_options(load_plant(path), path, solver=solver)
    check_writable(out, [*plant_files(plant, path), *(specs or ()), *filter(None, [scenario])])
    span = parse_time(start, plant.zone, "--start"), parse_time(end, plant.zone, "--end")
    series = gather_series(plant, path, specs or (), *span)
    with progress_bar("backtest") as progress:
        result = run_backtest(plant, path, series, *span, policy, forecast, progress, scenario)
    if out:
        write_csv(out, result.history.columns())
    if as_json:
        print_json(result.as_json())
    else:
        print(outcome_text(plant.site.name, result.as_json()))
