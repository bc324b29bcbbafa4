"""The shortcuts for large arrays give what the plain way gives, on any number of threads."""

import threading

import numpy as np
import pytest
from scipy import ndimage

from deconvzoo.imaging import Grid, smoothing, strips, threads


@pytest.fixture(params="12")
def thread_limit(request, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", request.param)
    monkeypatch.setattr(threads, "THREADED_SIZE", 0)


@pytest.mark.usefixtures("thread_limit")
@pytest.mark.parametrize("shape", [(5000,), (131, 70), (50, 9, 11)])
def test_strips_join_without_a_seam(shape, monkeypatch):
    monkeypatch.setattr(strips, "STRIP", 500)
    values, line = np.random.default_rng(0).normal(size=shape), np.arange(shape[-1])

    def local(values, line, number):
        return ndimage.maximum_filter(values, 5) * line + number, values > 0

    assert len(strips.strips(shape, 2)) > 2
    for found, wanted in zip(
        strips.in_strips(local, values, line, 3.0, reach=2), local(values, line, 3.0), strict=True
    ):
        np.testing.assert_array_equal(found, wanted, strict=True)


@pytest.mark.usefixtures("thread_limit")
@pytest.mark.parametrize("mode", ["reflect", "nearest", "wrap", "constant"])
@pytest.mark.parametrize("shape", [(401, 333), (3, 150, 77)])
def test_the_filters_are_scipys(shape, mode):
    values = np.random.default_rng(0).normal(size=shape)
    for name, size in (
        ("gaussian_filter", 1.3),
        ("gaussian_filter", (0, 30, 2)[-len(shape) :]),
        ("uniform_filter", 6),
    ):
        ours, theirs = (getattr(module, name)(values, size, mode=mode) for module in (smoothing, ndimage))
        np.testing.assert_allclose(ours, theirs, atol=1e-13)


def test_a_gap_spreads_no_further_than_the_filter():
    values = np.ones((300, 300))
    values[100, 100] = np.nan
    assert np.isnan(smoothing.gaussian_filter(values, 1.0)).sum() == 81


@pytest.mark.parametrize("shape", [(9,), (8, 7), (7, 8), (4, 5, 6)])
def test_a_window_on_half_of_the_lags_is_that_on_all(shape):
    grid, rng = Grid(shape), np.random.default_rng(0)
    response = grid.symmetric(rng.random(grid.half_shape))
    window = np.exp(-sum((3 * nu) ** 2 for nu in np.ix_(*map(np.fft.fftfreq, shape))))
    wanted = np.fft.rfftn(np.fft.irfftn(response, shape, grid.axes) * window).real
    np.testing.assert_allclose(grid.windowed(response, window), wanted, atol=1e-13)


@pytest.mark.usefixtures("thread_limit")
def test_an_error_on_any_thread_ends_the_work_and_reaches_the_caller():
    done = []

    def work(k):
        done.append(k)
        threading.Event().wait(0.002)
        if k == 3:
            raise KeyError(k)

    with pytest.raises(KeyError):
        threads.shared(work, range(500))
    assert len(done) < 100


@pytest.mark.usefixtures("thread_limit")
def test_jobs_on_many_threads_share_the_helpers_without_waiting_for_each_other():
    def job(k):
        return sum(threads.shared(lambda n: sum(threads.shared(abs, [n, -k])), range(20)))

    assert list(threads.threaded(job, range(12))) == [190 + 20 * k for k in range(12)]
