"""Large frames are worked on in strips, in float32 and on threads. None of that may show in the result."""

import numpy as np
import pytest
from problems import ONE_MODEL
from scipy import ndimage
from shortcuts import photograph, psnr

import deconvzoo as dz
from deconvzoo.imaging import observe, strips, threads
from deconvzoo.inference.image import completion
from deconvzoo.restoring import measurement
from deconvzoo.restoring.screening.spikes import spikes

KERNEL = dz.psf.disk(3).kernel()


def test_neither_threads_nor_float32_change_a_restoration(monkeypatch):
    truth, y = photograph("camera", KERNEL, 340)[:2]

    def restored(count):
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        priors = {"patches": "patches", "stationary": "stationary"}
        return dz.deconvolve(y, KERNEL, image_prior=priors, **ONE_MODEL).mean

    monkeypatch.setattr(threads, "THREADED_SIZE", 0)
    single = restored("2")
    np.testing.assert_array_equal(single, restored("1"))
    monkeypatch.setattr(measurement, "_SINGLE_RANGE", 0)
    monkeypatch.setattr(completion, "_ROUNDING", 0)
    double = restored("2")
    assert not np.array_equal(single, double)
    assert psnr(single, truth) == pytest.approx(psnr(double, truth), abs=0.005)


@pytest.mark.parametrize(
    ("noise", "unit", "is_single"), [(1e-2, 1, True), (1e-9, 1, False), (1e-2, 1e25, False)]
)
def test_a_solve_takes_float32_only_where_it_still_converges(noise, unit, is_single):
    blur, rng = dz.psf.gaussian(2), np.random.default_rng(0)
    observation = observe(unit * rng.standard_normal((260, 260)), [blur], "open", False)
    grid = observation.grid
    variance = unit**2 * (blur.on(grid) ** 2 / (grid.squared + 0.01) + noise)
    observation.values[...] = grid.filter(rng.standard_normal(grid.shape), np.sqrt(variance))[:260, :260]
    solver = completion.Completion(observation, variance)
    solver.mean(tolerance=0.01)
    assert solver.fits_single(0.01) == is_single
    assert solver.worst_error < 0.02


def test_defects_are_found_alike_in_strips(monkeypatch):
    y, rng = photograph("camera", KERNEL, 300, snr_db=40)[1], np.random.default_rng(1)
    y.flat[rng.integers(y.size, size=150)] += rng.uniform(0.02, 0.5, 150)
    y[np.arange(60, 200), np.arange(100, 240)] -= 0.3
    whole = spikes(y, KERNEL)
    monkeypatch.setattr(strips, "STRIP", 3000)
    assert whole.sum() > 200
    np.testing.assert_array_equal(spikes(y, KERNEL), whole)


@pytest.mark.parametrize("corner", [(0, 0), (9, 14), (25, 3)])
def test_gaps_get_the_nearest_value(corner):
    values, gap = np.arange(900.0).reshape(30, 30), np.zeros((30, 30), bool)
    gap[corner[0] :, corner[1] :][:5, :7] = True
    found = measurement.filled(np.where(gap, np.nan, values))
    distances = np.hypot(*(np.divmod(found, 30) - np.indices(gap.shape)))
    np.testing.assert_allclose(distances, ndimage.distance_transform_edt(gap))
