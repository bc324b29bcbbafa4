"""Every image prior through the whole interface: results, files, batches, the command line and the report."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from problems import ONE_MODEL, blocks, blurred, rms, stars
from scipy import ndimage
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo import plots
from deconvzoo.cli import main
from deconvzoo.cli.arguments import IMAGE_PRIORS
from deconvzoo.restoring.priors.default import named_priors

pytestmark = pytest.mark.usefixtures("few_draws")

MODELS = """
import deconvzoo as dz

models = dz.zoo({"matern": dz.psd.matern(anisotropic=False)}, {"white": dz.psd.white()})
"""
KERNEL = dz.psf.disk(2).kernel()
PICTURE = blurred(blocks((28, 30)), KERNEL, 2.0)


def median(image, sigma):
    return ndimage.median_filter(image, 5 if image.ndim == 1 else 3)


PRIORS = named_priors() | {"denoiser": dz.priors.denoiser(median)}
TWO = {"stationary": "stationary", "total_variation": "total_variation"}


def restore(y=PICTURE, psf=KERNEL, **arguments):
    return quietly(dz.deconvolve, y, psf, **ONE_MODEL | arguments)


def case(name, shape):
    """A scene that suits the prior, and its data with a gap."""
    kernel = dz.psf.gaussian(1.0).kernel(len(shape))
    scenes = {
        "sparse": stars(shape, decades=(3, 4)),
        "log_normal": 100 * np.exp(np.sin(np.indices(shape).sum(axis=0) * 0.6)),
    }
    scenes |= {"points": scenes["sparse"], "envelope": scenes["log_normal"], "spikes": scenes["sparse"] - 100}
    scenes["square_root"] = ndimage.gaussian_filter(scenes["sparse"] - 80, 0.7)
    truth = scenes.get(name, blocks(shape))
    y = blurred(truth, kernel, 3.0)
    y[tuple(n // 2 for n in shape)] = np.nan
    return truth, y, kernel


@pytest.mark.parametrize("shape", [(150,), (11, 14, 16)], ids=str)
@pytest.mark.parametrize("name", list(PRIORS)[1:])
def test_each_prior_restores_signals_and_stacks_with_gaps(name, shape):
    truth, y, kernel = case(name, shape)
    restored, seen = restore(y, kernel, image_prior=PRIORS[name]), ~np.isnan(y)
    assert np.isfinite(restored.mean).all()
    assert rms(restored.mean, truth, seen) < 0.9 * rms(y, truth, seen)
    np.testing.assert_array_equal(np.isnan(restored.residual), ~seen)
    inside = tuple(slice(4, -4) for _ in shape)
    predicted = ndimage.convolve(restored.mean, kernel)
    # The mean puts a point on a pixel, and the residual leaves it between them.
    assert name == "points" or np.nanstd((y - predicted - restored.residual)[inside]) < 0.05


@pytest.mark.parametrize("name", PRIORS)
def test_each_prior_has_error_bars_and_is_saved_whole(name, tmp_path, monkeypatch):
    monkeypatch.undo()  # this one needs all the draws
    _, y, kernel = case(name, (70,))
    restored = restore(y, kernel, image_prior=PRIORS[name])
    restored.save(tmp_path / "run.nc")
    draws = restored.sample(40, seed=1)
    assert np.median(draws.std(axis=0) / restored.std) == pytest.approx(1, abs=0.12)
    assert name not in ("log_normal", "sparse") or min(draws.min(), restored.mean.min()) >= 0
    for copy in dz.load(tmp_path / "run.nc"), pickle.loads(pickle.dumps(restored)):
        assert repr(copy) == repr(restored)
        assert copy.noise == restored.noise
        np.testing.assert_array_equal(copy.mean, restored.mean)
        np.testing.assert_allclose(copy.residual, restored.residual, atol=1e-9)
        np.testing.assert_allclose(copy.sample(2, seed=3), restored.sample(2, seed=3), atol=1e-6)
    with xr.open_datatree(tmp_path / "run.nc", engine="h5netcdf") as tree:
        assert tree.attrs["format_version"] == (
            4 if name in ("envelope", "points", "square_root", "spikes") else 2
        )


def test_noise_that_varies_is_saved_too(tmp_path):
    restored = restore(blurred(5 * blocks((64, 64)), KERNEL), image_prior="patches")
    restored.save(tmp_path / "run.nc")
    assert restored.noise.gain > 0
    np.testing.assert_allclose(dz.load(tmp_path / "run.nc").sample(seed=0), restored.sample(seed=0))


def test_a_file_of_the_first_release_has_the_stationary_choice():
    restored = dz.load(Path(__file__).parents[1] / "data" / "restoration-v1.nc")
    assert set(restored.choice.index) == {"stationary"}
    assert [outcome.noise.std for outcome in restored.outcomes] == pytest.approx(np.ravel(restored.noise_std))


@pytest.mark.parametrize("name", list(PRIORS)[1:])
def test_units_do_not_matter(name):
    _, y, kernel = case(name, (120,))
    first, second = (
        restore(y * unit, kernel, image_prior=PRIORS[name]).mean / unit for unit in (1.0, 2.0**-80)
    )
    np.testing.assert_allclose(first, second, rtol=5e-3, atol=1e-5 * (name == "square_root"))  # it has zeros


def test_models_alone_give_the_stationary_result_and_auto_can_be_asked_for():
    restored = restore()
    assert list(restored.choice.index) == ["stationary"]
    np.testing.assert_array_equal(restored.mean, restored.posteriors[0].mean())
    assert set(restore(image_prior="auto").choice.index) | {"points"} == set(dz.priors.auto())
    assert set(IMAGE_PRIORS[1:]) == set(named_priors())


def test_a_denoiser_is_called_in_the_datas_units_and_a_log_normal_takes_the_users_psd():
    calls = []
    restore(
        1e3 * PICTURE,
        image_prior=dz.priors.denoiser(lambda x, sigma: calls.append((x.mean(), sigma)) or median(x, sigma)),
    )
    assert calls[-1][0] == pytest.approx(1e3 * PICTURE.mean(), rel=0.2)
    assert calls[0][1] > 1e3 * 2 > calls[-1][1] / 10
    field = (
        restore(image_prior=dz.priors.log_normal(lambda nu: 1 / (0.01 + nu[1] ** 2)))
        .outcomes[0]
        .blend.members[0]
        .solution.field
    )
    np.testing.assert_allclose(
        field.spectrum[1:] * (0.01 + field.grid.nu[1] ** 2), field.spectrum[1, 0] * 0.01
    )


def test_channels_of_different_scenes_each_get_their_choice():
    kernel = dz.psf.gaussian(1.5).kernel()
    y = np.stack(
        [blurred(scene, kernel, 3.0) for scene in (blocks((36, 36)), stars((36, 36), decades=(3, 4)))]
    )
    choice = restore(
        y, kernel, channel_axis=0, image_prior={"tv": "total_variation", "points": "sparse"}
    ).choice
    assert choice.loc[choice["weight"] > 0.5, "channels"].to_dict() == {"tv": "0", "points": "1"}


def test_an_unsuited_prior_is_warned_of():
    with pytest.warns(
        dz.DeconvzooWarning, match="'log_normal' does not suit the data: it needs a positive scene"
    ):
        dz.deconvolve(PICTURE[0] - 60, [1, 2, 1], image_prior="log_normal", **ONE_MODEL)
    smooth = blurred(100 + 30 * np.sin(np.arange(300) / 9), dz.psf.gaussian(4).kernel(1), 1.0)
    warnings = restore(smooth, dz.psf.gaussian(4), image_prior="sparse").warnings
    assert any("standard deviations from the stationary one" in message for message in warnings)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "tv", "no image prior named 'tv'.*total_variation"),
        (lambda: {}, "at least one entry"),
        (lambda: {"a": "auto"}, "no image prior named 'auto'"),
        (lambda: ["patches"], "a dict of them, not list"),
        (lambda: median, "wrap your own f"),
        (lambda: dz.priors.denoiser(3), "a function of"),
        (lambda: dz.priors.log_normal("matern"), "a function of nu"),
        (lambda: dz.priors.denoiser(lambda x, sigma: x[1:]), "returned shape"),
        (lambda: dz.priors.denoiser(lambda x, sigma: x * np.nan), "NaN"),
        (lambda: dz.priors.denoiser(lambda x, sigma: None), "denoiser's result must be an array"),
    ],
)
def test_bad_priors_are_refused_with_the_cause(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        restore(image_prior=make())


def test_one_bar_covers_the_whole_call(capsys):
    restore(image_prior=TWO, progress=True)
    shown = re.findall(r"([a-z_ ]+): +(\d+)%", capsys.readouterr().err)
    assert {"models", "scoring image priors", "total_variation"} <= {stage for stage, _ in shown}
    assert [int(share) for _, share in shown] == sorted(int(share) for _, share in shown)


def test_the_plot_shows_the_scores_and_names_stay_text():
    restored = restore(image_prior={r"$\bad^$": "stationary", "<b>": "total_variation"})
    with plots.offscreen():
        figure = restored.plot_choice()
    figure.draw_without_rendering()
    points = np.concatenate([bars.lines[0].get_xdata() for bars in figure.axes[0].containers])
    np.testing.assert_allclose(points.astype(float), restored.choice["score"])
    assert "&lt;b&gt;" in restored._repr_html_()


@pytest.fixture
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("zoo.py").write_text(MODELS)
    Path("in").mkdir()
    np.save("in/y.npy", PICTURE)


@pytest.mark.usefixtures("_folder")
def test_the_command_line_prints_the_scores_and_reports_them(capsys):
    command = (
        "restore in/y.npy --psf disk:2 --models zoo.py --image-prior stationary --image-prior total_variation"
    )
    expected = restore(psf=dz.psf.disk(2), image_prior=TWO)
    assert main([*command.split(), "-o", "x.npy", "-v", "--report", "x.html"]) == 0
    assert expected.formatted().to_string() in capsys.readouterr().out
    np.testing.assert_allclose(np.load("x.npy"), expected.mean, rtol=1e-6)
    assert "Image priors" in Path("x.html").read_text(encoding="utf-8")
    assert main([*command.split(), "-o", "z.npy", "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["channels"]
    assert [row["prior"] for row in found["choice"]] == list(expected.choice.index)
    assert (found["image_prior"], found["noise"]["model"]) == (expected.choice.index[0], "matern/white")


@pytest.mark.usefixtures("_folder")
def test_a_batch_is_redone_when_its_image_prior_changes():
    def run(image_prior):
        table = dz.restore_files("in", "disk:2", "out", models="zoo.py", workers=1, image_prior=image_prior)
        return table["status"].item(), table["image_prior"].item()

    assert run(None) == ("done", "stationary")
    assert [run(PRIORS["denoiser"]) for _ in range(2)] == [("done", "denoiser"), ("skipped", "denoiser")]
    with pytest.raises(TypeError, match="top level of a module"):
        run(dz.priors.denoiser(lambda x, sigma: x))
    with pytest.raises(ValueError, match="no image prior named"):
        run("tv")
    with pytest.raises(TypeError, match="for restoring"):
        dz.compare_files("in", "disk:2", image_prior="patches")


@pytest.mark.parametrize(
    ("y", "psf"),
    [([0.3, 0.9, 0.1, 0.5], [1, 2, 1]), (PICTURE[:2, :3], KERNEL), (PICTURE[:, :1], KERNEL[:, 3:4])],
)
def test_the_smallest_data_get_a_result(y, psf):
    restored = restore(y, psf, image_prior="auto")
    assert np.isfinite([restored.mean, restored.sample()[0]]).all()
