"""Feeds damaged files to each of the series parsers, and reports tracebacks, hangs and runaway memory.

    python benchmarks/fuzz_series.py [--seconds 3600] [--seed 0] [--out FOLDER] [PARSER …]

Each parser gets `--seconds` of processor time. A file may be read or refused with a message; anything else
is a finding, and its input is saved in `--out`. The samples are those of the tests, so run it in a checkout.
"""

import argparse
import gzip
import io
import json
import re
import resource
import signal
import sys
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable
from datetime import date
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).parents[1]))

from stoker.adapters.series.conversion import converted
from stoker.adapters.series.reader import read_bytes
from stoker.controller.errors import InputError
from stoker.controller.plant.series import FileOptions, SeriesSource
from tests.support import layouts
from tests.support.series import market_document, workbook

SAMPLES = Path(__file__).parents[1] / "tests/data/series"
LONGEST_READ = 5  # seconds of processor time, for a file of some kilobytes
MOST_MEMORY = 2_000_000_000
TOKEN = re.compile(rb"[\w.]+|[^\w.]")
ODD_TOKENS = [
    *re.split(rb" ", b"0 00 1 -1 24 25 60 99 2400 9999 1e308 1e-320 nan inf 99999999999999999999 1900 2200"),
    *re.split(rb" ", b"0001 9999-12-31 2025-03-30 2025-10-26 02:00 24:00 23:59 00:00 00_00 4_4 PT0S P9999D"),
    *re.split(rb" ", b"PT1S null true [] {} DST bad \" ' ; , : + ? - . / < > # = * UNA UNT QTY 200 300 400"),
    *re.split(rb" ", b"time table _time end Hour status entity_id"),
    *(b"", b" ", b"\n", b"\r", b"\t", b"\0", b"\xff", "²".encode(), "٣".encode(), b"\\ud800", b"9" * 5000),
]
OPTIONS = [
    *({}, {}, {}, {"timezone": None}, {"timezone": "Australia/Lord_Howe"}, {"timezone": "America/Santiago"}),
    *({"stamps": "end"}, {"stamps": "start"}, {"across": "times"}, {"logging": "on-change"}, {"year": 2024}),
    *({"key_column": "none"}, {"key_column": "Value"}, {"time_column": "PRODUCT"}, {"bad_status": "1"}),
    *({"skipped_hour": "drop"}, {"dates": "month-first"}, {"decimal": "comma"}),
]


class TooSlow(BaseException):
    """Not an Exception, so that no parser catches it."""


def written(*chosen: Callable, as_workbook: bool = False) -> list[bytes]:
    files = []
    for seed, first in enumerate([date(2025, 3, 29), date(2025, 10, 25)] * 3):
        for layout in chosen:
            random = Random(seed)
            rows, _ = layout(layouts.Case(random, "Europe/Berlin", first, 2))
            files.append(layouts.saved(rows, random, as_workbook=as_workbook))
    return [one for one in files if len(one) < 20_000 and not one.startswith(b"\xff\xfe")]


def samples() -> dict[str, list[bytes]]:
    stored = [path.read_bytes() for path in sorted(SAMPLES.glob("*.csv")) if path.stem != "nem12"]
    times = [f"2024-01-31T0{hour}:00:00Z" for hour in range(4)]
    records = [{"time": when, "x": at + 0.5, "unit": "kW"} for at, when in enumerate(times)]
    trees = [
        {"data": [{"name": name, "rows": records} for name in "ab"]},
        {"utc_offset_seconds": 3600, "hourly": {"time": times, "temperature_2m": [1, 2, None, 4]}},
        {"start": times[0], "step": "PT15M", "values": [1, 2, 3]},
        {"columns": ["time", "x"], "data": [[1706659200 + 3600 * at, at] for at in range(4)]},
        {"2024-01-31": [{"hour": at + 1, "x": at} for at in range(24)]},
    ]
    day = ("2024-01-31T00:00Z", "2024-01-31T03:00Z")
    markup = [
        market_document(
            (*day, "PT60M", 1, {1: 5, 3: 6}), (*day, "PT15M", 2, {1: 7}), (*day, "PT15M", 1, {1: 8})
        ),
        "<a>" + "".join(f'<row time="{when}"><x>1.5</x></row>' for when in times) + "</a>",
        "<table><tr><th colspan=2>t" + "".join(f"<tr><td>{when}<td>2" for when in times) + "</table>",
    ]
    weather = "LOCATION,A,B,C,D,1,37.6,-122.4,-8.0,2\nDATA PERIODS,1,1,Data,Sunday,1/1,12/31\n"
    weather += "".join(f"1999,1,1,{hour},60,?" + ",7.5" * 29 + "\n" for hour in range(1, 6))
    return {
        "text": stored + written(layouts.end_stamps, layouts.stacked, layouts.trend_report, layouts.changes),
        "days": written(*layouts.LAYOUTS[:6]),
        "nem12": [(SAMPLES / "nem12.csv").read_bytes().replace(b"\n900", b"\n400,1,4,N,,\n900")],
        "mscons": [(SAMPLES / "mscons.txt").read_bytes(), *written(layouts.mscons)[:1]],
        "json": [json.dumps(tree).encode() for tree in trees],
        "markup": [text.encode() for text in markup],
        "epw": [weather.encode()],
        "packed": [
            *written(layouts.blocks, layouts.date_in_title, as_workbook=True)[:2],
            workbook(Data=[[f"{when};1,5"] for when in times]),
            gzip.compress(stored[0]),
        ],
    }


def damaged(data: bytes, random: Random) -> bytes:
    if data.startswith(b"PK") and random.random() < 0.8:
        return with_damaged_sheet(data, random)
    for _ in range(random.choice([1, 1, 2, 3, 8])):
        parts = data.splitlines(keepends=True) if random.random() < 0.25 else TOKEN.findall(data)
        if not parts:
            break
        at = int(len(parts) * random.random() ** 2)  # headings and the first rows decide most
        other, kind = random.choice([*ODD_TOKENS, *random.choices(parts, k=30)]), random.randrange(7)
        if kind == 0:
            parts = [other[:50] if one == parts[at] else one for one in parts]
        elif kind == 1:
            parts = parts[: at + 1]
        elif kind == 2:
            del parts[at : at + random.choice([1, 2, 20])]
        elif kind == 3:
            parts[at:at] = parts[at : at + 3] * random.choice([1, 30])
        else:
            parts[at] = other
        data = b"".join(parts)[:100_000]
    return data


def with_damaged_sheet(data: bytes, random: Random) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(packed, "w") as target:
        chosen = random.choice([name for name in source.namelist() if "sheet" in name or "workbook" in name])
        for name in source.namelist():
            target.writestr(name, damaged(source.read(name), random) if name == chosen else source.read(name))
    return packed.getvalue()


def read(data: bytes, options: dict[str, object]) -> None:
    for column in read_bytes(data, FileOptions.model_validate({"timezone": "Europe/Berlin"} | options))[:3]:
        series = converted(column, SeriesSource(counter=len(data) % 2 == 0))
        assert (series.edges[1:] >= series.edges[:-1]).all(), "the times run backwards"
        series.explain(float(series.edges[len(series.edges) // 2]))


def fuzz(name: str, files: list[bytes], seconds: float, random: Random, out: Path) -> int:
    places: set[str] = set()
    count, accepted, began = 0, 0, time.process_time()
    while time.process_time() < began + seconds:
        data, options, count = damaged(random.choice(files), random), random.choice(OPTIONS), count + 1
        signal.setitimer(signal.ITIMER_PROF, LONGEST_READ)
        try:
            read(data, options)
            accepted += 1
        except InputError:
            pass
        except (Exception, TooSlow) as error:
            frames = [one for one in traceback.extract_tb(error.__traceback__) if "series" in one.filename]
            place = f"{type(error).__name__} at {Path(frames[-1].filename).name}:{frames[-1].lineno}"
            if place not in places:
                places.add(place)
                saved = out / f"{name}-{len(places)}"
                saved.write_bytes(data)
                print(f"{saved} {options}: {place}: {str(error)[:100]}", flush=True)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{name}: {count} files in {seconds:.0f} s, {accepted} read, {len(places)} findings", flush=True)
    return len(places)


def too_slow(*_: object) -> None:
    raise TooSlow


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*")
    parser.add_argument("--seconds", type=float, default=3600)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("findings"))
    given = parser.parse_args()
    given.out.mkdir(exist_ok=True)
    files = samples()
    signal.signal(signal.SIGPROF, too_slow)
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
    warnings.simplefilter("error", RuntimeWarning)  # numpy's would reach the user's terminal
    random = Random(given.seed)
    findings = [fuzz(name, files[name], given.seconds, random, given.out) for name in given.parsers or files]
    raise SystemExit(1 if any(findings) else 0)


if __name__ == "__main__":
    main()
