"""The bootstrap and cross-validation on a real cluster of processes on loopback."""

import os
import signal
import uuid

import joblib
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal
from samples import GROUPS, arrays, curve_data
from threadpoolctl import threadpool_info

import funcreg as fr
from funcreg.selection.parallel import Workers, run_tasks


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def test_same_results_as_serial_with_the_data_sent_once(client):
    model = fr.PenalizedMNLogit.from_formula(
        "y ~ fd(x) + age", curve_data(), penalty=fr.GroupLasso()
    )
    result = model.fit(n_lams=10)
    pickled = []

    class Counted:
        def __reduce__(self):
            pickled.append(1)
            return int, ()

    with joblib.parallel_config(backend="dask"):
        boot = result.bootstrap(6, references="all", rng=0, n_jobs=-1)
        validated = model.fit(criterion="cv", n_lams=10, rng=0, n_jobs=-1)
        pids = run_tasks(
            lambda data, task: os.getpid(), Counted(), list(range(40)), Workers(-1), ""
        )
    assert_frame_equal(boot.conf_int(), result.bootstrap(6, references="all", rng=0).conf_int())
    assert_frame_equal(validated.path.table, model.fit(criterion="cv", n_lams=10, rng=0).path.table)
    assert set(pids) <= set(client.run(os.getpid).values())
    assert len(pickled) == 1


def test_same_results_when_a_worker_is_killed(client, tmp_path):
    workers, marker = set(client.run(os.getpid).values()), tmp_path / "killed"

    class Fatal(fr.GroupLasso):
        """Kills the first of this test's workers that starts a third fit."""

        def lam_max(self, gradient, groups):
            if os.getpid() in workers and not marker.exists():
                (tmp_path / uuid.uuid4().hex).touch()
                if len(list(tmp_path.iterdir())) >= 3:
                    marker.touch(exist_ok=True)
                    os.kill(os.getpid(), signal.SIGKILL)
            return super().lam_max(gradient, groups)

    result = fr.PenalizedMNLogit(*arrays(), GROUPS, penalty=Fatal()).fit(n_lams=10)
    with joblib.parallel_config(backend="dask"):
        boot = result.bootstrap(12, rng=0, n_jobs=-1)
    assert marker.exists()
    assert not boot.failures
    assert_frame_equal(boot.conf_int(), result.bootstrap(12, rng=0).conf_int())


def test_each_task_has_one_blas_thread():
    def threads(data, task):
        return max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")

    with joblib.parallel_config(backend="loky", inner_max_num_threads=2):
        assert run_tasks(threads, None, [0, 1], Workers(2), "") == [1, 1]
