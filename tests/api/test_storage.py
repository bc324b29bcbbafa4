"""Saved results come back whole, files of version 1 stay readable, and other files are refused."""

import json
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import deconvzoo as dz
from deconvzoo import storage
from deconvzoo.imaging import Grid, files
from deconvzoo.netcdf.blurs import pack_blur, unpack_blur

pytestmark = [
    pytest.mark.arviz,
    pytest.mark.filterwarnings("ignore::deconvzoo.imaging.warning.DeconvzooWarning"),
]

DATA = Path(__file__).parents[1] / "data"
COMPARISON, RESTORATION = DATA / "comparison-v1.nc", DATA / "restoration-v1.nc"
KERNEL = np.array([[0.0, 1, 0], [1, 4, 2], [0, 0, 0]])
MODEL = dz.paper_zoo()["lorentz/white"]


def simulated(seed=0):
    return dz.simulate(MODEL, (16, 13), KERNEL, gamma_x=1, gamma_e=20, seed=seed).observed


def reloaded(result, folder):
    result.save(folder / "result.nc")
    return dz.load(folder / "result.nc")


def assert_same_comparison(loaded, original):
    pd.testing.assert_frame_equal(loaded.table, original.table, check_exact=True)
    pd.testing.assert_series_equal(loaded.log_prior, original.log_prior, check_exact=True)
    assert (loaded.settings, loaded.warnings) == (original.settings, original.warnings)
    assert repr(loaded) == repr(original)
    for name, old in original.items():
        new = loaded[name]
        for field in (
            "parts",
            "flags",
            "log_evidence",
            "error",
            "probability",
            "reference",
            "parameters",
            "draws",
        ):
            np.testing.assert_equal(getattr(new, field), getattr(old, field))
        assert_allclose(new.psf.kernel(), old.psf.kernel(), rtol=1e-14)
        if old.running is not None:
            pd.testing.assert_series_equal(new.running, old.running, check_exact=True)
        if "screened" not in old.flags:
            pd.testing.assert_frame_equal(new.spectrum, old.spectrum, check_exact=True)
    np.testing.assert_equal(vars(loaded[loaded.best].predictive), vars(original[original.best].predictive))


def test_comparison_of_version_1():
    result = dz.load(COMPARISON)
    assert list(result) == ["lorentz/white", "<i>é</i>/white"]
    assert result.table["log_evidence"].tolist() == [-193.98343902378903, -228.78582997814135]
    assert result.table["ess"].tolist() == [45.766745902403535, 62.04334376652058]
    assert result.table["flags"].tolist() == ["ess", "r_hat, ess"]
    assert (result.settings["seed"], result.settings["shape"], result.settings["method"]) == (
        7,
        (16, 12),
        "chib",
    )
    assert result.warnings[0].startswith("lorentz/white: the chains are worth under 400")
    assert_allclose(result.psf.kernel(), KERNEL / 8)
    best = result[result.best]
    assert best.parameters["omega"] == 0.1298338157001762
    assert float(best.idata.posterior["omega"][1, 29]) == 0.14236963759776433
    assert (best.running.loc[60], best.reference) == (-193.98343902378903, -194.0247397143745)
    assert best.spectrum["noise"].iloc[0] == 0.05585337294618556
    assert (best.predictive.p_shape, best.predictive.peak_frequency) == (0.9537140439233477, (-0.125, 0.25))
    assert best.predictive.whitened[0, 0] == 0.39884611941574516


def test_restoration_of_version_1():
    result = dz.load(RESTORATION)
    assert result.mean[[0, 5, 47]].tolist() == [110.06671678325462, 85.62578468568609, 112.2964886866]
    assert result.observed[0] == 106.81401940951838
    assert np.flatnonzero(np.isnan(result.observed)).tolist() == [5]
    assert result.comparison.table["log_evidence"].tolist() == [-130.7544920131766]
    assert repr(result.psf) == "gaussian(sigma=1.2)"
    assert result.noise_std == 1.8306611744862815
    # These are computed from the stored posterior.
    assert_allclose(result.std[[0, 5, 24]], [5.63118927, 5.88917753, 5.1796556], rtol=0.02)
    assert result.residual[24] == pytest.approx(1.18002334, rel=0.01)
    assert_allclose(result.posteriors[0].mean(), result.mean, atol=0.05)


def test_any_name_and_parameter_survive(tmp_path):
    def shaped(nu):
        widths = numpyro.sample("a/b $", dist.LogUniform(0.05, 0.3).expand([2]))
        return 1 / (1 + (nu[0] / widths[0]) ** 2 + (nu[1] / widths[1]) ** 2)

    learned = dz.zoo({"x": shaped}, {"white": dz.psd.white()})["x/white"]
    models = {"": dz.paper_zoo()["white/white"], "/../<b>模型</b>\0\n": learned, "model": MODEL}
    result = dz.compare(simulated(), KERNEL, models=models, model_prior=[1, 2, 3], draws=20, seed=2**70)
    asked = result[""].predictive
    loaded = reloaded(result, tmp_path)
    assert_same_comparison(loaded, result)
    assert loaded[""].predictive.p_shape == asked.p_shape
    assert_same_comparison(reloaded(loaded, tmp_path), result)


def test_what_needs_the_model_says_so():
    with pytest.raises(ValueError, match="ask for it before saving"):
        dz.load(COMPARISON).check("<i>é</i>/white")


@pytest.mark.parametrize(
    "blur",
    [
        dz.psf.identity(),
        dz.psf.gaussian((1.0, 2.0)),
        dz.psf.motion(5, -30),
        dz.psf.sinc(1.5),
        dz.psf.disk(dist.Uniform(1, 5)).at({"blur_radius": np.array(2.2)}),
        dz.psf.transfer(Grid((8, 9)).transfer(KERNEL)).for_data((8, 9)),
        dz.psf.as_blur(KERNEL, (8, 9)),
    ],
    ids=repr,
)
def test_every_kind_of_blur(blur):
    loaded = unpack_blur(pack_blur(blur, (8, 9)))
    assert repr(loaded) == repr(blur)
    assert_allclose(loaded.kernel(), blur.kernel(), atol=1e-14)
    assert_allclose(loaded.on(Grid((8, 9))), blur.on(Grid((8, 9))), atol=1e-14)


def test_restoration_with_channels_and_a_gap(tmp_path):
    y = np.stack([simulated(0), 5 + 3 * simulated(1)], axis=1)
    y[3, 1, 4] = np.nan
    result = dz.deconvolve(y, KERNEL, models={"m": MODEL}, channel_axis=1, boundary="periodic")
    loaded = reloaded(result, tmp_path)
    assert "std" not in vars(result)
    for name in ("observed", "mean", "noise_std", "std", "residual"):
        assert_allclose(getattr(loaded, name), getattr(result, name), rtol=1e-10)
    assert_allclose(loaded.sample(2, seed=4), result.sample(2, seed=4), rtol=1e-10)
    assert repr(loaded) == repr(result)
    again = reloaded(loaded, tmp_path)
    assert_array_equal(vars(again)["std"], loaded.std)
    for new, old in zip(again.comparison, result.comparison, strict=True):
        assert_same_comparison(new, old)


def test_result_without_its_models_can_be_saved(tmp_path):
    result = dz.compare(simulated(), KERNEL, models={"m": MODEL}, method="laplace")
    loaded = reloaded(pickle.loads(pickle.dumps(result)), tmp_path)
    pd.testing.assert_frame_equal(loaded.table, result.table)


def test_xarray_reads_the_file(tmp_path):
    dz.load(COMPARISON).save(tmp_path / "run.nc")
    with xr.open_datatree(tmp_path / "run.nc", engine="h5netcdf") as tree:
        assert float(tree["log_evidence"].sel(model="<i>é</i>/white")) == -228.78582997814135
        assert tree["model_0/posterior/omega"].dims == ("chain", "draw")
        assert (tree.attrs["format_version"], tree.attrs["seed"]) == (1, 7)
        assert json.loads(tree.attrs["settings"])["draws"] == 30
        assert json.loads(tree.attrs["versions"])["numpy"] == np.__version__


def test_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    result, target = dz.load(COMPARISON), tmp_path / "run.nc"
    target.write_bytes(b"old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(files.TargetError, match="No space left"):
        result.save(target)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
    with pytest.raises(files.TargetError, match="does not exist"):
        result.save(tmp_path / "absent" / "run.nc")
    with pytest.raises(TypeError, match="not ndarray"):
        storage.save(np.ones(3), target)


@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: b"",
        lambda raw: raw[:5],
        lambda raw: raw[: len(raw) // 2],
        lambda raw: raw.replace(b"GCOL", b"\0\0\0\0"),
        lambda raw: raw.replace(b"0.12983", b"0.92983"),
        lambda raw: raw.replace(b"0.12983", b"0.92983")[:-24],
        lambda raw: raw.replace(np.float64(-228.78582997814135).tobytes(), bytes(8))[:-24],
    ],
    ids=["empty", "stub", "half", "heap", "text", "text without seal", "number without seal"],
)
def test_damaged_file(tmp_path, damage):
    (tmp_path / "run.nc").write_bytes(damage(COMPARISON.read_bytes()))
    with pytest.raises(files.DamagedFileError, match=r"run\.nc: is (empty|damaged)"):
        dz.load(tmp_path / "run.nc")


def test_newer_file(tmp_path):
    path = shutil.copyfile(COMPARISON, tmp_path / "run.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 5
    with pytest.raises(storage.NewerFileError, match=r"format version 5.*upgrade"):
        dz.load(path)


def test_foreign_and_missing_files(tmp_path):
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "pickled.nc").write_bytes(pickle.dumps({"table": 1}))
    for name in ("other.nc", "pickled.nc"):
        with pytest.raises(storage.ForeignFileError, match="not a result saved by deconvzoo"):
            dz.load(tmp_path / name)
    with pytest.raises(files.FileError, match="directory"):
        dz.load(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"absent\.nc: no such file"):
        dz.load(tmp_path / "absent.nc")
