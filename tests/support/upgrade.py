"""An upgrade in place from the first release, and the list of all that this release has promised to keep.

`scripts/try-upgrade` runs the whole of it. With `--keep`, it also rewrites the kept samples.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from stoker.controller.forecast.track import Track
from stoker.controller.timeline import HOUR
from tests.support.command import CHECKOUT
from tests.support.http import ask
from tests.support.plants import MONDAY
from tests.support.rig import PATIENCE, PREFIX, Rig
from tests.support.servers import Broker, InfluxDb, unused_port, wait_for

RELEASE = "b9a6f33"
SAMPLES = CHECKOUT / "tests/data/release-0.1"
TOKEN = "not-a-secret"
BY_CHANCE = r"/alarms/|influx alarm/|/plan/bill/\w+/|/set\b"  # names that follow events, and our own commands
ROUTES = ("/", "/healthz", "/api/state", "/api/plan")

OFFLINE = """
import contextlib, inspect, io, json, sys, stoker, typer.main
try:
    from stoker.cli.main import app
except ImportError:
    from stoker.cli import app
found = {"python": {n: list(inspect.signature(v).parameters) if inspect.isfunction(v) else
    [a for a in [*dir(v), *getattr(v, "__annotations__", ())] if a[0] != "_"]
    for n in stoker.__all__ for v in [getattr(stoker, n)]}, "command": {}, "json": {}}
for name, command in typer.main.get_command(app).commands.items():
    found["command"][name] = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
given = [sys.argv[1], "--series", sys.argv[2], "--json"]
span = ["--start", "2026-01-12", "--end", "2026-01-12T03:00"]
runs = ["check", *given], ["plan", *given, *span[:2]], ["backtest", *given, *span], ["series", *given[2:]]
for words in runs:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        app(words, standalone_mode=False)
    found["json"][words[0]] = json.loads(printed.getvalue())
print(json.dumps(found))
"""


def paths(value, at=""):
    """Each key of a JSON value, with those above it."""
    if isinstance(value, dict):
        return {
            path for key, inner in value.items() for path in {f"{at}/{key}"} | paths(inner, f"{at}/{key}")
        }
    return {path for inner in value for path in paths(inner, at)} if isinstance(value, list) else set()


class Site(Rig):
    """A plant with a peak charge, a tariff, a learned load, a page, and a database that is down."""

    def __init__(self, folder, broker, database_port, start):
        super().__init__(folder, broker, start=start, poll="5min", on_stop="hold")
        self.page = f"http://127.0.0.1:{unused_port()}"
        self.edit("buy: price}", "buy: price, peak_charge: {price: 1}}")
        self.edit("bus: heat, power: 500}", "bus: heat, power: heat}")
        self.edit(", max_age: 30s", "")
        self.edit(
            "connections:\n",
            "tariffs: {bonus: {per: engine.output, earn: 0.01}}\n"
            f"connections:\n  web: {{port: {self.page.rpartition(':')[2]}, token: {TOKEN}}}\n"
            f"  influxdb: {{url: 'http://127.0.0.1:{database_port}', bucket: {InfluxDb.database}}}\n",
        )

    def write_prices(self, hourly):
        """With the heat load beside them."""
        super().write_prices(hourly)
        head, *rows = self.prices.read_text().splitlines()
        self.prices.write_text(
            "\n".join([f"{head},heat", *(f"{row},{500 + n % 24 * 5}" for n, row in enumerate(rows))])
        )

    def simulate_fast(self):
        return self.simulate(speed=2 * HOUR, patient=True)

    def control(self, hours, environment=None):
        """Runs the daemon for that long, gives it commands, and stops it. Returns all that it has shown."""
        self.heard.messages.clear()
        spooled, daemon = set(self.spool()), self.run("--sim-clock", environment=environment)
        self.await_state()
        until = self.simulator.now + hours * HOUR
        self.command("override/tank/set", {"id": self.simulator.now, "setpoint": 0, "for": "1min"})
        self.command("override/boiler/set", "nonsense")
        shown = {f"route {path}": ask(self.page, path) for path in ROUTES}
        shown |= {
            f"route {path}": ask(self.page, path, "auto", TOKEN)
            for path in ("/api/mode", "/api/override/tank")
        }
        if not self.saved().get("overrides", {}).get("boiler"):
            assert self.command("override/boiler/set", {"id": "a", "run": True, "for": "30d"})["accepted"]
        wait_for(lambda: self.simulator.now >= until, PATIENCE)
        assert daemon.end(signal.SIGTERM) == 0
        surface = {name for name, answer in shown.items() if answer.status == 200}
        surface |= {
            path for name, answer in shown.items() if "/api/" in name for path in paths(answer.json, name)
        }
        for topic in {message.topic for message in self.heard.messages if message.topic.startswith(PREFIX)}:
            texts = (text for text in self.heard.payloads(topic) if text.startswith("{"))
            name = f"topic {topic.removeprefix(PREFIX)}"
            surface |= {name, *(path for text in texts for path in paths(json.loads(text), name))}
        for line in set(self.spool()) - spooled:
            series, fields = re.sub(r'"(?:[^"\\]|\\.)*"|\\.', "", line).split(" ")[:2]
            keys = re.findall(r"(\w+)=", f"{series},{fields}")
            surface |= {f"influx {series.partition(',')[0]}/{key}" for key in keys}
        return {name for name in surface if not re.search(BY_CHANCE, name)}

    def offline_surface(self, environment=None):
        command = [sys.executable, "-P", "-c", OFFLINE, self.path, self.prices]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        found = json.loads(done.stdout)
        named = {
            f"{kind} {name} {part}".strip()
            for kind in ("python", "command")
            for name, parts in found[kind].items()
            for part in ["", *parts]
        }
        return named | paths(found["json"], "json ")

    def spool(self):
        return [line for path in sorted(self.state.glob("spool/*")) for line in path.read_text().splitlines()]

    def saved(self, name="carried"):
        path = self.state / f"{name}.json"
        return json.loads(path.read_text())["data"] if path.exists() else {}


def assert_nothing_is_lost(site, before, history, spool):
    after = site.saved()
    assert not list(site.state.glob("*.damaged.*")) + list(site.state.glob("*.version-*"))
    assert after["overrides"]["boiler"] == before["overrides"]["boiler"]
    assert after["units"]["engine"]["running_hours"] > before["units"]["engine"]["running_hours"] > 0
    assert after["spending"]["total"] > before["spending"]["total"] > 0
    month, earlier = after["books"]["month"], before["books"]["month"]
    assert month["since"] == earlier["since"]
    assert month["peaks"]["grid"] >= earlier["peaks"]["grid"] > 0
    assert month["amounts"]["engine.output"] > earlier["amounts"]["engine.output"] > 0
    assert measured_hours(site.saved("forecasts")) > measured_hours(history) > set()
    assert set(site.spool()) > set(spool) > set()


def measured_hours(memory):
    return set(Track(None).remembering(memory["series"]["heat"]).meter.history.hours.tolist())


def upgrade(folder, keep):
    source, installed = folder / "source", folder / "installed"
    source.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", installed, source], check=True)
    old = {"PYTHONPATH": str(installed), "PYTHONSAFEPATH": "1"}
    database = InfluxDb(folder / "influx")
    with (
        closing(Broker(folder / "broker").start()) as broker,
        Site(folder, broker, database.port, MONDAY) as site,
    ):
        surface = site.simulate_fast().control(12, old) | site.offline_surface(os.environ | old)
        before, history, spool, count = site.saved(), site.saved("forecasts"), site.spool(), len(site.writes)
        if keep:
            keep_samples(site, surface)
        missing = surface - site.control(3) - site.offline_surface()
        assert not missing, f"no longer there: {sorted(missing)}"
        assert_nothing_is_lost(site, before, history, spool)
        assert ("engine.run", 0) not in site.writes[count:] and site.simulator.starts["engine"] == 1
        with closing(database.start()):
            daemon = site.run("--sim-clock")
            wait_for(lambda: not site.spool(), PATIENCE)
            daemon.end(signal.SIGTERM)
            stored = database.query(f"SELECT total FROM cost WHERE time <= {int(before['time'])}s")
            assert len(stored) == len({line.split()[-1] for line in spool if line.startswith("cost,")})
        site.control(1, old)
        assert_nothing_is_lost(site, before, history, site.spool()[:1])
    print(
        f"The upgrade and the way back lost nothing, and all {len(surface)} released names are still there."
    )


def keep_samples(site, surface):
    shutil.rmtree(SAMPLES, ignore_errors=True)
    shutil.copytree(site.state, SAMPLES / "state")
    first, *rest = sorted((SAMPLES / "state/spool").iterdir())
    first.write_text("".join(first.read_text().splitlines(keepends=True)[:60]))
    for path in rest:
        path.unlink()
    (SAMPLES / "surface.txt").write_text("".join(f"{name}\n" for name in sorted(surface)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        upgrade(Path(temporary), keep="--keep" in sys.argv)
