"""The commissioning guide, followed from top to bottom against the simulator."""

import json
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from stoker.adapters.plant_file import parse_plant
from tests.support.command import CHECKOUT, STOKER, stoker
from tests.support.logs import write_simulated_log
from tests.support.servers import program, unused_port, wait_for

PREFIX = "stoker/leisure-centre"


class Engineer:
    """Types the guide's commands. Only the ports are other than the guide's."""

    def __init__(self, folder, broker, stack):
        self.folder, self.broker, self.stack, self.plant = folder, broker, stack, folder / "plant.yaml"
        self.heard, self.background = broker.listen(f"{PREFIX}/#"), {}
        first = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        rows = (f"{(first + timedelta(hours=n)).isoformat()},500,300,0.2" for n in range(6))
        (folder / "site.csv").write_text("\n".join(["time,heat,electricity,spot", *rows]))

    def type(self, line):
        name, *words = shlex.split(line)
        if name == "mosquitto_pub":
            return self.publish(words)
        if name == "cp":
            return shutil.copy(*(self.folder / word for word in words))
        if words[-1] == "&":
            return self.start(words[:-1])
        ports = (
            ["--modbus-port", unused_port(), "--mqtt-port", self.broker.port] if words[0] == "init" else []
        )
        result = stoker(*words, *ports, cwd=self.folder)
        assert result.returncode == 0, f"{line}\n{result.stderr}"
        if words[0] == "init":
            write_simulated_log(self.plant, self.folder / "trend.csv", self.folder / "prices.csv")
        self.plant.write_text(self.plant.read_text().replace("port: 8080", f"port: {unused_port()}"))
        return None

    def start(self, words):
        self.background[words[0]] = process = subprocess.Popen([*STOKER, *words], cwd=self.folder)
        self.stack.callback(process.wait)
        self.stack.callback(process.terminate)
        wait_for(
            lambda: self.heard.payloads(f"{PREFIX}/sim/clock" if words[0] == "sim" else f"{PREFIX}/plan"), 120
        )

    def publish(self, words):
        answered = len(self.messages("reply"))
        subprocess.run([program("mosquitto_pub"), "-p", str(self.broker.port), *words], check=True)
        wait_for(lambda: len(self.messages("reply")) > answered)
        assert self.messages("reply")[-1]["accepted"]

    def edit(self, text):
        assert self.messages("state")[-1]["mode"] == "shadow"
        self.plant.write_text(self.plant.read_text().replace("  mode: shadow", text.splitlines()[-1]))
        assert parse_plant(self.plant.read_text()).control.mode == "auto"
        self.background["run"].send_signal(signal.SIGHUP)
        wait_for(lambda: self.messages("state")[-1]["mode"] == "auto")

    def messages(self, topic):
        return [json.loads(payload) for payload in self.heard.payloads(f"{PREFIX}/{topic}")]


@pytest.mark.timeout(600)
def test_the_guide_leads_to_a_plant_in_auto(tmp_path, broker):
    guide = (CHECKOUT / "docs" / "start" / "commissioning.md").read_text(encoding="utf-8")
    with ExitStack() as stack:
        engineer = Engineer(tmp_path, broker, stack)
        for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", guide):
            if language == "yaml":
                engineer.edit(block)
            else:
                for line in block.splitlines():
                    engineer.type(line)
        wait_for(
            lambda: [engineer.messages("state")[-1][key] for key in ("mode", "source")] == ["auto", "plan"],
            120,
        )
    assert engineer.background["run"].returncode == 0
    assert "safe" in {state["mode"] for state in engineer.messages("state")}
    assert all((tmp_path / name).exists() for name in ("fit.html", "saving.html", "points.csv"))
    assert "# Fitted by" in engineer.plant.read_text()
