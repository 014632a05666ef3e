"""Takes over `page.json`, in which earlier releases kept the last day and the savings."""

from dataclasses import dataclass, field

from pydantic import ConfigDict, TypeAdapter, with_config

from stoker.adapters.persistence import PAGE, StatePersistence
from stoker.adapters.record.entries import Key, Row, Track
from stoker.adapters.record.writer import Record
from stoker.controller.loop.saved_state import Mode
from stoker.hmi.comparison import SCORES, SCORES_FORMAT
from stoker.hmi.savings import Score

MIGRATED = "migrated page.json"
UNKNOWN = "unknown"  # that file had no modes
TRACKS: dict[str, Track] = {"plant": "plant", "twin": "baseline"}


@dataclass
class _Slot:
    sums: dict[str, float] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True)
class _PageFile:
    slots: dict[int, _Slot] = field(default_factory=dict)
    scores: dict[Mode, Score] = field(default_factory=dict)


def migrate_page_file(persistence: StatePersistence, record: Record) -> None:
    """Once. The file is left as it is, for anyone who goes back to the earlier release."""
    if record.document(MIGRATED) or record.document(SCORES):
        return
    if (page := persistence.load(PAGE, TypeAdapter(_PageFile).validate_python)) is None:
        return
    for start, slot in page.slots.items():
        for whose, track in TRACKS.items():
            means: dict[Key, float] = {}
            for name, total in slot.sums.items():
                match name.split("\n"):
                    case [owner, unit, what, *bus] if owner == whose and slot.seconds.get(name):
                        means[what, unit, *bus] = total / slot.seconds[name]
            if means:
                record.put(Row.of(track, start, start + max(slot.seconds.values()), UNKNOWN, UNKNOWN, means))
    scores = {
        mode: {"Stoker" if mode == "shadow" else "heat-led": score} for mode, score in page.scores.items()
    }
    record.keep(SCORES, SCORES_FORMAT.dump_python(scores, mode="json"))
    record.keep(MIGRATED, True)
    record.commit()
