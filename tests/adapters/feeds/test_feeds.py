"""Feeds, against a local server that answers as each service does. All the data here is synthetic."""

import json
import shutil
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Event, Thread
from urllib.parse import parse_qsl, urlsplit

import pytest

from stoker.adapters.feeds import Feeds
from stoker.adapters.feeds.cache import load_kept
from tests.support.series import market_document, plant_with, utc, values_of

NOW = utc("2024-01-31T08:00")
HOUR = 3600
TOKEN = "s3cret-t0ken"
CSV = "time,x\n2024-01-31T08:00Z,80\n2024-01-31T09:00Z,90\n"
NO_DATA = (
    "<Acknowledgement_MarketDocument><Reason><code>999</code>"
    "<text>No matching data found for Day-ahead Prices</text></Reason></Acknowledgement_MarketDocument>"
)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append((self.path, self.headers))
        body = server.body.encode()
        self.send_response(server.status)
        for key, value in ({"Content-Length": len(body)} | server.headers).items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(body)
        while server.trickles and not server.closing.wait(0.05):
            self.wfile.write(b" ")

    def log_message(self, *_):
        pass


class Service(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.asked, self.closing, self.url = [], Event(), f"http://127.0.0.1:{self.server_port}/api"
        self.answer(CSV)

    def answer(self, body, status=200, headers=None, trickles=False):
        self.body = body if isinstance(body, str) else json.dumps(body)
        self.status, self.headers, self.trickles = status, headers or {}, trickles

    def handle_error(self, *_):
        """Clients hang up on purpose here."""

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.asked[-1][0]).query))


@pytest.fixture
def service():
    with Service() as server:
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def feeds(service, tmp_path):
    def feeds(keys="feed: url", query=""):
        return Feeds(plant_with(f"{{load: {{{keys}, url: '{service.url}{query}'}}}}"), tmp_path / "feeds")

    return feeds


def minutes_asked(feed, service, minutes, start=NOW):
    asked = []
    for minute in range(minutes):
        before = len(service.asked)
        feed.poll(start + 60 * minute)
        asked += [minute] * (len(service.asked) - before)
    return asked


SERVICES = {
    f"feed: entsoe, area: DE-LU, token: {TOKEN}, unit: auto": (
        market_document(("2024-01-31T08:00Z", "2024-01-31T10:00Z", "PT60M", 1, {1: 80, 2: 90})),
        {
            "documentType": "A44",
            "in_Domain": "10Y1001A1001A82H",
            "periodStart": "202401300800",
            "securityToken": TOKEN,
        },
        [0.08, 0.09],
    ),
    "feed: energy-charts, area: DE-LU, unit: EUR/MWh": (
        {"unix_seconds": [NOW, NOW + HOUR, NOW + 2 * HOUR], "price": [80, 90, None], "unit": "No Unit"},
        {"bzn": "DE-LU", "start": "2024-01-30", "end": "2024-02-02"},
        [0.08, 0.09],
    ),
    "feed: awattar, area: AT": (
        {"data": [{"start_timestamp": NOW * 1000, "end_timestamp": (NOW + HOUR) * 1000, "marketprice": 80}]},
        {"start": "1706601600000", "end": "1706860800000"},
        [80],
    ),
    "feed: open-meteo, column: shortwave_radiation": (
        {
            "utc_offset_seconds": 0,
            "hourly": {"time": ["2024-01-31T09:00", "2024-01-31T10:00"], "shortwave_radiation": [80, 90]},
        },
        {"latitude": "52.5", "hourly": "shortwave_radiation", "timezone": "GMT", "wind_speed_unit": "ms"},
        [80, 90],
    ),
}


@pytest.mark.parametrize("keys", SERVICES)
def test_each_service_is_asked_in_its_own_way(service, feeds, keys):
    body, query, values = SERVICES[keys]
    service.answer(body)
    series = feeds(keys).poll(NOW)["load"]
    assert (series.start, values_of(series)) == (NOW, values)
    assert query.items() <= service.query.items()


def test_any_url_gets_its_dates_token_and_headers(service, feeds):
    feed = feeds(f"feed: url, token: {TOKEN}, headers: {{X-Site: seven}}", "?day={tomorrow}&from={start}")
    assert values_of(feed.poll(NOW)["load"]) == [80, 90]
    assert service.query == {"day": "2024-02-01", "from": "2024-01-30T08:00:00Z"}
    assert (service.asked[0][1]["Authorization"], service.asked[0][1]["X-Site"]) == (
        f"Bearer {TOKEN}",
        "seven",
    )


def test_a_login_in_the_address_is_sent_as_basic_authentication(service, feeds):
    service.url = service.url.replace("://", "://site:p%40ss@")
    assert feeds().poll(NOW) and service.asked[0][1]["Authorization"] == "Basic c2l0ZTpwQHNz"


def test_a_feed_is_asked_at_its_interval_and_only_news_is_passed_on(service, feeds):
    feed = feeds("feed: url, every: 20min")
    assert minutes_asked(feed, service, 45) == [0, 20, 40]
    assert feed.poll(NOW + HOUR) == {}
    assert minutes_asked(feed, service, 2, start=NOW - 5 * HOUR) == [0]  # the clock was set back


def test_tomorrows_prices_are_looked_for_from_one_o_clock(service, feeds):
    service.answer("time,x\n2024-01-31T00:00Z,1\n2024-01-31T11:30Z,1\n")
    feed = feeds("feed: energy-charts, area: AT")
    assert minutes_asked(feed, service, 65, start=utc("2024-01-31T11:30")) == [0, 30, 45, 60]


@pytest.mark.parametrize(
    ("status", "headers", "minutes"),
    [
        (503, {}, [0, 1, 3, 7, 15, 31]),
        (429, {}, [0, 10, 20, 30]),
        (429, {"Retry-After": 1800}, [0, 30]),
        (401, {}, [0, 15, 30]),
    ],
)
def test_back_off(service, feeds, status, headers, minutes):
    service.answer("", status, headers)
    assert minutes_asked(feeds(), service, 35) == minutes


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        ((NO_DATA, 200), "No matching data"),
        ((NO_DATA, 400), "No matching data"),
        (("no content available", 404), "HTTP 404 'no content available'"),
        (({"error": True, "reason": "unknown variable"}, 400), "unknown variable"),
        (({"object": "list", "data": []},), "no rows"),
        (("",), "is empty"),
        (("<html><title>Log in</title></html>",), "web page"),
        ((CSV.replace("01-31", "01-29"),), "ends in the past"),
        ((CSV[:-2], 200, {"Content-Length": len(CSV)}), "cut short"),
        (("x" * 6_000_000,), "larger than the limit"),
        (("", 302, {"Location": "http://localhost:{port}/other"}), "redirect to another host"),
    ],
)
def test_a_bad_answer_keeps_the_last_good_one_and_is_reported_until_it_passes(
    service, feeds, answer, problem
):
    feed = feeds("feed: url, every: 1min")
    feed.poll(NOW)
    service.answer(*answer)
    service.headers = {
        key: str(text).format(port=service.server_port) for key, text in service.headers.items()
    }
    assert feed.poll(NOW + 60) == feed.problems() == {}
    feed.poll(NOW + 3 * HOUR)
    assert problem in feed.problems()["load"]
    assert values_of(feeds().cached()["load"]) == [80, 90]
    service.answer(CSV.replace("T0", "T1"))
    assert feed.poll(NOW + 5 * HOUR) and not feed.problems()


def test_an_answer_that_trickles_is_given_up(service, feeds):
    service.answer("time", headers={"Content-Length": 100_000}, trickles=True)
    feed = feeds("feed: url, timeout: 300ms")
    assert feed.poll(NOW) == {} and "within 0.3 s" in feed.problems()["load"]


def test_a_short_answer_loses_nothing(service, feeds):
    feed = feeds()
    feed.poll(NOW)
    service.answer("time,x\n2024-01-31T07:00Z,1\n2024-01-31T08:00Z,2\n")
    assert values_of(feed.poll(NOW - HOUR)["load"]) == [1, 2, 90]


@pytest.mark.parametrize("status", [200, 401])
def test_secrets_reach_no_log_alarm_or_disk(service, feeds, caplog, tmp_path, status):
    caplog.set_level("DEBUG")
    feed = feeds(f"feed: entsoe, area: AT, token: {TOKEN}", "?key=an0ther-one")
    feed.poll(NOW)
    service.answer({"error": f"{'bad ' * 42}key an0ther-one or token {TOKEN}"}, status)
    feed.poll(NOW + 3 * HOUR)
    said = caplog.text + str(feed.problems()) + "".join(map(Path.read_text, (tmp_path / "feeds").iterdir()))
    assert "bad bad" in said and "s3c" not in said and "an0" not in said


def test_a_restart_uses_the_kept_answer_unless_the_feed_changed(service, feeds):
    feeds().poll(NOW)
    again = feeds()
    assert values_of(again.cached()["load"]) == [80, 90]
    assert minutes_asked(again, service, 61) == [60]
    assert feeds("feed: url, unit: MW").cached() == {}


def test_a_damaged_cache_is_set_aside(feeds, tmp_path):
    feeds().poll(NOW)
    next((tmp_path / "feeds").iterdir()).write_text('{"version": 1, "data": {"edges": [1]}}')
    assert feeds().cached() == {} and list((tmp_path / "feeds").glob("*damaged*"))


def test_version_1_of_the_cache_is_read(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "data/feeds", tmp_path / "feeds")
    kept = load_kept(tmp_path / "feeds", "spot")
    assert (kept.fetched, kept.series.start, values_of(kept.series)) == (NOW, NOW, [80, None, 90])


def test_an_answer_with_only_another_auction_leaves_the_prices_alone(service, feeds, caplog):
    feed, span = (
        feeds("feed: entsoe, area: DE-LU, token: abcdefg"),
        ("2024-01-31T08:00Z", "2024-01-31T12:00Z"),
    )
    service.answer(market_document((*span, "PT60M", 1, {1: 80})))
    assert values_of(feed.poll(NOW)["load"]) == [80] * 4
    service.answer(market_document((*span, "PT15M", 2, {1: 5})))
    assert not feed.poll(NOW + HOUR) and "not the coupled day-ahead auction" in caplog.text
    assert values_of(feed.cached()["load"]) == [80] * 4


def test_energy_charts_is_asked_twice_a_minute_at_most(service, tmp_path, caplog):
    licence = "The data provided herein is for private and internal use only."
    service.answer({"license_info": licence, "unix_seconds": [NOW, NOW + HOUR], "price": [80, 90]})
    zones = ", ".join(
        f"{at}: {{feed: energy-charts, area: {at}, url: '{service.url}'}}" for at in ("SE1", "SE2", "SE3")
    )
    feed = Feeds(plant_with(f"{{{zones}}}"), tmp_path)
    assert [list(feed.poll(NOW + seconds)) for seconds in (0, 30, 60)] == [["SE1", "SE2"], [], ["SE3"]]
    assert caplog.text.count("private and internal use only") == 3
