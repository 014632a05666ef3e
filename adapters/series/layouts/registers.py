"""A meter that counts into a day and a night register. Together they are its load."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stoker.adapters.series import words
from stoker.adapters.series.column import Column
from stoker.adapters.series.table import quoted
from stoker.controller.plant.measures import KWH_IN
from stoker.controller.timeline import INSTANT

_TARIFF = re.compile(
    r"(?<![^\W_])(?:dag|nacht|tag|day|night|jour|nuit|[hn]t|h[pc]|(?:hoch|nieder)tarif"
    r"|heures (?:pleines|creuses)|hoog|laag"
    r"|(?:off|on)[- _]?peak|peak|shoulder|piek|dal|normaal|(?:tarif+|rate) ?[1-3]|f[1-3])(?![^\W_])",
    re.IGNORECASE,
)


def with_totals(columns: Sequence[Column]) -> list[Column]:
    """The columns, after a sum for each set whose names differ only in the tariff period."""
    sets: dict[tuple[str, str | None], list[Column]] = defaultdict(list)
    for one in columns:
        if one.standing == "main" and _TARIFF.search(one.name):
            name = " ".join(re.sub(r"\(\s*\)", "", _TARIFF.sub("", one.name)).split()).strip("_- ")
            sets[name or "total", one.unit].append(one)
    names = {one.name for one in columns}
    totals, parts = [], []
    for (name, unit), registers in sets.items():
        if len(registers) > 1 and name not in names and (total := _total(name, unit, registers)):
            totals.append(total)
            parts += registers
    return [*totals, *(replace(one, standing="secondary") if one in parts else one for one in columns)]


def _total(name: str, unit: str | None, registers: list[Column]) -> Column | None:
    starts, place = np.unique(np.concatenate([one.starts for one in registers]), return_inverse=True)
    ends = np.full(len(starts), np.inf)
    np.minimum.at(ends, place, np.concatenate([one.ends for one in registers]))
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    values = np.concatenate([one.values for one in registers])
    known = np.bincount(place, np.isfinite(values))
    if (known > 1).any() and not (unit in KWH_IN or words.is_reactive(unit) or unit in ("m3", "m³")):
        return None  # prices or powers for the same time do not add up
    # Where the registers usually have a row each, a missing one leaves the sum unknown.
    needed = len(registers) if np.mean(known > 1) > 0.5 else 1
    total = np.where(known >= needed, np.bincount(place, np.nan_to_num(values)).round(9), np.nan)

    def explain(time: float) -> str:
        covering = (one for one in registers if ((one.starts <= time) & (time < one.ends - INSTANT)).any())
        return next(covering, registers[0]).explain(time)

    note = f"{quoted(name)} is the sum of {' and '.join(quoted(one.name) for one in registers)}"
    return replace(
        registers[0],
        name=name,
        heading=name,
        starts=starts,
        ends=ends,
        values=total,
        explain=explain,
        notes=(note, *registers[0].notes),
        warnings=tuple(dict.fromkeys(warning for one in registers for warning in one.warnings)),
        doubt=next((one.doubt for one in registers if one.doubt), None),
    )
