import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from shortcuts import AS_IN_PAPER, PAPER, SINC, paper_data, quietly

import deconvzoo as dz

SMALL = paper_data(size=20)


def probabilities(y, **arguments):
    return (
        quietly(dz.compare, y, SINC, **{"method": "quadrature"} | arguments).table["probability"].sort_index()
    )


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(("factor", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e4), (-1e200, 1e201)])
def test_units_and_offset_do_not_matter(boundary, factor, offset):
    expected = probabilities(SMALL, boundary=boundary)
    assert (expected > 0.01).sum() > 1
    np.testing.assert_allclose(probabilities(factor * SMALL + offset, boundary=boundary), expected, atol=1e-7)


@pytest.mark.arviz
def test_chib_is_invariant_too():
    first, second = (probabilities(y, method="chib", draws=300) for y in (SMALL, 1e6 * SMALL + 5))
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_a_constant_in_a_psd_does_not_matter(factor):
    def zoo(factor):
        image = {"lorentz": lambda nu: factor * dz.psd.lorentz()(nu), "laplace": dz.psd.laplace()}
        return dz.zoo(image, {"white": lambda nu: 1 / factor, "gauss": dz.psd.gauss()}, alpha=0.5, beta=0.1)

    np.testing.assert_allclose(
        probabilities(SMALL, models=zoo(factor)), probabilities(SMALL, models=zoo(1.0)), atol=1e-9
    )


@pytest.mark.parametrize("method", ["chib", "quadrature"])
def test_gammas_are_in_the_datas_units(method):
    table = dz.compare(
        10 * paper_data(size=128), SINC, models={"m": PAPER["lorentz/white"]}, method=method
    ).table
    np.testing.assert_allclose(table[["gamma_x", "gamma_e"]].iloc[0], [0.06, 0.04], rtol=0.1)


def test_the_model_prior_multiplies_the_evidence():
    weights = pd.Series(np.arange(16.0), list(PAPER))
    expected = probabilities(SMALL) * weights
    np.testing.assert_allclose(
        probabilities(SMALL, model_prior=dict(weights)), expected / expected.sum(), atol=1e-12
    )


def test_a_tie_at_the_top_warns_once():
    twins = dict.fromkeys(["a", "b"], PAPER["lorentz/white"])
    with pytest.warns(dz.DeconvzooWarning, match="within the Monte Carlo error") as caught:
        result = dz.compare(paper_data(), SINC, models=twins, method="quadrature")
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert list(result.table["flags"]) == ["tie", "tie"]


def test_data_that_cannot_separate_image_from_noise_say_so():
    with pytest.warns(dz.DeconvzooWarning, match="cannot separate image from noise"):
        dz.compare(SMALL, dz.psf.identity(), models={"m": PAPER["white/white"]}, method="quadrature")


@pytest.mark.parametrize("name", ["gauss/gauss", "laplace/white", "white/lorentz", "lorentz/gauss"])
def test_crops_select_their_own_model_with_open_edges(name):
    assert quietly(dz.compare, paper_data(name, 256)[:128, :128], SINC, method="quadrature").best == name


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_missing_pixels_leave_the_selection_and_the_gammas(boundary):
    y, mask = paper_data("gauss/white", 128), np.random.default_rng(0).random((128, 128)) < 0.25
    mask[30:60, 40:60] = True
    result = quietly(
        dz.compare, np.where(mask, 1e9, y), SINC, mask=mask, method="quadrature", boundary=boundary
    )
    assert result.best == "gauss/white"
    np.testing.assert_allclose(result.table[["gamma_x", "gamma_e"]].iloc[0], [6, 4], rtol=0.15)


def test_the_seed_alone_decides_even_across_threads():
    with ThreadPoolExecutor(3) as pool:
        first, again, other = pool.map(
            lambda seed: dz.compare(paper_data(size=128), SINC, draws=200, seed=seed).table, [1, 1, 2]
        )
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


@pytest.mark.arviz
def test_results_print_escape_and_pickle():
    result = dz.compare(paper_data(), SINC, models={"<b>mine</b>": PAPER["lorentz/white"]}, draws=500)
    assert "Best of 1 models: <b>mine</b>" in repr(result)
    assert "<b>" not in result._repr_html_()
    assert list(result.table) == [
        "log_evidence",
        "error",
        "probability",
        "gamma_x",
        "gamma_e",
        "r_hat",
        "ess",
        "flags",
    ]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).table, result.table)


def test_progress_goes_to_standard_error_on_request(capsys):
    probabilities(SMALL)
    assert capsys.readouterr() == ("", "")
    probabilities(SMALL, progress=True)
    assert "models" in capsys.readouterr().err


def test_jax_settings_are_left_alone():
    program = (
        "import jax, deconvzoo as dz; before = dict(jax.config.values); blur = dz.psf.sinc();"
        "dz.compare(dz.simulate(dz.paper_zoo()['lorentz/white'], (32, 32), blur).observed, blur, draws=20);"
        "assert dict(jax.config.values) == before; assert jax.numpy.ones(1).dtype == 'float32'"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "magic"}, "method must be one of"),
        ({"boundary": "reflect"}, "boundary must be one of"),
        ({"draws": 0}, "draws must be at least"),
        ({"chains": 2.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"models": {}}, "empty"),
        ({"models": PAPER["white/white"]}, "dict of model functions"),
        ({"model_prior": {"typo": 1}}, "typo"),
        ({"model_prior": -np.ones(16)}, "not negative"),
        ({"mask": np.ones((3, 3))}, "mask has shape"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        dz.compare(SMALL, SINC, **arguments)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_the_predictive_check_rarely_fails_a_true_model(boundary):
    names, failures = list(PAPER), 0
    for seed in range(96):
        name = names[seed % 16]
        y = paper_data(name, 96, seed)[:48, :48] if boundary == "open" else paper_data(name, 48, seed)
        result = quietly(
            dz.compare, y, SINC, models={name: PAPER[name]}, method="quadrature", boundary=boundary
        )
        failures += not result[name].predictive.passed
    assert failures <= 9


def test_the_predictive_check_finds_a_stripe_and_a_wrong_shape():
    y = paper_data(size=128)
    striped = dz.compare(y + 0.1 * np.cos(2 * np.pi * 0.21 * np.arange(128)), SINC, method="quadrature")
    with pytest.warns(dz.DeconvzooWarning, match="stripe"):
        assert striped.check().peak_frequency == pytest.approx((0, 0.21), abs=0.01)
    with pytest.warns(dz.DeconvzooWarning, match="another shape"):
        dz.compare(y, SINC, method="quadrature").check("white/white")


def test_prior_sensitivity_equals_comparing_again():
    report = quietly(dz.compare, SMALL, SINC, method="quadrature", **AS_IN_PAPER).prior_sensitivity(
        [2.0], [0.5]
    )
    again = probabilities(SMALL, models=dz.paper_zoo(alpha=2.0, beta=0.5), **AS_IN_PAPER)
    row = report.loc[2.0, 0.5]
    assert row["best"] == again.idxmax()
    np.testing.assert_allclose(row.drop("best").astype(float), again[report.columns[1:]], atol=1e-9)
