"""Models as NumPyro's users write them get the right evidence, or are refused by name."""

import functools

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from idioms import BLUR, KNEES, PRECISIONS, SHAPE, SLOPES, Y, brute_force, power, written
from numpyro import deterministic, handlers, param, sample
from shortcuts import AS_IN_PAPER, one_model, quietly

import deconvzoo as dz
from deconvzoo.imaging import Grid
from deconvzoo.models import Candidate
from deconvzoo.models.audit import audit

WHITE = dz.psd.white()


def of(psd, noise=WHITE):
    return one_model(psd, noise)["image/noise"]


def result(model, y=Y, method="quadrature", **arguments):
    return quietly(dz.compare, y, BLUR, models={"m": model}, method=method, **AS_IN_PAPER | arguments)["m"]


def assert_right(method="quadrature", **parts):
    found = result(written(**parts), method=method, draws=1000)
    assert found.error < 0.15
    assert found.log_evidence == pytest.approx(brute_force(**parts), abs=4 * found.error + 0.02)


@pytest.mark.parametrize("slope", SLOPES)
def test_each_way_to_give_a_parameter(slope):
    assert_right(slope=slope, knee="from the shape")


@pytest.mark.parametrize("precision", PRECISIONS)
def test_each_way_to_give_a_precision(precision):
    assert_right(gamma_e=precision)
    assert_right(gamma_x=precision, method="chib")


@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(
    *(st.sampled_from(list(ways)) for ways in (SLOPES, KNEES, PRECISIONS, PRECISIONS)),
    st.sampled_from(["quadrature", "chib", "auto"]),
)
def test_any_composition_of_them(slope, knee, gamma_x, gamma_e, method):
    assert_right(method, slope=slope, knee=knee, gamma_x=gamma_x, gamma_e=gamma_e)


def test_a_sample_under_jit_is_learned_in_every_call():
    model = written(slope="under jit")
    assert result(model).parameters == result(model).parameters == result(written(slope="learned")).parameters


def test_what_is_fixed_or_follows_from_the_parameters_is_in_the_results():
    found = result(written(slope="deterministic", gamma_e="substituted"), method="chib", draws=200)
    np.testing.assert_allclose(found.draws["slope"], 1 + 3 * found.draws["u"])
    assert found.parameters["gamma_e"] == 3
    assert "r_hat" not in result(written(gamma_x="number", gamma_e="number"), method="chib").flags
    assert result(written(slope="conditioned")).parameters["slope"] == 1.5


@pytest.mark.parametrize("method", ["aic", "wbic", "laplace"])
def test_criteria_do_not_count_what_is_fixed(method):
    parts = {"gamma_x": "number", "gamma_e": "number"}
    assert result(written(**parts), method=method).log_evidence == pytest.approx(
        brute_force(**parts), abs=0.01
    )


def test_a_known_noise_level_is_in_the_datas_units():
    y = 500 + 40 * dz.simulate(of(power), (48, 48), BLUR, gamma_e=1).observed
    known = {"m": handlers.substitute(of(power), {"gamma_e": 40.0**-2})}
    restored = dz.deconvolve(y, BLUR, models=known, boundary="periodic")
    assert restored.noise_std == pytest.approx(40, rel=0.01)
    assert restored.comparison["m"].parameters["gamma_x"] == pytest.approx(6 / 40**2, rel=0.3)


def test_a_prior_that_uses_the_data_does_not_depend_on_their_units():
    def model(frame, y=None):
        gammas = [sample(name, dist.Gamma(2.0, jnp.var(y) / 30)) for name in ("gamma_x", "gamma_e")]
        x = sample("x", dz.StationaryGaussian(frame, power, gammas[0]))
        sample("y", dz.StationaryGaussian(frame, WHITE, gammas[1], frame.blur(x)), obs=frame.fourier(y))

    small, large = (dz.compare(k * Y, BLUR, models={"m": model}, method="quadrature")["m"] for k in (1, 1e3))
    assert large.parameters["gamma_e"] == pytest.approx(small.parameters["gamma_e"] / 1e6)


def test_one_precision_may_follow_from_the_other():
    def model(frame, y=None):
        gamma_e = sample("gamma_e", dist.Gamma(2.0, 0.5))
        x = sample("x", dz.StationaryGaussian(frame, power, deterministic("gamma_x", 2 * gamma_e)))
        sample("y", dz.StationaryGaussian(frame, WHITE, gamma_e, frame.blur(x)), obs=frame.fourier(y))

    def at(gamma):
        return result(
            handlers.substitute(of(power), {"gamma_x": 2 * gamma, "gamma_e": gamma}), method="laplace"
        ).log_evidence

    gammas = np.linspace(1.3, 3.3, 11)
    logs = np.array([at(gamma) for gamma in gammas]) + np.log(gammas / 4) - gammas / 2
    assert result(model).log_evidence == pytest.approx(np.logaddexp.reduce(logs) + np.log(0.2), abs=0.05)


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        (of(lambda nu: power(nu, param("slope", 2.5))), AS_IN_PAPER, "'slope' is a numpyro.param"),
        (of(lambda nu: deterministic("s", power(nu))), AS_IN_PAPER, "'s' depends on x or on nu"),
        (written(), {}, "prior of gamma_x and gamma_e was read on the standardised scale"),
        (written(gamma_x="number", gamma_e="Uniform"), {}, "prior of gamma_e was read on the standardised"),
    ],
)
def test_what_an_author_may_not_expect_is_warned_of(model, arguments, words):
    with pytest.warns(dz.DeconvzooWarning, match=f"mine: .*{words}"):
        dz.compare(Y, BLUR, models={"mine": model}, method="quadrature", **arguments)


def with_parts(psd=lambda frame: power, rate=lambda frame: 1.0, field=dz.StationaryGaussian):
    def model(frame, y=None):
        gamma_x, gamma_e = (sample(name, dist.Gamma(1.0, rate(frame))) for name in ("gamma_x", "gamma_e"))
        x = sample("x", field(frame, psd(frame), gamma_x))
        sample("y", dz.StationaryGaussian(frame, WHITE, gamma_e, frame.blur(x)), obs=frame.fourier(y))

    return model


class Tempered(dz.StationaryGaussian):
    def log_prob(self, value, intermediates=None):
        return super().log_prob(value) / 2


def switching():
    slope = sample("slope", dist.Uniform(0.0, 4.0))
    return functools.partial(power, slope=slope, knee=sample("knee", dist.Uniform(0.1, 0.2 + (slope > 3.8))))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (
            with_parts(rate=lambda frame: float(frame.nu[0].size)),
            "log_density disagrees .* prior of 'gamma_x'",
        ),
        (
            with_parts(lambda frame: lambda nu: power(nu) * np.size(frame.blur(1.0 + 0 * nu[0].sum()))),
            "log_density",
        ),
        (with_parts(lambda frame: lambda nu: power(nu) * (1 + (type(frame) is dz.Frame))), "spectrum of x"),
        (with_parts(field=Tempered), "log_density disagrees .* the total"),
        (of(lambda nu: power(nu, np.random.default_rng().uniform(2, 3))), "not the same in every call"),
        (handlers.condition(of(power), {"x": 0.0}), "x must be left free"),
    ],
)
def test_a_model_that_would_be_misread_is_refused(model, words):
    y = np.random.default_rng(0).standard_normal((30, 20))
    with pytest.raises(dz.ModelError, match=f"'m'.*{words}"):
        result(model, y)


def test_a_model_is_held_against_its_log_density_at_the_mode_too():
    y = dz.simulate(of(functools.partial(power, slope=5.0)), (40, 40), BLUR, gamma_x=0.1).observed
    with pytest.raises(dz.ModelError, match="prior of 'knee'"):
        result(with_parts(lambda frame: switching()), y)


def test_a_blurs_parameter_cannot_be_fixed_from_the_model():
    models = {"m": handlers.substitute(of(power), {"blur_sigma": 1.0})}
    with pytest.raises(dz.ModelError, match="give the blur that number"):
        dz.compare(Y, dz.psf.gaussian(dist.Uniform(0.5, 2.0)), models=models)


@pytest.mark.parametrize("name", ["flexible/filtered", "matern/smoothed", "lorentz/gauss", "laplace/white"])
def test_the_built_in_models_pass_the_audit_that_they_are_spared(name):
    inner = dz.adaptive_zoo()[name]
    candidate = Candidate(name, lambda frame, y: inner(frame, y), BLUR, Grid(SHAPE), y=Y)
    audit(candidate)
    assert candidate.priors.keys() == Candidate(name, inner, BLUR, Grid(SHAPE)).priors.keys()


def test_editing_a_variable_does_not_change_an_older_result():
    slope = [2.5]
    models = {"m": of(lambda nu: power(nu, slope[0]))}
    kept, edited = (dz.compare(Y, BLUR, models=models, method="quadrature") for _ in range(2))
    before = kept.check().p_value
    slope[0] = 0.5
    assert edited.check().p_value == before
    with pytest.raises(dz.ModelError, match="'m' has changed since"):
        edited.prior_sensitivity()


def test_a_simulation_draws_from_the_joint_prior_and_keeps_a_fixed_precision():
    draws = [
        dz.simulate(written(slope="bounded by another", gamma_e="number"), SHAPE, BLUR, top=2.1, seed=k)
        for k in range(3)
    ]
    assert all(1 < one.parameters["slope"] < 2.1 for one in draws)
    assert np.var([one.noise for one in draws]) == pytest.approx(1 / 3, rel=0.15)
    with pytest.raises(dz.ModelError, match="computed from the data"):
        dz.simulate(lambda frame, y: of(functools.partial(power, knee=y.std()))(frame, y), SHAPE, BLUR)
