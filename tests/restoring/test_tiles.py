"""Restoring in tiles, held against the same data restored whole."""

import concurrent.futures
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from shortcuts import one_model, photograph, psnr, quietly

import deconvzoo as dz
from deconvzoo.imaging import Grid
from deconvzoo.imaging.accuracy import LARGE_STACK
from deconvzoo.restoring.tiles import budget, solving, work
from deconvzoo.restoring.tiles.tiling import cheapest_tiling

KERNEL = dz.psf.gaussian(1.2).kernel()
MODEL = one_model(dz.psd.matern(anisotropic=False), dz.psd.white())
TRUTH, Y, SIGMA = photograph("camera", KERNEL, 160)
#: Limits that cut that picture into several tiles: under the stationary prior, and under the others.
SMALL, LARGER = "11MB", "25MB"
LINEAR = {"image_prior": "stationary", "memory": SMALL}


def restore(y, psf=KERNEL, **options):
    return dz.deconvolve(y, psf, **{"models": MODEL, "check_psf": False} | options)


def near_seams(tiling):
    near = np.zeros(tiling.shape, bool)
    for tile in tiling.tiles:
        for axis, span in enumerate(tile.core):
            np.moveaxis(near, axis, 0)[max(span.start - 3, 0) : span.start and span.start + 3] = True
    return near


def assert_like_whole(y, truth, psf=KERNEL, memory=LARGER, **options):
    whole, tiled = (restore(y, psf, memory=limit, **options) for limit in ("inf", memory))
    assert len(tiled.tiling.tiles) > 3
    assert psnr(tiled.mean, truth) > psnr(whole.mean, truth) - 0.15  # these tiles are tiny
    near = near_seams(tiled.tiling)
    assert psnr(tiled.mean[near], truth[near]) > psnr(whole.mean[near], truth[near]) - 0.2
    return whole, tiled


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.integers(1, 90), min_size=1, max_size=3),
    st.integers(0, 6),
    st.integers(1, 4),
    st.floats(0.02, 1),
)
def test_tiles_cover_the_frame_once_and_are_not_used_near_a_cut(shape, reach, fade, share):
    uncut = Grid(tuple(n + 5 for n in shape))
    tiling = cheapest_tiling(
        tuple(shape), uncut, [reach] * len(shape), fade, [5] * len(shape), share * uncut.size
    )
    if tiling is None:
        return
    assert tiling.grid.size <= share * uncut.size
    weights, cores = np.zeros(shape), np.zeros(shape)
    for tile in tiling.tiles:
        weights[tile.used] += tile.weight((slice(None),) * len(shape))
        cores[tile.core] += 1
        for read, used, size in zip(tile.read, tile.used, shape, strict=True):
            assert used.start == 0 or used.start - read.start >= reach
            assert used.stop == size or read.stop - used.stop >= reach
    np.testing.assert_allclose(weights, 1)
    np.testing.assert_array_equal(cores, 1)


def test_a_spectrum_moves_to_another_grid():
    def spectrum(grid):
        return grid.symmetric(np.exp(-8 * np.abs(grid.nu[0]) - 3 * np.abs(grid.nu[1])))

    source, grid = Grid((20, 16)), Grid((45, 50))
    away = np.broadcast_to((np.abs(grid.nu[0]) > 1 / 20) | (np.abs(grid.nu[1]) > 1 / 16), grid.half_shape)
    np.testing.assert_allclose(grid.interpolated(spectrum(source), source)[away], spectrum(grid)[away])


def test_the_stationary_result_with_its_error_bars_draws_and_residual():
    whole, tiled = assert_like_whole(Y, TRUTH, memory=SMALL, image_prior="stationary")
    assert np.abs(np.log(tiled.std / whole.std)).mean() < 0.1
    assert tiled.std[near_seams(tiled.tiling)].mean() < 1.05 * np.median(tiled.std)
    assert tiled.noise_std == pytest.approx(SIGMA, rel=0.1)
    assert np.std(tiled.residual - whole.residual) < 0.15 * SIGMA
    assert np.std((tiled.sample(2) - tiled.mean) / tiled.std) == pytest.approx(1, abs=0.05)
    np.testing.assert_array_equal(tiled.sample(1, seed=3), tiled.sample(1, seed=3))
    np.testing.assert_array_equal(tiled.lazy("std")[5:90, 77], tiled.std[5:90, 77])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(tiled)).mean, tiled.mean)
    with pytest.raises(ValueError, match="no array named 'image'"):
        tiled.lazy("image")


@pytest.mark.parametrize("prior", ["patches", "total_variation"])
def test_image_priors(prior):
    assert_like_whole(Y, TRUTH, image_prior=prior)


@pytest.mark.parametrize("prior", ["log_normal", "sparse"])
def test_counts_with_a_background_under_the_positive_priors(prior):
    rng = np.random.default_rng(1)
    truth = 30 * np.exp(3 * ndimage.gaussian_filter(rng.standard_normal(1500), 5))
    truth = truth if prior == "log_normal" else 3000.0 * (np.arange(1500) % 50 == 18)
    kernel, sky = dz.psf.gaussian(2).kernel(1), np.linspace(5, 20, 1500)
    y = rng.poisson(ndimage.convolve(truth, kernel) + sky)
    options = {"image_prior": prior, "background": sky, "noise": "poisson"}
    whole, tiled = (quietly(restore, y, kernel, memory=limit, **options) for limit in ("inf", "1MB"))
    assert len(tiled.tiling.tiles) > 2
    assert tiled.noise.kind == "poisson"
    assert np.std(tiled.mean - whole.mean) < 0.3 * np.std(whole.mean - truth)


def test_a_variance_map_and_a_mask():
    rng = np.random.default_rng(2)
    variance, mask = (
        np.where(np.arange(160) % 40 < 10, 100, 1) * np.full(Y.shape, SIGMA**2),
        rng.random(Y.shape) < 0.01,
    )
    y = Y + np.sqrt(variance - SIGMA**2) * rng.standard_normal(Y.shape)
    tiled = quietly(
        restore, np.where(mask, 9, y), variance=variance, mask=mask, **LINEAR | {"memory": LARGER}
    )
    unweighted = quietly(restore, y, noise="gaussian", image_prior="stationary")
    assert len(tiled.tiling.tiles) > 3
    assert psnr(tiled.mean, TRUTH) > psnr(unweighted.mean, TRUTH) + 0.5
    np.testing.assert_array_equal(np.isnan(tiled.observed), mask)


def test_defects_and_saturation_are_found_in_all_tiles_and_counted_once():
    y, level = Y.copy(), np.sort(Y, None)[-30]
    y[20::30, 25::28] = -1.0
    with pytest.warns(dz.DeconvzooWarning, match=r"25 pixels did not pass.*\d\d pixels are saturated"):
        tiled = restore(np.minimum(y, level), **LINEAR)
    np.testing.assert_array_equal(tiled.set_aside, y == -1)
    assert len(tiled.warnings) == 2
    assert psnr(tiled.mean, TRUTH) > psnr(Y, TRUTH) + 1


def test_one_negative_corner_keeps_the_result_from_being_cut_off_at_zero():
    y = Y + 0.1 - 1.2 * np.outer(*[np.exp(-((np.arange(160) / 20) ** 2))] * 2)
    assert restore(y, **LINEAR).mean.min() < -0.2
    with pytest.warns(dz.DeconvzooWarning, match="positive=True, but the data are negative"):
        restore(y, positive=True, **LINEAR)


def test_a_frame_without_data_is_told_of():
    with pytest.warns(dz.DeconvzooWarning, match="nearly all saturated or missing"):
        tiled = restore([Y[:50, :50], np.full((50, 50), np.nan)], time_axis=0)
    assert np.isfinite(tiled.mean).all()
    assert tiled.std[1].min() > 3 * tiled.std[0].mean()


def test_too_little_memory_is_told_of():
    with pytest.raises(ValueError, match=r"limit of 0\.1 MB is too little.*allow at least"):
        restore(Y, memory="100kB")
    kernel = dz.psf.disk(4).kernel()
    with pytest.warns(dz.DeconvzooWarning, match="seams may show"):
        restore(
            photograph("camera", kernel, 100, snr_db=60)[1], kernel, image_prior="stationary", memory="4.2MB"
        )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"y": np.where(np.arange(160) == 150, np.inf, Y)}, "infinite values"),
        ({"y": np.ones(Y.shape)}, "the image is constant"),
        ({"mask": np.ones(Y.shape)}, "all pixels are missing"),
        ({"variance": np.where(np.arange(160) == 150, -1, Y**2)}, "variance must be positive"),
        ({"y": [Y, Y], "time_axis": 0, "channel_axis": -3}, "are both axis 0"),
        ({"y": [Y, Y], "channel_axis": 0, "channel_groups": [1]}, "one label for each"),
    ],
)
def test_bad_input_is_refused_wherever_it_lies(change, words):
    with pytest.raises(ValueError, match=words):
        restore(**{"y": Y, "memory": SMALL} | change)


def test_an_input_that_has_changed_gives_no_error_bars():
    tiled = restore(y := Y.copy(), **LINEAR)
    y[10, 10] += 1
    with pytest.raises(ValueError, match="the input has changed"):
        _ = tiled.std


def test_frames_share_a_model_for_each_channel():
    rng = np.random.default_rng(3)
    frames = Y[None, :48, :48, None] + 3 * SIGMA * rng.standard_normal((3, 48, 48, 2)) * [1, 3]
    frames[2] = frames[0]
    series = quietly(restore, frames, time_axis=0, channel_axis=-1, image_prior="stationary")
    assert len(series.comparison) == 2
    assert series.noise_std / SIGMA == pytest.approx([3.2, 9.1], rel=0.1)
    np.testing.assert_array_equal(series.mean[2], series.mean[0])
    alone = quietly(restore, frames[1, ..., 1], image_prior="stationary")
    assert np.abs(series.mean[1, ..., 1] - alone.mean).mean() < 0.2 * alone.std.mean()
    assert "3 frames share each model" in repr(series)


def test_frames_with_unlike_noise_are_told_of():
    louder = Y[:48, :48] + 4 * SIGMA * np.random.default_rng(5).standard_normal((48, 48))
    with pytest.warns(dz.DeconvzooWarning, match=r"share one noise level, but theirs seem to differ \d"):
        restore([Y[:48, :48], louder], time_axis=0, image_prior="stationary")


def test_a_dask_array_and_an_executor_give_the_same_result():
    array = pytest.importorskip("dask.array")
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        elsewhere = restore(array.from_array(Y, chunks=70), executor=pool, **LINEAR)
    here = restore(Y, **LINEAR)
    np.testing.assert_array_equal(elsewhere.mean, here.mean)
    np.testing.assert_array_equal(elsewhere.residual, here.residual)  # after the executor has gone


def test_a_run_resumes_but_takes_no_tile_that_is_stale_or_damaged(tmp_path, monkeypatch):
    solved, fail_at = [], [3]

    def solve_tile(*arguments):
        if len(solved) in fail_at:
            raise KeyboardInterrupt
        solved.append(arguments[-1])
        return solving.solve_tile(*arguments)

    def count(y=Y, **options):
        solved.clear()
        return restore(y, scratch=tmp_path, **LINEAR | options), len(solved)

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(work, "solve_tile", solve_tile)
    with pytest.raises(KeyboardInterrupt):
        count()
    fail_at.clear()
    damaged = next(tmp_path.glob("*-mean.npy"))
    damaged.write_bytes(damaged.read_bytes()[:-8] + bytes(8))
    resumed, new = count()
    assert new == len(resumed.tiling.tiles) - 2
    np.testing.assert_array_equal(resumed.mean, restore(Y, **LINEAR).mean)
    assert count(positive=False)[1] == count(Y[::-1, ::-1])[1] == len(resumed.tiling.tiles)


@pytest.mark.usefixtures("few_draws")
def test_a_saved_result_opens_whole(tmp_path):
    frames = np.array([Y[:32, :32], Y[50:82, :32]])
    frames[1, 20, 20] = 5
    own = dz.priors.denoiser(lambda image, sigma: ndimage.gaussian_filter(image, 0.5))
    for prior in ("total_variation", own):
        options = {"time_axis": 0, "image_prior": prior, "background": 0.01}
        result = quietly(restore, frames, **options)
        quietly(result.save, tmp_path / "a.nc")
        loaded = dz.load(tmp_path / "a.nc")
        assert (loaded.time_axis, loaded.summary(), loaded.set_aside.sum()) == (0, result.summary(), 1)
        for name in ("observed", "mean", "std", "residual"):
            np.testing.assert_allclose(getattr(loaded, name), getattr(result, name), rtol=1e-6)
    assert "frame 0 of 2" in str(loaded.plot().texts)
    with pytest.raises(ValueError, match="need the image prior's code"):
        loaded.sample()


def test_a_large_stack_is_hastened_and_loses_little(monkeypatch):
    rng, kernel = np.random.default_rng(4), dz.psf.gaussian(1.1).kernel(3)
    scene = 20 + 200.0 * (ndimage.gaussian_filter(rng.standard_normal((22, 58, 58)), 2) > 0.03)
    truth, y = scene[3:-3, 3:-3, 3:-3], rng.poisson(ndimage.convolve(scene, kernel))[3:-3, 3:-3, 3:-3]
    careful = quietly(restore, y, kernel, image_prior="stationary")
    monkeypatch.setattr(budget, "_LARGE_STACK", 1000)
    quick = quietly(restore, y, kernel, image_prior="stationary")
    assert quick.posteriors[0].accuracy == LARGE_STACK
    assert psnr(quick.mean, truth) > psnr(careful.mean, truth) - 0.1
    best = {name: name for name in ("stationary", "patches", "total_variation")}
    whole, tiled = quietly(assert_like_whole, y, truth, kernel, "85MB", image_prior=best)
    assert psnr(tiled.mean, truth) > psnr(careful.mean, truth) + 0.5
    assert np.mean(np.abs(tiled.mean - truth) < 2 * tiled.std) > 0.85
    assert whole.choice.index[0] == tiled.choice.index[0]
