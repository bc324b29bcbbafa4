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
from deconvzoo.netcdf.blurs import pack_blur, unpack_blur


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
    stack = psf.widefield(1.2, 0.5, (0.2, pixel, pixel), 1.33, vectorial=False).kernel()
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
def test_a_scalar_stack_is_the_diffraction_integral(media):
    given = {"sample_index": media.get("sample"), "depth": media.get("depth"), "vectorial": False}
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


def focused(heights, places, na, index, sample, depth):
    """|E|^2 by height and (y, x), as a sum of plane waves over the pupil, in circular light of 0.5 µm."""
    edges = np.linspace(0, np.arcsin(na / index), 1501)[:, None]
    theta, phi = (edges[1:] + edges[:-1]) / 2, np.linspace(0, 2 * np.pi, 40, endpoint=False)
    bent = np.arcsin(index / sample * np.sin(theta) + 0j).conj()  # the root that fades with depth
    t_s = 2 * np.sin(bent) * np.cos(theta) / np.sin(theta + bent)
    t_p = t_s / np.cos(theta - bent)
    across = np.array([-np.sin(phi), np.cos(phi), 0 * phi])[:, None]
    tilted = np.array([np.cos(bent) * np.cos(phi), np.cos(bent) * np.sin(phi), -np.sin(bent) + 0 * phi])
    rays = np.exp(1j * phi) * (t_p * tilted + 1j * t_s * across) * np.sqrt(np.cos(theta)) * np.sin(theta)
    k = 2 * np.pi / 0.5
    along_z = np.exp(1j * k * (depth * sample * np.cos(bent) - heights * index * np.cos(theta)))
    sideways = [
        np.exp(1j * k * index * np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi))) for y, x in places
    ]
    return np.transpose([(abs((rays * wave).sum(axis=2) @ along_z) ** 2).sum(axis=0) for wave in sideways])


@pytest.mark.parametrize(("sample", "depth"), [(1.515, 0), (1.45, 10), (1.33, 3), (1.33, 0.1)])
def test_a_vectorial_stack_is_the_sum_of_plane_waves(sample, depth):
    media = {"sample_index": sample, "depth": depth} if depth else {}
    kernel = psf.widefield(1.4, 0.5, (0.25, 0.004, 0.004), 1.515, shape=(9, 1, 301), **media).kernel()
    assert kernel.argmax() == kernel.size // 2
    found, places = kernel[:, 0, 150::25] / kernel.max(), np.outer(0.1 * np.arange(7), [0.6, 0.8])
    heights = np.arange(depth - 0.5, 1.4 * depth + 0.5, 0.02)
    peak = heights[focused(heights, places[:1], 1.4, 1.515, sample, depth).argmax()]
    # The kernel's middle plane is near the peak: try each focus near that. Half a step costs up to 0.002.
    heights = peak + np.linspace(-0.05, 0.05, 51)[:, None] + 0.25 * np.arange(-4, 5)
    exact = focused(heights.ravel(), places, 1.4, 1.515, sample, depth).reshape(51, 9, 7)
    assert np.abs(found - exact / exact.max((1, 2), keepdims=True)).max((1, 2)).min() < 3e-3


def test_polarisation_counts_only_at_a_high_aperture():
    def widening(na):
        numbers = {"na": na, "wavelength": 0.5, "voxel_size": 0.01 / na, "shape": (1, 61)}
        scalar = psf.widefield(**numbers).kernel()
        chosen = psf.widefield(**numbers, immersion_index=1.515, vectorial=False)
        np.testing.assert_allclose(chosen.kernel(), scalar)
        assert "vectorial=False" in repr(chosen)
        return width(psf.widefield(**numbers, immersion_index=1.515).kernel()[0], 1) / width(scalar[0], 1)

    assert widening(0.1) == pytest.approx(1, abs=2e-3)
    assert widening(1.4) > 1.05


@pytest.mark.parametrize("media", [{}, {"sample_index": 1.4, "depth": 5}])
def test_a_light_sheet_weighs_the_cameras_planes(media):
    numbers = (0.8, 0.5, (0.25, 0.2, 0.2), 1.33)
    sheet = psf.light_sheet(*numbers, thickness=2, **media).kernel()
    profile = sheet.sum((1, 2)) / psf.widefield(*numbers, shape=sheet.shape, **media).kernel().sum((1, 2))
    assert width(profile, 0.25) == pytest.approx(2)
    wider = psf.light_sheet(*numbers, thickness=2, shape=[2 * n + 1 for n in sheet.shape], **media).kernel()
    assert wider.max() / sheet.max() > 0.97


def test_a_sheet_is_as_thick_as_the_waist_of_its_beam():
    # The field across the pupil, and its transform. The detection is too weak to narrow the profile.
    sines, z = np.linspace(-0.4, 0.4, 201), 0.1 * np.arange(-20, 21)
    beam = (np.cos(2 * np.pi / 0.488 * np.outer(z, sines)) @ np.exp(-((sines / 0.1) ** 2))) ** 2
    blur = psf.light_sheet(0.05, 0.5, (0.1, 1, 1), 1.33, sheet_na=0.1, excitation=0.488, shape=(41, 1, 1))
    np.testing.assert_allclose(blur.kernel().ravel(), beam / beam.sum(), atol=1e-5)


@pytest.mark.parametrize(("na", "vectorial"), [(0.3, True), (0.6, False), (1.1, False)])
def test_two_photon_widths(na, vectorial):
    # The square of the Airy pattern, and that of sinc^2 along the axis.
    lateral, axial = 0.3695 * 0.9 / na, 0.638 * 0.9 / (1.33 - np.sqrt(1.33**2 - na**2))
    voxel = (axial / 20, lateral / 20, lateral / 20)
    kernel = psf.two_photon(na, 0.9, voxel, 1.33, shape=(31, 1, 31), vectorial=vectorial).kernel()[:, 0]
    assert width(kernel[15], voxel[2]) == pytest.approx(lateral, rel=0.015)
    assert width(kernel[:, 15], voxel[0]) == pytest.approx(axial, rel=0.015)


def test_two_photon_light_is_squared_before_a_pixel_sums_it():
    media = {"immersion_index": 1.33, "sample_index": 1.4, "depth": 20}
    fine = psf.widefield(1.1, 0.9, (0.5, 0.02, 0.02), shape=(5, 75, 75), **media).kernel()
    expected = (fine**2).reshape(5, 5, 15, 5, 15).sum((2, 4))
    found = psf.two_photon(1.1, 0.9, (0.5, 0.3, 0.3), shape=(5, 5, 5), **media).kernel()
    np.testing.assert_allclose(found / found.max(), expected / expected.max(), atol=2e-3)


@pytest.mark.parametrize(
    "blur",
    [
        psf.light_sheet(0.8, 0.5, (0.5, 0.2, 0.1), 1.33, thickness=2, sample_index=1.4, depth=5),
        psf.two_photon(1.0, 0.9, (0.5, 0.2, 0.1), 1.33, sample_index=1.4, depth=5),
    ],
    ids=repr,
)
def test_a_compact_microscope_is_turned_deepened_and_saved(blur):
    shape = (6, 8, 10)
    blur = blur.for_data(shape)
    assert blur.whole(shape) is blur
    deeper = blur.at_depth(4)
    assert deeper.parameters["depth"] == pytest.approx(5 + 4 * 0.5 * 1.4 / 1.33, abs=0.2)
    assert deeper.kernel().shape == blur.kernel().shape
    loaded = unpack_blur(pack_blur(along(blur, "xzy"), (10, 6, 8)))
    assert (repr(loaded), loaded.voxel_size) == (repr(blur), (0.1, 0.5, 0.2))
    np.testing.assert_allclose(loaded.kernel(), blur.kernel().transpose(2, 0, 1))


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
        psf.light_sheet(0.8, 0.5, (0.4, 0.1, 0.1), 1.33, thickness=dist.Uniform(1, 2), shape=(3, 1, 1)),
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
        (lambda: psf.widefield(1.2, 0.52, 0.1, vectorial=True), "needs immersion_index"),
        (lambda: psf.widefield(1.2, 0.52, 0.1, 1.33, vectorial="no"), "True or False"),
        (lambda: psf.light_sheet(0.8, 0.52, 0.1), "either thickness.*none of them"),
        (lambda: psf.light_sheet(0.8, 0.52, 0.1, sheet_na=0.1), "given sheet_na$"),
        (lambda: psf.light_sheet(0.8, 0.52, 0.1, thickness=2, sheet_na=0.1), "given thickness and sheet_na"),
        (lambda: psf.light_sheet(0.8, 0.52, 0.1, thickness=2000), "thickness=2000.*one unit"),
        (lambda: psf.light_sheet(0.8, 0.52, 0.1, 1.33, sheet_na=2, excitation=0.5), "sheet_na, 2, must"),
        (lambda: psf.two_photon(1.0, 920, 0.1), "excitation=920"),
        (lambda: psf.airy(2, 1.0), "below 1"),
        (lambda: psf.moffat(0), "fwhm must be positive"),
    ],
)
def test_mistakes_are_named(build, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        build()
