"""FITS: scaling, extensions and headers."""

import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable

from deconvzoo.imaging import files

STORED = np.arange(-6, 6, dtype=np.int16).reshape(3, 4)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.fits"


def sky():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [187.6, 14.9], [-1e-3, 1e-3]
    return wcs


def rewritten(path, name="out.fits", **options):
    picture = files.read_picture(path)
    return files.write(path.with_name(name), picture.data + 0.5, like=picture, **options).path


@pytest.mark.parametrize(("scale", "zero", "blank"), [(0.25, 100, -6), (1, 32768, -6), (1, 0, 0)])
def test_scaling_and_blanks_are_applied_once(path, scale, zero, blank):
    hdu = fits.PrimaryHDU(STORED)
    hdu.header.update(BSCALE=scale, BZERO=zero, BLANK=blank)
    hdu.writeto(path, checksum=True)
    expected = np.where(np.equal(STORED, blank), np.nan, STORED * float(scale) + zero)
    np.testing.assert_array_equal(files.read(path), expected)
    data, header = fits.getdata(rewritten(path), header=True)
    np.testing.assert_array_equal(data, expected + 0.5)
    assert not {"BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM"} & set(header)


@pytest.mark.parametrize("dtype", ["i1", "u1", "u2", "u4", "u8", "i8"])
def test_integers_are_exact(path, dtype):
    data = np.array([[np.iinfo(dtype).min, 1, np.iinfo(dtype).max]], dtype)
    fits.writeto(path, data)
    assert files.read(path).tolist() == data.tolist()


@pytest.mark.parametrize("name", ["out.fits", "out.FITS.GZ"])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_header_and_wcs_of_an_extension_survive(path, name, kind):
    primary = fits.PrimaryHDU(
        header=fits.Header({"OBJECT": "M31", "BUNIT": "none", "NOTE": "long " * 40 + "."})
    )
    image = kind(STORED, sky().to_header(), name="SCI")
    image.header["BUNIT"] = "adu"
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0])])
    fits.HDUList([primary, table, image]).writeto(path)
    with fits.open(rewritten(path, name, history="from né.fits\nEND")) as hdus:
        hdus.verify("exception")
        header = hdus[0].header
        np.testing.assert_array_equal(hdus[0].data, STORED + 0.5)
    assert (header["OBJECT"], header["BUNIT"], header["NOTE"]) == ("M31", "adu", primary.header["NOTE"])
    assert list(header["HISTORY"]) == ["from n\\xe9.fits", "END"]
    np.testing.assert_allclose(WCS(header).all_pix2world([[1, 2]], 0), sky().all_pix2world([[1, 2]], 0))


def test_distortion_tables_survive(path):
    wcs = sky()
    wcs.cpdis1 = wcs.cpdis2 = DistortionLookupTable(np.full((2, 2), 3, "f4"), (1, 1), (1, 1), (1, 1))
    hdus = wcs.to_fits()
    hdus[0].data = STORED
    hdus.writeto(path)
    with fits.open(rewritten(path)) as hdus:
        np.testing.assert_allclose(WCS(hdus[0].header, hdus).pix2foc([[1, 2]], 0), [[4, 5]])


def test_axes_of_length_one_are_dropped_and_restored(path):
    fits.writeto(path, STORED[None, None])
    assert files.read(path).shape == (3, 4)
    assert fits.getdata(rewritten(path)).shape == (1, 1, 3, 4)


def test_a_key_picks_an_hdu(path):
    images = [fits.ImageHDU(STORED + n, name=name) for n, name in enumerate(["SCI", "ERR", "SCI"])]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path)
    with pytest.raises(files.AmbiguousFileError, match=r"1 SCI \(3 x 4\), 2 ERR \(3 x 4\), 3 SCI"):
        files.read(path)
    with pytest.raises(files.AmbiguousFileError, match=r"1 SCI \(3 x 4\), 3 SCI"):
        files.read(path, key="SCI")
    for key in ("err", 2, "2"):
        np.testing.assert_array_equal(files.read(path, key=key), STORED + 1)


def test_faulty_cards_do_not_stop_the_work(path):
    fits.writeto(path, STORED, fits.Header({"OBSERVER": "Rene", "GAIN": 1.5, "TAB": "a b", "FILTER": "r"}))
    content = path.read_bytes().replace(b"Rene", b"Ren\xe9").replace(b"1.5", b"1,5").replace(b"a b", b"a\tb")
    path.write_bytes(content)
    header = fits.getheader(rewritten(path))
    assert (header["OBSERVER"], header["FILTER"]) == ("Ren?", "r")


def test_a_file_without_an_image(path):
    fits.PrimaryHDU().writeto(path)
    with pytest.raises(files.FileError, match="holds no image"):
        files.read(path)


def test_missing_astropy_is_named(path, monkeypatch):
    fits.writeto(path, STORED)
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    for action in (files.read, files.check_target):
        with pytest.raises(files.MissingLibraryError, match=r"in\.fits: .*deconvzoo\[fits\]"):
            action(path)


def with_primary(path, primary, own):
    hdus = [fits.PrimaryHDU(header=fits.Header(primary)), fits.ImageHDU(STORED, fits.Header(own))]
    fits.HDUList(hdus).writeto(path, overwrite=True)
    picture = files.read_picture(path)
    return fits.Header.fromstring(picture.metadata["fits_header"]), picture.notes


def test_a_wcs_is_inherited_only_where_the_file_says_so(path):
    wcs = {"CTYPE1": "RA---TAN", "CD1_2": 1e-4, "CD2_1": 1e-4, "EQUINOX": 1950, "A_2_0": 0.1, "CRVAL1A": 2}
    primary = wcs | {"CTYPE2": "DEC--TAN", "OBJECT": "M31"}
    header, notes = with_primary(path, primary, {})
    assert set(primary) & set(header) == {"OBJECT"}
    assert "does not say INHERIT = T" in notes[0]
    assert set(primary) <= set(with_primary(path, primary, {"INHERIT": True})[0])
    assert not set(primary) & set(with_primary(path, primary, {"INHERIT": False})[0])
    header, _ = with_primary(path, primary, {"INHERIT": True, "CDELT1": 1e-3, "CDELT2": 1e-3})
    assert set(primary) - set(header) == {"CD1_2", "CD2_1"}
