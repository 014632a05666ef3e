"""`stoker fit`: from a plant file and its log to the same file with fitted values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stoker.adapters.plant_file import read_document
from stoker.adapters.plant_file.text import read_text
from stoker.adapters.plant_log import PlantLog, read_log
from stoker.adapters.series import load_series
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import DAY, MINUTE, iso_time
from stoker.sim.logged.alignment import trend_of
from stoker.sim.logged.fit import Fit
from stoker.sim.sizing.plant_text import moved_files, plant_text

SHORTEST_LOG = DAY
FOOTER = "# Fitted by `stoker fit`"


@dataclass(frozen=True)
class FitStudy:
    """A fit, with the log that it came from."""

    path: Path
    log: PlantLog
    fit: Fit

    def as_json(self) -> dict[str, Any]:
        fit, zone = self.fit, self.fit.plant.zone
        accuracies = ((equation.name, *fit.accuracy(equation)) for equation in fit.equations)
        return {
            "log": self.log.name,
            "start": iso_time(float(fit.trend.edges[0]), zone),
            "end": iso_time(float(fit.trend.edges[-1]), zone),
            "fitted": [value.as_json() for value in fit.fitted],
            "not_fitted": [value.as_json() for value in fit.left],
            "accuracy": {
                name: {"filed": old.as_json(), "fitted": new.as_json()} for name, old, new in accuracies
            },
            "wild_readings": self.log.wild,
            "notes": log_notes(self.log),
        }

    def plant_file(self, out: Path) -> str:
        """With its comments, and a last one that lists the fitted values in place of an earlier such list."""
        text = re.sub(
            rf"\n*^{re.escape(FOOTER)}.*\n(#  .*\n?)*", "\n", read_text(self.path), flags=re.MULTILINE
        )
        edits = [*self.fit.edits(), *moved_files(read_document(self.path), out.parent)]
        summary = self.as_json()
        lines = [f"{FOOTER} to the log from {summary['start']} to {summary['end']}, with one standard error:"]
        lines += [f"#   {v.key}: {v.fitted:g} ± {v.error:.2g} (was {v.filed:g})" for v in self.fit.fitted]
        return plant_text(text, edits).rstrip("\n") + "\n\n" + "\n".join(lines) + "\n"


def run_fit(
    plant: Plant,
    path: Path,
    logs: Sequence[Path],
    specs: Sequence[str] = (),
    start: float | None = None,
    end: float | None = None,
) -> FitStudy:
    """`specs` are those of `--series`: weather for corrections, and loads that the log does not hold."""
    plant = _with_whole_curves(plant, path)
    log = read_log(plant, logs)
    start, end = logged_span(plant, log, start, end, SHORTEST_LOG, "a fit")
    series = {**load_series(plant, path, specs), **log.series}
    fit = Fit(plant, trend_of(plant, log, series, start, end))
    if not fit.keys:
        raise InputError(f"{path}: has no curve and no store to fit")
    if not fit.fitted:
        reasons = dict.fromkeys(f"{value.path[1]}: {value.reason}" for value in fit.left)
        raise InputError(f"{log.name}: nothing can be fitted. {'. '.join(list(reasons)[:6])}")
    return FitStudy(path, log, fit)


def logged_span(
    plant: Plant, log: PlantLog, start: float | None, end: float | None, shortest: float, purpose: str
) -> tuple[float, float]:
    """The part of the log between `--start` and `--end`."""
    first, last = log.span
    start, end = max(first, first if start is None else start), min(last, last if end is None else end)
    if end - start < shortest:
        held = format_duration(round(max(end - start, 0.0) / MINUTE) * MINUTE)
        cut = " between --start and --end" * ((start, end) != (first, last))
        begins, ends = (iso_time(time, plant.zone) for time in log.span)
        raise InputError(
            f"{log.name}: is too short. It runs from {begins} to {ends}, "
            f"which is {held}{cut}, and {purpose} needs at least {format_duration(shortest)}"
        )
    return start, end


def log_notes(log: PlantLog) -> list[str]:
    wild = ", ".join(f"{count:,} of {point}" for point, count in log.wild.items())
    return [f"{note}." for note in log.notes] + [f"Wild readings were left out: {wild}."] * bool(wild)


def _with_whole_curves(plant: Plant, path: Path) -> Plant:
    """Loading cuts an on/off machine's curve down to full load, and the fit edits the file's own points."""
    written = read_document(path).data["units"]
    whole = {
        n: Converter.model_validate(written[n]) for n, u in plant.units.items() if isinstance(u, Converter)
    }
    return plant.model_copy(update={"units": plant.units | whole})
