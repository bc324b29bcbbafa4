import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import deconvzoo as dz
from deconvzoo.imaging import Grid, hartley, observe, periodogram
from deconvzoo.imaging.periodogram import tapered

shapes = st.lists(st.integers(1, 7), min_size=1, max_size=3).map(tuple)


@given(shapes, st.data())
@settings(derandomize=True, max_examples=40, deadline=None, database=None)
def test_a_kernel_of_any_size_acts_as_in_scipy(shape, data):
    rng = np.random.default_rng(0)
    kernel = rng.random([data.draw(st.integers(1, 9)) for _ in shape])
    image, grid = rng.standard_normal(shape), Grid(shape)
    tiled = ndimage.convolve(np.pad(image, 9, mode="wrap"), kernel)[tuple(slice(9, -9) for _ in shape)]
    np.testing.assert_allclose(grid.filter(image, grid.transfer(kernel)), tiled, atol=1e-12)


@given(shapes)
@settings(derandomize=True, max_examples=30, deadline=None, database=None)
def test_the_half_plane_holds_every_degree_of_freedom_once(shape):
    image, grid = np.random.default_rng(0).standard_normal(shape), Grid(shape)
    assert grid.multiplicity.sum() == image.size
    assert np.sum(grid.multiplicity * np.abs(grid.forward(image)) ** 2) == pytest.approx(np.sum(image**2))
    np.testing.assert_allclose(grid.expand(grid.forward(image)), np.fft.fftn(image, norm="ortho"), atol=1e-12)
    np.testing.assert_allclose(hartley(hartley(image)), image, atol=1e-12)


def test_gaussian_is_scipys_filter():
    image, grid = np.random.default_rng(0).random((31, 40)), Grid((31, 40))
    expected = ndimage.gaussian_filter(image, (0.6, 2.0), mode="wrap", truncate=8)
    np.testing.assert_allclose(grid.filter(image, dz.psf.gaussian((0.6, 2.0)).on(grid)), expected, atol=1e-8)


def test_disk_weights_pixels_by_area():
    assert 1 / dz.psf.disk(3.3).kernel().max() == pytest.approx(np.pi * 3.3**2, rel=2e-3)


def test_motion_runs_anticlockwise_from_horizontal():
    flat = dz.psf.motion(9, 0).kernel()
    np.testing.assert_allclose(flat[flat > 1e-12], np.full(9, 1 / 9))
    assert np.count_nonzero(flat.sum(axis=1)) == 1
    slanted = dz.psf.motion(9, 45).kernel()
    centre = len(slanted) // 2
    assert slanted[centre - 2, centre + 2] > 0 == slanted[centre + 2, centre + 2]


@pytest.mark.parametrize("shape", [(8, 9), (9, 8)])
@pytest.mark.parametrize("transform", [np.fft.fftn, np.fft.rfftn])
def test_a_transfer_function_is_used_as_given(shape, transform):
    kernel = np.zeros(shape)
    kernel[:2, :3] = [[3, 1, 0.5], [0.2, 0.7, 0]]
    blur = dz.psf.as_blur(dz.psf.transfer(transform(kernel)), shape)
    np.testing.assert_allclose(blur.on(Grid(shape)), np.fft.rfftn(kernel), atol=1e-12)
    np.testing.assert_allclose(blur.on(Grid((20, 21))), np.fft.rfftn(kernel, (20, 21), (0, 1)), atol=1e-12)


GAUSSIAN = dz.psf.gaussian(1.5).kernel()


@pytest.mark.parametrize(
    ("kernel", "remedy"),
    [(np.fft.ifftshift(GAUSSIAN), "fftshift"), (GAUSSIAN + 0.1 * GAUSSIAN.max(), "subtract")],
)
def test_suspect_kernels_warn_with_the_remedy(kernel, remedy):
    with pytest.warns(dz.DeconvzooWarning, match=remedy):
        dz.psf.as_blur(kernel, (64, 64))


@pytest.mark.parametrize(
    "kernel",
    [
        np.ones((7, 7)),
        np.eye(9),
        GAUSSIAN,
        GAUSSIAN[7:-7, 7:-7],
        dz.psf.disk(4).kernel()[1:-1, 1:-1],
        np.ones((1, 9)),
    ],
)
def test_ordinary_kernels_do_not_warn(kernel):
    assert dz.psf.as_blur(kernel, (64, 64)).kernel().sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: np.array([[1.0, -1.0]]), "sums to zero"),
        (lambda: np.zeros((3, 3)), "sums to zero"),
        (lambda: np.array([[1.0, np.nan]]), "not finite"),
        (lambda: np.ones(3), "same number of axes|channel_axis"),
        (lambda: 2.0, "single number"),
        (lambda: "psf.png", "deconvzoo.read"),
        (lambda: dz.psf.gaussian(-1), "positive"),
        (lambda: dz.psf.disk(1e6), "in pixels"),
        (lambda: dz.psf.transfer(np.ones((5, 5))), "layout"),
        (lambda: dz.psf.transfer(np.random.default_rng(0).random((16, 16))), "Hermitian"),
    ],
)
def test_bad_psfs_are_refused_with_the_cause(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        dz.compare(np.random.default_rng(0).random((16, 16)), make())


def test_the_expected_periodogram_is_that_of_the_tapered_field():
    shape, blur = (7, 6), dz.psf.identity()
    observation = observe(np.ones(shape), [blur], "open", standardize=False)
    grid, psd = observation.grid, dz.psd.laplace(0.07)
    inside = np.pad(
        np.ones(shape, bool), [(0, m - n) for m, n in zip(grid.shape, shape, strict=True)]
    ).ravel()
    root = np.linalg.cholesky(dense.covariance(psd, grid.shape)[np.ix_(inside, inside)])
    data = tapered(root.T.reshape(-1, *shape), grid, 0.5, observation, 42)
    np.testing.assert_allclose(42 * data.power / data.count, data.expected(psd(grid.nu)), rtol=1e-8)


def test_a_taper_costs_degrees_of_freedom_and_grows_with_the_dynamic_range():
    def freedom(name):
        y = dz.simulate(dz.paper_zoo(0.08)[name], (192, 192), dz.psf.sinc()).observed[:96, :96]
        return periodogram(observe(y, [dz.psf.sinc()], "open", True)).freedom / y.size

    assert freedom("gauss/gauss") < 0.75 < freedom("white/white") < 1
