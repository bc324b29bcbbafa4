"""Exposures, finer pixels and a PSF that varies, from files and to them."""

import json
from pathlib import Path

import numpy as np
import pytest
from problems import blocks, blurred

import deconvzoo as dz
from deconvzoo.cli import main
from deconvzoo.imaging.files import Picture, Table, read_picture
from deconvzoo.imaging.files.vendors.acquisition import acquired

fits, wcs = pytest.importorskip("astropy.io.fits"), pytest.importorskip("astropy.wcs")

SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 150.0,
    "CRVAL2": 2.0,
    "CRPIX1": 9.0,
    "CRPIX2": 7.0,
}
HEADERS = {
    "steps": SKY | {"CDELT1": -1e-4, "CDELT2": 1e-4, "PC1_2": 0.3},
    "bent": SKY
    | {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CD1_1": -1e-4, "CD1_2": 2e-5, "CD2_2": 1e-4}
    | {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 3e-3, "B_1_1": -2e-3},
    "defaults": {"CTYPE1": "X", "CTYPE2": "Y"},
}
QUICK = ["--image-prior", "stationary", "--no-check-psf"]


@pytest.mark.parametrize("name", HEADERS)
def test_finer_pixels_keep_their_places_in_the_world(name, tmp_path):
    fits.writeto(tmp_path / "in.fits", np.ones((1, 10, 12)), fits.Header(HEADERS[name]))
    dz.write(tmp_path / "out.fits", np.ones((30, 36)), like=read_picture(tmp_path / "in.fits"))
    before, after = (wcs.WCS(fits.getheader(tmp_path / f"{n}.fits"), naxis=2) for n in ("in", "out"))
    places = np.array([[0, 0], [11, 2], [5, 9.0]])
    np.testing.assert_allclose(
        after.all_pix2world(3 * places + 1, 0), before.all_pix2world(places, 0), atol=1e-10
    )


@pytest.mark.parametrize("suffix", [".ome.tif", ".tif", ".ome.zarr"])
def test_finer_voxels_have_their_size(suffix, tmp_path):
    like = acquired(np.ones((2, 3, 6, 5), np.uint16), "CZYX", {"Z": 0.3, "Y": 0.1, "X": 0.1}, [], {})
    dz.write(tmp_path / f"in{suffix}", like.data, like=like)
    dz.write(tmp_path / f"out{suffix}", np.ones((2, 6, 12, 10)), like=read_picture(tmp_path / f"in{suffix}"))
    assert read_picture(tmp_path / f"out{suffix}").pixel_size == pytest.approx(
        {"Z": 0.15, "Y": 0.05, "X": 0.05}
    )


def test_a_finer_table_has_its_x(tmp_path):
    like = Picture(np.ones(8), table=Table(np.arange(8.0), "nm", ("counts",)))
    dz.write(tmp_path / "out.csv", np.arange(16.0) ** 2, like=like)
    np.testing.assert_allclose(
        read_picture(tmp_path / "out.csv", columns="auto").table.x, np.arange(16) / 2 - 0.25
    )


def test_files_are_restored_as_exposures_with_their_own_psfs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, sigma, row in ("a", 1.0, 0), ("b", 1.5, 3):
        kernel = dz.psf.gaussian(sigma).kernel()
        y = blurred(blocks((32, 24)), kernel, 5.0, row)[row : row + 24]
        fits.writeto(f"{name}.fits", y, fits.Header(HEADERS["steps"] | {"CRPIX2": 7.0 - row}))
        np.save(f"{name}_psf.npy", kernel)
    words = ["restore", "a.fits", "b.fits", "--exposures", "--psf", "{}_psf.npy", "--upsample", "2", *QUICK]
    Path("zoo.py").write_text("from problems import ONE_MODEL\nmodels = ONE_MODEL['models']")
    words += ["--models", "zoo.py"]
    assert main([*words, "-o", "out.fits", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["exposures"][1]["shift"] == pytest.approx([-3, 0], abs=0.2)
    assert (fits.getdata("out.fits").shape, fits.getval("out.fits", "CDELT2")) == ((48, 48), 5e-5)
    assert main([*words, "-o", "b.fits", "--force"]) != 0
    assert main([*words, "-o", "other.fits", "--scale", "2"]) != 0
    assert "one --scale for each" in capsys.readouterr().err


def test_psfs_with_places_make_one_that_varies(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", blurred(blocks((120,)), dz.psf.gaussian(2).kernel(1), 1.0))
    psfs = ["--psf", "gaussian:1.8", "--psf-at", "0", "--psf", "gaussian:2.2"]
    assert main(["restore", "y.npy", *psfs, "--psf-at", "119", "-o", "x.npy", *QUICK]) == 0
    assert "varying(" in capsys.readouterr().out
    assert main(["restore", "y.npy", *psfs, "-o", "z.npy"]) != 0
    assert "2 PSFs need as many places" in capsys.readouterr().err
