"""A plant's series, from `--series` and from the files that its `series` section names."""
# ruff: noqa: PTH110, PTH111

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os.path import exists, expanduser  # unlike Path's, these never raise
from pathlib import Path

from stoker.adapters.plant_file import beside, locate
from stoker.adapters.series.column import Column, choose_column, find_column, follow_on, join
from stoker.adapters.series.conversion import FileSeries, converted, overlaid
from stoker.adapters.series.plausibility import unit_warnings
from stoker.adapters.series.reader import in_zone, load_bytes, naming, read_bytes
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.series import FileOptions, SeriesSource
from stoker.controller.series import Series

log = logging.getLogger(__name__)

AS_IT_STANDS = SeriesSource()


@dataclass(frozen=True)
class _Offer:
    file: Path
    column: Column


def load_series(plant: Plant, plant_path: Path, specs: Sequence[str]) -> dict[str, Series]:
    """`NAME=FILE` beats a column of a `FILE`, which beats the plant file. Unused columns come too."""
    files = _Files(plant)
    by_name: dict[str, list[_Offer]] = defaultdict(list)
    by_column: dict[str, list[_Offer]] = defaultdict(list)
    for name, path in dict.fromkeys(map(_parse_spec, specs)):
        if name is not None:
            by_name[name].append(files.one_series(path, name))
        else:
            for column_name, offer in files.all_series(path):
                by_column[column_name].append(offer)
    offers = {**by_column, **by_name}
    for name, source in plant.series.items():
        if source.file and name not in offers:
            try:
                offers[name] = [files.declared(beside(plant_path, source.file), name, source)]
            except InputError as error:
                raise InputError(f"{locate(plant_path, ('series', name, 'file'))}: {error}") from None
    return {name: _for_plant(plant, name, found) for name, found in offers.items()}


def with_history(plant: Plant, plant_path: Path, series: Mapping[str, Series]) -> dict[str, Series]:
    """The series, each with its `history` file wherever it has no value of its own."""
    files, joined = _Files(plant), dict(series)
    for name, source in plant.series.items():
        if source.history:
            path = beside(plant_path, source.history)
            offer = files.declared(path, name, source)
            with naming(path):
                past = converted(offer.column, source)
            _warn(plant, name, replace(past, file=str(path)), offer.column.unit)
            joined[name] = overlaid(past, series[name]) if name in series else past
    return joined


def _parse_spec(spec: str) -> tuple[str | None, Path]:
    """A name or a path may itself hold a =, so the split that finds a file is taken."""
    if "=" not in spec or exists(spec):
        return None, Path(spec)
    splits = [(spec[:at].strip(), expanduser(spec[at + 1 :])) for at, sign in enumerate(spec) if sign == "="]
    name, file = next((split for split in splits if exists(split[1])), splits[0])
    if not name or not file:
        raise InputError(f"--series: {spec!r} is neither FILE nor NAME=FILE")
    return name, Path(file)


class _Files:
    """Reads each file once."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._read: dict[tuple[Path, FileOptions], list[Column]] = {}
        self._contents: dict[Path, bytes] = {}  # a pipe gives its bytes only once

    def declared(self, path: Path, name: str, source: SeriesSource) -> _Offer:
        with naming(path):
            return _Offer(path, choose_column(self._columns(path, source), source.column, name))

    def one_series(self, path: Path, name: str) -> _Offer:
        source = self._plant.series.get(name, AS_IT_STANDS)
        if not (source.file or source.feed):
            return self.declared(path, name, source)
        with naming(path):  # the keys describe another file, but this one may be of its kind
            columns = self._columns(path, source if source.file else AS_IT_STANDS)
            try:
                return _Offer(path, choose_column(columns, source.column, name))
            except InputError:
                return _Offer(path, choose_column(columns, None, name))

    def all_series(self, path: Path) -> Iterator[tuple[str, _Offer]]:
        """The keys of any one entry may settle the file for the entries that have none."""
        names = dict.fromkeys([*self._plant.series_names, *self._plant.series])
        declared = {name: self._plant.series.get(name, AS_IT_STANDS) for name in names}
        sources = {name: AS_IT_STANDS if one.file or one.feed else one for name, one in declared.items()}
        with naming(path):
            columns = self._first_reading(path, [AS_IT_STANDS, *sources.values()])
            found: dict[str, Column] = {}
            for name, source in sources.items():
                column = _named(columns, source, name)
                if column and in_zone(source, None) != in_zone(AS_IT_STANDS, None):
                    column = _named(self._columns(path, source), source, name)
                found |= {name: column} if column else {}
        taken = {column.name for column in found.values()}
        others = {one.name: one for one in columns if one.standing != "aside" and one.name not in taken}
        return ((name, _Offer(path, column)) for name, column in (others | found).items())

    def _first_reading(self, path: Path, sources: list[SeriesSource]) -> list[Column]:
        errors = []
        for source in {in_zone(source, None): source for source in sources}.values():
            try:
                return self._columns(path, source)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _columns(self, path: Path, source: SeriesSource) -> list[Column]:
        options = in_zone(source, self._plant.zone)
        if (path, options) not in self._read:
            if path not in self._contents:
                self._contents[path] = load_bytes(path)
            self._read[path, options] = read_bytes(self._contents[path], options, self._plant.control.step)
        return self._read[path, options]


def _named(columns: list[Column], source: SeriesSource, name: str) -> Column | None:
    if source.column is None:
        return find_column(columns, name)
    try:
        return choose_column(columns, source.column, name)
    except InputError:
        return find_column(columns, name)


def _for_plant(plant: Plant, name: str, offers: list[_Offer]) -> FileSeries:
    """Files that follow one another in time, such as one a month, are joined."""
    is_used = name in plant.series_names
    offers = [offer for offer in offers if offer.column.standing != "aside"] or offers[:1]
    if not follow_on([offer.column for offer in offers]):
        if is_used:
            raise InputError(
                f"series {name!r} is in both {offers[0].file} and {offers[1].file} for the same time; "
                f"choose one with --series {name}=FILE"
            )
        offers = offers[:1]
    if len(units := {offer.column.unit for offer in offers} - {None}) > 1 and is_used:
        raise InputError(f"series {name!r} has different units in its files: {', '.join(map(str, units))}")
    column, file = join([offer.column for offer in offers]), ", ".join(str(offer.file) for offer in offers)
    with naming(file):
        series = converted(column, plant.series.get(name, AS_IT_STANDS))
    series = replace(series, file=file)
    _warn(plant, name, series, column.unit)
    if is_used and column.stamped_at_end:
        log.info("%s: series %r: %s", file, name, column.notes[-1])
    return series


def _warn(plant: Plant, name: str, series: FileSeries, unit_in_file: str | None) -> None:
    """Doubts about a series that the plant does not use are of no interest."""
    if name in plant.series_names:
        for warning in (*series.warnings, *unit_warnings(plant, name, series, unit_in_file)):
            log.warning("%s: %s", series.file, warning)
