"""The local cluster is private, and workers that die or run short of memory cost no other task its result."""

import gc
import logging
import os
import socket
import time

import dask
import psutil
import pytest
import xarray as xr
from distributed import Client, KilledWorker, LocalCluster, Security, Status
from services import LOOPBACK, wait_for
from threadpoolctl import threadpool_info, threadpool_limits

import sylvacast
from sylvacast.pipeline import local_cluster, watchdog
from sylvacast.pipeline.cluster import Cluster, active_cluster
from sylvacast.pipeline.flow import result_of

QUIET = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "silence_logs": 50}


@pytest.fixture(autouse=True)
def watchful(monkeypatch):
    monkeypatch.setattr(watchdog, "POLL_SECONDS", 0.1)


def test_the_local_cluster_listens_only_with_tls_and_for_its_own_key(monkeypatch):
    monkeypatch.setattr(local_cluster, "CPU_COUNT", 1)

    def listening():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return {c.laddr for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN}

    before = listening()
    with active_cluster(print) as cluster:
        assert result_of(cluster.submit("test", abs, -3)) == 3
        local = cluster.client.cluster
        addresses = {local.scheduler_address, local.workers[0].address, local.workers[0].worker_address}
        assert {f"tls://{ip}:{port}" for ip, port in listening() - before} == addresses
        assert all(address.startswith(f"tls://{LOOPBACK}:") for address in addresses)

        # This one trusts the cluster, so the refusal is the cluster's.
        other = Security.temporary()
        other.tls_ca_file = local.security.tls_ca_file
        context = other.get_connection_args("client")["ssl_context"]
        for address in addresses:
            plain = socket.create_connection((LOOPBACK, int(address.rpartition(":")[2])), 30)
            with pytest.raises((OSError, EOFError)), context.wrap_socket(plain) as connection:
                if not connection.recv(1):  # Dask greets those whom it accepts
                    raise EOFError
    assert listening() <= before


def test_an_active_client_in_this_process_is_used_and_left_as_it_was(toy, monkeypatch):
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    monkeypatch.setattr("distributed.comm.inproc.global_manager._ip", LOOPBACK)
    http = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], f"{LOOPBACK}:0")
    with Client(processes=False, n_workers=2, threads_per_worker=2, **http) as client, threadpool_limits(2):
        for _ in range(2):
            with active_cluster(print) as cluster:
                assert cluster.client is client
                assert result_of(cluster.submit("test", os.getpid)) == os.getpid()
                assert result_of(cluster.submit("test", blas_threads)) == {1}
            assert blas_threads() == {2}
        inside = sylvacast.run(toy.write(), toy.out, scheduler=client).posterior.load()
    elsewhere = sylvacast.run(toy.write(), toy.out.with_name("elsewhere"), scheduler=toy.scheduler)
    xr.testing.assert_identical(inside, elsewhere.posterior)


@pytest.mark.parametrize(
    ("cores", "gigabytes", "workers"), [(8, 64, 8), (16, 8.3, 2), (4, 2, 1), (128, 512, 16)]
)
def test_the_default_number_of_workers_fits_the_cores_and_the_memory(monkeypatch, cores, gigabytes, workers):
    monkeypatch.setattr(local_cluster, "CPU_COUNT", cores)
    monkeypatch.setattr(local_cluster, "MEMORY_LIMIT", int(gigabytes * 1e9))
    assert local_cluster.default_workers() == workers


@pytest.mark.parametrize("threads", [1, 2])
def test_only_the_task_that_kills_workers_fails(threads):
    def kill():
        time.sleep(0.3)
        os._exit(1)

    def rest(value):
        time.sleep(1 if value == 0 else 0)  # with two threads, the first one runs beside the killer
        return value

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=1, threads_per_worker=threads, **QUIET) as own,
        Client(own, set_as_default=False) as client,
        pytest.raises(sylvacast.RunStopped, match="kill failed: 2 workers in turn died"),
        Cluster(None, client, print) as cluster,
    ):
        killer = cluster.submit("guilty", kill, priority=10)
        others = [cluster.submit("innocent", rest, value, priority=-value) for value in range(4)]
        assert [result_of(each) for each in others] == [0, 1, 2, 3]
        assert isinstance(killer.exception(), KilledWorker)
        result_of(killer)


def test_a_worker_that_is_paused_for_memory_carries_on_and_the_run_says_so(toy, capsys):
    gc.collect()
    limit = psutil.Process().memory_info().rss  # the worker shares this process, so it is full from the start
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", memory_limit=limit, **QUIET) as own,
        Client(own, set_as_default=False) as client,
    ):
        worker = own.workers[0]
        wait_for(lambda: worker.status == Status.paused)
        results = sylvacast.run(toy.write(), toy.out, scheduler=client)
        assert worker.memory_manager.memory_pause_fraction == 0.8
    assert results.posterior["toy/ash/posterior"].sizes["draw"] == 30
    assert "was paused near its memory limit" in capsys.readouterr().err


def test_a_local_cluster_that_cannot_replace_its_last_worker_stops_the_run():
    told = []
    with Cluster(1, None, told.append) as cluster:
        waiting = cluster.submit("test", time.sleep, 2)
        never = cluster.submit("test", time.sleep, 600, after=waiting)
        cluster.client.sync(cluster.client.cluster.workers[0].close)
        with pytest.raises(sylvacast.RunStopped):
            result_of(never)
    assert "none could be started again" in told[-1]


def test_workers_with_too_little_memory_to_start_stop_the_run(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 20 * 10**6)
    told = []
    with Cluster(1, None, told.append) as cluster, pytest.raises(sylvacast.RunStopped):
        result_of(cluster.submit("test", time.sleep, 600))
    assert "If memory is short" in told[-1]


def test_a_failed_attempt_to_reconnect_does_not_hide_that_the_scheduler_was_lost(monkeypatch, caplog):
    attempts = []

    async def half_open(client, timeout):
        attempts.append(client)
        raise ValueError("IOStream is not idle; cannot convert to SSL")

    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **QUIET) as own,
        pytest.raises(sylvacast.RunStopped, match="scheduler was lost"),
        Cluster(None, own.scheduler_address, print) as cluster,
    ):
        client = cluster.connect()
        monkeypatch.setattr(Client, "_ensure_connected", half_open)
        client.loop.add_callback(own.scheduler.client_comms[client.id].abort)
        wait_for(lambda: attempts)
        cluster.submit("test", time.sleep, 0)
    assert client.status == "closed"
    assert "SSL" not in caplog.text
