"""Each feed's last good answer, on disk."""

import logging
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from stoker.adapters.state_folder import StateFolder
from stoker.controller.errors import InputError
from stoker.controller.series import Series

log = logging.getLogger(__name__)

VERSION = 1


@dataclass(frozen=True)
class Kept:
    """`source` is a digest of the keys that gave the series, so that a changed area or unit is not reused."""

    source: str
    fetched: float
    series: Series


def digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:16]


def load_kept(folder: Path, name: str) -> Kept | None:
    try:
        with StateFolder(folder) as state:
            loaded = state.load(digest(name), VERSION, _parse)
    except InputError as error:
        log.warning("%s", error)
        return None
    if loaded.problem:
        log.warning("%s", loaded.problem)
    return loaded.value


def save_kept(folder: Path, name: str, kept: Kept) -> str | None:
    """Returns what went wrong."""
    data = {
        "name": name,
        "source": kept.source,
        "fetched": kept.fetched,
        "edges": kept.series.edges.tolist(),
        "values": [None if np.isnan(value) else value for value in kept.series.values.tolist()],
    }
    try:
        with StateFolder(folder) as state:
            return state.save(digest(name), VERSION, data)
    except InputError as error:
        return str(error)


def _parse(data: Any) -> Kept:
    edges, values = (np.array(data[key], dtype=float) for key in ("edges", "values"))
    if not (values.ndim == 1 and len(edges) == len(values) + 1 > 1 and (np.diff(edges) > 0).all()):
        raise ValueError("its times and values do not fit")
    return Kept(str(data["source"]), float(data["fetched"]), Series(edges, values))
