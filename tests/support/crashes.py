"""A daemon as a process on the simulator's clock, commanded over HTTP and killed at random moments."""

import json
import random
import signal
import time
from contextlib import suppress
from http.client import HTTPException

from stoker.controller.timeline import HOUR, MINUTE
from tests.support.http import ask
from tests.support.rig import PATIENCE
from tests.support.servers import unused_port, wait_for

TOKEN = "a-long-secret"
METERS = """\
  grid.power: {modbus: plc, table: input, address: 4, type: float32}
  gas.power: {modbus: plc, table: input, address: 6, type: float32}
  load.power: {modbus: plc, table: input, address: 8, type: float32}
  heartbeat:"""


def run_with_crashes(rig, hours, kills, seed=1, longest_outage=20 * MINUTE):
    """Returns the ids of the commands that were answered. The plant runs on through each outage.

    Each kill follows a command, by up to the few milliseconds in which an answer could outrun the disk.
    """
    chance, end, port, answered = random.Random(seed), rig.start + hours * HOUR, unused_port(), []
    address = f"http://127.0.0.1:{port}/"
    rig.edit("connections:\n", f"connections:\n  web: {{port: {port}, token: {TOKEN}}}\n")
    rig.edit("buy: price}", "buy: price, peak_charge: {price: 2, period: month}}")
    rig.edit("  heartbeat:", METERS)
    rig.edit("max_age: 30s", "max_age: 15min")
    blocks = [chance.choice((0.02, 0.1, 0.3)) for _ in range(hours // 4 + 20)]
    rig.write_prices([price for price in blocks for _ in range(4)])
    rig.simulate(speed=1e9, end=end, patient=True)

    def command(number):
        payload = {"id": number, "setpoint": chance.choice((200, 300, 900)), "for": "30min"}
        with suppress(OSError, HTTPException):
            reply = ask(address, "/api/override/engine", json.dumps(payload).encode(), TOKEN).json
            answered.extend([number] * (reply["id"] == number))

    for count, moment in enumerate(sorted(chance.uniform(rig.start, end - HOUR) for _ in range(kills))):
        daemon, resumed = rig.run("--sim-clock"), rig.simulator.now
        wait_for(lambda: rig.simulator.now >= min(max(moment, resumed + MINUTE), end), PATIENCE + hours)  # noqa: B023
        for number in range(3):
            command(3 * count + number)
        time.sleep(chance.choice((0, 0.002, 0.02)))
        daemon.end(signal.SIGKILL)
        with rig.live.lock:
            rig.simulator.advance(
                min(rig.simulator.now + chance.uniform(MINUTE, longest_outage), end - MINUTE)
            )
    daemon = rig.run("--sim-clock")
    assert rig.live.finished.wait(PATIENCE + hours)
    assert daemon.end(signal.SIGTERM) == 0
    return answered
