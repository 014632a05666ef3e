"""`stoker pareto`"""

from typing import Annotated

import typer

from stoker.cli.commands.plan import Gap, Horizon, TimeLimit
from stoker.options import AsJson, PlantPath, SeriesSpecs, Solver, Start, parse_choice, parse_time
from stoker.output import print_json

Against = Annotated[
    str | None,
    typer.Option(
        metavar="AIM", help="primary_energy or co2; by default the first that has factors in the file."
    ),
]
Points = Annotated[int, typer.Option(metavar="N", min=2, max=100, help="The most plans on the front.")]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    start: Start = None,
    horizon: Horizon = None,
    against: Against = None,
    points: Points = 9,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    solver: Solver = None,
    as_json: AsJson = False,
) -> None:
    """Show what saving primary energy or CO2 costs, from the cheapest plan to the cleanest."""
    from stoker.adapters.plant_file import load_plant
    from stoker.controller.errors import InputError
    from stoker.controller.solve.pareto import pareto_front
    from stoker.output.pareto import front_json, front_text
    from stoker.studies.plan import first_situation, solve, with_options
    from stoker.studies.series import gather_series

    plant = with_options(
        load_plant(path), path, horizon=horizon, gap=gap, time_limit=time_limit, solver=solver
    )
    aims = ("primary_energy", "co2")
    wanted = (parse_choice(against, aims, "--against"),) if against else aims
    if not (aim := next((aim for aim in wanted if aim in plant.metered), None)):
        raise InputError(f"{path}: no grid or supply has a factor for {' or '.join(wanted)}")
    begins = parse_time(start, plant.zone, "--start")
    inputs = first_situation(plant, path, gather_series(plant, path, specs or (), begins), begins)
    front = pareto_front(plant, aim, points, lambda weighed: solve(weighed, inputs))
    if as_json:
        print_json(front_json(front))
    else:
        print(front_text(plant, front))
