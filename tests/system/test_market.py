"""The bill and a request for flexibility, through a real broker and a real database."""

import signal

import pytest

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
