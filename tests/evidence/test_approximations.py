"""Where cells or bins stand in for the frequencies, the result is right or says how far off it may be."""

from dataclasses import replace

import dense
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special
from shortcuts import AS_IN_PAPER, PAPER, SINC, one_model, paper_data, photograph, quietly

import deconvzoo as dz
from deconvzoo.evidence import METHODS
from deconvzoo.inference.fitting import exploration, learned_fit, mode, narrow
from deconvzoo.inference.gibbs import binned

LEARNED = one_model(dz.psd.laplace(dist.Uniform(0.02, 0.3)), dz.psd.white())


def line(nu, place=None):
    place = numpyro.sample("place", dist.Uniform(0.05, 0.5)) if place is None else place
    return 1 + 20 * np.exp(-0.5 * ((np.abs(nu[1]) - place) / 0.004) ** 2)


@pytest.mark.parametrize("place", [0.23, 0.414])
def test_auto_finds_a_narrow_line_alone_and_beside_rivals(place):
    hum = one_model(dz.psd.lorentz(), line)
    y, nu = dz.simulate(hum["image/noise"], (96, 96), SINC, place=place).observed, dense.frequencies((96, 96))
    power, signal = (
        np.abs(np.fft.fft2(y, norm="ortho")) ** 2,
        np.sinc(nu).prod(axis=0) ** 2 * dz.psd.lorentz()(nu),
    )
    places = place + np.linspace(-0.0015, 0.0015, 31)
    ratios = np.linspace(-0.8, 0.0, 17)
    logs = [dense.spectral_log_evidence(power, signal, line(nu, p), 1e-3, 1e-12, ratios) for p in places]
    for rivals in {}, LEARNED:
        found = dz.compare(y, SINC, models={"hum": hum["image/noise"]} | rivals, method="auto", **AS_IN_PAPER)
        assert found["hum"].log_evidence == pytest.approx(
            special.logsumexp(logs) + np.log(1e-4 / 0.45), abs=0.3
        )
        assert found.best == "hum"


def test_a_line_at_a_known_place_is_not_screened_out():
    shapes = {"hum": lambda nu: line(nu, 0.23), "white": dz.psd.white()}
    models = dz.zoo({"image": dz.psd.lorentz(dist.Uniform(0.05, 0.2))}, shapes)
    y = dz.simulate(models["image/hum"], (128, 128), SINC).observed
    quick, thorough = (
        dz.compare(y, SINC, models=models, method=m, **AS_IN_PAPER) for m in ("auto", "quadrature")
    )
    assert quick[quick.best].log_evidence == pytest.approx(thorough["image/hum"].log_evidence, abs=0.5)


def test_a_line_too_narrow_for_the_scan_is_flagged(monkeypatch):
    monkeypatch.setattr(narrow, "_MOST", 20)
    hum = one_model(dz.psd.lorentz(), line)
    y = dz.simulate(hum["image/noise"], (16, 128), SINC, place=0.23).observed
    assert (
        "no mode"
        in quietly(dz.compare, y, SINC, models=hum, method="auto", **AS_IN_PAPER)["image/noise"].flags
    )


def test_a_climb_that_does_not_end_is_warned_of(monkeypatch):
    monkeypatch.setattr(mode, "_MOST_STEPS", 0)
    with pytest.warns(dz.DeconvzooWarning, match="search for the learned parameters did not converge"):
        found = dz.compare(paper_data("laplace/white", 32), SINC, models=LEARNED, method="quadrature")
    assert "no mode" in found["image/noise"].flags


def test_chib_is_flagged_if_it_disagrees_with_quadrature(monkeypatch):
    def biased(*arguments):
        estimate = chib(*arguments)
        return replace(estimate, log_evidence=estimate.log_evidence + 0.5)

    chib = METHODS["chib"].each
    monkeypatch.setitem(METHODS, "chib", METHODS["chib"]._replace(each=biased))
    with pytest.warns(dz.DeconvzooWarning, match="quadrature disagree"):
        found = dz.compare(paper_data(), SINC, models={"m": PAPER["lorentz/white"]})
    assert found["m"].flags == ("disagrees",)


def test_what_the_bins_lose_is_in_the_error(monkeypatch):
    models = {"m": PAPER["lorentz/white"]}
    fine = dz.compare(paper_data(), SINC, models=models)["m"]
    monkeypatch.setattr(binned, "_BINS", (2,))
    coarse = quietly(dz.compare, paper_data(), SINC, models=models)["m"]
    assert coarse.error > 5 * fine.error
    assert abs(coarse.log_evidence - coarse.reference) < 4 * coarse.error


def test_what_the_cells_lose_is_in_the_error(monkeypatch):
    y, blur = photograph("camera", dz.psf.gaussian(1.5).kernel(), 96)[1], dz.psf.gaussian(1.5)
    models = one_model(dz.psd.matern(), dz.psd.white())
    fine = quietly(dz.compare, y, blur, models=models, method="quadrature")["image/noise"]
    monkeypatch.setattr(learned_fit, "_RESOLUTIONS", (2,))
    monkeypatch.setattr(learned_fit, "_AFFORDABLE", 0)
    monkeypatch.setattr(learned_fit.LearnedFit.approach, "__defaults__", (2,))
    coarse = quietly(dz.compare, y, blur, models=models, method="quadrature")["image/noise"]
    assert coarse.error > 5 * fine.error
    assert abs(coarse.log_evidence - fine.log_evidence) < 4 * coarse.error


def test_the_stand_in_for_long_runs_gives_the_evidence_of_the_fine_cells(monkeypatch):
    y, blur = photograph("camera", dz.psf.gaussian(1.5).kernel(), 96)[1], dz.psf.gaussian(1.5)
    models = one_model(dz.psd.matern(), dz.psd.white())
    cheap = quietly(dz.compare, y, blur, models=models, draws=1000)["image/noise"]
    monkeypatch.setattr(exploration, "_SCATTER", 0.0)
    full = quietly(dz.compare, y, blur, models=models, draws=1000)["image/noise"]
    assert cheap.live[0].mismatch > full.live[0].mismatch
    assert cheap.log_evidence == pytest.approx(full.log_evidence, abs=4 * cheap.error)
    assert cheap.parameters["slope"] == pytest.approx(
        full.parameters["slope"], abs=full.draws["slope"].std() / 4
    )


def test_what_leaks_under_a_taper_is_in_the_error():
    models = one_model(lambda nu: (0.01 + sum(n**2 for n in nu)) ** -1.25, dz.psd.white())
    y = dz.simulate(models["image/noise"], (100, 90), dz.psf.gaussian(1)).observed[:24, :24]
    blurs = {str(sigma): dz.psf.gaussian(sigma) for sigma in np.linspace(0.55, 1.95, 15)}
    exact = quietly(dz.compare, y, blurs, models=models, method="quadrature").table["log_evidence"]
    found = quietly(
        dz.compare, y, dz.psf.gaussian(dist.Uniform(0.5, 2.0)), models=models, method="quadrature"
    )
    assert (
        abs(found[found.best].log_evidence - special.logsumexp(exact, b=1 / 15)) < 3 * found[found.best].error
    )
