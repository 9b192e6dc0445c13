import os

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from radar_odometry import Odometry
from radar_odometry.core.threads import one_blas_thread
from radar_odometry.frontends.radon.correlation import ImageCorrelator, SliceCorrelator
from radar_odometry.frontends.radon.slices import RadonSlices
from radar_odometry.preprocessing.pattern import pattern_scans


@pytest.fixture
def blas_threads():
    """A function that reads the BLAS's number of threads, which the program has set to two."""
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("a BLAS may refuse more threads than there are cores")

    def most_threads():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2, "blas"):
        yield most_threads


def test_the_limit_holds_until_the_last_of_overlapping_calls_ends(blas_threads):
    assert blas_threads() == 2
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert blas_threads() == 1
    second.__exit__(None, None, None)
    assert blas_threads() == 2


def test_an_error_restores_the_programs_threads(blas_threads):
    with pytest.raises(ZeroDivisionError), one_blas_thread():
        print(1 / 0)
    assert blas_threads() == 2


@pytest.mark.parametrize(
    ("owner", "name"),
    [(RadonSlices, "harmonics"), (SliceCorrelator, "shifts"), (ImageCorrelator, "peak")],
)
def test_r3os_matrix_products_run_on_one_thread(blas_threads, monkeypatch, owner, name):
    method, counts = getattr(owner, name), set()
    monkeypatch.setattr(owner, name, lambda *args: counts.add(blas_threads()) or method(*args))
    odometry = Odometry.from_method("r3o")
    for scan in pattern_scans()[:2]:
        odometry.process(scan)
    assert (counts, blas_threads()) == ({1}, 2)
