"""Scans on a real Dask scheduler and worker processes, on loopback."""

import os
import signal
import socket
import sys
import time
import types

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import halbax as hx
from halbax._engines.scan import cluster
from halbax._engines.scan.folder import Folder
from tests.small_scan import small_study

pytestmark = pytest.mark.usefixtures("small_tiles")


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def test_the_cluster_finds_the_same_rows_and_compiles_once(client, cli, study_file):
    def compilations():
        module = sys.modules.get("halbax._engines.scan.devices")
        return module.sharded.cache_size if module else 0

    local = hx.scan(small_study())
    address = client.scheduler.address
    found = cli("scan", study_file(small_study().to_toml()), "--scheduler", address, "--json").json
    assert (found["best"], found["feasible"]) == (local.best, local.feasible)
    assert 1 <= max(client.run(compilations).values()) <= 2  # to screen, and to list rows


def test_a_local_run_carries_on_in_a_cluster_that_loses_a_worker(client, tmp_path, monkeypatch):
    local = hx.scan(small_study(), out=tmp_path)
    rows = pd.read_parquet(tmp_path)
    for file in sorted(tmp_path.glob("part*"))[1:]:
        file.unlink()
    (victim, pid), publish = client.run(os.getpid).popitem(), Folder.publish
    victims = [pid]

    def publish_and_kill(*arguments):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        publish(*arguments)

    monkeypatch.setattr(Folder, "publish", publish_and_kill)
    resumed = hx.scan(small_study(), out=tmp_path, client=client)
    assert not victims
    while victim in client.nthreads():  # later tests must not meet its successor halfway
        time.sleep(0.05)
    client.wait_for_workers(2, timeout=60)
    assert (resumed.best, resumed.feasible) == (local.best, local.feasible)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path), rows, check_exact=True)


@pytest.mark.parametrize("found", ["no halbax", "halbax 0.0.9"])
def test_a_worker_with_another_halbax_or_none_is_named(client, found):
    def swap():
        names = [name for name in sys.modules if name.partition(".")[0] == "halbax"]
        sys.hidden = {name: sys.modules.pop(name) for name in names}
        older = types.SimpleNamespace(__version__="0.0.9")
        sys.modules["halbax"] = None if found == "no halbax" else older

    def restore():
        del sys.modules["halbax"]
        sys.modules.update(sys.hidden)

    client.run(swap)
    try:
        with pytest.raises(hx.HalbaxError, match=f"A worker on .* has {found}, but this is halbax"):
            hx.scan(small_study(), client=client)
    finally:
        client.run(restore)


def test_an_unreachable_scheduler(cli, study_file, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:  # bound, so that nothing else listens there
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = cli("scan", study_file(small_study().to_toml()), "--scheduler", address)
    assert outcome.status == 1
    assert f"No Dask scheduler answers at {address}" in outcome.err


def test_a_missing_extra_names_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(hx.HalbaxError, match=r'pip install ".\[dask\]"'):
        hx.scan(small_study(), client="unused")
