"""`stoker backtest`"""

from pathlib import Path
from typing import Annotated

import typer

from stoker.options import (
    AsJson,
    End,
    Out,
    PlantPath,
    Report,
    SeriesSpecs,
    Solver,
    Start,
    parse_period,
    parse_time,
)
from stoker.output import check_writable, print_json, write_csv

Policy = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="mpc, or a rule: heat-led, power-led, price-led, priority, no-chp or self-consumption.",
    ),
]
Forecast = Annotated[
    str, typer.Option(metavar="KIND", help="perfect, or learned: only what would have been known.")
]
Archive = Annotated[
    Path | None,
    typer.Option("--archive", metavar="CSV", help="Past weather or load forecasts, for --forecast learned."),
]
Poll = Annotated[
    str | None,
    typer.Option(metavar="DURATION", help="Read and write this often, such as 1min; by default once a step."),
]
Scenario = Annotated[Path | None, typer.Option(metavar="YAML", help="Faults to inject.")]
Truth = Annotated[
    Path | None,
    typer.Option(
        "--truth", metavar="FILE", help="A plant file for the simulator to follow instead of PLANT."
    ),
]
Logs = Annotated[
    list[Path] | None,
    typer.Option(
        "--log", metavar="FILE", help="Replay the plant's trend log, and compare with what it cost."
    ),
]
YearSeries = Annotated[
    list[str] | None,
    typer.Option(metavar="[NAME=]FILE", help="The year's forecast for yearly rules; by default the series."),
]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    start: Start = None,
    end: End = None,
    policy: Policy = "mpc",
    forecast: Forecast = "perfect",
    archive: Archive = None,
    poll: Poll = None,
    solver: Solver = None,
    scenario: Scenario = None,
    truth_path: Truth = None,
    logs: Logs = None,
    year_series: YearSeries = None,
    as_json: AsJson = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Run a policy against the simulated plant, as fast as it computes, and show the bill."""
    from stoker.adapters.plant_file import load_plant, plant_files
    from stoker.adapters.series import load_series
    from stoker.output.backtest import outcome_text
    from stoker.output.progress import progress_bar
    from stoker.studies.backtest import covered_span, run_backtest
    from stoker.studies.plan import with_options
    from stoker.studies.replay import Replay
    from stoker.studies.series import gather_series
    from stoker.studies.truth import load_truth

    plant = with_options(load_plant(path), path, solver=solver)
    inputs = [
        *plant_files(plant, path),
        *(specs or ()),
        *(year_series or ()),
        *(logs or ()),
        *filter(None, [scenario, truth_path, archive]),
    ]
    check_writable(out, inputs)
    check_writable(report, inputs, other_output=out)
    span = parse_time(start, plant.zone, "--start"), parse_time(end, plant.zone, "--end")
    seconds = parse_period(poll, "--poll")
    if replay := Replay(plant, path, logs, specs or (), span, seconds) if logs else None:
        plant, series, span, seconds = replay.plant, replay.series, replay.span, replay.poll
    else:
        series = gather_series(plant, path, specs or (), *span)
    outages = replay.outages if replay else []
    truth = None
    if truth_path:
        truth, series = load_truth(
            truth_path, plant, specs or (), series, *covered_span(plant, path, series, *span)
        )
    expected = load_series(plant, path, year_series) if year_series else None
    with progress_bar("backtest") as progress:
        result = run_backtest(
            plant,
            path,
            series,
            *span,
            policy,
            forecast,
            progress,
            scenario,
            expected,
            poll=seconds,
            truth=truth,
            outages=outages,
            archive=archive,
        )
    outcome = result.as_json() | (replay.outcome(result) if replay else {})
    if out:
        write_csv(out, result.history.columns())
    if as_json:
        print_json(outcome)
    else:
        print(outcome_text(plant.site.name, outcome))
    if report:
        from stoker.studies.report import report_backtest

        report_backtest(report, plant, series, result, scenario, outages, outcome)
