import dense
import numpy as np
import pytest
from scipy import optimize
from shortcuts import AS_IN_PAPER, PAPER, SINC, one_model, paper_data, quietly

import deconvzoo as dz
from deconvzoo.inference.gibbs.diagnostics import arviz, convergence

PSDS = {
    "lorentz": dz.psd.lorentz(),
    "gauss": dz.psd.gauss(),
    "laplace": dz.psd.laplace(),
    "white": dz.psd.white(),
}


def spectra(y, name, psds=PSDS):
    nu = dense.frequencies(y.shape)
    image, noise = (psds[part](nu) for part in name.split("/"))
    return np.abs(np.fft.fftn(y, norm="ortho")) ** 2, np.sinc(nu).prod(axis=0) ** 2 * image, noise


@pytest.mark.parametrize("shape", [(7, 9), (8, 6)])
@pytest.mark.parametrize(("alpha", "beta"), [(1e-3, 1e-12), (1e-3, 1e-3), (3.0, 0.5)])
@pytest.mark.parametrize(
    ("gamma_x", "gamma_e"), [(0.5, 40), (1e6, 4), (1, 1e8)], ids=["peak", "no image", "no noise"]
)
def test_quadrature_equals_brute_force_over_both_gammas(shape, alpha, beta, gamma_x, gamma_e):
    kernel, image, noise = dense.lopsided_kernel(2), dz.psd.lorentz(0.15), dz.psd.laplace(0.5)
    models = one_model(image, noise, alpha=alpha, beta=beta)
    y = dz.simulate(models["image/noise"], shape, kernel, gamma_x=gamma_x, gamma_e=gamma_e).observed
    blur = dense.blur_matrix(kernel, shape)
    expected = dense.log_evidence(
        y, blur @ dense.covariance(image, shape) @ blur.T, dense.covariance(noise, shape), alpha, beta, 0.12
    )
    result = quietly(dz.compare, y, kernel, models=models, method="quadrature", **AS_IN_PAPER)
    assert result["image/noise"].log_evidence == pytest.approx(expected, abs=1e-4)


def test_an_unknown_mean_leaves_the_density_of_the_contrasts():
    shape, kernel, psds = (6, 7), dense.lopsided_kernel(2), (dz.psd.lorentz(0.15), dz.psd.white())
    models = one_model(*psds, alpha=2.0, beta=0.5)
    y = 30 + 7 * dz.simulate(models["image/noise"], shape, kernel).observed
    contrasts, blur = np.linalg.svd(np.ones((1, 42)))[2][1:], dense.blur_matrix(kernel, shape)
    c_x, c_e = (
        c * 41 / np.trace(contrasts @ c @ contrasts.T) for c in (dense.covariance(p, shape) for p in psds)
    )
    signal, noise = contrasts @ blur @ c_x @ blur.T @ contrasts.T, contrasts @ c_e @ contrasts.T
    expected = dense.log_evidence(contrasts @ y.ravel() / y.std(), signal, noise, 2.0, 0.5) - 41 * np.log(
        y.std()
    )
    result = quietly(dz.compare, y, kernel, models=models, method="quadrature", boundary="periodic")
    assert result["image/noise"].log_evidence == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["lorentz/white", "white/laplace", "gauss/gauss"])
def test_the_lattice_keeps_a_narrow_peak_at_a_large_size(name):
    y = paper_data(size=512)
    found = quietly(dz.compare, y, SINC, models={name: PAPER[name]}, method="quadrature", **AS_IN_PAPER)[name]
    nodes = found.live[0].weighted_points.sums.ratio
    ratios = np.linspace(nodes.min(), nodes.max(), 90)
    assert found.log_evidence == pytest.approx(
        dense.spectral_log_evidence(*spectra(y, name), 1e-3, 1e-12, ratios), abs=1e-3
    )


def test_quadrature_finds_both_of_two_narrow_modes():
    """Four bands of signal-to-noise ratio, whose power suits r near 3 and r near 13 equally."""
    edges, ratios = [1 / 8, 2 / 8, 3 / 8], np.arange(-5, 20, 0.02)
    band = np.digitize(np.abs(np.fft.fftfreq(2000)), edges)

    def power(second):
        return np.exp([7.0, second, 1.0, 0.0])[band]

    def evidence(second, where):
        return dense.spectral_log_evidence(power(second), np.exp(-9.0 * band), 1.0, 1e-3, 1e-12, where)

    middle = optimize.brentq(
        lambda s: evidence(s, ratios[ratios < 8]) - evidence(s, ratios[ratios >= 8]), 4.5, 5.5
    )
    y = np.fft.ifft(np.sqrt(power(middle)), norm="ortho").real
    models = one_model(lambda nu: np.exp(-9.0 * np.digitize(np.abs(nu[0]), edges)), dz.psd.white())
    result = quietly(dz.compare, y, dz.psf.identity(), models=models, **AS_IN_PAPER)["image/noise"]
    assert result.reference == pytest.approx(evidence(middle, ratios), abs=1e-4)
    assert abs(result.log_evidence - result.reference) < 4 * result.error
    assert 0.25 < np.mean(np.log(result.draws["gamma_e"] / result.draws["gamma_x"]) < 8) < 0.75


def test_a_gauss_that_underflows_is_still_exact():
    y, psds = paper_data(size=32), PSDS | {"gauss": dz.psd.gauss(0.005)}
    found = quietly(dz.compare, y, SINC, models=dz.paper_zoo(0.005), method="quadrature", **AS_IN_PAPER)
    expected = dense.spectral_log_evidence(
        *spectra(y, "gauss/white", psds), 1e-3, 1e-12, np.arange(-40, 300, 0.05)
    )
    assert found["gauss/white"].log_evidence == pytest.approx(expected, abs=1e-4)
    assert np.isfinite(found.table["log_evidence"]).all()


@pytest.fixture(scope="module", params=["lorentz/white", "laplace/gauss"])
def paper_run(request):
    return request.param, dz.compare(paper_data(request.param, 128, seed=3), SINC, **AS_IN_PAPER)


@pytest.mark.arviz
def test_chib_on_the_papers_data(paper_run):
    name, result = paper_run
    assert result.best == name
    assert result[name].log_evidence == pytest.approx(result[name].reference, abs=0.1)
    assert result[name].running.iloc[-1] == result[name].log_evidence
    assert result[name].running.index[-1] == 10_000
    for gamma, truth in ("gamma_x", 6), ("gamma_e", 4):
        low, high = np.quantile(result[name].idata.posterior[gamma], [0.001, 0.999])
        assert low < truth < high


def test_every_candidate_mixes_and_states_its_error(paper_run):
    table = paper_run[1].table
    scores = np.array([(row.log_evidence - row.reference) / row.error for row in paper_run[1].values()])
    assert table["r_hat"].max() < 1.01
    assert table["ess"].min() > 2000
    assert table["error"].max() < 0.1
    assert np.abs(scores).max() < 4.5
    assert 0.3 < np.sqrt(np.mean(scores**2)) < 1.8


def test_the_papers_sweep_is_flagged_where_it_stalls():
    models = {"gauss/lorentz": PAPER["gauss/lorentz"]}
    with pytest.warns(dz.DeconvzooWarning, match="R-hat") as caught:
        result = dz.compare(paper_data(), SINC, models=models, sweep="paper", **AS_IN_PAPER)
    assert len(caught) == 1
    assert {"r_hat", "ess", "inseparable"} <= set(result["gauss/lorentz"].flags)


@pytest.mark.parametrize("draws", [500, 501])
@pytest.mark.arviz
def test_diagnostics_are_arvizs(draws):
    chains = np.random.default_rng(0).standard_normal((4, draws)).cumsum(axis=1).round()
    assert convergence({"a": chains}) == pytest.approx(
        (float(arviz().rhat(chains)), float(arviz().ess(chains)))
    )


def test_laplace_is_exact_on_a_peak_and_flagged_on_a_plateau():
    result = dz.compare(paper_data(size=128), SINC, method="laplace", **AS_IN_PAPER)
    assert result["lorentz/white"].log_evidence == pytest.approx(result["lorentz/white"].reference, abs=0.01)
    assert result["lorentz/white"].flags == ("approximation",)
    assert "not gaussian" in result["gauss/lorentz"].flags


def test_the_criteria_against_the_maximum_likelihood():
    y, name = paper_data(size=128), "lorentz/white"
    power, signal, noise = spectra(y, name)

    def minus_log_likelihood(logs):
        variance = signal * np.exp(-logs[0]) + noise * np.exp(-logs[1])
        return 0.5 * np.sum(np.log(2 * np.pi * variance) + power / variance)

    top = -optimize.minimize(
        minus_log_likelihood, [1.8, 1.4], method="Nelder-Mead", options={"xatol": 1e-6}
    ).fun
    found = {
        m: dz.compare(y, SINC, models={name: PAPER[name]}, method=m, **AS_IN_PAPER)[name]
        for m in ("aic", "bic", "wbic")
    }
    assert found["aic"].log_evidence == pytest.approx(top - 2, abs=0.01)
    assert found["bic"].log_evidence == pytest.approx(top - np.log(y.size), abs=0.01)
    assert found["wbic"].log_evidence == pytest.approx(
        top - np.log(y.size), abs=0.1
    )  # as a regular model must
    assert all(row.flags == ("criterion",) for row in found.values())


def test_rjmcmc_visits_models_by_their_probability():
    y, arguments = (
        paper_data(size=12),
        {"models": dz.paper_zoo(alpha=2.0, beta=0.4), "model_prior": np.arange(1, 17)},
    )
    exact = quietly(dz.compare, y, SINC, method="quadrature", **arguments, **AS_IN_PAPER).table
    jumps = quietly(dz.compare, y, SINC, method="rjmcmc", draws=20_000, **arguments, **AS_IN_PAPER).table.loc[
        exact.index
    ]
    real = exact["probability"] > 0.02
    assert real.sum() >= 3
    assert (np.abs(jumps["log_evidence"] - exact["log_evidence"]) < 4.5 * jumps["error"])[real].all()
    np.testing.assert_allclose(jumps["probability"], exact["probability"], atol=0.03)
    unseen = jumps["flags"].str.contains("never visited")
    assert unseen.any()
    assert (exact["probability"] < jumps["probability_high"])[unseen].all()
    assert jumps["probability_high"][unseen].max() < 0.01


def test_frequencies_lost_to_rounding_are_left_out_with_a_warning():
    models = dz.paper_zoo(0.05)
    y = dz.simulate(models["gauss/gauss"], (128, 128), SINC).observed
    with pytest.warns(dz.DeconvzooWarning, match="only rounding error"):
        assert dz.compare(y, SINC, models=models, method="quadrature", **AS_IN_PAPER).best == "gauss/gauss"
