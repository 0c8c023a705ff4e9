"""A run among its user's own event loop, client and signals."""

import asyncio
import os
import signal
import threading

import pytest
from distributed import Client
from services import wait_for

import sylvacast


@pytest.fixture
def client(scheduler):
    with Client(scheduler) as client:
        yield client


def test_a_run_works_within_a_running_event_loop_as_in_a_notebook(toy):
    async def cell():
        return toy.run()

    assert asyncio.run(cell()).posterior["toy/ash/posterior"].sizes["draw"] == 30


def test_a_users_client_does_the_work_and_stays_open(toy, client):
    results = sylvacast.run(toy.write(), toy.out, scheduler=client)
    assert results.posterior["toy/ash/posterior"].sizes["draw"] == 30
    assert client.submit(abs, -3).result() == 3


def test_a_closed_client_or_another_object_is_refused(toy, client):
    client.close()
    with pytest.raises(sylvacast.InputError, match="the client is closed"):
        sylvacast.run(toy.write(), toy.out, scheduler=client)
    with pytest.raises(sylvacast.InputError, match="expected an address or"):
        sylvacast.run(toy.write(), toy.out, scheduler=8786)


def test_ctrl_c_ends_the_run_at_once_and_takes_its_tasks_off_the_users_cluster(toy, client):
    first, release = threading.Lock(), threading.Event()

    def interrupt(name):
        if first.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)
        release.wait(60)

    toy.before_sampling = interrupt
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    try:
        with pytest.raises(KeyboardInterrupt) as kept:  # a notebook also keeps the traceback, and its futures
            sylvacast.run(toy.write(["ash", "elm"]), toy.out, scheduler=client)
        assert not toy.sampled
        wait_for(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
    finally:
        release.set()
        signal.signal(signal.SIGINT, usual)
    assert kept.traceback
    assert sylvacast.status(toy.out).state == "interrupted"
    wait_for(lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()))
