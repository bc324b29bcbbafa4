"""Pixels that did not pass through the blur are found, and real features are not."""

import numpy as np
import pytest
from problems import ONE_MODEL, blocks, blurred, rms, stars
from scipy import ndimage
from shortcuts import photograph, quietly

import deconvzoo as dz
from deconvzoo.restoring.screening.examination import examine

BLUR = dz.psf.gaussian(1.6)
KERNEL = BLUR.kernel()
QUICK = ONE_MODEL | {"image_prior": "stationary"}


def spoil(y, kind):
    """Data with a defect, and the words for it."""
    y, (i, j) = y.copy(), np.indices(y.shape)
    where, value, words = {
        "hot": ((i == 20) & (j == 31), 65535, "1 hot"),
        "warm": ((i == 45) & (j == 12), y + 400, "1 hot"),
        "dead": ((i == 33) & (j == 40), 0, "1 dead"),
        "ray": ((i == j) & (i > 30) & (i < 42), y + 3000, "11 hot"),
        "column": (j == 17, y + 150, "64 in bad rows or columns"),
        "dead row": (i == 50, 0, "64 pixels"),
        "registered": ((i < 5) | (j > 58), 0, "of constant fill"),
        "deskewed": (j < i / 4, 100, "of constant fill"),
    }[kind]
    return np.where(where, value, y), words


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "kind", ["hot", "warm", "dead", "ray", "column", "dead row", "registered", "deskewed"]
)
def test_each_kind_of_defect_is_found_and_named(kind, seed):
    clean = blurred(300 + 2 * blocks((64, 64), seed), KERNEL, seed=seed)
    y, words = spoil(clean, kind)
    findings = examine(y, [BLUR])
    assert words in findings.counts.defects_in_words()
    assert findings.set_aside[y != clean].all()
    assert findings.set_aside.sum() <= 1.6 * np.sum(y != clean)


@pytest.mark.parametrize("shape", [(300,), (16, 24, 20)], ids=str)
def test_a_spike_is_found_in_a_signal_and_in_a_stack(shape):
    y, place = blurred(blocks(shape), BLUR.kernel(len(shape))), tuple(n // 2 for n in shape)
    y[place] += 900
    assert np.argwhere(examine(y, [BLUR]).set_aside).tolist() == [list(place)]


def test_the_soft_rim_of_a_rotated_frame_is_set_aside_too():
    y = blurred(300 + blocks((80, 80)), KERNEL, 2.0)
    rotated, inside = (ndimage.rotate(a, 12, reshape=False, order=1) for a in (y, np.ones(y.shape)))
    assert examine(rotated, [BLUR]).set_aside[inside < 0.98].mean() > 0.99


@pytest.mark.parametrize("sigma", [0.6, 1.0, 2.0])
@pytest.mark.parametrize("scene", ["stars", "dark sky", "sparse counts", "dark ground"])
def test_real_points_and_real_darkness_are_no_defects(scene, sigma):
    blur, shape = dz.psf.gaussian(sigma), (64, 64)
    truth = {
        "stars": stars(shape),
        "dark sky": stars(shape) - 100,
        "sparse counts": blocks(shape) / 200,
        "dark ground": 5 * (blocks(shape) - 20),
    }[scene]
    findings = examine(blurred(truth, blur.kernel()), [blur])
    assert not findings.defects
    assert findings.saturation is None


@pytest.mark.parametrize("kind", ["hot", "registered"])
def test_the_result_is_that_of_the_true_mask(kind, tmp_path):
    truth = 300 + 2 * blocks((64, 64))
    clean = blurred(truth, KERNEL, 3.0)
    y, words = spoil(clean, kind)
    with pytest.warns(dz.DeconvzooWarning, match=words) as caught:
        restored = dz.deconvolve(y, KERNEL, **QUICK)
    masked = quietly(dz.deconvolve, y, KERNEL, **QUICK, mask=y != clean)
    unscreened = quietly(dz.deconvolve, y, KERNEL, **QUICK, screen=False, check_psf=False)
    errors = [rms(one.mean, truth, y == clean) for one in (restored, masked, unscreened)]
    assert errors[0] < 1.02 * errors[1] < errors[2] / 1.5
    assert str(caught[0].message) == "; ".join(restored.warnings)
    assert not masked.set_aside.any()
    assert not unscreened.set_aside.any()
    restored.save(tmp_path / "run.nc")
    np.testing.assert_array_equal(dz.load(tmp_path / "run.nc").set_aside, y != clean)


def test_calls_that_keep_all_pixels_warn_of_them():
    y = spoil(blurred(blocks((64, 64)), KERNEL), "hot")[0]
    for function, more in (dz.compare, {"method": "laplace"}), (dz.deconvolve, {}):
        with pytest.warns(dz.DeconvzooWarning, match="1 pixel did not pass through the blur.*mask them"):
            result = function(y, KERNEL, **ONE_MODEL, **more)
        assert "did not pass" in " ".join(result.warnings)
        assert "did not pass" not in " ".join(
            quietly(function, y, KERNEL, screen=False, **ONE_MODEL, **more).warnings
        )


def test_each_channel_has_its_own_defects():
    y = np.stack([blurred(blocks((64, 64), seed), KERNEL, 2.0) for seed in range(2)], axis=-1)
    y[9, 11, 1] = 5000
    with pytest.warns(dz.DeconvzooWarning, match="channel 1: 1 pixel"):
        restored = dz.deconvolve(y, KERNEL, channel_axis=-1, **QUICK)
    assert np.argwhere(restored.set_aside).tolist() == [[9, 11, 1]]


def test_a_clipped_lamp_is_a_lower_bound_and_spreads_no_streaks():
    kernel = dz.psf.motion(9, 30).kernel()
    scene = 0.5 * photograph("camera", np.ones((1, 1)), size=64)[0]
    scene[30:33, 28:31] = 40
    y = blurred(scene, kernel, 0.003).clip(0, 1)
    with pytest.warns(dz.DeconvzooWarning, match="pixels are saturated at 1, taken as a lower bound"):
        restored = dz.deconvolve(y, kernel, **QUICK)
    as_gaps = quietly(dz.deconvolve, y, kernel, mask=y == 1, **QUICK)
    errors = [rms(image, scene, y < 1) for image in (restored.mean, y, as_gaps.mean)]
    assert errors[0] < min(0.6 * errors[1], errors[2])
    assert ndimage.convolve(restored.mean, kernel)[y == 1].min() > 0.9
    assert restored.mean[30:33, 28:31].min() > 0.99
    # A level that is given needs no warning, and no screening.
    stated = quietly(dz.deconvolve, y, kernel, saturation=1, screen=False, **QUICK)
    assert "saturated" not in " ".join(stated.warnings)
    np.testing.assert_allclose(stated.mean, restored.mean)
    with pytest.warns(dz.DeconvzooWarning, match="saturated at 1, which distorts"):
        dz.compare(y, kernel, method="laplace", **ONE_MODEL)
    with pytest.raises(ValueError, match="nearly all pixels are saturated"):
        dz.deconvolve(y, kernel, saturation=-1, **QUICK)


def test_models_with_a_variance_only_tell_of_defects():
    kernel, variance = (
        dz.psf.gaussian(1.5).kernel(),
        np.where(np.arange(40) < 20, 1.0, 9.0) * np.ones((40, 1)),
    )
    y = blurred(blocks((40, 40)), kernel, np.sqrt(variance))
    y[10, 10] = 400
    restored = quietly(dz.deconvolve, y, kernel, variance=variance, **ONE_MODEL)
    assert not restored.set_aside.any()
    assert "pixels_left_in" in [finding.code for finding in restored.findings]
    assert restored.noise.kind == "variance"
    adapted = quietly(dz.deconvolve, y, kernel, variance=variance, image_prior="stationary", **ONE_MODEL)
    assert adapted.set_aside[10, 10]
