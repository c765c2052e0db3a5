"""Sweeps and ensembles on a real Dask cluster, on loopback."""

import os
import socket

import numpy as np
import pytest

import kermack as km
from kermack.engines.results import ensemble

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")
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


def test_losing_a_worker_loses_no_result(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(task, fraction):
        if fraction > 0 and victims:
            os.kill(victims.pop(), 9)

    options = {"set": "N=200000, I=10", "until": 30, "method": "exact", "runs": 600, "seed": 8}
    with km.progress(kill_one):
        there = km.simulate(SCHOOL, scheduler=client, **options)
    assert not victims
    np.testing.assert_array_equal(there["I"], km.simulate(SCHOOL, **options)["I"])


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(km.InputError, match=f"no Dask scheduler answers at {address}"):
            km.sweep(SCHOOL, "beta=1,2", scheduler=address)
