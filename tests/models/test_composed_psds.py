"""Sums and products of PSDs, and PSDs that were measured."""

import dense
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import ndimage
from shortcuts import SINC, one_model, quietly

import deconvzoo as dz

NU = dense.frequencies((8, 7))
LORENTZ, GAUSS, WHITE = dz.psd.lorentz(0.2), dz.psd.gauss(0.3), dz.psd.white()


def test_sums_and_products_are_those_of_the_values():
    composed = sum([np.float64(2) * LORENTZ, GAUSS * LORENTZ]) + 0.5 + WHITE * (lambda nu: 1 + nu[0] ** 2)
    expected = 2 * LORENTZ(NU) + GAUSS(NU) * LORENTZ(NU) + 1.5 + NU[0] ** 2
    np.testing.assert_allclose(composed(NU), expected)
    with pytest.raises(ValueError, match="weight must be positive"):
        -1 * LORENTZ


def test_the_parameters_of_the_terms_keep_distinct_names():
    first, second = (family(dist.Uniform(0.1, 0.3)) for family in (dz.psd.lorentz, dz.psd.gauss))
    for image in (first + second, lambda nu: first(nu) + second(nu)):
        (model,) = one_model(image, GAUSS + dist.LogNormal() * first).values()
        assert set(dz.simulate(model, (8, 8), SINC).parameters) == {
            "omega",
            "omega_2",
            "noise_weight",
            "noise_omega",
        }


def test_the_weight_of_a_term_is_learned():
    (model,) = one_model(
        dz.psd.lorentz(0.05), WHITE + dist.LogUniform(0.01, 100.0) * dz.psd.gauss(0.2)
    ).values()
    y = dz.simulate(model, (64, 64), dz.psf.gaussian(4), noise_weight=3.0).observed
    found = quietly(
        dz.compare, y, dz.psf.gaussian(4), models={"m": model}, method="auto", boundary="periodic"
    )
    assert found["m"].parameters["noise_weight"] == pytest.approx(3, rel=0.4)


def test_a_psd_with_a_multivariate_prior_can_be_plotted():
    def mixed(nu):
        weights = numpyro.sample("w", dist.Dirichlet(np.ones(2)))
        return weights[0] * LORENTZ(nu) + weights[1]

    shown = dz.plot_psds({"mixed": mixed}).axes[0].images[0].get_array()
    ends = LORENTZ((np.array([0.0, 0.5]),) * 2) + 1
    assert np.ptp(shown) == pytest.approx(10 * np.log10(ends[0] / ends[1]), abs=1e-3)


def test_a_table_gives_its_values_and_lies_between_them():
    np.testing.assert_allclose(dz.psd.table(LORENTZ(NU))(NU), LORENTZ(NU))
    radial = dz.psd.table([8.0, 2.0], [0.1, 0.3])
    np.testing.assert_allclose(radial((np.array([0.0, -0.12, 0.3]), np.array([0.0, 0.16, 0.3]))), [8, 4, 2])


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: dz.psd.table([-3.0, -20.0], [0, 0.5]), "decibels"),
        (lambda: dz.psd.table([1.0, 2.0], [0, 5000]), "cycles per sample"),
        (lambda: dz.psd.table([1.0, 2.0], [0.3, 0.1]), "rising"),
        (lambda: dz.psd.table([4.0, 3.0, 2.0, 1.0]), "not even"),
        (lambda: dz.psd.table([1.0, np.nan]), "finite"),
        (lambda: dz.psd.table(np.ones(6))(NU), "1 axes, but the data have 2"),
        (lambda: dz.psd.measured(np.ones((8, 8))), "constant"),
    ],
)
def test_a_bad_table_is_refused(build, words):
    with pytest.raises(ValueError, match=words):
        build()


def dark(seed, shape=(96, 80)):
    """Smoothed and white noise, noise of whole rows, and a ripple."""
    rng = np.random.default_rng(seed)
    smooth = 3 * ndimage.gaussian_filter(rng.standard_normal(shape), 1, mode="wrap")
    ripple = 0.5 * np.cos(2 * np.pi * (np.arange(shape[1]) / 4 + np.arange(shape[0])[:, None] / 8) + seed)
    return 100 + smooth + rng.standard_normal(shape) + rng.standard_normal((shape[0], 1)) + ripple


@pytest.mark.parametrize("frames", [False, True])
def test_a_dark_frame_gives_the_spectrum_of_the_next_one(frames):
    psd = dz.psd.measured([dark(0), dark(2)] if frames else dark(0), frames=frames)
    ratio = np.abs(np.fft.fft2(dark(1) - 100, norm="ortho")) ** 2 / psd(dense.frequencies((96, 80)))
    assert ratio.mean() == pytest.approx(1, abs=0.1)
    assert ratio.std() == pytest.approx(1, abs=0.15)
    assert ratio[1:, 0].mean() == pytest.approx(1, abs=0.5)
    assert ratio[12, 20] == pytest.approx(1, abs=0.5)


def test_a_measured_noise_wins_at_its_own_level():
    scene = dz.simulate(dz.paper_zoo()["lorentz/white"], (70, 60), dz.psf.gaussian(1.5), gamma_x=0.2).blurred
    models = dz.zoo({"lorentz": dz.psd.lorentz()}, {"dark": dz.psd.measured(dark(0)), "white": WHITE})
    found = quietly(dz.compare, scene + dark(1)[:70, :60], dz.psf.gaussian(1.5), models=models, method="auto")
    assert found.best == "lorentz/dark"
    assert found[found.best].parameters["gamma_e"] == pytest.approx(1, rel=0.2)
