"""PSFs from beads and stars, from finer grids, and on a background."""

import numpy as np
import pytest
from problems import star
from scipy import ndimage, signal, special

import deconvzoo as dz
from deconvzoo import psf
from deconvzoo.imaging.psf.points import points_vary


def spot(shape, centre, sigma):
    """A Gaussian of sum 1, integrated over each pixel."""
    sigmas = np.broadcast_to(sigma, len(shape))
    edges = (
        special.ndtr((np.arange(n + 1) - 0.5 - c) / s) for n, c, s in zip(shape, centre, sigmas, strict=True)
    )
    return np.prod(np.meshgrid(*map(np.diff, edges), indexing="ij"), axis=0)


def error(blur, sigma):
    kernel = blur.kernel()
    true = spot(kernel.shape, np.array(kernel.shape) // 2, sigma)
    return np.abs(kernel - true).max() / true.max()


def field(seed=0, depth=()):
    rng, shape = np.random.default_rng(seed), (*depth, 50 if depth else 170, 210)
    places = np.mgrid[25 : shape[-2] : 40, 25:210:40].reshape(2, -1).T.astype(float)
    places += rng.uniform(-3, 3, places.shape)
    places = np.c_[rng.uniform(9, 13, (len(places), len(depth))), places]
    sigma = (2.0,) * len(depth) + (1.3, 1.7)
    light = sum(rng.uniform(1, 4) * 2e4 * 5 ** len(depth) * spot(shape, at, sigma) for at in places)
    return light, places, sigma


@pytest.mark.parametrize("depth", [(), (22,)])
def test_points_are_aligned_and_averaged(depth):
    light, places, sigma = field(depth=depth)
    found = psf.from_points(np.random.default_rng(1).poisson(light + 100 + np.linspace(0, 20, 210)))
    assert len(found.positions) == len(places)
    assert error(found, sigma) < 0.02


def test_what_is_no_single_point_is_left_out():
    light, places, sigma = field()
    light += 4e4 * spot(light.shape, places[0] + [5, 7], sigma)  # a neighbour, which is as good as any
    light += 9e4 * spot(light.shape, places[1] + [0, 3.5], sigma)  # a clump
    light += 4e5 * spot(light.shape, places[2], 5.0)  # a galaxy
    light += 3e5 * spot(light.shape, places[3], sigma)  # saturated
    light += 4e4 * spot(light.shape, (1, 45), sigma)  # cut by the edge
    image = np.random.default_rng(1).poisson(light + 100).astype(float)
    image[45, 5::40] = 5000  # hot pixels
    image[86:88, :] = np.nan
    found = psf.from_points(image.clip(max=12000))
    nearest = np.linalg.norm(found.centres[:, None] - np.vstack([places, places[0] + [5, 7]]), axis=2)
    assert sorted(nearest.argmin(axis=1)) == [0, *range(4, 21)]
    assert nearest.min(axis=1).max() < 0.2
    assert error(found, sigma) < 0.015


def crowded(seed, fwhm=3.0):
    """Twenty stars with wide wings and a galaxy, the stars' places, and the kernel."""
    rng, places = np.random.default_rng(seed), np.zeros((0, 2))
    while len(places) < 20:
        at = rng.uniform(7, 88, 2)
        if np.all(np.linalg.norm(np.vstack([places, [60, 35]]) - at, axis=1) > 11):
            places = np.vstack([places, at])
    light = sum(
        flux * star(96, at, fwhm) for at, flux in zip(places, np.geomspace(1500, 2e5, 20), strict=True)
    )
    light += 700 * np.exp(-np.hypot(*(np.indices((96, 96)) - np.array([60, 35])[:, None, None])) / 3.5)
    return rng.poisson(200 + light).astype(float), places, star(15, (7, 7), fwhm)


@pytest.mark.parametrize("fwhm", [1.6, 3.0])
def test_neighbours_do_not_bias_the_kernel(fwhm):
    image, _, true = crowded(1, fwhm)
    kernel, true = psf.from_points(image, 15).kernel(), true / true.sum()
    assert kernel.min() >= 0
    assert kernel.max() == pytest.approx(true.max(), rel=0.02 if fwhm > 2 else 0.03)
    assert np.sum(kernel * true) / np.sum(kernel**2) == pytest.approx(1, abs=0.01 if fwhm > 2 else 0.03)


def test_a_cosmic_ray_with_more_peaks_than_there_are_stars_is_left_out():
    rng, places = np.random.default_rng(0), [(20.3, 20.0), (22.0, 60.4), (25.0, 95.0)]
    image = 3e4 * sum(star(120, at, 4.0) for at in places)
    image += sum(
        rng.uniform(200, 900) * spot(image.shape, (70 + k, 20 + 2.5 * k), 0.7) * 3 for k in range(25)
    )
    found = psf.from_points(rng.normal(image, 5))
    np.testing.assert_allclose(sorted(found.centres.tolist()), places, atol=0.05)


def test_positions_and_a_mask_say_which_sources_to_use():
    image, places, _ = crowded(0)
    found = psf.from_points(image, positions=places[-5:].round())
    np.testing.assert_allclose(sorted(found.centres.tolist()), sorted(places[-5:].tolist()), atol=0.05)
    assert image[tuple(found.positions.T)].min() > 1000
    assert psf.from_points(image, mask=np.indices(image.shape)[0] < 48).positions[:, 0].min() > 48
    mistakes = {"no bead or star at": {"positions": [[300, 300]]}, "row of 2": {"positions": [1, 2, 3]}}
    for words, arguments in (mistakes | {"the mask has shape": {"mask": np.zeros(3)}}).items():
        with pytest.raises(ValueError, match=words):
            psf.from_points(image, **arguments)


def test_no_points_and_faint_points_are_named():
    noise = np.random.default_rng(0).normal(size=(60, 60))
    with pytest.raises(ValueError, match="no bead or star"):
        psf.from_points(noise)
    pair = noise + 9e3 * (spot(noise.shape, (30, 27), 1.5) + spot(noise.shape, (30, 33), 1.5))
    with pytest.raises(ValueError, match="2 too close"):
        psf.from_points(pair)
    pair = noise + 9e3 * (spot(noise.shape, (30, 25), 1.5) + spot(noise.shape, (30, 35), 1.5))
    assert error(psf.from_points(pair), (1.5, 1.5)) < 0.02
    with pytest.warns(dz.DeconvzooWarning, match="noise of"):
        psf.from_points(noise + 250 * spot(noise.shape, (30, 30), 1.5))


def test_the_rings_of_an_aperture_keep_their_light():
    true, sky = psf.airy(3.5).kernel(), np.zeros((200, 200))
    sky[25::50, 25::50] = 2e4
    kernel = psf.from_points(
        np.random.default_rng(1).poisson(100 + signal.fftconvolve(sky, true, "same"))
    ).kernel()
    inside = true[
        tuple(
            slice(n // 2 - m // 2, n // 2 + m // 2 + 1) for n, m in zip(true.shape, kernel.shape, strict=True)
        )
    ]
    assert np.sum(kernel * inside) / np.sum(inside**2) * inside.sum() == pytest.approx(1, abs=0.02)


def widening(change=1.5, seed=1):
    """Stars whose width grows from column to column, and their places."""
    rng = np.random.default_rng(seed)
    places = np.mgrid[12:96:18, 12:96:18].reshape(2, -1).T + rng.uniform(-0.5, 0.5, (25, 2))
    light = sum(1e5 * star(96, at, 2.5 + change * at[1] / 95) for at in places)
    return rng.poisson(200 + light).astype(float), places


def middle(kernel, side=15):
    return kernel[tuple(slice(n // 2 - side // 2, n // 2 + side // 2 + 1) for n in kernel.shape)]


def test_a_psf_that_widens_gives_the_right_flux_everywhere():
    image, places = widening()
    image[tuple(np.rint(places[7]).astype(int) + 3)] += 9e3  # a hot pixel on a star's flank
    found = psf.from_points(image, degree=2)
    assert len(found.positions) >= 24
    assert not found.findings()
    for place in places[[0, 4, 7, 12, 21]]:
        kernel, true = middle(found.kernel_at(place)), star(15, (7, 7), 2.5 + 1.5 * place[1] / 95)
        assert np.sum(kernel * true) / np.sum(kernel**2) == pytest.approx(1, abs=0.01)
        assert np.abs(kernel - true).max() < 0.02 * true.max()


def test_an_elongation_that_turns_and_a_tail_that_grows_are_followed():
    def image_of(place, lags):
        down, across = np.subtract(place, 40) / 40
        y, x = lags
        core = np.exp(-(y**2 + x**2 - 0.5 * down * x * y) / 4) * np.sqrt(1 - down**2 / 16) / (4 * np.pi)
        return 0.85 * core + 0.15 * np.exp(-(y**2 + (x - 1.5 * across) ** 2) / 8) / (8 * np.pi)

    rng = np.random.default_rng(0)
    places = np.mgrid[11:80:19, 11:80:19].reshape(2, -1).T + rng.uniform(-2, 2, (16, 2))
    light = sum(2e5 * image_of(at, np.indices((80, 80)) - at[:, None, None]) for at in places)
    found = psf.from_points(rng.poisson(100 + light), degree=1)
    for centre in found.centres:
        place = places[np.linalg.norm(places - centre, axis=1).argmin()]
        true = image_of(place, np.indices((15, 15)) - 7 + (centre - place)[:, None, None])
        assert np.abs(middle(found.kernel_at(place)) - true).max() < 0.03 * true.max()


def test_beads_on_a_coverslip_show_a_change_across_it_only():
    rng, shape = np.random.default_rng(0), (13, 56, 56)
    places = np.c_[
        rng.uniform(5.5, 6.5, 9), np.mgrid[9:56:19, 9:56:19].reshape(2, -1).T + rng.uniform(-1, 1, (9, 2))
    ]
    light = sum(3e5 * spot(shape, at, (1.2 + at[2] / 120, 1.2, 1.2)) for at in places)
    found = psf.from_points(rng.poisson(100 + light), degree=1)
    for column in 9, 47:
        kernel = found.kernel_at((0, 28, column))
        assert error(psf.kernel(kernel), (1.2 + column / 120, 1.2, 1.2)) < 0.03
        np.testing.assert_array_equal(kernel, found.kernel_at((12, 28, column)))


def test_points_that_cannot_carry_the_degree_are_named():
    image, places = widening()
    with pytest.raises(ValueError, match="needs 8 beads or stars, but 5 can be used: pass degree=1"):
        psf.from_points(image, positions=places[:5], degree=2)
    with pytest.warns(dz.DeconvzooWarning, match=r"Its width near \(95, ") as caught:
        psf.from_points(image, positions=places[:5], degree=1)
    assert caught[0].message.findings[0].code == "psf_field_unsure"
    for degree in -1, 1.5, 9:
        with pytest.raises((ValueError, TypeError), match="degree"):
            psf.from_points(image, degree=degree)


def test_wings_that_run_into_each_other_are_named():
    places = np.mgrid[7:42:14, 7:42:14].reshape(2, -1).T
    light = sum(2e5 * spot((42, 42), at, 1.2) + 1e5 * spot((42, 42), at, 4.0) for at in places)
    with pytest.warns(dz.DeconvzooWarning, match="wings that run into other points"):
        psf.from_points(np.random.default_rng(0).poisson(100 + light), degree=1)


def test_only_a_change_that_the_points_show_is_reported():
    found = points_vary(widening()[0][:58])
    assert found.kernel_at((30, 10)).max() > 1.8 * found.kernel_at((30, 85)).max()
    for image in widening(0.0)[0][:58], np.random.default_rng(0).normal(size=(40, 40)), np.ones(3):
        assert points_vary(image) is None


@pytest.mark.parametrize(("size", "centre"), [(65, 32), (64, 31.5), (64, 32)])
@pytest.mark.parametrize("pixel_size", [0.25, 0.37, (0.5, 0.25)])
def test_a_finer_grid_is_resampled(size, centre, pixel_size):
    fine = spot((size, size), (centre, centre), 1.1 / np.array(pixel_size))
    assert error(psf.kernel(fine, pixel_size=pixel_size), 1.1) < 2e-3


def test_a_coarser_grid_and_a_stated_origin():
    assert error(psf.kernel(spot((15, 15), (7, 7), 1.5), pixel_size=2), 3.0) < 0.01
    assert error(psf.kernel(spot((61, 61), (24.4, 35), 4), "centroid", 0.5), 2.0) < 2e-3
    causal = psf.kernel(np.exp(-np.arange(200) / 20), 0, 0.25).kernel()
    assert not causal[: len(causal) // 2].any()
    np.testing.assert_allclose(np.diff(np.log(causal[len(causal) // 2 + 1 :][:20])), -0.2, atol=1e-3)


def test_the_planes_of_a_stack_are_picked_not_summed():
    fine, coarse = (
        psf.widefield(1.2, 0.5, (0.3 / k, 0.12 / k, 0.12 / k), 1.33, shape=(9 * k, 15 * k, 15 * k)).kernel()
        for k in (3, 1)
    )
    np.testing.assert_allclose(psf.kernel(fine, pixel_size=1 / 3).kernel(), coarse, atol=2e-3 * coarse.max())


def test_a_background_is_removed():
    clean = 2e4 * spot((64, 64), (30, 35), 1.5)
    assert error(psf.kernel(clean + 100, "peak", background=100), 1.5) < 1e-6
    rng = np.random.default_rng(0)
    pattern = 10 * ndimage.gaussian_filter(rng.normal(size=clean.shape), 4)
    found = psf.kernel(clean + 100 + pattern + rng.normal(0, 3, clean.shape), "peak", background="auto")
    assert error(found, 1.5) < 0.015
    assert max(found.kernel().shape) < 40
    with pytest.raises(ValueError, match="nothing of the PSF is left"):
        psf.kernel(clean, background=1e5)
    with pytest.raises(ValueError, match="number or 'auto'"):
        psf.kernel(clean, background="median")
