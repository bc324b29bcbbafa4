"""Stars between pixels are found, measured, and kept apart from the light under them."""

import functools
import itertools

import numpy as np
import pytest
from problems import ONE_MODEL, blurred, galaxy, problem, star
from scipy import spatial
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo.imaging import Grid
from deconvzoo.imaging.stamps import Stamps
from deconvzoo.restoring.priors.envelope import Light
from deconvzoo.restoring.scene import Scene
from deconvzoo.restoring.solvers import conjugate_gradients

PLACES = np.array(
    [
        (9.3, 10.4),
        (10.1, 30.5),
        (9.6, 52.2),
        (30.0, 9.7),
        (52.4, 10.2),
        (33.3, 37.6),
        (52.5, 40.1),
        (52.5, 43.1),
    ]
)
FLUXES = np.array([1e6, 2e3, 5e3, 1e5, 1e4, 2e4, 5e4, 3e4])


def sky(fwhm, light=0.0):
    stars = sum(flux * star(64, at, fwhm) for at, flux in zip(PLACES, FLUXES, strict=True))
    return np.random.default_rng(0).poisson(100 + light + stars).astype(float), star(41, (20, 20), fwhm)


def matched(points):
    apart, order = spatial.KDTree(points[["y", "x"]]).query(PLACES)
    assert len(points) == len(PLACES)
    assert apart.max() < 0.3
    return points.iloc[order]


@pytest.mark.parametrize(("fwhm", "error"), [(1.5, 0.01), (2.2, 0.002), (4.0, 5e-4)])
def test_a_stamp_blurs_to_the_psf_between_pixels(fwhm, error):
    grid = Grid((48, 48))
    transfer, true = grid.transfer(star(41, (20, 20), fwhm)), star(48, (23.4, 24.3), fwhm)
    stamp = Stamps.under(grid, transfer).drawn(np.array([[1, 23.4, 24.3, 0]]))
    assert stamp.sum() == pytest.approx(1, abs=1e-3)
    assert np.abs(grid.filter(stamp, transfer) - true).max() < 2 * error * true.max()


def test_a_point_is_shared_among_pixels_by_its_chances():
    scene, rng = (
        Scene(np.zeros((5, 4)), np.array([[10, 2.4, 0.0]]), np.array([[1, 0.3, 0.4]])),
        np.random.default_rng(0),
    )
    draws = [
        Scene(scene.extended, rng.normal(scene.points, scene.errors), 0 * scene.errors).pixels()
        for _ in range(3000)
    ]
    np.testing.assert_allclose(scene.pixels(), np.mean(draws, axis=0), atol=0.3)
    np.testing.assert_allclose(np.sqrt(scene.variance()), np.std(draws, axis=0), atol=0.3)


@pytest.fixture(scope="module")
def field():
    y, psf = sky(3.0, 600 * galaxy(64, (32, 32), 5, 3.0))
    return 100 + 600 * galaxy(64, (32, 32), 5), dz.deconvolve(y, psf, image_prior="auto", **ONE_MODEL)


def test_stars_and_a_pair_are_measured_within_their_errors(field):
    _, restored = field
    assert restored.choice["weight"]["points"] == 1
    assert list(restored.points) == ["y", "x", "flux", "y_error", "x_error", "flux_error"]
    assert restored.points["flux"].is_monotonic_decreasing
    points = matched(restored.points).to_numpy()
    pulls = (points[:, :3] - np.column_stack([PLACES, FLUXES])) / points[:, 3:]
    assert 0.6 < np.sqrt(np.mean(pulls**2)) < 1.4
    # The faintest, on flat sky, has the least error that its photons allow. The pair's members have more.
    shape = star(64, PLACES[1], 3.0)
    assert points[1, 5] == pytest.approx(np.sum(shape**2 / (100 + FLUXES[1] * shape)) ** -0.5, rel=0.3)
    assert points[7, 5] > 1.3 * np.sqrt(FLUXES[7])


def test_the_light_has_no_rings_and_the_mean_has_all_the_flux(field):
    light, restored = field
    apart = spatial.KDTree(PLACES).query(np.moveaxis(np.indices(light.shape), 0, -1))[0]
    np.testing.assert_allclose(restored.extended[apart < 4], light[apart < 4], rtol=0.15)
    assert restored.mean.sum() - restored.extended.sum() == pytest.approx(restored.points["flux"].sum())
    assert np.mean(np.abs(restored.extended - light) < 1.96 * restored.std) > 0.9


def test_the_tables_errors_are_those_of_the_whole_covariance(field):
    solution = field[1].outcomes[0].blend.members[0].solution
    model, z, stiffness = solution.field, solution.z, solution.stiffness()

    def precision(change):
        return stiffness.apply(change) + model.pull(z, solution.likelihood.curvature(model.push(z, change)))

    for k, stated in enumerate(solution.precision.errors()[:, 0]):
        flux = np.zeros(z.shape)
        model.split(flux)[1][k, 0] = 1
        variance = flux @ conjugate_gradients(precision, flux, stiffness.precondition, 200, 1e-5)[0]
        assert stated == pytest.approx(np.sqrt(variance), rel=0.25)


def test_a_dense_field_whose_stars_go_on_beyond_the_frame():
    rng, scene, kernel = np.random.default_rng(0), np.full((72, 72), 200.0), dz.psf.gaussian(1.7).kernel()
    scene[*rng.integers(72, size=(2, 60))] += 10 ** rng.uniform(2.5, 5, 60)
    y, scene = blurred(scene, kernel)[8:-8, 8:-8], scene[8:-8, 8:-8]
    restored = quietly(dz.deconvolve, y, kernel, image_prior="points", **ONE_MODEL)
    assert np.std(restored.mean - scene) < np.std(y - scene) / 4
    assert restored.mean.sum() == pytest.approx(scene.sum(), rel=0.05)


def test_a_round_that_goes_astray_is_undone(monkeypatch):
    following, calls = Light.following, itertools.count()

    def astray(light, image):
        """The first three calls give the first envelope."""
        light = following(light, image)
        return light if next(calls) < 3 else light._replace(envelope=np.full(image.shape, 1e-9))

    monkeypatch.setattr(Light, "following", astray)
    y, psf = sky(3.0, 600 * galaxy(64, (32, 32), 5, 3.0))
    restored = quietly(dz.deconvolve, y, psf, image_prior="points", **ONE_MODEL)
    assert restored.extended.sum() == pytest.approx(np.sum(100 + 600 * galaxy(64, (32, 32), 5)), rel=0.02)
    np.testing.assert_allclose(matched(restored.points)["flux"], FLUXES, rtol=0.1)


def test_counts_are_recognised_under_sharp_bright_stars():
    restored = quietly(dz.deconvolve, *sky(2.0), image_prior="points", **ONE_MODEL)
    assert restored.noise.kind == "poisson"
    np.testing.assert_allclose(matched(restored.points)["flux"], FLUXES, rtol=0.06)


@pytest.mark.parametrize("wider", [0.96, 1.04])
def test_a_psf_that_is_a_little_off_makes_no_false_points(wider):
    y, psf = sky(3.0)[0], star(25, (12, 12), 3.0 * wider)
    restored = dz.deconvolve(y, psf, image_prior="points", check_psf=False, **ONE_MODEL)
    points = matched(restored.points)
    np.testing.assert_allclose(points["flux"], FLUXES, rtol=0.08)
    assert points["flux_error"].iloc[0] > 1.5 * np.sqrt(FLUXES[0])


@pytest.mark.parametrize("shape", [(120,), (1, 120), (16, 24, 24)])
def test_points_in_a_signal_and_in_a_stack(shape):
    places = np.array([[0.31], [0.68]]) * np.subtract(shape, 1)
    squares = [np.sum((np.moveaxis(np.indices(shape), 0, -1) - at) ** 2, axis=-1) for at in places]
    bells = [np.exp(-one / 2 / 1.5**2) for one in squares]
    y = blurred(
        10 + 4e3 * bells[0] / bells[0].sum() + 2e3 * bells[1] / bells[1].sum(), np.ones([1] * len(shape)), 1.0
    )
    line = np.exp(-(np.arange(-6, 7) ** 2) / 2 / 1.5**2)
    kernel = functools.reduce(np.multiply.outer, [line if n > 1 else np.ones(1) for n in shape])
    scene = dz.priors.points().solve([problem(y, kernel, 1.0)])[0].scene()
    points = scene.points[np.argsort(-scene.points[:, 0])]
    np.testing.assert_allclose(points[:, 0], [4e3, 2e3], rtol=0.03)
    np.testing.assert_allclose(points[:, 1:], places, atol=0.05)
