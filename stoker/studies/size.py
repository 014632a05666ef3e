"""A sizing study from a plant file and its series, for `stoker size` and the Python API."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stoker.adapters.plant_file import locate, validate
from stoker.adapters.plant_file.document import Document, parse_document
from stoker.adapters.plant_file.register_maps import expand_maps
from stoker.adapters.plant_file.text import read_text
from stoker.adapters.series import common_span
from stoker.controller.errors import InputError, PlanningError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.sizing import Sizing
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, INSTANT, step_start
from stoker.sim.executor import open_workers
from stoker.sim.sizing.edits import Edit, edited, edits_for
from stoker.sim.sizing.journal import Journal
from stoker.sim.sizing.operation import Job, Setting
from stoker.sim.sizing.plant_text import moved_files, plant_text
from stoker.sim.sizing.space import Design, Space
from stoker.sim.sizing.study import Study
from stoker.sim.sizing.summary import Summary
from stoker.sim.sizing.trials import Progress, Trials, study_digest
from stoker.studies.backtest import covered_span

MOST_DAYS = 3660
SeriesOver = Callable[[float | None, float | None], Mapping[str, Series]]


@dataclass(frozen=True, eq=False)
class Sized:
    """A finished sizing study, with the plant that it chose."""

    summary: dict[str, Any]
    text: str
    document: Document
    edits: list[Edit]
    best_year: Job

    def plant_file(self, folder: Path | None = None) -> str:
        """The best design, to be saved in `folder`; by default beside the original."""
        moved = list(moved_files(self.document, folder)) if folder else []
        sizes = _listed(self.summary["designs"][0]["sizes"])
        head = f"# Sized by 'stoker size': {sizes}.\n# The comments below may speak of the earlier sizes.\n"
        return head + plant_text(self.text, [*moved, *self.edits])


def run_sizing(
    plant: Plant,
    path: Path,
    series_over: SeriesOver,
    start: float | None = None,
    end: float | None = None,
    *,
    jobs: int | None = None,
    dask: str | None = None,
    resume: Path | None = None,
    progress: Progress | None = None,
) -> Sized:
    """`series_over(start, end)` gives the series, with synthetic ones made for that span."""
    if (sizing := plant.sizing) is None:
        raise InputError(
            f"{path}: has no 'sizing' section, which says what may be built; see docs/study/sizing.md"
        )
    text = read_text(path)
    document, space = parse_document(text, str(path)), Space(plant, sizing)
    expand_maps(document.data, path.parent)
    validate(document, Plant)  # which reads a name such as 1 or true as text, in the data too
    _check_extremes(plant, document, space)
    setting = _setting(plant, path, sizing, series_over, start, end)
    with (
        open_workers(jobs, dask) as workers,
        _journal(resume, study_digest(document.data, setting)) as journal,
    ):
        trials = Trials(plant, document.data, space, setting, workers, journal, progress)
        found = Study(trials, sizing).findings()
    if failure := found.year[found.best[0]].failure:
        raise PlanningError(f"no design could be planned: {failure}")
    edits = list(edits_for(plant, document.data, space.by_unit(found.best[0])))
    summary = Summary(plant, sizing, setting, space, found).as_json()
    return Sized(summary, text, document, edits, trials.job(found.best[0], range(setting.days)))


def _check_extremes(plant: Plant, document: Document, space: Space) -> None:
    """Before the long work: the smallest and largest designs, and those with one size at the other end."""
    smallest, largest = [0] * len(space.shape), [length - 1 for length in space.shape]
    mixed = (
        [*most[:axis], other[axis], *most[axis + 1 :]]
        for most, other in ((largest, smallest), (smallest, largest))
        for axis in range(len(space.shape))
    )
    for design in dict.fromkeys(map(space.at, (largest, smallest, *mixed))):
        _check_design(plant, document, space, design)


def _check_design(plant: Plant, document: Document, space: Space, design: Design) -> None:
    changed = Document(document.name, document.root)
    edits = edits_for(plant, document.data, space.by_unit(design))
    vars(changed)["data"] = edited(document.data, edits)  # so that messages keep the file's lines
    try:
        validate(changed, Plant)
    except InputError as error:
        sizes = _listed(space.named(design))
        raise InputError(f"{error}, in this design of the 'sizing' section: {sizes}") from None


def _listed(sizes: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {size:.7g}" for name, size in sizes.items())


def _setting(
    plant: Plant, path: Path, sizing: Sizing, series_over: SeriesOver, start: float | None, end: float | None
) -> Setting:
    """Whole days, on the plant's steps. Where all series are synthetic, a year of them."""
    series = series_over(start, end)
    if end is None and (covered := common_span(plant, series)) and covered[1] - covered[0] < 365 * DAY:
        year_end = (covered[0] if start is None else start) + 365 * DAY
        if common_span(plant, longer := series_over(start, year_end)) != covered:
            series, end = longer, year_end
    first, last = covered_span(plant, path, series, start, end)
    first = step_start(first + sizing.step - 2 * INSTANT, sizing.step, plant.zone)
    days = int((last - first + INSTANT) // DAY)
    if not 1 <= days <= MOST_DAYS:
        span = f"{max(last - first, 0) / DAY:.3g} days"
        raise InputError(
            f"{locate(path, ('sizing',))}: sizing needs 1 to {MOST_DAYS:,} days of series, not {span}"
        )
    used = {name: series[name].between(first, first + days * DAY) for name in plant.series_names}
    synthetic = _any_made_up(plant, series, series_over, first)
    by_day = "lookahead" in sizing.model_fields_set
    return Setting(
        used, first, days, sizing.step, sizing.lookahead, sizing.gap, plant.control.solver, synthetic, by_day
    )


def _any_made_up(plant: Plant, series: Mapping[str, Series], series_over: SeriesOver, start: float) -> bool:
    """A synthetic series that nothing replaces is known by growing when more is asked for."""
    names = [name for name, source in plant.series.items() if source.synthetic and name in plant.series_names]
    longer = series_over(start, max(series[name].end for name in names) + DAY) if names else {}
    return any(longer[name].end > series[name].end for name in names)


@contextmanager
def _journal(path: Path | None, study: str) -> Iterator[Journal]:
    """Without a path, it is kept in the user's cache until the study is finished."""
    if path:
        yield Journal(path, study)
        return
    journal, cached = Journal(), None
    with suppress(OSError, InputError, RuntimeError):  # a home that cannot be written must not stop a study
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stoker"
        folder.mkdir(parents=True, exist_ok=True)
        journal = Journal(cached := folder / f"size-{study[:24]}.jsonl", study)
    yield journal
    if cached:
        cached.unlink(missing_ok=True)
