import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from sslzoo import SSLRegressor
from sslzoo.parallel import run_jobs
from tests.helpers import quick_sample, sparse_problem


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_workers_get_one_blas_thread_and_the_caller_keeps_its_own():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert run_jobs(blas_threads, [()] * 6, 2) == [{1}] * 6
        assert blas_threads() == before


@pytest.mark.slow
def test_a_dask_cluster_gives_the_draws_and_folds_of_a_local_run(rng):
    from distributed import Client, LocalCluster

    X, y = sparse_problem(rng)

    def work():
        fit = SSLRegressor(tune="cv", n_jobs=2).fit(X, y)
        draws = [quick_sample(fit, method).posterior["beta"] for method in ("gibbs", "bootstrap")]
        return fit.tuning_.loss, *draws

    local, loopback = work(), {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(
            2, threads_per_worker=1, env={"OPENBLAS_NUM_THREADS": "2"}, **loopback
        ) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        for remote, expected in zip(work(), local, strict=True):
            assert_array_equal(remote, expected)
        assert (
            np.sum(list(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))
            >= 3
        )
        for pools in run_jobs(threadpool_info, [()] * 2, 2):
            assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}


def test_a_job_in_another_process_may_write_to_a_large_array():
    with joblib.parallel_config(backend="loky"):
        jobs = [(np.zeros(200_000), 0, 1.0)] * 2
        assert run_jobs(np.put, jobs, 2) == [None, None]
