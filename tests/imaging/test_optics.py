"""PSFs from optics, against closed forms and direct integration."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from problems import ONE_MODEL, blocks
from scipy import integrate, optimize, signal, special
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo import psf
from deconvzoo.imaging import Grid
from deconvzoo.imaging.psf.turned import along


def width(profile, step):
    """The full width at half maximum of a profile with its peak in the middle."""
    half = profile[len(profile) // 2 :] / profile.max()
    k = np.argmax(half < 0.5)
    return 2 * step * (k - (0.5 - half[k]) / (half[k - 1] - half[k]))


def binned(function, reach, fine=15):
    axis = (np.arange((2 * reach + 1) * fine) - ((2 * reach + 1) * fine - 1) / 2) / fine
    values = function(np.hypot(*np.meshgrid(axis, axis)) + 1e-9).reshape(2 * reach + 1, fine, -1, fine)
    return values.sum((1, 3)) / values.sum((1, 3)).max()


def middle(kernel, reach):
    return kernel[tuple(slice(n // 2 - reach, n // 2 + reach + 1) for n in kernel.shape)] / kernel.max()


@pytest.mark.parametrize("pixel", [0.04, 0.13, 0.3])
def test_the_plane_in_focus_is_the_airy_pattern(pixel):
    v = 2 * np.pi * 1.2 / 0.5 * pixel
    expected = binned(lambda r: (2 * special.j1(v * r) / (v * r)) ** 2, 5)
    stack = psf.widefield(1.2, 0.5, (0.2, pixel, pixel), 1.33).kernel()
    planes = [stack[len(stack) // 2], psf.widefield(1.2, 500, 1000 * pixel).kernel()]
    for plane in (*planes, psf.airy(3.8317 / v).kernel()):
        np.testing.assert_allclose(middle(plane, 5), expected, atol=2e-3)


def test_an_obstructed_aperture_is_the_transform_of_its_ring():
    rho = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2048)] * 2)) * 2048 / 50
    expected = np.fft.fftshift(np.abs(np.fft.fft2((rho <= 1) & (rho > 0.4))) ** 2)
    found = psf.airy(0.61 * 2048 / 50, 0.4).kernel()
    np.testing.assert_allclose(middle(found, 80), middle(expected, 80), atol=3e-3)


@pytest.mark.parametrize(("na", "index"), [(0.4, 1.0), (1.0, 1.33), (1.4, 1.515)])
def test_the_axial_width(na, index):
    known = 0.886 * 0.5 / (index - np.sqrt(index**2 - na**2))
    kernel = psf.widefield(na, 0.5, (known / 20, 0.01, 0.01), index, shape=(41, 1, 1)).kernel()
    assert width(kernel.ravel(), known / 20) == pytest.approx(known, rel=0.05)


def direct(r, z, na=1.4, wavelength=0.5, index=1.515, sample=1.515, depth=0.0):
    def field(rho):
        paths = np.sqrt(np.array([sample, index]) ** 2 - (na * rho) ** 2 + 0j) @ [depth, -z]
        return (
            special.j0(2 * np.pi * na * rho * r / wavelength) * np.exp(2j * np.pi * paths / wavelength) * rho
        )

    return abs(integrate.quad(field, 0, 1, complex_func=True, limit=200, epsabs=1e-6)[0]) ** 2


@pytest.mark.parametrize("media", [{}, {"sample": 1.45, "depth": 10.0}, {"sample": 1.33, "depth": 3.0}])
def test_a_stack_is_the_diffraction_integral(media):
    given = {"sample_index": media.get("sample"), "depth": media.get("depth")}
    kernel = psf.widefield(1.4, 0.5, (0.25, 0.004, 0.004), 1.515, shape=(9, 1, 301), **given).kernel()
    assert kernel.argmax() == kernel.size // 2
    found = kernel[:, 0, 150::50] / kernel.max()

    def misfit(focus):
        exact = np.array([[direct(r, focus + z, **media) for r in 0.2 * np.arange(4)] for z in planes])
        return np.abs(found - exact / exact.max()).max()

    planes = 0.25 * np.arange(-4, 5)
    peak = max(np.arange(-1, 12, 0.2), key=lambda z: direct(0, z, **media))
    best = optimize.minimize_scalar(misfit, bounds=(peak - 0.15, peak + 0.15), options={"xatol": 1e-3})
    assert best.fun < 3e-3


@pytest.mark.parametrize("pinhole", [0.3, 1.0, 2.5])
def test_confocal_is_excitation_times_emission_through_the_pinhole(pinhole):
    voxel, shape = (0.3, 0.015, 0.015), (5, 161, 161)
    exciting, emitted = (psf.widefield(1.2, c, voxel, 1.33, shape=shape).kernel() for c in (0.45, 0.55))
    hole = psf.disk(pinhole * 0.61 * 0.55 / 1.2 / 0.015).kernel()
    expected = (exciting * signal.fftconvolve(emitted, hole[None], "same"))[:, 55:106, 55:106]
    found = psf.confocal(1.2, 0.55, voxel, 1.33, excitation=0.45, pinhole=pinhole, shape=(5, 51, 51)).kernel()
    np.testing.assert_allclose(found / found.max(), expected / expected.max(), atol=3e-3)


def test_moffat_is_astropys():
    from astropy.modeling.models import Moffat2D

    model = Moffat2D(gamma=3.0, alpha=2.2)
    expected = model(*np.mgrid[-9:10, -9:10])
    np.testing.assert_allclose(middle(psf.moffat(model.fwhm, 2.2).kernel(), 9), expected)


@pytest.mark.parametrize(
    "blur",
    [
        psf.airy(dist.Uniform(0.8, 1.5), 0.2),
        psf.moffat(1.0, dist.Uniform(1.0, 4.0)),
        psf.widefield(dist.Uniform(1.0, 1.3), 0.5, (0.3, 0.2, 0.2), 1.33, shape=(3, 5, 5)),
        psf.widefield(1.4, 0.5, 0.1, 1.5, sample_index=1.35, depth=dist.Uniform(0, 2), shape=(5, 5)),
        psf.confocal(1.2, 0.5, 0.1, excitation=0.45, pinhole=dist.Uniform(0.5, 1.5), shape=(5, 5)),
    ],
    ids=repr,
)
def test_jax_differentiates_the_parameters(blur):
    (name,), grid = blur.priors, Grid((6,) * (blur.ndim or 2))

    def gain(value):
        return (abs(blur.at({name: value}).on(grid)) ** 2).sum()

    with jax.enable_x64():
        slope = jax.jit(jax.grad(gain))(1.2)
    assert slope == pytest.approx((gain(1.2 + 1e-6) - gain(1.2 - 1e-6)) / 2e-6, rel=1e-3)


def test_an_na_is_learned_and_saved(tmp_path):
    rng = np.random.default_rng(0)
    y = signal.fftconvolve(rng.normal(size=(64, 64)) + blocks((64, 64)) / 50, psf.airy(3.05).kernel(), "same")
    y += rng.normal(0, 0.002, y.shape)
    found = quietly(
        dz.compare, y, psf.widefield(dist.Uniform(0.7, 1.3), 0.5, 0.1), method="auto", **ONE_MODEL
    )
    assert found.psf.parameters["na"] == pytest.approx(1.0, abs=0.03)
    found.save(tmp_path / "a.nc")
    loaded = dz.load(tmp_path / "a.nc").psf
    assert repr(loaded) == repr(found.psf)
    np.testing.assert_allclose(loaded.kernel(), found.psf.kernel())


def test_the_kernel_is_no_larger_than_the_data_unless_asked():
    numbers = (1.4, 0.5, (0.2, 0.06, 0.06), 1.515)
    assert psf.as_blur(psf.widefield(*numbers), (5, 20, 31)).kernel().shape == (5, 21, 31)
    assert psf.as_blur(psf.widefield(*numbers, shape=(9, 9, 9)), (5, 20, 31)).kernel().shape == (9, 9, 9)


def test_a_whole_kernel_reaches_from_any_voxel_to_any_other():
    numbers, shape = (1.4, 0.5, (0.3, 0.1, 0.1), 1.515), (6, 12, 9)
    whole = psf.widefield(*numbers).for_data(shape).whole(shape)
    np.testing.assert_array_equal(whole.kernel(), psf.widefield(*numbers, shape=(11, 23, 17)).kernel())
    assert whole.for_data(shape) is whole is whole.whole(shape)
    turned = along(psf.widefield(*numbers), "xzy").whole((9, 6, 12))
    np.testing.assert_array_equal(turned.kernel(), whole.kernel().transpose(2, 0, 1))
    for blur in (
        psf.widefield(*numbers, shape=(3, 5, 5)),
        psf.widefield(dist.Uniform(1, 1.4), *numbers[1:]),
        psf.confocal(*numbers, excitation=0.45),
        psf.gaussian(2),
    ):
        assert blur.whole(shape) is blur


@pytest.mark.parametrize("media", [{}, {"sample_index": 1.33, "depth": 2}])
def test_a_wide_stacks_whole_kernel_stops_where_the_light_does(media):
    numbers = (1.3, 0.5, (1.0, 0.2, 0.2), 1.515)
    whole = psf.widefield(*numbers, **media).whole((4, 2048, 2048)).kernel()
    wider = psf.widefield(*numbers, **media, shape=(7, *[2 * whole.shape[1] + 1] * 2)).kernel()
    held = (whole.sum((1, 2)) / whole.max()) / (wider.sum((1, 2)) / wider.max())
    assert 0.985 < held.min() < 0.999


def test_the_psf_at_another_depth_comes_into_focus_that_many_planes_away():
    numbers = {"na": 1.2, "wavelength": 0.5, "voxel_size": (0.25, 0.1, 0.1), "immersion_index": 1.515}
    blur = psf.widefield(**numbers, sample_index=1.33, depth=3).for_data((6, 8, 8))

    def focus(depth):
        heights = np.arange(depth, 1.5 * depth, 0.05)
        return max(heights, key=lambda z: direct(0, z, na=1.2, sample=1.33, depth=depth))

    deeper = blur.at_depth(8)
    depth = deeper.parameters["depth"]
    assert focus(depth) - focus(3) == pytest.approx(8 * 0.25, abs=0.1)
    expected = psf.widefield(**numbers, sample_index=1.33, depth=depth, shape=(7, 9, 9))
    np.testing.assert_allclose(deeper.kernel(), expected.kernel())
    assert deeper.at_depth(-8).parameters["depth"] == pytest.approx(3, abs=0.02)
    assert blur.at_depth(-100).parameters["depth"] == 0
    assert along(blur, "zxy").at_depth(8).parameters == deeper.parameters
    matched = psf.widefield(**numbers, sample_index=1.515, depth=3)
    for same in (matched, psf.widefield(**numbers), along(blur, "xzy"), psf.gaussian(2)):
        assert same.at_depth(8) is None


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: psf.widefield(1.4, 520, 0.1), "one unit"),
        (lambda: psf.widefield(1.4, 0.52, 100), "one unit"),
        (lambda: psf.confocal(1.4, 0.52, 0.1, excitation=488), "excitation=488"),
        (lambda: psf.widefield(1.4, 0.52, (0.3, 0.1, 0.1)), "needs immersion_index"),
        (lambda: psf.widefield(1.4, 0.52, 0.1, 1.33), "below the immersion index"),
        (lambda: psf.widefield(dist.Uniform(1, 1.4), 0.52, 0.1, 1.33), "below the immersion index"),
        (lambda: psf.widefield(1.2, 0.52, 0.1, 1.5, sample_index=1.33), "go together"),
        (lambda: psf.widefield(1.2, 0.52, [0.1]), "voxel_size"),
        (lambda: psf.widefield(1.2, 0.52, 0.1, shape=(4, 4)), "odd"),
        (lambda: psf.widefield(None, 0.52, 0.1), "na must be a number"),
        (lambda: psf.airy(2, 1.0), "below 1"),
        (lambda: psf.moffat(0), "fwhm must be positive"),
    ],
)
def test_mistakes_are_named(build, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        build()
