"""`stoker check`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stoker.options import AsJson, PlantPath, SeriesSpecs, parse_period
from stoker.output import check_writable, print_json, write_csv

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant
    from stoker.controller.series import Series

Probe = Annotated[
    bool, typer.Option("--probe", help="Read every point and write nothing. Exits with 1 if any fails.")
]
Wait = Annotated[
    str,
    typer.Option(
        metavar="DURATION", help="How long --probe waits for what MQTT devices and Modbus clients must send."
    ),
]
PointList = Annotated[Path | None, typer.Option("--out", metavar="CSV", help="Write the point list here.")]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    probing: Probe = False,
    wait: Wait = "3s",
    as_json: AsJson = False,
    out: PointList = None,
) -> None:
    """Check a plant file, and list its units, series and points."""
    from stoker.adapters.plant_file import load_plant, plant_files
    from stoker.output.check import facts_text, plant_facts
    from stoker.output.point_list import probe_text
    from stoker.studies.plan import with_options

    patience = parse_period(wait, "--wait") or 0.0
    plant = with_options(load_plant(path), path)
    check_writable(out, [*plant_files(plant, path), *(specs or ())])
    facts = plant_facts(plant, _checked_series(plant, path, specs or []))
    if out:
        points = facts["points"]
        write_csv(out, {key: [point[key] for point in points] for key in (points[0] if points else ["name"])})
    if not as_json:
        print(facts_text(str(path), facts), flush=True)
    results = []
    if probing:
        from stoker.adapters.probe import probe

        results = probe(plant, path.parent, patience)
        facts["probe"] = [asdict(result) for result in results]
    if as_json:
        print_json(facts)
    elif probing:
        print(f"\n{probe_text(results)}")
    raise typer.Exit(int(any(result.problem for result in results)))


def _checked_series(plant: "Plant", path: Path, specs: list[str]) -> "dict[str, Series]":
    """With `--series` they must be enough for a plan. Without, the daemon may get more over MQTT."""
    from stoker.adapters.series import load_series
    from stoker.studies.plan import first_situation
    from stoker.studies.series import gather_series

    if not specs:
        return load_series(plant, path, specs)
    series = gather_series(plant, path, specs)
    first_situation(plant, path, series, None)
    return series
