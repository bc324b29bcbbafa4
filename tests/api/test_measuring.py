"""Points, regions and resolutions: of whole results, of tiles, after loading, and from the command line."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from problems import ONE_MODEL, blocks, blurred, star
from scipy import ndimage

import deconvzoo as dz
from deconvzoo.batch.catalogue import catalogue
from deconvzoo.cli import main
from deconvzoo.imaging.files import Picture

PLACES, FLUXES = np.array([(12.3, 10.5), (25.0, 28.8)]), np.array([9e4, 2e4])
PSF, NARROW = star(21, (10, 10), 3.0), star(11, (5, 5), 2.0)


def stars(fwhm=3.0, side=40, places=PLACES, fluxes=FLUXES):
    return 100 + sum(flux * star(side, at, fwhm) for at, flux in zip(places, fluxes, strict=True))


def counted(light):
    return np.random.default_rng(0).poisson(light).astype(float)


@pytest.fixture(scope="module")
def restored():
    y = counted(np.stack([stars(), stars().T], axis=-1))
    return dz.deconvolve(y, PSF, channel_axis=-1, image_prior="points", **ONE_MODEL)


def test_each_channel_has_its_points_and_keeps_its_psf(restored):
    assert restored.findings == []
    assert restored.points["channel"].tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(restored.points[["y", "x"]], np.vstack([PLACES, PLACES[:, ::-1]]), atol=0.05)


def test_at_a_resolution_each_point_is_at_its_own_place(restored):
    mean, std = restored.at_resolution(NARROW)
    true = stars(2.0)
    assert mean.shape == std.shape == restored.mean.shape
    assert np.abs(mean[..., 0] - true).max() < 0.02 * true.max()
    assert np.abs(ndimage.convolve(restored.mean[..., 0], NARROW) - true).max() > 0.1 * true.max()
    assert 0 < np.median(std) < np.median(restored.std)


def test_a_saved_result_measures_the_same(restored, tmp_path):
    restored.save(tmp_path / "stars.nc")
    loaded, bright = dz.load(tmp_path / "stars.nc"), ndimage.maximum_filter(restored.mean, (5, 5, 1)) > 3e4
    pd.testing.assert_frame_equal(loaded.points, restored.points)
    pd.testing.assert_frame_equal(loaded.measure(bright), restored.measure(bright))
    np.testing.assert_array_equal(loaded.extended, restored.extended)
    with pytest.importorskip("h5py").File(tmp_path / "stars.nc") as file:
        assert file.attrs["format_version"] == 4


def test_the_error_of_a_region_allows_for_the_covariance():
    """Under a blur, neighbours' errors cancel. The exact variance of a sum follows from the spectrum."""
    kernel, labels = (
        dz.psf.gaussian(1.5).kernel(),
        7 * np.arange(1, 37).reshape(6, 6).repeat(6, 0).repeat(6, 1),
    )
    y = blurred(blocks((36, 36)), kernel, 2.0, mode="wrap")
    result = dz.deconvolve(y, kernel, boundary="periodic", **ONE_MODEL)
    found, posterior = result.measure(labels), result.posteriors[0]
    assert found.index.tolist() == list(range(7, 253, 7))
    np.testing.assert_allclose(found["flux"], ndimage.sum_labels(result.mean, labels, found.index))
    box = (labels == 7) * 1.0
    exact = (
        np.sqrt(np.sum(box * posterior.grid.filter(box, posterior.leading.variance)))
        * posterior.observation.scale
    )
    assert found["error"].mean() == pytest.approx(exact, rel=0.1)
    assert exact < np.sqrt(np.sum(box * result.std**2)) / 1.25
    assert result.measure(labels < 0).empty
    assert list(result.points) == ["y", "x", "flux", "y_error", "x_error", "flux_error"]


@pytest.mark.parametrize(
    ("regions", "words"), [(np.ones((3, 3)), "has shape"), (0.5, "whole numbers"), (-1, "whole numbers")]
)
def test_regions_that_are_no_labels_are_refused(restored, regions, words):
    with pytest.raises(ValueError, match=words):
        restored.measure(regions if np.ndim(regions) else np.full(restored.mean.shape, regions))


def test_tiles_list_each_point_once_and_measure_it(tmp_path, monkeypatch):
    monkeypatch.setattr("deconvzoo.results.restoration._DRAWS", (12, 12))
    rng, line = np.random.default_rng(0), np.arange(3000)
    places, kernel = np.arange(100, 2950, 100) + rng.random(29), dz.psf.gaussian(2).kernel(1)
    light = 50 + np.sum(2e4 * np.exp(-((line - places[:, None]) ** 2) / 8) / np.sqrt(8 * np.pi), axis=0)
    y = counted(np.stack([light, light]))
    tiled = dz.deconvolve(y, kernel, time_axis=0, image_prior="points", memory="1MB", **ONE_MODEL)
    assert len(tiled.tiling.tiles) > 1
    points = tiled.points.sort_values(["frame", "x"])
    np.testing.assert_allclose(points["x"], np.tile(places, 2), atol=0.1)
    np.testing.assert_allclose(tiled.extended, 50, rtol=0.1)
    tiled.save(tmp_path / "tiled.nc")
    loaded = dz.load(tmp_path / "tiled.nc")
    pd.testing.assert_frame_equal(loaded.points, tiled.points)
    found = loaded.measure(ndimage.label(np.stack([light, 0 * light]) > 51)[0])
    sizes = np.bincount(ndimage.label(light > 51)[0])[1:]
    assert np.std((found["flux"] - 2e4 - 50 * sizes) / found["error"]) == pytest.approx(1, abs=0.5)


def test_the_command_line_writes_a_catalogue_on_the_sky(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    world = WCS(naxis=2)
    world.wcs.ctype, world.wcs.crval, world.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [150, 2], [-1e-4, 1e-4]
    fits.writeto("sky.fits", counted(stars()), world.to_header())
    np.save("psf.npy", PSF)
    command = ["restore", "sky.fits", "--psf", "psf.npy", "--image-prior", "points", "-o", "out.fits"]
    for mistake, words in (
        (["--points", "a.png"], ".csv or .fits"),
        (["--at-resolution", "auto"], "fixed numbers"),
    ):
        assert main(command + mistake) != 0
        assert words in capsys.readouterr().err
    assert (
        main([*command, "--points", "stars.fits", "--at-resolution", "gaussian:1", "--std", "std.fits"]) == 0
    )
    table = Table.read("stars.fits")
    true = np.transpose(world.all_pix2world(PLACES[:, 1], PLACES[:, 0], 0))
    np.testing.assert_allclose(np.column_stack([table["ra"], table["dec"]]), true, atol=5e-6, rtol=0)
    assert fits.getdata("out.fits").max() == pytest.approx(9e4 / 2 / np.pi, rel=0.25)
    assert "at the resolution gaussian:1" in "".join(fits.getheader("std.fits")["HISTORY"])


def test_a_batch_writes_each_files_points(tmp_path):
    np.save(tmp_path / "sky.npy", counted(stars()))
    dz.restore_files(
        [tmp_path / "sky.npy"], PSF, tmp_path / "out", also=["points"], image_prior="points", workers=1
    )
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out" / "sky_points.csv")["flux"], FLUXES, rtol=0.03)


def test_a_catalogue_has_the_files_own_axes_and_lengths():
    picture = Picture(np.zeros((3, 2, 8, 8)), "TCYX", pixel_size={"Y": 0.2, "X": 0.1}, pixel_unit="µm")
    table = catalogue(pd.DataFrame({"channel": [5], "y": [2.0], "x": [3.0], "flux": [1.0]}), picture)
    assert table.iloc[0].round(6).to_dict() == {
        "frame": 2,
        "channel": 1,
        "y": 2,
        "x": 3,
        "flux": 1,
        "y_um": 0.4,
        "x_um": 0.3,
    }
