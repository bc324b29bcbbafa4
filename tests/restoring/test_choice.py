"""Held-out scores measure what they claim, and choose the prior that suits the scene."""

from dataclasses import replace

import numpy as np
import pytest
from problems import ONE_MODEL, blocks, blurred, problem, rms, stars
from scipy import ndimage, signal
from shortcuts import photograph, psnr

import deconvzoo as dz
from deconvzoo.restoring.blend import Blend, Member
from deconvzoo.restoring.choosing import scoring
from deconvzoo.restoring.choosing.contest import Record, contest
from deconvzoo.restoring.choosing.weights import weighed
from deconvzoo.restoring.estimated import Estimated
from deconvzoo.restoring.parts import representative_parts
from deconvzoo.restoring.priors.stationary import Stationary

KERNEL = dz.psf.gaussian(1.5).kernel()


def test_scores_are_unbiased_and_their_errors_are_right():
    """An image that copies the noise gains nothing by it: the score differs by the true errors alone."""
    truth, rng, standardised = blocks((24, 24)), np.random.default_rng(0), []
    clean = ndimage.convolve(truth, KERNEL, mode="wrap")
    for _ in range(150):
        given = problem(rng.poisson(clean).astype(float), KERNEL, 7.0, variance=clean)
        half, other = scoring.halves(given, rng)
        images = [half.linear, 3 * half.likelihood.data - 2 * half.linear]
        (_, gain), covariance = scoring.scores(half, other, images)
        errors = [ndimage.convolve(x * given.scale, KERNEL, mode="wrap") - clean for x in images]
        errors = given.grid.filter(np.array(errors) / np.sqrt(2 * clean), np.abs(half.first.wiener.gain))
        standardised.append((gain - np.sum(errors[0] ** 2 - errors[1] ** 2) / 2) / np.sqrt(covariance[1, 1]))
    assert abs(np.mean(standardised)) < 4 / np.sqrt(150)
    assert np.std(standardised) == pytest.approx(1, abs=4 / np.sqrt(300))


class Nudged(Stationary):
    """The linear restoration, plus a `change` in deviations of the noise."""

    def __init__(self, change):
        self.change = change

    def restore(self, problem, progress):
        change = self.change(problem) if callable(self.change) else self.change
        return Estimated(problem, problem.linear + change * np.sqrt(problem.first.noise_level))


def weights(given, **priors):
    rng = np.random.default_rng(0)
    rows = weighed(priors, contest([[given]], list(priors.values()), rng, iter), rng)
    return {row.prior: row.weight for row in rows}


def checkers(problem):
    return (-1.0) ** np.indices(problem.grid.shape).sum(axis=0)


def test_ringing_below_zero_counts_against_a_positive_scene():
    scene = np.where(np.arange(32) < 16, 0.0, 20.0) * np.ones((32, 1))
    given = replace(problem(blurred(scene, KERNEL, 4.5, mode="wrap"), KERNEL, 4.5), positive=True)
    record = contest(
        [[given]], [Nudged(0.0), Nudged(lambda p: 2 * checkers(p))], np.random.default_rng(0), iter
    )
    assert record.commitment[1] > 10 * record.commitment[0]
    assert weights(given, plain=Nudged(0.0), ringing=Nudged(lambda p: 2 * checkers(p)))["plain"] == 1


def test_detail_that_the_blur_hides_gets_no_weight():
    given, rng = problem(blurred(blocks((48, 48)), KERNEL, 3.0), KERNEL, 3.0), np.random.default_rng(1)
    dots = Nudged(
        lambda p: checkers(p) * ndimage.gaussian_filter(rng.normal(0, 20, p.grid.shape), 3, mode="wrap")
    )
    assert weights(given, dots=dots, plain=Nudged(0.0)) == {"plain": 1, "dots": 0}


def test_a_prior_that_runs_off_has_no_row():
    given = problem(blurred(blocks((96, 96)), KERNEL, 3.0), KERNEL, 3.0, "open")
    assert weights(given, wild=Nudged(1e30), plain=Nudged(0.0), worse=Nudged(0.5)) == {"plain": 1, "worse": 0}


def test_large_data_are_scored_on_parts_that_include_the_busiest():
    scene = np.full((400, 400), 50.0)
    scene[300:380, 20:80] = blocks((80, 60))
    y = blurred(scene, KERNEL, 1.0)
    y[:100] = np.nan
    given = problem(y, KERNEL, 1.0, "open")
    parts = [part for (part,) in representative_parts([given], (9, 9))]
    assert len(parts) == 3
    assert sum(part.grid.size for part in parts) < given.grid.size / 4
    assert np.ptp(parts[0].first.values) * given.scale > 90
    assert all(part.first.observation.missing.mean() <= 0.5 for part in parts)
    assert parts[0].error == pytest.approx(given.error, rel=0.02)


def test_a_photograph_gets_the_patch_prior():
    truth, y, _ = photograph("camera", dz.psf.disk(3).kernel(), size=80)
    restored = dz.deconvolve(y, dz.psf.disk(3), image_prior="auto", **ONE_MODEL)
    choice = restored.choice
    assert (choice.index[0], choice["weight"].iloc[0], choice["weight"].sum()) == ("patches", 1, 1)
    assert set(choice.index) >= set(dz.priors.auto()) - {"points"}
    assert choice["score"].is_monotonic_decreasing
    assert (choice["error"].iloc[1:] > 0).all()
    assert psnr(restored.mean, truth) > psnr(restored.posteriors[0].mean(), truth) + 1.5


def test_a_gaussian_field_keeps_the_stationary_result():
    field = dz.simulate(ONE_MODEL["models"]["matern/white"], (96, 96), KERNEL, gamma_e=10, slope=3, knee=0.05)
    restored = dz.deconvolve(field.observed, KERNEL, boundary="periodic", image_prior="auto", **ONE_MODEL)
    assert not restored.outcomes[0].finish.positive
    assert restored.points.empty
    assert psnr(restored.mean, field.image) > psnr(restored.posteriors[0].mean(), field.image) - 0.1


def test_bright_stars_keep_their_flux_and_leave_the_sky_clean():
    truth = stars((64, 64))
    y, sky = blurred(truth, KERNEL), ndimage.maximum_filter(truth, 13) == 100
    restored = dz.deconvolve(y, KERNEL, image_prior="auto", **ONE_MODEL)
    assert restored.choice.index[0] == "points"
    assert (
        rms(restored.mean, truth, sky)
        < rms(y, truth, sky) / 2
        < rms(restored.posteriors[0].mean(), truth, sky)
    )
    assert restored.mean.min() >= 0
    np.testing.assert_allclose(restored.mean[truth > 1e4], truth[truth > 1e4], rtol=0.05)


def test_strong_lines_leave_no_false_peaks():
    axis, kernel, centres = np.arange(900), dz.psf.gaussian(3.5).kernel(1), np.array([150, 170, 420, 700])
    truth = 40 + np.array([15000, 5000, 600, 9000]) @ (1 / (1 + (axis - centres[:, None]) ** 2))
    restored = dz.deconvolve(blurred(truth, kernel), kernel, image_prior="auto", **ONE_MODEL)
    peaks = signal.find_peaks(restored.mean, height=200, prominence=100)[0]
    assert np.abs(peaks[:, None] - centres).min(axis=1).max() <= 6
    assert np.abs(peaks[:, None] - centres).min(axis=0).max() <= 2
    assert restored.mean.min() > 0


def test_priors_that_tie_are_blended_and_their_difference_widens_the_error_bars():
    given = problem(blurred(blocks((40, 40)), KERNEL, 3.0), KERNEL, 3.0)
    priors, flags = {"a": Nudged(0.0), "b": Nudged(0.0)}, (np.ones(2, bool), np.zeros(2, bool))
    for lead, weight in (2.5, 0.6), (20.0, 1.0):  # the chance of being best, or all for a clear winner
        record = Record(
            np.array([0.0, lead]), np.diag([0.0, 100.0]), np.ones(2), np.eye(2), np.eye(2), *flags
        )
        best, _ = weighed(priors, record, np.random.default_rng(0))
        assert (best.prior, best.weight) == ("b", pytest.approx(weight, abs=0.03))
    first, second = (Nudged(shift).solve([given])[0] for shift in (0.0, 5.0))
    blend, rng = Blend([Member("a", 0.6, first), Member("b", 0.4, second)]), np.random.default_rng(0)
    np.testing.assert_allclose(blend.mean(), 0.6 * first.mean() + 0.4 * second.mean())
    draws = blend.sample(200, rng)
    assert np.median(draws.std(axis=0) / blend.std(rng, iter)) == pytest.approx(1, abs=0.05)


def test_priors_that_left_the_default_can_still_be_taken_from_it():
    priors = dz.priors.auto()
    assert [priors[name].name for name in ("sparse", "log_normal")] == ["sparse", "log_normal"]
    del priors["sparse"]
    assert priors.pop("log_normal").name == "log_normal"
    assert set(priors) == {"stationary", "patches", "total_variation", "envelope", "points"}
    with pytest.raises(KeyError):
        priors["other"]
