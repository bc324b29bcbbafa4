"""Several scenes that share a model: their joint evidence, against sums over their pixels' spectra."""

import json

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import special, stats
from shortcuts import AS_IN_PAPER, quietly

import deconvzoo as dz
from deconvzoo.cli import main

BLUR = dz.psf.gaussian(1.0)
ZOO = dz.zoo({"laplace": dz.psd.laplace(), "gauss": dz.psd.gauss()}, {"white": dz.psd.white()})
TRUE = "laplace/white"
QUICK = {"models": ZOO, "method": "quadrature"}


def scenes(count, shape=(16, 15)):
    frame, rng = dz.Frame(shape, BLUR), np.random.default_rng(0)
    x = np.exp(frame.log_psd(dz.psd.laplace()) / 2) * rng.standard_normal((count, *shape)) / np.sqrt(6)
    return np.array([frame.pixels(frame.blur(one)) for one in x]) + rng.normal(0, 0.1, x.shape)


YS = scenes(4)


def by_hand(ys, standardize):
    frame, used = dz.Frame(ys.shape[1:], BLUR), slice(int(standardize), None)
    psd, gain = (
        np.exp(frame.log_psd(dz.psd.laplace())).ravel()[used],
        abs(frame.transfer()).ravel()[used] ** 2,
    )
    scale = np.sqrt(ys.var(axis=(1, 2)).mean()) if standardize else 1.0
    power = np.sum(abs(np.fft.fft2(ys / scale, norm="ortho")) ** 2, axis=0).ravel()[used]
    logs = np.linspace(-3, 6, 361)
    prior = stats.gamma(1e-3, scale=1e12).logpdf(np.exp(logs)) + logs + np.log(logs[1] - logs[0])
    image = gain * psd / (psd.mean() if standardize else 1.0)
    rows = [
        -np.sum(len(ys) * np.log(2 * np.pi * scale**2 * variance) + power / variance, axis=1) / 2
        for variance in (image * np.exp(-log) + np.exp(-logs)[:, None] for log in logs)
    ]
    return special.logsumexp(np.array(rows) + prior + prior[:, None])


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("method", ["chib", "auto", "rjmcmc"])
def test_the_joint_evidence_is_that_of_a_sum_by_hand(method, standardize):
    ys = YS * 30 + np.arange(4)[:, None, None] * 100 if standardize else YS
    options = {"method": method, "boundary": "periodic", "standardize": standardize}
    result = dz.compare(ys, BLUR, models=ZOO, replicate_axis=0, **options)
    assert result[TRUE].log_evidence == pytest.approx(by_hand(ys, standardize), abs=0.05)


def test_every_way_of_passing_them_is_the_same():
    kernel, mask = BLUR.kernel() * np.linspace(1, 2, len(BLUR.kernel())), np.zeros(YS.shape[1:], bool)
    mask[3, 4:7] = True
    named = xr.DataArray(YS, dims=("field", "y", "x"))
    psf, masked = xr.DataArray(kernel.T, dims=("x", "y")), xr.DataArray(mask.T, dims=("x", "y"))
    ways = [
        (YS, kernel, mask, 0),
        (np.moveaxis(np.where(mask, np.nan, YS), 0, -1), kernel, None, -1),
        ([np.ma.array(y, mask=mask) for y in YS], kernel, None, 0),
        (named.transpose("y", "field", "x"), psf, masked, "field"),
        ([named[0], named[1].T, *named[2:]], psf, masked, 0),
    ]
    first, *others = (quietly(dz.compare, y, h, mask=m, replicate_axis=k, **QUICK) for y, h, m, k in ways)
    assert (first.settings["missing"], first.settings["shape"]) == (12, (16, 15))
    for other in others:
        assert other[TRUE].log_evidence == pytest.approx(first[TRUE].log_evidence, abs=1e-6)


def test_open_edges_and_gaps_give_the_true_precisions():
    ys = scenes(12, (48, 48))[:, :24, :24]
    ys[1:][np.random.default_rng(1).random(ys[1:].shape) < 0.2] = np.nan
    result = quietly(dz.compare, ys, BLUR, replicate_axis=0, **QUICK)
    assert result.best == TRUE
    assert result[TRUE].parameters == pytest.approx({"gamma_x": 6, "gamma_e": 100}, rel=0.15)


def test_the_result_says_how_many_it_pooled_and_checks_them_all(tmp_path):
    ys, options = scenes(50), {"models": {TRUE: ZOO[TRUE]}, "replicate_axis": 0, "draws": 500} | AS_IN_PAPER
    result = dz.compare(ys, BLUR, **options)
    assert result.check().passed
    observed, predicted = result[TRUE].idata.observed_data["y"], result[TRUE].idata.posterior_predictive["y"]
    assert np.std(observed - predicted.mean(["chain", "draw"])) == pytest.approx(
        predicted.std("draw").mean(), rel=0.25
    )
    result.save(tmp_path / "run.nc")
    for one in result, dz.load(tmp_path / "run.nc"):
        assert one.settings["replicates"] == 50
        assert "50 replicates of 16 x 15 samples" in repr(one)
    # Too faint to show in any one of them.
    stripes = 0.02 * np.cos(2 * np.pi * 6 / 15 * np.arange(15) + np.arange(50)[:, None, None])
    assert quietly(dz.compare, ys + stripes, BLUR, **options)[TRUE].predictive.p_peak < 1e-3


def test_a_defect_and_a_shared_scene_are_told():
    ys = scenes(6, (32, 32))
    ys[4, 9, 9] = 30
    (finding,) = quietly(dz.compare, ys, BLUR, replicate_axis=0, models={TRUE: ZOO[TRUE]}).findings
    assert (finding.code, finding.values["replicate"]) == ("pixels_left_in", 4)
    with pytest.warns(dz.DeconvzooWarning, match="detail in common.*Exposure"):
        dz.compare(ys[0] + np.random.default_rng(1).normal(0, 0.1, ys.shape), BLUR, replicate_axis=0, **QUICK)


def users(rate):
    def model(frame, y=None):
        gamma_x, gamma_e = (
            numpyro.sample(name, dist.Gamma(1e-3, rate(y))) for name in ("gamma_x", "gamma_e")
        )
        x = numpyro.sample("x", dz.StationaryGaussian(frame, dz.psd.laplace(), gamma_x))
        noise = dz.StationaryGaussian(frame, dz.psd.white(), gamma_e, loc=frame.blur(x))
        numpyro.sample("y", noise, obs=frame.fourier(y))

    return {"mine": model}


def test_a_users_model_is_pooled_too():
    result = dz.compare(
        YS, BLUR, models=users(lambda y: 1e-12), replicate_axis=0, method="auto", **AS_IN_PAPER
    )
    assert result["mine"].log_evidence == pytest.approx(by_hand(YS, False), abs=0.05)


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (YS, {"sampler": "numpyro", "method": "chib"}, "leave it out for replicates"),
        (YS, {"psf": dz.psf.free()}, "learned from one image"),
        (YS, {"models": users(lambda y: y.var())}, "computes 'gamma_e' from y"),
        (YS, {"models": {"mine": dz.under_nuts(ZOO[TRUE])}}, "takes one image"),
        (YS, {"replicate_axis": 3}, "does not fit"),
        (YS, {"replicate_axis": "field"}, "must be a number"),
        (list(YS), {"replicate_axis": 1}, "replicate_axis=0"),
        ([YS[0], YS[1, 1:]], {}, "image 1 has shape"),
        ([YS[0], 0 * YS[1]], {}, "image 1: the image is constant"),
        ([dz.Exposure(y, BLUR) for y in YS], {}, "exposures show one scene"),
        (list(YS), {"replicate_axis": None, "psf": BLUR.kernel()}, "replicate_axis=0"),
        (YS, {"replicate_axis": None, "channel_axis": 0}, "replicate_axis"),
    ],
)
def test_what_cannot_be_pooled_is_refused(y, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        dz.compare(y, **{"psf": BLUR, "replicate_axis": 0} | QUICK | options)


def test_a_plain_list_is_told_of_replicates():
    with pytest.warns(dz.DeconvzooWarning, match="replicate_axis=0"):
        dz.compare(list(YS), BLUR, **QUICK)


def test_the_command_line_pools_files_or_an_axis(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for k, y in enumerate([*YS, np.moveaxis(YS, 0, 1)]):
        np.save(f"{k}.npy", y)
    flags = ["--psf", "gaussian:1", "--method", "quadrature", "--boundary", "periodic", "--json"]
    for given in ["0.npy", "1.npy", "2.npy", "3.npy", "--replicates"], ["4.npy", "--replicate-axis", "1"]:
        assert main(["compare", *given, *flags, "--save", "run.nc", "--force"]) == 0
        assert [one["replicates"] for one in json.loads(capsys.readouterr().out)["channels"]] == [4]
        assert dz.load("run.nc")[TRUE].log_evidence == pytest.approx(by_hand(YS, True), abs=0.05)
    assert main(["compare", "0.npy", "4.npy", "--replicates", *flags]) != 0
    assert "4.npy: its shape is" in capsys.readouterr().err
