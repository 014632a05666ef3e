"""Forecasts, commands and feeds, as they reach the daemon."""

import json
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

from stoker.controller.timeline import HOUR, iso_time
from stoker.daemon.payloads import MOST_BYTES
from tests.support.rig import PREFIX
from tests.support.servers import wait_for


def test_both_forms_of_forecast_bring_a_new_plan_and_a_bad_one_is_refused(rig):
    first = rig.start // HOUR * HOUR
    cheap = {"start": iso_time(first, "UTC"), "step": "1h", "values": [0.01] * 12}
    rig.broker.publish(f"{PREFIX}/forecast/price", json.dumps(cheap), retain=True)
    rig.daemon()
    rig.await_state()
    wait_for(lambda: not any(rig.messages("plan")[-1]["running"]["engine"]))
    assert 1 not in rig.written("engine.run")

    dear = [{"time": iso_time(first + hour * HOUR, "Europe/Berlin"), "value": 0.5} for hour in range(12)]
    rig.broker.publish(f"{PREFIX}/forecast/price", json.dumps(dear))

    rig.await_write("engine.run", 1)
    assert rig.messages("reply") == []
    assert "not JSON" in rig.command("forecast/price", "{")["reason"]
    assert "longer than" in rig.command("forecast/price", " " * (MOST_BYTES + 1))["reason"]
    refusal = rig.command("forecast/prize", cheap)
    assert (refusal["topic"], refusal["accepted"]) == (f"{PREFIX}/forecast/prize", False)
    assert rig.await_state()["setpoints"]["engine"]["run"]


def test_a_retained_command_is_refused_and_an_override_is_shown_until_it_ends(rig):
    rig.broker.publish(f"{PREFIX}/override/engine/set", "off", retain=True)
    rig.broker.publish(f"{PREFIX}/override/boiler", '{"run": false}', retain=True)  # from an earlier life
    rig.daemon()

    (replay,) = wait_for(lambda: rig.messages("reply"))
    assert not replay["accepted"]
    rig.await_write("engine.run", 1)
    assert rig.messages("override/boiler")[-1] is None

    assert rig.command("override/engine/set", {"setpoint": 250, "for": "2s"})["accepted"]

    wait_for(lambda: 250 in rig.written("engine.setpoint"))
    rig.await_write("engine.setpoint", 400)
    wait_for(lambda: rig.messages("override/engine")[-1] is None)
    assert rig.messages("override/engine")[-2]["setpoint"] == 250


def test_a_unit_name_that_would_be_a_wildcard_takes_overrides(broker, rig_with):
    rig = rig_with(broker)
    rig.edit("  boiler: {", "  'boiler #1/2': {")
    rig.edit("  boiler.setpoint:", "  'boiler #1/2.setpoint':")
    rig.simulate().daemon()
    rig.await_state()

    assert rig.command("override/boiler %231%2F2/set", "120")["accepted"]

    rig.await_write("boiler #1/2.setpoint", 120)
    assert rig.messages("override/boiler %231%2F2")[-1]["setpoint"] == 120


def test_a_page_can_read_and_command_with_no_broker(rig_with):
    rig = rig_with().simulate()
    daemon = rig.daemon()
    rig.await_write("engine.run", 1)

    reply = daemon.command("override/engine/set", b"off", "the page").result(30)

    assert reply["accepted"]
    rig.await_write("engine.run", 0)
    wait_for(lambda: daemon.view.overrides.get("engine", {}).get("by") == "the page")
    assert daemon.view.plan is not None
    assert daemon.healthy


def test_a_forecast_outlasts_a_restart(broker, rig_with):
    cheap = {"start": 0, "step": "1h", "values": [0.01] * 12}
    with rig_with(broker, mode="shadow") as rig:
        rig.simulate().daemon()
        rig.await_state()
        rig.broker.publish(f"{PREFIX}/forecast/price", json.dumps(cheap | {"start": rig.start - HOUR}))
        wait_for(lambda: not rig.messages("plan")[-1]["running"]["engine"][-1])

    daemon = rig.simulate().daemon()

    plan = wait_for(lambda: daemon.view and daemon.view.plan)
    assert not plan.units["engine"].running[-1]


def test_a_feed_steers_the_plan_and_its_last_answer_outlasts_an_outage(broker, rig_with, tmp_path):
    served = tmp_path / "served"
    served.mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=served)
    with HTTPServer(("127.0.0.1", 0), handler) as server, rig_with(broker, mode="shadow") as rig:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        rig.callback(server.shutdown)
        rig.simulate()
        (served / "price.csv").write_text(rig.prices.read_text().replace(",0.3", ",0.01"))
        url = f"http://127.0.0.1:{server.server_port}"
        feeds = (
            f'  price: {{feed: url, url: "{url}/price.csv"}}\n  air: {{feed: url, url: "{url}/absent.csv"}}\n'
        )
        rig.edit("connections:", f"series:\n{feeds}connections:")
        rig.daemon()

        assert "404" in rig.await_alarm("feed air")["cause"]
        wait_for(lambda: rig.messages("plan") and not rig.messages("plan")[-1]["running"]["engine"][-1])
    (rig.state / "forecasts.json").unlink()

    daemon = rig.daemon()

    assert not wait_for(lambda: daemon.view and daemon.view.plan).units["engine"].running[-1]
