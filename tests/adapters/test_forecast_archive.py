import json

import pytest
from pytest import approx

from stoker.adapters.forecast_archive import load_archive
from stoker.controller.errors import InputError
from stoker.controller.forecast.foresight import Foresight
from stoker.controller.timeline import HOUR
from tests.support.command import refusal, stoker_here
from tests.support.forecasts import ahead, hourly, site_of
from tests.support.plants import MONDAY

BY_LEAD = "issued,heat_k1,heat_k2,other_k1\n2026-01-11T23:00Z,10.5,20,1\n2026-01-12T00:00Z,21,30,1\n"
BY_INTERVAL = """Issued;time;heat
12.01.2026 01:00;12.01.2026 02:00;30
12.01.2026 00:00;12.01.2026 00:00;10,5
12.01.2026 00:00;12.01.2026 01:00;20
12.01.2026 01:00;12.01.2026 01:00;21
13.01.2026 01:00;13.01.2026 01:00;
"""
PLANT = """
version: 1
site: {timezone: Europe/Berlin}
control: {step: 1h, horizon: 2h}
buses: {power: {carrier: electricity}}
units:
  grid: {type: grid, bus: power, buy: 0.1}
  use: {type: demand, bus: power, power: heat}
"""


def written(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


@pytest.mark.parametrize(
    ("text", "encoding"), [(BY_LEAD, "utf-8"), (BY_INTERVAL, "utf-16")], ids=["lead", "rows"]
)
def test_a_backtest_sees_each_forecast_from_its_issue_on_and_never_the_truth(tmp_path, text, encoding):
    archive = load_archive(written(tmp_path / "a.csv", text, encoding), site_of())
    sight = Foresight(site_of(), {"heat": hourly([500] * 3)}, "learned", archive)
    for now, expected in ((MONDAY, [10.5, 20]), (MONDAY + HOUR, [21, 30])):
        sight.reveal(now)
        assert ahead(sight.forecaster, now, 2).series["heat"] == approx(expected)
    assert sight.note == "Learned forecasts: heat from archived forecasts."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BY_LEAD.replace("issued", "when"), "has no column 'issued'"),
        (BY_LEAD.replace("heat", "haet"), r"forecasts none of the plant's series \(heat\)"),
        (BY_LEAD.replace(",30,", ",thirty,"), "line 3: 'thirty' in 'heat_k2' is not a number"),
        (BY_LEAD.replace("01-12T", "13-42T"), "line 3: .* in 'issued' is not a time"),
        (BY_INTERVAL.replace("02:00;30", "01:00;30"), "line 5: this forecast already has a value"),
        ("", "a.csv"),
    ],
    ids=range(6),
)
def test_a_bad_archive_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as refused:
        load_archive(written(tmp_path / "a.csv", text), site_of())
    assert "a.csv" in str(refused.value)


def test_the_command_takes_an_archive(tmp_path):
    series = written(
        tmp_path / "s.csv", "time,heat\n" + "".join(f"2026-01-12T0{h}:00,50\n" for h in range(6))
    )
    command = "backtest", written(tmp_path / "p.yaml", PLANT), "--series", series, "--json"
    command += "--archive", written(tmp_path / "a.csv", BY_LEAD)
    outcome = json.loads(stoker_here(*command, "--forecast", "learned").stdout)
    assert (outcome["cost"], outcome["note"]) == (
        approx(30),
        "Learned forecasts: heat from archived forecasts.",
    )
    assert "need --forecast learned" in refusal(stoker_here(*command))
    late = stoker_here(*command, "--forecast", "learned", "--start", "2026-01-12T04:00")
    assert "has no forecast for any time" in refusal(late)
