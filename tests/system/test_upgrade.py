"""The quick form of scripts/try-upgrade, from what the first release has written."""

import json
import shutil

from tests.support.servers import unused_port
from tests.support.upgrade import SAMPLES, Site, assert_nothing_is_lost


def test_the_first_releases_state_opens_whole_and_all_its_names_are_still_there(tmp_path, broker):
    stopped = json.loads((SAMPLES / "state/carried.json").read_text())["data"]["time"]
    with Site(tmp_path, broker, unused_port(), stopped) as site:
        shutil.copytree(SAMPLES / "state", site.state)
        before, history, spool = site.saved(), site.saved("forecasts"), site.spool()

        surface = site.simulate_fast().control(hours=3) | site.offline_surface()

        assert set((SAMPLES / "surface.txt").read_text().splitlines()) - surface == set()
        assert_nothing_is_lost(site, before, history, spool)
