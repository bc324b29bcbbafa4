"""A PSF that does not fit is named, and the advice works when it is followed."""

import io

import numpy as np
import pytest
from PIL import Image
from problems import ONE_MODEL, blocks, blurred, measurement, rms, stars
from scipy import ndimage, signal
from shortcuts import photograph, quietly
from skimage import data

import deconvzoo as dz
from deconvzoo.imaging import observe
from deconvzoo.imaging.psf.blur import checked_blur
from deconvzoo.restoring.blind.variants import spreads
from deconvzoo.restoring.psf_check.check import Misfit, psf_misfit
from deconvzoo.restoring.psf_check.narrow import too_wide
from deconvzoo.restoring.psf_check.overshoot import is_sharpened

QUICK = ONE_MODEL | {"image_prior": "stationary"}
BELL = dz.psf.gaussian(1.5).kernel()
SHAKE = np.zeros((11, 11))
SHAKE[5, 2:9], SHAKE[2:5, 8], SHAKE[6:8, 2] = np.linspace(3, 0.7, 7), 0.6, 2.5
SHAKE /= SHAKE.sum()


def misfit(y, psf):
    return psf_misfit(y, checked_blur(psf, y.shape))


@pytest.mark.parametrize(
    ("true", "given", "words"),
    [
        (dz.psf.gaussian(1.2), dz.psf.gaussian(2), "of its size"),
        (dz.psf.motion(11, 20), dz.psf.motion(11, 60).kernel(), "turned anticlockwise by -"),
        (dz.psf.kernel(SHAKE), np.flip(SHAKE), "made for correlation"),
    ],
    ids=["wide", "turned", "reversed"],
)
def test_the_version_that_the_data_show_is_named(true, given, words):
    y = photograph("camera", true.kernel(), 80, 40)[1]
    assert misfit(y, true) is None
    found = misfit(y, given)
    assert words in found.words
    assert found.is_sure
    grid = observe(y, [true], "open", True).grid
    distances = [np.abs(checked_blur(b, y.shape).on(grid) - true.on(grid)) for b in (found.better, given)]
    assert distances[0].mean() < 0.4 * distances[1].mean()


def test_the_better_psf_is_used_unless_the_user_insists():
    truth, y, _ = photograph("camera", dz.psf.disk(3).kernel(), 64, 40)
    with pytest.warns(dz.DeconvzooWarning, match="the PSF does not fit.*check_psf=False"):
        restored = dz.deconvolve(y, dz.psf.disk(4), **QUICK)
    trusted = quietly(dz.deconvolve, y, dz.psf.disk(4), check_psf=False, **QUICK)
    assert restored.psf.parameters["radius"] == pytest.approx(3, abs=0.1)
    assert rms(restored.mean, truth) < 0.8 * rms(y, truth) < rms(trusted.mean, truth)


def test_with_no_better_psf_the_restoration_holds_back(monkeypatch):
    monkeypatch.setattr(
        "deconvzoo.restoring.selection.psf_misfit", lambda *_: Misfit("it does not fit", None)
    )
    truth, y, _ = photograph("camera", dz.psf.disk(3).kernel(), 96, snr_db=40)
    with pytest.warns(dz.DeconvzooWarning, match="it does not fit. Only what is safe"):
        restored = dz.deconvolve(y, dz.psf.disk(3.6), image_prior="auto", **ONE_MODEL)
    trusted = quietly(dz.deconvolve, y, dz.psf.disk(3.6), check_psf=False, **QUICK)
    assert list(restored.choice.index) == ["stationary"]
    assert rms(restored.mean, truth) < min(rms(y, truth), rms(trusted.mean, truth))
    with pytest.warns(dz.DeconvzooWarning, match="Held-out data confirm no blur"):
        np.testing.assert_allclose(dz.deconvolve(y, dz.psf.motion(25, 0), **QUICK).mean, y, atol=1e-5)


def test_compare_only_warns(monkeypatch):
    monkeypatch.setattr(
        "deconvzoo.restoring.selection.psf_misfit", lambda *_: Misfit("it is off", dz.psf.disk(3))
    )
    with pytest.warns(dz.DeconvzooWarning, match="it is off"):
        found = dz.compare(
            blurred(blocks((24, 24)), BELL, 1.0), dz.psf.disk(4), method="laplace", **ONE_MODEL
        )
    assert found.psf.parameters["radius"] == 4


@pytest.mark.parametrize("kind", ["variance", "poisson"])
def test_holding_back_keeps_the_noise_that_was_stated(kind, monkeypatch):
    monkeypatch.setattr(
        "deconvzoo.restoring.selection.psf_misfit", lambda *_: Misfit("it does not fit", None)
    )
    monkeypatch.setattr("deconvzoo.restoring.second_opinion.confirmed", lambda *_: True)
    truth = blocks((64, 64)) * np.where(np.arange(64) < 32, 1, 16)
    stated = (
        {"noise": "poisson"}
        if kind == "poisson"
        else {"variance": ndimage.convolve(truth, BELL, mode="wrap")}
    )
    y = blurred(truth, BELL, mode="wrap")
    if kind == "variance":  # a pixel that is far off, and is known to be
        stated["variance"][30, 16], y[30, 16] = 4e6, 2000
    restored = quietly(dz.deconvolve, y, BELL, screen=False, boundary="periodic", **stated, **QUICK)
    assert abs(restored.mean[30, 16] - truth[30, 16]) < 60
    assert "psf_doubted" in [finding.code for finding in restored.findings]
    assert restored.noise.kind == kind
    std = quietly(getattr, restored, "std")
    assert np.median(std[:, 40:]) > (1.3 if kind == "poisson" else 1.0) * np.median(std[:, :24])
    assert rms(restored.mean, truth) < 1.3 * rms(y, truth)


def test_a_psf_of_another_kind_is_not_replaced_by_an_unrelated_one():
    found = misfit(blurred(blocks((80, 80)), SHAKE, 0.5), dz.psf.disk(5))
    assert "no version of it fits" in found.finding().message
    assert found.better is None


def test_weak_evidence_only_warns(monkeypatch):
    monkeypatch.setattr("deconvzoo.restoring.psf_check.check.FIRM", np.inf)
    y = photograph("camera", dz.psf.disk(3).kernel(), 48, 40)[1]
    with pytest.warns(dz.DeconvzooWarning, match=r"the PSF may not fit.*psf\.free\(psf\) uses that"):
        restored = dz.deconvolve(y, dz.psf.disk(4), **QUICK)
    assert restored.psf.parameters == {"radius": 4}


def test_the_spectrum_alone_gives_a_warning_on_a_smooth_scene():
    galaxy = 3e3 * np.exp(-np.hypot(*np.indices((48, 48)) - 23.7) / 5)
    galaxy *= np.exp(ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 1, (48, 48)), 1.0))
    y = blurred(galaxy, BELL, 1.0)
    assert misfit(y, BELL) is None
    found = misfit(y, dz.psf.gaussian(1.95))
    assert not found.is_sure
    assert 1.4 < spreads(found.better.kernel()).mean() < 1.75


def test_stars_that_are_narrower_than_the_psf_give_it_away():
    y = blurred(stars((64, 64), decades=(3.7, 4.3)), dz.psf.gaussian(2).kernel())
    assert too_wide(measurement(y, dz.psf.gaussian(2), 1.0, "open", variance=y), dz.psf.gaussian(2)) is None
    with pytest.warns(dz.DeconvzooWarning, match="narrower than it is"):
        restored = dz.deconvolve(y, dz.psf.gaussian(2.2), **QUICK)
    assert 1.6 < spreads(restored.psf.kernel())[0] < 2.05
    slightly = dz.psf.gaussian(2.1)
    better = too_wide(measurement(y, slightly, 1.0, "open", variance=y), slightly).better
    assert 1.9 < better.parameters["sigma"] < 2.05


def test_a_picture_that_was_sharpened_is_noticed():
    raw = blurred(blocks((64, 64)), BELL, 0.5)
    assert misfit(raw, BELL) is None
    with pytest.warns(dz.DeconvzooWarning, match="sharpened already"):
        restored = dz.deconvolve(2.5 * raw - 1.5 * ndimage.gaussian_filter(raw, 1.5), BELL, **QUICK)
    assert "sharpened" in [finding.code for finding in restored.findings]


def test_random_fields_have_no_edges_to_overshoot():
    blur, rng = dz.psf.gaussian(1.0), np.random.default_rng(0)
    frame = dz.Frame((64, 64), blur)
    x = np.exp(frame.log_psd(dz.psd.laplace()) / 2) * rng.standard_normal((24, 64, 64)) / np.sqrt(6)
    ys = np.array([frame.pixels(frame.blur(one)) for one in x]) + rng.normal(0, 0.1, x.shape)
    assert not any(is_sharpened(y[:32, :32], blur) for y in ys)


def test_the_smooth_noise_of_an_enlarged_picture_is_not_taken_for_detail():
    small = photograph("camera", dz.psf.gaussian(2).kernel(), 80, 200)[1][::2, ::2]
    y = ndimage.zoom(np.random.default_rng(0).normal(small, 0.008), 2, mode="reflect", grid_mode=True)
    assert misfit(y, dz.psf.gaussian(2)) is None


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        (np.roll(np.pad(BELL, 4), (4, -3), (0, 1)), r"off its centre, size // 2, by \(4, -3\)"),
        (np.pad(BELL, (0, 20)), r"by \(-10, -10\)"),
        (np.fft.ifftshift(BELL), "fftshift"),
        (np.ones((4, 6)), r"even size.*origin=\(1, 2\)"),
        (BELL + 0.002, "sits on a background"),
    ],
    ids=["bead", "padded", "corner", "even", "background"],
)
def test_a_misplaced_kernel_gives_a_warning_that_is_kept(kernel, words):
    y = blurred(blocks((40, 40)), BELL, 2.0)
    with pytest.warns(dz.DeconvzooWarning, match=words) as caught:
        restored = dz.deconvolve(y, kernel, **ONE_MODEL)
    assert "; ".join(str(one.message) for one in caught) == "; ".join(restored.warnings)


def test_the_origin_can_be_stated():
    bead, point = np.roll(np.pad(BELL, 4), (4, -3), (0, 1)), np.pad([[1.0]], 20)
    for origin in "peak", "centroid":
        spread = ndimage.convolve(point, dz.psf.kernel(bead, origin).kernel(), mode="constant")
        assert ndimage.center_of_mass(spread) == pytest.approx((20, 20), abs=1e-6)
    box = np.ones((4, 6)) / 24
    np.testing.assert_allclose(
        ndimage.convolve(point, dz.psf.kernel(box, (1, 2)).kernel()), signal.convolve2d(point, box, "same")
    )
    assert dz.psf.kernel(bead).doubts() == checked_blur(SHAKE, (40, 40)).doubts() == []
    for origin in "top", (9, 9), -1:
        with pytest.raises(ValueError, match="origin"):
            dz.psf.kernel(box, origin)


@pytest.mark.parametrize("taps", [20, 60])
def test_the_advice_on_a_causal_response_works(taps):
    truth, response = blocks((300,)) - 20, np.exp(-np.arange(taps) / 6)
    y = np.random.default_rng(0).normal(np.convolve(truth, response / response.sum())[:300], 0.5)
    with pytest.warns(dz.DeconvzooWarning, match="origin=0"):
        dz.deconvolve(y, response, **ONE_MODEL)
    restored = quietly(dz.deconvolve, y, dz.psf.kernel(response, origin=0), **ONE_MODEL)
    assert rms(restored.mean, truth, slice(20, None)) < 0.4 * rms(y, truth, slice(20, None))


def test_a_complex_psf_is_sent_to_transfer():
    with pytest.raises(TypeError, match=r"psf\.transfer\(array\)"):
        dz.deconvolve(blocks((16, 16)), np.fft.fft2(BELL, (16, 16)))


def test_the_blocks_of_a_jpeg_do_not_discredit_a_blur_whose_zeros_show():
    file, blur = io.BytesIO(), dz.psf.disk(6)
    y = signal.fftconvolve(data.camera().astype(float), blur.kernel(), "valid")
    Image.fromarray(np.random.default_rng(0).normal(y, 1).astype(np.uint8)).save(file, "jpeg", quality=60)
    y = np.asarray(Image.open(file), float)
    assert misfit(y, blur) is None
