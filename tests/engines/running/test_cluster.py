"""Sweeps, ensembles and backtests on a real Dask cluster, on loopback."""

import contextlib
import itertools
import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from inference.towns import DATES, FITTING, towns

import kermack as km
from kermack.engines.results import ensemble
from kermack.engines.running import cluster as spreading

distributed = pytest.importorskip("distributed")
SCHOOL = km.load("sir").set(N=763, I=1, beta=1.66, gamma=0.44)


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("kept", [True, False])
def test_an_ensemble_is_the_same_as_at_home(client, kept, monkeypatch):
    if not kept:
        monkeypatch.setattr(ensemble, "KEPT_VALUES", 0)
    here, there = (
        km.simulate(SCHOOL, until=30, method="exact", runs=500, seed=3, scheduler=s) for s in (None, client)
    )
    assert there.to_dict() == here.to_dict()
    np.testing.assert_array_equal(there.quantiles("I"), here.quantiles("I"))


def test_a_sweep_by_address_keeps_its_failed_runs(client):
    here, there = (
        km.sweep(SCHOOL, "beta=-1:3:50", until=30, scheduler=s) for s in (None, client.scheduler.address)
    )
    assert there.to_dict() == here.to_dict()
    assert 0 < there.failed.sum() < 50


def test_a_failure_on_a_worker_is_told_as_at_home(client):
    model = km.Model(compartments={"X": 5}, flows={"odd": "-> X : 3 - t"})
    with pytest.raises(km.ComputationError, match='flow "odd" has a negative rate'):
        km.simulate(model, method="binomial", runs=40, scheduler=client)


@pytest.fixture
def doomed(client, tmp_path):
    """The first worker to reach the end of its second piece dies there, with that and any result that it still holds."""
    marker = tmp_path / "died"

    def doom():
        original, calls = spreading._on_worker, itertools.count(1)

        def fatal(*args):
            found = original(*args)
            if next(calls) == 2:
                with contextlib.suppress(FileExistsError), open(marker, "x"):
                    os._exit(9)
            return found

        spreading._on_worker = fatal

    client.wait_for_workers(2)
    before = set(client.run(doom))
    yield client
    assert marker.exists()
    assert len(before - set(client.nthreads())) == 1


def test_a_worker_lost_in_an_ensemble_changes_nothing(doomed):
    here, there = (
        km.simulate(SCHOOL, until=30, method="exact", runs=600, seed=8, scheduler=s) for s in (None, doomed)
    )
    assert there.to_dict() == here.to_dict()
    np.testing.assert_array_equal(there["I"], here["I"])


def test_a_worker_lost_in_a_backtest_changes_nothing(doomed):
    here, there = (
        km.backtest("sir", towns(), each="location", origins=f"{DATES[7]}:{DATES[9]}", scheduler=s, **FITTING)
        for s in (None, doomed)
    )
    assert not there.failed
    assert there.to_dict() == here.to_dict()
    assert there.to_hub().equals(here.to_hub())


SCHEDULER = """
import asyncio, distributed
async def serve():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0", dashboard=False) as own:
        print(own.address, flush=True)
        await own.finished()
asyncio.run(serve())
"""
COMMAND = """
import os, sys
from kermack.cli import main
from kermack.engines.running import cluster
cluster._PATIENCE, (scheduler, signal), reports = 2, map(int, sys.argv[1:3]), iter(range(999))
cluster.tell = lambda *_: next(reports) == 3 and os.kill(scheduler, signal)
sys.exit(main(sys.argv[3:]))
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot freeze a process by a signal")
@pytest.mark.parametrize(
    ("fate", "words"),
    [
        ("SIGSTOP", "the Dask scheduler has not answered for 2 seconds"),
        ("SIGKILL", "the connection to the Dask scheduler was lost"),
        ("SIGCONT", "the cluster has had no worker for 2 seconds"),
    ],
)
def test_a_scheduler_that_fails_midway_gives_one_clear_error(fate, words):
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE, text=True) as scheduler:
        try:
            line = f"{scheduler.pid} {getattr(signal, fate):d} sweep sir --vary beta=1,2 --scheduler"
            command = [sys.executable, "-c", COMMAND, *line.split(), scheduler.stdout.readline().strip()]
            done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        finally:
            scheduler.kill()
    assert (done.returncode, done.stdout) == (1, "")
    assert words in done.stderr.splitlines()[0]
    assert len(done.stderr.splitlines()) == 2


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(km.InputError, match=f"no Dask scheduler answers at {address}"):
            km.sweep(SCHOOL, "beta=1,2", scheduler=address)
