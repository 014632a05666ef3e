"""Known series, written in each layout as its exports have it. All the data is synthetic."""

import csv
import io
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from tests.support.series import workbook

DATE_SPELLINGS = ("%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%b %d %Y", "%Y/%m/%d")
SECOND = timedelta(seconds=1)


@dataclass
class Case:
    """Whole local days in `zone`, and a random source for the choices that a layout leaves open."""

    random: object
    zone: str
    first: date
    days: int

    def local(self, moment):
        return moment.astimezone(ZoneInfo(self.zone)).replace(tzinfo=None)

    def moment(self, day, hours=0):
        return (datetime.combine(day, time(), ZoneInfo(self.zone)) + timedelta(hours=hours)).astimezone(UTC)

    def series(self, minutes):
        """{start in UTC: value}"""
        start, end = self.moment(self.first), self.moment(self.first, 24 * self.days)
        step = timedelta(minutes=minutes)
        return {start + at * step: self.value() for at in range((end - start) // step)}

    def value(self):
        return self.random.randrange(1, 90_000) / 100

    def by_day(self, series):
        days = defaultdict(dict)
        for start, value in series.items():
            days[self.local(start).date()][start] = value
        return days


def numbered_across(case):
    """Periods count on through a clock change, for two meters with two quantities each."""
    minutes = case.random.choice([15, 30, 60])
    count, padding = 25 * 60 // minutes, case.random.choice([None, 0])
    pattern = case.random.choice(["{unit}_{n}", "{unit} {n:02}", "P{n} ({unit})"])
    meters = {2000000000011 + at: [case.series(minutes), case.series(minutes)] for at in range(2)}
    headings = [pattern.format(unit=unit, n=n + 1) for unit in ("kWh", "kVArh") for n in range(count)]
    rows = [["Site", "MPAN", "Date", *headings, "Total"]]
    for meter, quantities in meters.items():
        days = [case.by_day(one) for one in quantities]
        for day in days[0]:
            own = [list(one[day].values()) for one in days]
            cells = [cell for values in own for cell in values + [padding] * (count - len(values))]
            rows.append(["School", meter, day, *cells, round(sum(own[0]), 2)])
    return rows, [one for quantities in meters.values() for one in quantities]


def clocks_across(case):
    """Headings follow the clock on the wall, and the repeated hour has columns of its own."""
    minutes = case.random.choice([15, 30, 60])
    series, step = case.series(minutes), timedelta(minutes=minutes)
    pattern = case.random.choice(
        ["{a:%H:%M}", "[{b}]", "{a:%H:%M} - {b}", "hr{a:%H%M}", "{a:%I:%M %p}", "{a:%H:%M}-{b} kWh"]
    )

    def slot(start):
        return case.local(start).time(), start.astimezone(ZoneInfo(case.zone)).fold

    def heading(clock, again):
        start = datetime.combine(case.first, clock)
        return pattern.format(a=start, b=f"{start + step:%H:%M}".replace("00:00", "24:00")) + " DST" * again

    slots = sorted(set(map(slot, series)), key=lambda one: one[::-1])
    rows = [["Date", *(heading(*one) for one in slots)]]
    for day, values in case.by_day(series).items():
        cells = {slot(start): value for start, value in values.items()}
        rows.append([day, *map(cells.get, slots)])
    return [rows[0], *rows[1:][:: case.random.choice([1, -1])]], [series]


def days_across(case):
    series = case.series(60)
    days = case.by_day(series)
    columns = [[*values.values(), None, None] for values in days.values()]
    hours = [[hour + 1, *(column[hour] for column in columns)] for hour in range(25)]
    return [["Load of site A"], ["Hour", *days], *hours], [series]


def date_in_title(case):
    days = case.by_day(case.series(case.random.choice([15, 60])))
    day = min(days, key=lambda one: -abs(len(days[one]) - len(days[case.first])))
    series = [days[day], {start: case.value() for start in days[day]}]
    count = len(series[0])
    headings = [f"H{n // 4 + 1}Q{n % 4 + 1}" if count > 25 else n + 1 for n in range(count)]
    title = [
        "Market",
        f"Issued :{day - timedelta(days=1):%d/%m/%Y} - 13:10",
        None,
        f"{day:%d/%m/%Y}",
        "Prices",
    ]
    rows = [
        [f"Price in zone {zone} (EUR/MWh)", *one.values()] for zone, one in zip("AB", series, strict=True)
    ]
    return [title, [], [None, *headings], *rows], series


def blocks(case):
    pattern = case.random.choice(["{side}_{a:02}_{b:02}", "{side} {a:02}:00-{b:02}:00", "{a}-{b} {side}"])
    rows, series = [["DATE_FROM", "DATE_TO", "TYPE", "PRODUCT", "PRICE_[EUR/MW]"]], defaultdict(dict)
    for day in case.by_day(case.series(60)):
        for side in ("NEG", "POS"):
            for hour in range(0, 24, 4):
                value = series[side][case.moment(day, hour)] = case.value()
                rows.append([day, day, "aFRR", pattern.format(side=side, a=hour, b=hour + 4), value])
    return rows, list(series.values())


def numbered_products(case):
    series, rows = [case.series(15), case.series(15)], [["DELIVERY_DATE", "PRODUCT", "PRICE"]]
    for side, one in zip(("NEG", "POS"), series, strict=True):
        for day, values in case.by_day(one).items():
            rows += [[day, f"{side}_{n:03}", value] for n, value in enumerate(values.values(), 1)]
    return rows, series


def end_stamps(case):
    """By the old clock or the new, with the skipped hour left out, empty, zero, or closed twice."""
    minutes = case.random.choice([15, 30, 60])
    series, step = case.series(minutes), timedelta(minutes=minutes)
    by_old_clock, suffix = case.random.random() < 0.5, case.random.choice(["", " DST", "*", " B"])
    padding = case.random.choice(["none", None, 0, "twice"])
    rows, seen = [["Zeit", "Verbrauch (kWh)"]], set()
    for start, value in series.items():
        old, new = case.local(start + step - SECOND) + SECOND, case.local(start + step)
        stamp = old if by_old_clock else new
        if new > old and padding != "none":
            for wall in (old + at * step for at in range((new - old) // step + 1)):
                closes = wall == stamp or (padding == "twice" and wall in (old, new))
                rows.append([wall, value if closes else None if padding == "twice" else padding])
        else:
            rows.append([(stamp, suffix) if stamp in seen else stamp, value])
        seen.add(stamp)
    return rows, [series]


def stacked(case):
    """Meters and units under one another, by time or by meter, with a status that is no key."""
    heading = case.random.choice(["MPR", "Meter", "Zählpunkt", "Anlage", "Objekt"])
    series = {(meter, unit): case.series(60) for meter in (4711, 4712, 815) for unit in ("kWh", "m³")}
    entries = [(start, key, value) for key, one in series.items() for start, value in one.items()]
    entries = sorted(entries) if case.random.random() < 0.5 else entries
    rows = [
        [meter, case.local(start), value, unit, case.random.choice(["Actual", "Estimated"])]
        for start, (meter, unit), value in entries
    ]
    return [[heading, "Start", "Value", "Unit", "ReadType"], *rows], list(series.values())


def registers(case):
    series, rows = {"Afname": case.series(15), "Injectie": case.series(15)}, []
    for start in series["Afname"]:
        wall, end = case.local(start), case.local(start + timedelta(minutes=15))
        period = "Dag" if wall.weekday() < 5 and 7 <= wall.hour < 22 else "Nacht"
        times = [wall.date(), wall.time(), end.date(), end.time()]
        for name, one in series.items():
            rows.append(
                [*times, '="541448800000000001"', f"{name} {period}", one[start], "kWh", "Uitgelezen"]
            )
    headings = ["Van (datum)", "Van (tijdstip)", "Tot (datum)", "Tot (tijdstip)", "EAN-code", "Register"]
    return [[*headings, "Volume", "Eenheid", "Validatiestatus"], *rows], list(series.values())


def trend_report(case):
    series = [case.series(60) for _ in range(case.random.choice([1, 3, 30]))]
    key = [[f"Point_{n + 1}:", f"CH{n}.CST", None, "1 hour"] for n in range(len(series))]
    notes = [["Note", f"alarm class {n}"] for n in range(case.random.choice([0, 600]))]
    rows = [[case.local(t).date(), case.local(t).time(), *(one[t] for one in series)] for t in series[0]]
    headings = ["<>Date", "Time", *(f"Point_{n + 1}" for n in range(len(series)))]
    return [["Key"], *key, *notes, ["Time Interval:", "1 hour"], [], headings, *rows, ["*** End ***"]], series


def changes(case):
    """Two points of a log that writes on change, with no row at the same second and none at night."""
    series = {}
    for second, name in enumerate(("engine.output", "tank.temperature_1")):
        starts = [one for one in case.series(30) if case.local(one).hour > 6 and case.random.random() < 0.5]
        late = (timedelta(seconds=2 * case.random.randrange(800) + second) for _ in starts)
        series[name] = {start + delay: case.value() for start, delay in zip(starts, late, strict=True)}
    entries = sorted((start, name, value) for name, one in series.items() for start, value in one.items())
    rows = [[case.local(start), name, value] for start, name, value in entries]
    return [["Timestamp", case.random.choice(["Name", "Tag", "Quelle"]), "Value"], *rows], list(
        series.values()
    )


def nem12(case):
    case.zone = "Australia/Brisbane"
    minutes = case.random.choice([5, 30])
    series, rows = [case.series(minutes), case.series(minutes)], [[100, "NEM12", 202501160000, "A", "B"]]
    for stream, one in zip(("E1", "B1"), series, strict=True):
        rows.append([200, "NMI0000001", "E1B1", 1, stream, None, "M1", "KWH", minutes, None])
        for day, values in case.by_day(one).items():
            rows.append([300, int(f"{day:%Y%m%d}"), *values.values(), "A", None, None, 20250116000000])
    return [*rows, [900]], series


def mscons(case):
    series, segments = (
        case.series(60),
        ["UNB+UNOC:3+1:500+2:500+250115:0600+R1", "UNH+1+MSCONS:D:04B:UN:2.4c"],
    )
    zone, mark = case.random.choice([UTC, ZoneInfo(case.zone)]), case.random.choice(".,")
    segments += ["LOC+172+METER1", "LIN+1", "PIA+5+1-1?:1.29.0:SRW"]
    for start, value in series.items():
        segments.append(f"QTY+220:{str(value).replace('.', mark)}")
        for kind, moment in ((163, start), (164, start + timedelta(hours=1))):
            segments.append(
                f"DTM+{kind}:{f'{moment.astimezone(zone):%Y%m%d%H%M%z}'[:-2].replace('+', '?+')}:303"
            )
    ending = case.random.choice(["'", "'\r\n"])
    return (f"UNA:+{mark}? '" + ending.join([*segments, "UNT+9+1", "UNZ+1+R1", ""])).encode(), [series]


LAYOUTS = (
    *(numbered_across, clocks_across, days_across, date_in_title, blocks, numbered_products, end_stamps),
    *(stacked, registers, trend_report, changes, nem12, mscons),
)


def saved(rows, random, *, as_workbook=False):
    """The rows as a workbook, or as text with some separator, decimal mark, date spelling and encoding."""
    if isinstance(rows, bytes):
        return rows
    separator, mark = random.choice([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"])
    dates = "%Y-%m-%d" if as_workbook else random.choice(DATE_SPELLINGS)

    def text(cell):
        if isinstance(cell, tuple):
            return text(cell[0]) + cell[1]
        if isinstance(cell, datetime):
            return cell.strftime(f"{dates} %H:%M:%S")
        if isinstance(cell, date):
            return cell.strftime(dates)
        return "" if cell is None else str(cell).replace(".", mark) if isinstance(cell, float) else str(cell)

    if as_workbook:
        is_text = lambda cell: isinstance(cell, tuple) or str(cell).startswith("=")  # noqa: E731
        return workbook(Data=[[text(c).strip('="') if is_text(c) else c for c in row] for row in rows])
    written = io.StringIO()
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(written, delimiter=separator, quoting=quoting).writerows([map(text, row) for row in rows])
    return written.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))
