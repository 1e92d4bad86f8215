"""Both calls on a real Dask cluster of worker processes, which listens on the loopback address alone."""

import os
import signal
import threading
import time
from functools import partial

import pytest

from pyinla_lite import inla
from pyinla_lite.scaleout import fit_many, fit_partitioned

distributed = pytest.importorskip("distributed")

FORMULA = "SID74 ~ once(nonwhite) + f(id, model='besag', graph=g, scale.model=TRUE, prior='pc.prec')"


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):

        class NoHttp(distributed.WorkerPlugin):
            """Dask starts an HTTP server even with no dashboard. This also stops that of a restarted worker."""

            def setup(self, worker):
                worker.http_server.stop()

        client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.http_server.stop())
        client.register_plugin(NoHttp())
        yield client


@pytest.fixture
def killed(client, tmp_path):
    """`env` for fits of which the first on a worker stalls until this test kills that worker; and its pid."""
    mark, home, pids = tmp_path / "stalled", os.getpid(), []
    workers = set(client.run(os.getpid).values())

    def once(x):
        if os.getpid() != home:
            try:
                with open(mark, "x") as file:
                    print(os.getpid(), file=file)
            except FileExistsError:
                return x
            time.sleep(600)
        return x

    def kill():
        while not done.wait(0.05):
            if mark.exists() and mark.read_text().endswith("\n") and int(mark.read_text()) in workers:
                pids.append(int(mark.read_text()))
                return os.kill(pids[0], getattr(signal, "SIGKILL", signal.SIGTERM))

    done, killer = threading.Event(), threading.Thread(target=kill)
    killer.start()
    yield {"once": once}, pids
    done.set()
    killer.join()


def test_nothing_listens_beyond_this_machine(client):
    import psutil

    # This process has the scheduler and two nannies. Each worker has its own port, and no other.
    for pid, ports in {os.getpid(): 3, **dict.fromkeys(client.run(os.getpid).values(), 1)}.items():
        listening = [c for c in psutil.Process(pid).net_connections() if c.status == psutil.CONN_LISTEN]
        assert [c.laddr.ip for c in listening] == ["127.0.0.1"] * ports


def test_killing_a_worker_changes_no_result(client, killed, carolina):
    (counties, g), (env, pids) = carolina, killed
    options = {"family": "poisson", "E": "E", "env": {**env, "g": g}}
    tables = [counties.drop(index=i) for i in range(4)]
    fits = fit_many(tables, formula=FORMULA, executor=client, progress=False, **options)
    assert len(pids) == 1
    for fit, table in zip(fits, tables, strict=True):
        assert fit.summary_fitted_values.equals(inla(FORMULA, table, **options).summary_fitted_values)


def test_killing_a_worker_changes_no_part(client, carolina, request):
    client.wait_for_workers(2)
    (counties, g), (env, pids) = carolina, request.getfixturevalue("killed")
    call = partial(fit_partitioned, FORMULA, counties, "poisson", E="E", partition=3, env={**env, "g": g})
    there, here = call(executor=client, progress=False), call(progress=False)
    assert len(pids) == 1
    assert there.summary_fitted_values.equals(here.summary_fitted_values) and there.dic.dic == here.dic.dic
