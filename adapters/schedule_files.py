"""Declared schedules on disk: as CSV for a trader, and as the daemon has saved them."""

import json
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path

from pydantic import TypeAdapter

from stoker.controller.billing.books import Books, Declaration, Exchange
from stoker.controller.errors import InputError
from stoker.controller.timeline import iso_time, local_time

FOLDER = "schedules"  # within the state folder
FILES_KEPT = timedelta(days=400)


def schedule_csv(schedule: Exchange, zone: str) -> str:
    """One row for each interval. Times have their offsets, so the two hours of a clock change differ."""
    rows = ["start,end,import_kw,export_kw"]
    for place, kw in enumerate(schedule.values):
        start, end = (iso_time(schedule.start + n * schedule.step, zone) for n in (place, place + 1))
        rows.append(f"{start},{end},{max(kw, 0.0) + 0.0:.3f},{max(-kw, 0.0) + 0.0:.3f}")
    return "\n".join(rows) + "\n"


def archive(state: Path, versions: Mapping[Declaration, Exchange], zone: str) -> None:
    """Write each version's whole schedule to a file of its own, and remove those that are very old."""
    folder = state / FOLDER
    folder.mkdir(exist_ok=True)
    for version, schedule in versions.items():
        day = local_time(version.day, zone).date()
        draft = folder / ".part"  # a trader's software never finds half a file
        draft.write_text(schedule_csv(schedule, zone), encoding="utf-8")
        draft.replace(folder / f"{day}-v{version.version:03}.csv")
        if version.version == 1:
            _remove_before(folder, day - FILES_KEPT)


def _remove_before(folder: Path, day: date) -> None:
    for path in folder.glob("????-??-??-v*.csv"):
        if path.name < str(day):
            path.unlink(missing_ok=True)


def saved_books(state: Path) -> Books:
    """From a daemon's state folder, without its lock: the file is only ever replaced whole."""
    path = state / "carried.json"
    try:
        return TypeAdapter(Books).validate_python(json.loads(path.read_bytes())["data"]["books"])
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {(error.strerror or str(error)).lower()}") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path}: holds no books that this Stoker can read") from None
