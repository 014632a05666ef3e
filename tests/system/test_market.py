"""The bill and the market, through a real broker, a real Modbus socket and a real database."""

import signal

import pytest

from stoker.sim.faults import Fault
from tests.support.command import stoker_here
from tests.support.rig import PATIENCE
from tests.support.servers import wait_for


def test_an_accepted_request_and_the_peak_outlast_a_kill(broker, influxdb, rig_with):
    rig = rig_with(broker, influxdb)
    rig.edit("buy: price}", "buy: price, peak_charge: {price: 0.01, so_far: 600}}")
    rig.edit("\nconnections:", "\nmarket: {grid: grid, requests: {}}\nconnections:")
    daemon = rig.simulate().run()
    rig.await_state()
    window = {"from": rig.messages("plan")[-1]["time"][3], "for": "1h"}

    cheap = rig.command("request/set", {"id": 1, "direction": "down", "kw": 100, "price": 0.01} | window)
    fair = rig.command("request/set", {"id": 2, "direction": "down", "kw": 100, "price": 0.5} | window)
    assert (cheap["id"], cheap["accepted"], fair["id"], fair["accepted"]) == (1, False, 2, True)
    assert fair["cost"] == pytest.approx(100 * (0.30 - 2.4 * 0.05 + 0.9 * 0.055), rel=0.1)
    daemon.end(signal.SIGKILL)
    plans, bills = len(rig.messages("plan")), len(rig.messages("bill"))
    daemon = rig.run()
    wait_for(lambda: len(rig.messages("bill")) > bills and len(rig.messages("plan")) > plans, PATIENCE)

    plan = rig.messages("plan")[-1]
    assert plan["flows"]["grid"]["power"][plan["time"].index(window["from"])] == pytest.approx(200)
    assert plan["bill"]["grid"]["flexibility"] == pytest.approx(-50)
    assert [accepted["id"] for accepted in rig.messages("request")[-1]["accepted"]] == [2]
    assert rig.messages("bill")[-1]["month"]["peaks"] == {"grid": 600}
    assert daemon.end(signal.SIGTERM) == 0
    query = "SELECT last({}) FROM {} WHERE period = 'year' AND {}"
    assert influxdb.query(query.format("money", "bill", "unit = 'grid' AND item = 'import'"))[0]["last"] > 0
    assert influxdb.query(query.format("value", "totals", "quantity = 'grid.import'"))[0]["last"] > 0


def test_a_schedule_and_a_call_off_outlast_a_kill(broker, rig_with):
    """The engine runs at 300 of its 400 kW, so that 100 kW are held, and the site imports 200 kW."""
    rig = rig_with(broker, days=3, horizon="50h")
    declared = "declared: {publish_at: '00:00', interval: 15min, penalty: 1}"
    reserve = "reserves: {afrr: {direction: up, kw: 100, timeout: 10min, block: 1d}}"
    rig.edit("\nconnections:", f"\nmarket: {{grid: grid, {declared}, {reserve}}}\nconnections:")
    rig.edit("\npoints:", "\npoints:\n  grid.activation_afrr: {modbus: plc, table: input, address: 10}")
    daemon = rig.simulate().run()
    rig.await_write("engine.setpoint", 300)
    (schedule, *_) = wait_for(lambda: [each for each in rig.messages("declared") if each], PATIENCE)
    assert (schedule["version"], schedule["step"], set(schedule["values"])) == (1, "15min", {200})
    (offer,) = rig.command("offer/set", {"kw": 50})["offers"]
    assert (offer["kw"], offer["price"]) == (50, 0)  # the declared schedule leaves that room anyway

    with rig.live.lock:
        rig.simulator.inject(Fault("activation_afrr", "grid", rig.start, value=80))
    rig.await_write("engine.setpoint", 380)
    wait_for(lambda: rig.messages("reserves")[-1]["afrr"]["called"] == 80, PATIENCE)
    daemon.end(signal.SIGKILL)
    published, plans = len(rig.messages("declared")), len(rig.messages("plan"))
    daemon = rig.run()
    wait_for(
        lambda: len(rig.messages("declared")) > published and len(rig.messages("plan")) > plans, PATIENCE
    )

    assert rig.messages("declared")[-1] == schedule
    assert rig.messages("plan")[-1]["flows"]["grid"]["power"][0] == pytest.approx(120)
    (written,) = (rig.state / "schedules").glob("*-v001.csv")
    assert stoker_here("schedule", rig.path, "--state", rig.state).stdout == written.read_text()
    assert daemon.end(signal.SIGTERM) == 0
