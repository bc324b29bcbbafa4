"""The second opinion on a learned blur."""

import numpy as np
import pytest
from problems import ONE_MODEL, blurred, problem, rms, stars
from scipy import signal
from shortcuts import photograph
from skimage import data

import deconvzoo as dz
from deconvzoo.restoring.blind.cepstrum import Proposal
from deconvzoo.restoring.blind.review import review

NONE = {"none": dz.psf.identity(), "gaussian": dz.psf.gaussian(1.5)}
QUICK = ONE_MODEL | {"image_prior": "stationary"}


def only(family):
    """As ``"auto"``, with fewer blurs to fit."""
    return {name: dz.psf.auto()[name] for name in ("none", family)}


def barcode():
    scene, widths = np.full((64, 120), 200.0), 2 * np.random.default_rng(4).integers(1, 5, 60)
    scene[12:52, 10:110] -= 170 * np.repeat(np.arange(60) % 2, widths)[:100]
    return scene


def second_opinion(y, learned):
    given = problem(y, np.ones((1, 1)), 2.0, "open")
    return review(given, given.first.observation.values, dz.psf.auto(), learned, np.random.default_rng(0))


def test_a_motion_along_sharp_bars_is_rejected():
    y = blurred(barcode(), np.ones((1, 1)), 2.0)
    assert second_opinion(y, {"motion": dz.psf.motion(20, 90)} | NONE).family == "none"
    assert second_opinion(y, NONE) is None


def test_a_scene_with_no_fine_detail_is_not_taken_for_a_defocused_one():
    scene = data.cell()[200:456, 200:456].astype(float)
    assert second_opinion(blurred(scene, np.ones((1, 1)), scene.std() / 100), NONE) is None


def test_a_true_motion_of_stars_stands_though_they_leave_the_datas_range():
    blur = dz.psf.motion(11, 40)
    y = blurred(stars((64, 64), decades=(3, 4)), blur.kernel(), 2.0)
    assert second_opinion(y, {"motion": blur} | NONE) is None


def test_a_motion_across_bars_is_found_and_undone():
    y = blurred(barcode(), np.ones((1, 11)) / 11, 2.0)
    with pytest.warns(dz.DeconvzooWarning, match="held-out data favour motion"):
        restored = dz.deconvolve(y, only("motion"), **QUICK)
    assert restored.psf.parameters == pytest.approx({"length": 11, "angle": 0}, abs=2.5)
    assert rms(restored.mean, barcode()) < 0.8 * rms(y, barcode())


@pytest.mark.parametrize("blur", [dz.psf.disk(13), dz.psf.motion(42, 30)], ids=repr)
def test_blurs_beyond_the_usual_sizes_are_found(blur):
    sharp = 255 * photograph("astronaut", np.ones((1, 1)), size=260)[0]
    y = np.random.default_rng(0).normal(signal.fftconvolve(sharp, blur.kernel(), "valid"), 0.5)
    assert second_opinion(y, NONE).blur.parameters == pytest.approx(blur.parameters, rel=0.05)


def test_a_blur_that_is_known_only_by_its_mark_is_undone_with_total_variation(monkeypatch):
    def marked(*arguments):
        return Proposal(dz.psf.disk(3), "disk", 8.0, inexact=True)

    monkeypatch.setattr("deconvzoo.restoring.second_opinion.review", marked)
    with pytest.warns(dz.DeconvzooWarning, match="held-out data favour disk"):
        restored = dz.deconvolve(
            photograph("camera", dz.psf.disk(3).kernel(), 40)[1], only("disk"), noise="gaussian", **ONE_MODEL
        )
    assert list(restored.choice.index) == ["total_variation"]


def test_sharp_points_are_not_set_aside_if_there_is_no_blur():
    y = blurred(stars((40, 40), decades=(2.5, 3)), np.ones((1, 1)), 2.0)
    with pytest.warns(dz.DeconvzooWarning, match="no blur was found"):
        restored = dz.deconvolve(y, only("gaussian"), **QUICK)
    np.testing.assert_allclose(restored.mean, y, atol=1e-4)


def test_a_channel_that_shows_no_blur_gets_that_of_the_others():
    sharp = 255 * photograph("astronaut", np.ones((1, 1)), size=64)[0]
    moved = [blurred(sharp, dz.psf.motion(9, 30).kernel(), 0.5, seed) for seed in (1, 2)]
    y = np.array([*moved, np.random.default_rng(0).normal(20, 1, sharp.shape)])
    with pytest.warns(dz.DeconvzooWarning, match="channel 2: no blur was found in this channel"):
        restored = dz.deconvolve(y, only("motion"), channel_axis=0, **QUICK)
    assert restored.comparisons[2].psf.parameters["length"] == pytest.approx(9, abs=1)
