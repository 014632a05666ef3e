"""Every query of the Grafana dashboard, against InfluxDB holding a real run's history."""

import json

from tests.support.command import CHECKOUT
from tests.support.rig import PATIENCE
from tests.support.servers import wait_for

DASHBOARD = json.loads((CHECKOUT / "config/grafana/stoker.json").read_text())
MACROS = {"$timeFilter": "time >= now() - 24h AND time <= now() + 24h", "$__interval": "5m"}


def test_each_query_gets_data(broker, influxdb, rig_with):
    rig = rig_with(broker, influxdb).simulate()
    daemon = rig.daemon()
    rig.await_state()
    rig.command("override/engine/set", "300")
    rig.edit("version: 1", "version: 0")
    daemon.reload()  # for an alarm
    (variable,) = DASHBOARD["templating"]["list"]
    (site,) = wait_for(lambda: influxdb.query(variable["query"]), PATIENCE)

    def has_data(query, site):
        for macro, value in (MACROS | {"$site": site}).items():
            query = query.replace(macro, value)
        return any(None not in row.values() for row in influxdb.query(query))

    queries = [target["query"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert len(queries) >= len(DASHBOARD["panels"]) > 0
    for query in queries:
        print(query)  # shown if it fails
        wait_for(lambda query=query: has_data(query, site["value"]), PATIENCE)
        assert not has_data(query, "another site")


def test_each_panel_asks_the_provisioned_data_source():
    provisioned = (CHECKOUT / "config/grafana/provisioning/datasources/stoker.yaml").read_text()

    (uid,) = {part["datasource"]["uid"] for part in (*DASHBOARD["panels"], *DASHBOARD["templating"]["list"])}

    assert f"uid: {uid}\n" in provisioned
