import dense
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special
from shortcuts import AS_IN_PAPER, SINC, one_model, paper_data, photograph, psnr, quietly

import deconvzoo as dz


def averaged(y, fixed, grid, **arguments):
    """The evidence under a uniform prior on `grid`, from the exact evidence at each of its values."""
    models, blurs = zip(*map(fixed, grid), strict=True)
    logs = [
        quietly(dz.compare, y, b, models=m, method="quadrature", **arguments).table["log_evidence"].iloc[0]
        for m, b in zip(models, blurs, strict=True)
    ]
    return special.logsumexp(logs) - np.log(len(grid))


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


@pytest.mark.parametrize("method", ["chib", "quadrature", "auto", "rjmcmc", "laplace"])
def test_a_learned_omega_against_brute_force(method):
    y, nu = paper_data("laplace/white", 96), dense.frequencies((96, 96))
    power, gain = np.abs(np.fft.fft2(y, norm="ortho")) ** 2, np.sinc(nu).prod(axis=0) ** 2
    ratios, omegas = np.linspace(-1.2, 0.4, 41), midpoints(0.06, 0.15, 30)
    logs = [
        dense.spectral_log_evidence(power, gain * dz.psd.laplace(w)(nu), 1.0, 1e-3, 1e-12, ratios)
        for w in omegas
    ]
    expected = special.logsumexp(logs) + np.log((omegas[1] - omegas[0]) / 0.28)
    models = one_model(dz.psd.laplace(dist.Uniform(0.02, 0.3)), dz.psd.white())
    found = dz.compare(y, SINC, models=models, method=method, draws=1000, **AS_IN_PAPER)["image/noise"]
    assert found.log_evidence == pytest.approx(expected, abs=0.2 if method == "auto" else 0.1)
    assert found.parameters["omega"] == pytest.approx(
        np.average(omegas, weights=special.softmax(logs)), abs=0.002
    )


@pytest.mark.parametrize(
    ("size", "arguments"),
    [(12, AS_IN_PAPER), (40, {"boundary": "periodic"}), (96, {"boundary": "open"})],
    ids=["tiny", "standardized", "open"],
)
@pytest.mark.parametrize("truth", ["lorentz/white", "white/white"], ids=["peak", "plateau"])
def test_chib_jeliazkov_on_peaks_and_plateaus(size, arguments, truth):
    y = paper_data(truth, size)
    expected = averaged(
        y,
        lambda w: (one_model(dz.psd.lorentz(w), dz.psd.white()), SINC),
        midpoints(0.05, 0.25, 60),
        **arguments,
    )
    models = one_model(dz.psd.lorentz(dist.Uniform(0.05, 0.25)), dz.psd.white())
    found = quietly(dz.compare, y, SINC, models=models, draws=1000, **arguments)["image/noise"]
    assert found.log_evidence == pytest.approx(expected, abs=0.2)
    assert found.draws["omega"].shape == (4, 1000)


def test_criteria_count_the_learned_parameters():
    y, models = (
        paper_data("laplace/white", 96),
        one_model(dz.psd.laplace(dist.Uniform(0.02, 0.3)), dz.psd.white()),
    )
    aic, bic, wbic = (
        dz.compare(y, SINC, models=models, method=m, **AS_IN_PAPER)["image/noise"].log_evidence
        for m in ("aic", "bic", "wbic")
    )
    assert aic - bic == pytest.approx(1.5 * np.log(y.size) - 3, abs=0.02)
    assert wbic == pytest.approx(bic, abs=2.5)


def ring(nu):
    radius = numpyro.sample("radius", dist.Uniform(0.0, 0.5))
    return 1e-3 + jnp.exp(-(((jnp.sqrt(sum(n**2 for n in nu)) - radius) / 0.03) ** 2))


def test_a_users_ring_is_found_among_the_papers_models():
    mine = dz.zoo({"ring": ring}, {"white": dz.psd.white()})
    y = dz.simulate(mine["ring/white"], (128, 128), SINC, gamma_x=0.3, radius=0.31).observed
    result = dz.compare(y, SINC, models=dz.paper_zoo() | mine, draws=500)
    assert result.best == "ring/white"
    assert float(result["ring/white"].idata.posterior["radius"].mean()) == pytest.approx(0.31, abs=0.003)


def test_psds_that_are_not_elementwise_get_the_same_evidence():
    def plain(nu, omega=None):
        omega = numpyro.sample("omega", dist.Uniform(0.05, 0.25)) if omega is None else omega
        return np.exp(-sum(np.abs(n) for n in nu) / omega)

    def rescaled(nu):
        values = plain(nu)
        return values / values.mean()

    def from_vector(nu):
        return plain(nu, numpyro.sample("omegas", dist.Uniform(0.05, 0.25).expand([2]))[0])

    models = dz.zoo({"plain": plain, "rescaled": rescaled, "vector": from_vector}, {"white": dz.psd.white()})
    result = quietly(
        dz.compare, paper_data("laplace/white", 72), SINC, models=models, draws=250, boundary="periodic"
    )
    assert np.ptp(result.table["log_evidence"]) < 0.2
    assert result["vector/white"].idata.posterior["omegas"].shape == (4, 250, 2)


def test_a_learned_blur_is_integrated_out():
    models = one_model(dz.psd.lorentz(0.05), dz.psd.white())
    y = dz.simulate(models["image/noise"], (40, 40), dz.psf.disk(2.5), gamma_x=0.1, gamma_e=400).observed
    expected = averaged(
        y, lambda r: (models, dz.psf.disk(r)), midpoints(2.3, 2.7, 80), **AS_IN_PAPER
    ) + np.log(0.4 / 5)
    result = dz.compare(y, dz.psf.disk(dist.Uniform(1.0, 6.0)), models=models, draws=500, **AS_IN_PAPER)
    assert result[result.best].log_evidence == pytest.approx(expected, abs=0.15)
    assert result[result.best].draws["blur_radius"].mean() == pytest.approx(2.5, abs=0.1)


def test_named_blurs_are_crossed_with_the_zoo():
    _, y, _ = photograph("camera", dz.psf.disk(3).kernel())
    blurs = {"small": dz.psf.disk(2), "right": dz.psf.disk(3).kernel(), "soft": dz.psf.gaussian(1.7)}
    result = quietly(dz.compare, y, blurs, method="quadrature")
    assert len(result) == 48
    assert result.best.startswith("right/")
    assert result.by_blur["right"] == pytest.approx(1)
    assert (
        set(result.by_image.index) == set(result.by_noise.index) == {"lorentz", "gauss", "laplace", "white"}
    )


def test_auto_finds_a_motion_blur():
    truth, y, _ = photograph("astronaut", dz.psf.motion(11, 62).kernel(), size=160, snr_db=40)
    restored = quietly(dz.deconvolve, y, "auto")
    assert restored.comparison.by_blur.index[0] == "motion"
    assert restored.psf.parameters == pytest.approx({"length": 11, "angle": 62}, rel=0.05)
    assert psnr(restored.mean, truth) > psnr(y, truth) + 4


def test_auto_leaves_a_sharp_picture_as_it_is():
    _, y, _ = photograph("camera", np.ones((1, 1)), size=96, snr_db=40)
    with pytest.warns(dz.DeconvzooWarning, match="no blur was found"):
        restored = dz.deconvolve(y, "auto")
    np.testing.assert_allclose(restored.mean, y, atol=1e-6)
    assert restored.std[48, 48] == pytest.approx(restored.noise_std, rel=0.3)


def test_a_learned_gaussian_blur_says_that_a_smooth_scene_looks_alike():
    _, y, _ = photograph("camera", dz.psf.gaussian(1.5).kernel(), snr_db=40)
    with pytest.warns(dz.DeconvzooWarning, match="smooth scene look alike"):
        dz.deconvolve(y, dz.psf.gaussian(dist.Uniform(0.5, 4.0)))


def test_the_mode_in_which_image_and_noise_change_places_does_not_hide_the_right_one():
    y = paper_data("laplace/gauss", 256)[:128, :128]
    found = quietly(dz.compare, y, SINC, models=dz.adaptive_zoo(), method="auto")
    assert found.best == "laplace/gauss"
    assert found[found.best].parameters["noise_omega"] == pytest.approx(0.1, abs=0.01)
