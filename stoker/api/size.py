"""`stoker.size`"""

from dataclasses import dataclass, field
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from stoker.adapters.plant_file import plant_files
from stoker.api.plant import LoadedPlant, PlantSource, plant_and_path
from stoker.api.series import SeriesInput, series_for
from stoker.controller.errors import InputError
from stoker.options import parse_time
from stoker.output import check_writable, write_text
from stoker.sim.sizing.trials import Progress
from stoker.studies.plan import with_options
from stoker.studies.size import run_sizing


@dataclass(frozen=True, eq=False)
class SizeResult:
    """`summary` is the whole object of `stoker size --json`, and `plant_file` the text of the best design."""

    sizes: pd.Series
    annual_cost: float
    unserved_kwh: float
    designs: pd.DataFrame = field(repr=False)
    candidates: pd.DataFrame = field(repr=False)
    sensitivity: pd.DataFrame = field(repr=False)
    plant_file: str = field(repr=False)
    summary: dict[str, Any] = field(repr=False)


def size(
    plant: PlantSource,
    series: SeriesInput = None,
    *,
    start: str | date | None = None,
    end: str | date | None = None,
    solver: str | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    resume: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SizeResult:
    """The sizes of least annual cost, as `stoker size` finds them. `end` is exclusive."""
    loaded, path = plant_and_path(plant)
    if not isinstance(loaded, LoadedPlant):
        raise InputError(
            "plant: sizing rewrites the plant's file, so give a path, or what load_plant returns"
        )
    loaded = with_options(loaded, path, solver=solver)
    kept, written = (None if given is None else Path(given) for given in (resume, out))
    check_writable(written, [*plant_files(loaded, path), *filter(None, [kept])])
    span = parse_time(start, loaded.zone, "start"), parse_time(end, loaded.zone, "end")
    series_over = partial(series_for, loaded, path, series)
    sized = run_sizing(loaded, path, series_over, *span, jobs=jobs, dask=dask, resume=kept, progress=progress)
    text, summary = sized.plant_file(written and written.parent), sized.summary
    if written:
        write_text(written, text)
    best = summary["designs"][0]
    return SizeResult(
        pd.Series(best["sizes"], dtype=float),
        best["annual_cost"],
        best["unserved_kwh"],
        designs=_table(summary["designs"], "sizes"),
        candidates=_table(summary["candidates"], "sizes"),
        sensitivity=_table(summary["sensitivity"], "best"),
        plant_file=text,
        summary=summary,
    )


def _table(rows: list[dict[str, Any]], sizes: str) -> pd.DataFrame:
    """With a column for each size."""
    return pd.DataFrame(
        [row[sizes] | {k: v for k, v in row.items() if not isinstance(v, dict)} for row in rows]
    )
