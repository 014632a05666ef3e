"""One process, all cores and a Dask cluster give the same study."""

import os
import socket
import sys

import pytest
from distributed import LocalCluster

from stoker.controller.errors import InputError, PlanningError
from stoker.sim import executor
from stoker.sim.executor import open_workers
from tests.support.sizing import BOILER_AND_TANK, MORNING_PEAK, hourly, sized

PLANT = BOILER_AND_TANK.replace("price_change: 0", "price_change: 0.2").replace(
    "outputs: {heat: 300}", "outputs: {heat: 300}, min_load: 0.6, start_cost: 2"
)


def study(folder, **where):
    folder.mkdir()
    return sized(folder, PLANT, hourly(heat=MORNING_PEAK), **where).summary


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return study(tmp_path_factory.mktemp("size") / "alone")


def test_several_processes_give_the_same_study(tmp_path, alone):
    assert study(tmp_path / "cores", jobs=2) == alone
    assert alone["sensitivity"]


@pytest.mark.filterwarnings("ignore:Port 8787")
def test_a_dask_cluster_gives_the_same_study(tmp_path, alone):
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2, threads_per_worker=2, local_directory=str(tmp_path), **loopback
    ) as cluster:
        assert study(tmp_path / "dask", dask=cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks >= alone["screened"]


def test_a_worker_that_dies_ends_the_run_with_a_message():
    with pytest.raises(PlanningError, match="a worker was lost"), open_workers(2) as workers:
        list(workers.run(os._exit, [1]))


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(executor, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with (
            pytest.raises(InputError, match=f"no scheduler answers at {address}"),
            open_workers(None, address),
        ):
            pass


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"stoker\[dask\]"), open_workers(None, "anywhere"):
        pass
