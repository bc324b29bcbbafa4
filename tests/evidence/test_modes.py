"""Posteriors with several modes. A prior over all equal modes gives the same evidence as a prior over one."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from shortcuts import one_model, quietly

import deconvzoo as dz
from deconvzoo.inference.fitting import learned_fit

BLUR, WHITE = dz.psf.gaussian(1.0), dz.psd.white()


def turned(quarters):
    """A quarter turn with the lengths swapped gives the same spectrum."""

    def psd(nu):
        angle = numpyro.sample("angle", dist.Uniform(0, quarters * np.pi / 2))
        along, across = (numpyro.sample(name, dist.LogNormal(1.0, 1.0)) for name in ("along", "across"))
        u, v = np.cos(angle) * nu[0] + np.sin(angle) * nu[1], np.cos(angle) * nu[1] - np.sin(angle) * nu[0]
        return (1 + 40 * ((along * u) ** 2 + (across * v) ** 2)) ** -2

    return psd


def evidence(y, image, blur=BLUR, **options):
    options = {"method": "quadrature", "boundary": "periodic", "check_psf": False, "screen": False} | options
    return quietly(dz.compare, y, blur, models=one_model(image, WHITE), **options)


def made(image, shape, blur=BLUR, **values):
    return dz.simulate(one_model(image, WHITE)["image/noise"], shape, blur, **values).observed


Y = made(turned(1), (32, 32), gamma_x=0.01, gamma_e=40, angle=0.8, along=5.0, across=1.5)


@pytest.fixture(scope="module")
def one():
    return evidence(Y, turned(1))["image/noise"]


@pytest.mark.parametrize("method", ["chib", "quadrature", "auto"])
def test_four_equal_modes_are_all_found_and_the_summary_is_of_one(method, one):
    found = evidence(Y, turned(4), method=method, draws=600)["image/noise"]
    assert abs(found.log_evidence - one.log_evidence) < 4 * np.hypot(found.error, one.error) < 0.6
    assert "several modes" in set(found.flags) - set(one.flags)
    assert "lost mode" not in found.flags
    fit, told = found.live[0], found.parameters
    angles = fit.candidate.parameters.values(fit.weighted_points.points)["angle"]
    shares = np.bincount((angles // (np.pi / 2)).astype(int), fit.weighted_points.weights)
    np.testing.assert_allclose(shares, 0.25, atol=0.1)
    assert told["angle"] % (np.pi / 2) == pytest.approx(0.8, abs=0.15)
    assert (told["along"] / told["across"]) ** (-1) ** (told["angle"] // (np.pi / 2)) > 2


def test_the_starts_follow_the_seed(monkeypatch):
    starts, census = [], learned_fit.census

    def watched(*arguments):
        starts.append(arguments[-1].bit_generator.state["state"]["state"])
        return census(*arguments)

    monkeypatch.setattr(learned_fit, "census", watched)
    for seed in (1, 1, 2):
        evidence(Y, dz.psd.lorentz(dist.Uniform(0.01, 0.3)), seed=seed)
    assert starts[0] == starts[1] != starts[2]
    evidence(Y, dz.psd.lorentz(dist.Uniform(0.01, 0.3)), method="auto")
    assert len(starts) == 3  # the default restoration pays for none


def test_more_modes_than_the_climbs_can_count_are_warned_of(monkeypatch):
    monkeypatch.setattr(learned_fit, "MOST_CLIMBS", 12)
    found = evidence(Y, turned(40), method="auto")
    assert "lost_mode" in [finding.code for finding in found.findings]


def test_two_narrow_lines_are_found_in_both_orders():
    def lines(first, second):
        def psd(nu):
            places = numpyro.sample("a", dist.Uniform(*first)), numpyro.sample("b", dist.Uniform(*second))
            return 1 + sum(300 / (1 + ((np.abs(nu[0]) - place) / 0.001) ** 2) ** 2 for place in places)

        return psd

    both, apart = lines((0.1, 0.3), (0.1, 0.3)), lines((0.1, 0.2), (0.2, 0.3))
    y = made(apart, (1500,), a=0.13, b=0.26, gamma_x=1, gamma_e=20)
    every, one = (evidence(y, psd, method="auto")["image/noise"] for psd in (both, apart))
    # Twice the modes under a quarter of the prior density.
    assert (
        abs(every.log_evidence + np.log(2) - one.log_evidence) < 4 * np.hypot(every.error, one.error) < 0.69
    )


def test_a_second_mode_of_a_blur_is_warned_of():
    scene = dz.psd.lorentz()
    y = made(scene, (40, 40), dz.psf.motion(7, 60), gamma_x=1, gamma_e=3000)
    for top, lost in [(360, True), (180, False)]:
        found = evidence(y, scene, dz.psf.motion(7, dist.Uniform(0, top)), draws=10)
        assert ("lost mode" in found[found.best].flags) == lost
        assert found.psf.parameters["angle"] % 180 == pytest.approx(60, abs=3)
