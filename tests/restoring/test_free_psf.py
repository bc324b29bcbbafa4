"""Kernels that are learned from nothing, or from a PSF that is nearly right."""

import functools
import itertools

import numpy as np
import pytest
from problems import ONE_MODEL, blocks, blurred, rms
from scipy import ndimage, signal
from shortcuts import photograph, quietly
from skimage import data

import deconvzoo as dz
from deconvzoo.cli import main
from deconvzoo.imaging.psf.free import unsure
from deconvzoo.report.sections import comparison_sections
from deconvzoo.restoring.blind.learning import learned
from deconvzoo.restoring.blind.variants import Variants

QUICK = ONE_MODEL | {"image_prior": "stationary"}
SHAKE = np.zeros((9, 9))
SHAKE[4, 1:8], SHAKE[1:4, 7], SHAKE[5:8, 1] = np.linspace(1.5, 1, 7), 1.0, 1.3
SHAKE /= SHAKE.sum()
SCENE = blocks((72, 72))
STEPS = np.repeat(
    np.random.default_rng(0).uniform(20, 120, 200), np.random.default_rng(1).integers(4, 20, 200)
)
SHAKEN = blurred(SCENE, SHAKE, 0.5, mode="wrap")


def likeness(kernel, true):
    """Their correlation at the best shift."""
    return signal.correlate(kernel, true).max() / np.linalg.norm(kernel) / np.linalg.norm(true)


def codes(result):
    return [finding.code for finding in result.findings]


def learned_from(y, start=None):
    blurs, findings = learned(y, {"": dz.psf.free(start)})
    return blurs[""], [finding.code for finding in findings]


@functools.cache
def unshaken():
    return quietly(dz.deconvolve, SHAKEN, dz.psf.free(), boundary="periodic", **QUICK)


def test_a_shake_is_found_with_its_size():
    kernel = unshaken().psf.kernel()
    assert kernel.min() >= 0
    assert likeness(kernel, SHAKE) > 0.9
    assert max(kernel.shape) <= 13
    assert codes(unshaken()) == ["kernel_unsure"]  # the picture is small
    moved = [
        ndimage.shift(SCENE, np.subtract(by, 2) / 2, order=1, mode="grid-wrap") for by in np.ndindex(5, 5)
    ]
    assert min(rms(unshaken().mean, one) for one in moved) < 0.5 * rms(SHAKEN, SCENE)


def test_the_error_bars_and_draws_hold_the_kernels_errors_and_are_saved(tmp_path):
    restored = unshaken()
    known = dz.deconvolve(SHAKEN, restored.psf.kernel(), check_psf=False, boundary="periodic", **QUICK)
    assert restored.std.mean() > 1.02 * known.std.mean()
    assert restored.sample(8, seed=0).var(axis=0).mean() > known.sample(8, seed=0).var(axis=0).mean()
    del restored.std
    restored.save(tmp_path / "free.nc")
    loaded = dz.load(tmp_path / "free.nc")
    np.testing.assert_allclose(loaded.psf.kernel(), restored.psf.kernel())
    np.testing.assert_allclose(loaded.psf.errors, restored.psf.errors)
    np.testing.assert_allclose(loaded.std, restored.std, rtol=1e-4)


def test_a_kernels_error_moves_the_result_as_the_error_bars_say():
    y, narrow, wide = blurred(blocks((40, 40)), dz.psf.gaussian(1.5).kernel(), 0.5, mode="wrap"), 1.4, 1.5
    step = dz.psf.gaussian(wide).kernel() - dz.psf.gaussian(narrow).kernel()
    sure, doubtful = (
        dz.deconvolve(y, unsure(dz.psf.gaussian(wide), errors), boundary="periodic", **QUICK)
        for errors in ([], [step])
    )
    data = sure.outcomes[0].blend.problem.first
    image = data.grid.filter(data.linear, data.wiener.gain * data.grid.transfer(step))[:40, :40]
    added = np.sqrt(np.mean(doubtful.std**2 - sure.std**2))
    assert added == pytest.approx(rms(image * data.observation.scale, 0), rel=0.05)


def test_the_plot_and_the_report_show_the_kernel():
    with dz.plots.offscreen():
        (inset,) = unshaken().plot().axes[0].child_axes[1:]
    assert likeness(inset.images[0].get_array(), SHAKE) > 0.9
    with dz.plots.offscreen():
        sections = comparison_sections(unshaken().comparison)
        assert any("The kernel that was learned" in one for one in itertools.islice(sections, 6))


def test_auto_prefers_the_free_kernel_and_colours_share_it(monkeypatch):
    monkeypatch.setattr("deconvzoo.restoring.second_opinion.review", lambda *_: None)
    y = np.array([SHAKEN, blurred(0.5 * SCENE, SHAKE, 0.5, seed=2, mode="wrap")])
    blurs = {"none": dz.psf.identity(), "disk": dz.psf.disk(3)}
    blurs["disk"].handicap = 1e-9
    first, second = quietly(dz.deconvolve, y, blurs, channel_axis=0, **QUICK).psf
    np.testing.assert_array_equal(first.kernel(), second.kernel())
    assert likeness(first.kernel(), SHAKE) > 0.9


def test_a_gaussian_is_found_where_edges_show_it_and_not_in_a_smooth_field():
    bell, rng = dz.psf.gaussian(1.8).kernel(), np.random.default_rng(0)
    assert learned_from(blurred(SCENE[:48, :48], bell, 0.5))[0].parameters["sigma"] == pytest.approx(
        1.8, rel=0.1
    )
    assert learned_from(blurred(rng.normal(0, 100, (48, 48)), bell, 0.2))[1] == ["blur_unexplained"]


def test_a_sharp_picture_is_left_alone():
    y = photograph("astronaut", np.ones((1, 1)), 48, 40)[1]
    restored = quietly(dz.deconvolve, y, dz.psf.free(), **QUICK)
    assert "no_blur" in codes(restored)
    np.testing.assert_allclose(restored.mean, y, atol=1e-6)


@pytest.mark.parametrize(("slight", "code"), [(True, "kernel_passed_over"), (False, "blur_unexplained")])
def test_auto_says_what_it_did_not_undo(slight, code, monkeypatch):
    class Shown:
        is_slight, is_soft, is_plain = slight, not slight, False
        beats, gaussian = (lambda *_: slight), (lambda _: None)

    monkeypatch.setattr("deconvzoo.restoring.second_opinion.review", lambda *_: None)
    monkeypatch.setattr("deconvzoo.restoring.second_opinion.Shapes", lambda *_: Shown())
    none = dz.psf.identity()
    none.handicap = 1e-9
    assert code in codes(quietly(dz.deconvolve, SHAKEN, {"none": none}, **QUICK))


@pytest.mark.parametrize("given", [1.3, 1.8])
def test_a_wrong_size_is_mended_and_the_right_one_stays(given):
    y = photograph("camera", dz.psf.gaussian(1.8).kernel(), 64, 40)[1]
    found, told = learned_from(y, dz.psf.gaussian(given))
    assert found.parameters["sigma"] == pytest.approx(1.8, rel=0.08 if given != 1.8 else 0)
    assert len(found.errors) > 1
    assert not told


@pytest.mark.parametrize("radius", [3.15, 3.85])
def test_a_tenth_of_the_size_is_mended(radius):
    y = photograph("camera", dz.psf.disk(3.5).kernel(), 96, 40)[1]
    assert learned_from(y, dz.psf.disk(radius))[0].parameters["radius"] == pytest.approx(3.5, rel=0.04)


def test_a_faint_trail_is_a_blur_if_it_predicts_far_better_than_none(monkeypatch):
    kernel = 0.4 * SHAKE + 0.6 * np.pad(dz.psf.gaussian(0.55).kernel()[2:-2, 2:-2], 2)
    monkeypatch.setattr("deconvzoo.restoring.second_opinion.review", lambda *_: None)
    none = dz.psf.identity()
    none.handicap = 1e-9
    y = blurred(SCENE, kernel, 0.5, mode="wrap")
    found = quietly(dz.deconvolve, y, {"none": none}, boundary="periodic", **QUICK).psf.kernel()
    assert 1 < 1 / np.sum(found**2) < 10
    assert likeness(found, kernel) > 0.9


def test_an_elongated_psf_is_mended_from_a_round_one():
    true = dz.psf.gaussian((2.2, 1.3)).kernel()
    found = learned_from(blurred(blocks((56, 56)), true, 0.5), dz.psf.gaussian(1.7).kernel())[0]
    assert likeness(found.kernel(), true) > 0.99


def lens(astigmatism=0.0, coma=0.0):
    down, right = np.meshgrid(*[np.fft.fftfreq(128) * 4 / 0.61] * 2, indexing="ij")
    squared = down**2 + right**2
    waves = astigmatism * down**2 + coma * (3 * squared - 2) * right
    kernel = np.fft.fftshift(np.abs(np.fft.ifft2((squared <= 1) * np.exp(2j * np.pi * waves))) ** 2)
    return kernel[52:77, 52:77] / kernel[52:77, 52:77].sum()


@pytest.mark.parametrize(
    "true", [lens(), lens(astigmatism=0.6), lens(coma=0.3)], ids=["right", "line", "coma"]
)
def test_a_lens_gets_the_aberrations_that_it_has(true):
    found = learned_from(blurred(blocks((64, 64)), true, 0.3), lens())[0].kernel()
    assert 1 - likeness(found, true) <= (1 - likeness(lens(), true)) / 3 + 1e-9


def test_a_soft_texture_does_not_widen_a_psf_that_has_no_zeros():
    kernel = dz.psf.moffat(3.5, 3).kernel()
    scene = ndimage.convolve(data.immunohistochemistry().mean(-1), kernel)[192:320, 192:320]
    found = learned_from(np.random.default_rng(11).normal(scene), kernel)[0]
    np.testing.assert_allclose(found.kernel(), kernel)


def test_the_start_stays_where_the_data_say_nothing():
    faint = blurred(np.sin(np.arange(400) / 60), np.ones(1), 1.0)
    assert learned_from(faint, dz.psf.gaussian(3))[0].parameters == {"sigma": 3}


def test_a_start_that_is_far_off_or_no_blur_is_told_of():
    y = blurred(STEPS, np.ones(1), 0.5)
    assert learned_from(y, dz.psf.gaussian(6))[1] == ["kernel_unsure"]
    assert learned_from(y, dz.psf.identity())[1] == ["psf_not_mended"]
    with pytest.raises(ValueError, match="too small to learn"):
        dz.deconvolve(y[:20], dz.psf.free())
    with pytest.raises(ValueError, match="has priors"):
        dz.psf.free(dz.psf.auto()["disk"])


def test_compare_says_that_the_kernel_was_fitted_first():
    y = blurred(STEPS, dz.psf.gaussian(3).kernel(1), 0.5)
    with pytest.warns(dz.DeconvzooWarning, match="fitted to these data"):
        found = dz.compare(y, dz.psf.free(dz.psf.gaussian(4)), method="laplace", **ONE_MODEL)
    assert found.psf.parameters["sigma"] == pytest.approx(3, rel=0.15)


def test_a_microscope_varies_in_depth_or_else_in_spherical_aberration():
    optics = 1.2, 0.52, (0.3, 0.12, 0.12), 1.515
    plain = dz.psf.widefield(*optics, shape=(9, 9, 9))
    deep = dz.psf.widefield(*optics, shape=(9, 9, 9), sample_index=1.36, depth=2)
    assert Variants(deep, 3).at({"aberration": 0.3}).parameters["depth"] > 4
    one, other = (Variants(plain, 3).at({"aberration": a}).kernel() for a in (0.3, -0.3))
    np.testing.assert_allclose(one, dz.psf.widefield(*optics, shape=(9, 9, 9), spherical=0.09).kernel())
    np.testing.assert_allclose(one, other[::-1], atol=1e-9)
    assert one.max() < 0.9 * plain.kernel().max()


def test_the_command_line_mends_a_psf_and_saves_it(tmp_path):
    np.save(tmp_path / "y.npy", blurred(STEPS, dz.psf.gaussian(3).kernel(1), 0.5))
    command = [
        "restore",
        str(tmp_path / "y.npy"),
        "--image-prior",
        "stationary",
        "--boundary",
        "periodic",
        "-o",
    ]
    first, kernel = (str(tmp_path / name) for name in ("a.npy", "k.npy"))
    assert main([*command, first, "--psf", "gaussian:4", "--psf-mend", "--kernel", kernel]) == 0
    assert likeness(dz.read(kernel).ravel(), dz.psf.gaussian(3).kernel(1)) > 0.995
    assert main([*command, first, "--psf", "free", "--psf-mend"]) != 0


def test_a_widefield_stack_shows_its_spherical_aberration():
    optics, scene = (1.3, 0.52, (0.25, 0.1, 0.1), 1.515), np.zeros((14, 40, 40))
    scene[[5, 8, 7], [12, 26, 20], [14, 12, 28]] = 6e4
    kernel = dz.psf.widefield(*optics, spherical=0.12).whole(scene.shape).kernel()
    y = np.random.default_rng(0).poisson(20 + signal.fftconvolve(scene, kernel, "same").clip(0))
    restored = quietly(dz.deconvolve, y, dz.psf.free(dz.psf.widefield(*optics)), check_psf=False, **QUICK)
    assert restored.psf.parameters["spherical"] == pytest.approx(0.12, abs=0.03)
    assert restored.outcomes[0].blend.problem.first.kernel_errors
