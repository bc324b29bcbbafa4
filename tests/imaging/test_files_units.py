"""Pixel sizes in any spelling, and how a PSF's compare with the image's."""

import numpy as np
import ome_types
import pytest
import tifffile
from astropy.io import fits

from deconvzoo.batch.pixel_sizes import relative_size
from deconvzoo.imaging import files
from deconvzoo.imaging.files.units import spelled

PLANE = np.ones((4, 6), np.float32)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_spellings():
    for symbol, names in {
        "µm": ["um", " UM", "\u03bcm", "\\u00B5m", "&#181;m", "Âµm", "Microns", "micrometres"],
        "nm": ["NM", "nanometre", "Nanometers"],
        "Å": ["A", "\u212b", "Angstroms", "Ångström"],
        "in": ["inch", "inches"],
        "ms": ["msec", "milliseconds"],
        "s": ["sec", "Seconds"],
        "arcsec": ["arc-sec", "ARCSECONDS"],
        "pixel": ["Pixels", "px", "reference frame"],
        "Mm": ["Mm"],
    }.items():
        assert {spelled(name) for name in names} == {symbol}


def imagej(**metadata):
    metadata |= {"axes": "TZYX", "spacing": 300}
    tifffile.imwrite(
        "a.tif", np.tile(PLANE, (2, 2, 1, 1)), imagej=True, resolution=(10, 10), metadata=metadata
    )
    return files.read_picture("a.tif")


def test_units_are_written_as_ome_spells_them():
    picture = imagej(unit="Micrometres", zunit="nanometers", tunit="msec", finterval=5)
    assert (picture.pixel_size, picture.notes) == (pytest.approx({"X": 0.1, "Y": 0.1, "Z": 0.3}), ())
    files.write("b.ome.tif", picture.data, like=picture)
    pixels = ome_types.from_tiff("b.ome.tif").images[0].pixels
    assert (pixels.physical_size_x_unit.value, pixels.time_increment_unit.value) == ("µm", "ms")


def test_an_unknown_unit_gets_a_note():
    assert "along X, Y, Z is in 'cubit'" in imagej(unit="cubit").notes[0]
    picture = imagej(unit="um", zunit="cubit")
    assert (set(picture.pixel_size), len(picture.notes)) == ({"X", "Y"}, 1)


def in_fits(cards, data=PLANE):
    hdu = fits.PrimaryHDU(data)
    hdu.header.update(cards)
    hdu.writeto("a.fits", overwrite=True)
    return files.read_picture("a.fits")


def sky(step, unit=None, **cards):
    units = {"CUNIT1": unit, "CUNIT2": unit} if unit else {}
    return {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -step, "CDELT2": step} | units | cards


@pytest.mark.parametrize(
    "cards",
    [
        sky(0.04 / 3600),
        sky(0.04 / 3600, "Degrees"),
        sky(0.04, "arcseconds"),
        sky(40_000, "uas"),
        sky(40, "mas", CTYPE1="DEC--SIN", CTYPE2="RA---SIN", CROTA2=30),
        sky(0.04, "arcsec", CTYPE1="SOLAR-X", CTYPE2="SOLAR-Y"),
        sky(0.04, "arcsec", CUNIT2="mas", CDELT2=40, CDELT3=0, CUNIT3="furlongs"),
        sky(1, "arcsec", CD1_2=0.04, CD2_1=0.04),
        sky(1, "arcsec", PC1_1=0.024, PC1_2=-0.032, PC2_1=0.032, PC2_2=0.024),
        {"CTYPE1": "RA---TAN", "CUNIT1": "mas", "CDELT1": 40, "CDELT2": 40},
        {"PIXSCALE": (40, "[mas/pixel]")},
    ],
)
def test_two_stated_scales_outrank_oversampling(cards):
    psf, image = in_fits({"PIXELSCL": 0.02, "OVERSAMP": 4}), in_fits(cards)
    np.testing.assert_allclose(relative_size(psf, image, 2), 0.5)
    assert image.notes == ()


def test_oversampling_counts_if_the_image_has_no_scale():
    psf = in_fits({"PIXELSCL": 0.02, "OVERSAMP": 8, "DET_SAMP": 4})
    np.testing.assert_allclose(relative_size(psf, in_fits({"CTYPE1": "RA---TAN"}), 2), 0.25)
    assert "DET_SAMP counts only if" in psf.notes[0]


@pytest.mark.parametrize(
    ("cards", "note"),
    [
        (sky(1, "cubit"), "cannot be read (CUNIT1 = 'cubit' is no known unit)"),
        (sky(1, CDELT1="wide"), "CDELT1 is not a number"),
        (sky(0), "the step of axis 1 is 0"),
        (sky(1, CUNIT2="Hz", PC2_1=0.5), "axis 1 mixes units"),
        ({"CD1_1": 1e-5, "CD2_2": 1e-5}, "no CUNIT1"),
        ({"PIXELSCL": "unknown"}, "PIXELSCL is not a positive number"),
        ({"OVERSAMP": "yes"}, "OVERSAMP is not a positive number"),
        (sky(0.03, "arcsec", PIXELSCL=0.063), "the WCS's 0.03 is taken"),
    ],
)
def test_a_doubtful_scale_gets_a_note(cards, note):
    (found,) = in_fits(cards).notes
    assert note in found


def test_lengths_and_spectral_steps_in_fits_are_compared():
    psf = in_fits({"CDELT1": 50, "CDELT2": 50, "CUNIT1": "nm", "CUNIT2": "nm"})
    np.testing.assert_allclose(relative_size(psf, imagej(unit="micron"), 2), 0.5)
    line, spectrum = (in_fits({"CDELT1": n, "CUNIT1": u}, PLANE[0]) for n, u in ((500, "MHz"), (1, "GHz")))
    np.testing.assert_allclose(relative_size(line, spectrum, 1), 0.5)


@pytest.mark.parametrize(
    ("own", "theirs"), [("time (ps)", "t/ns"), ("x_nm", "Wavelength [µm]"), ("lag in ms", "Seconds")]
)
def test_the_units_of_tables_are_converted(own, theirs):
    psf, data = (
        files.Picture(PLANE[0], table=files.Table(step * np.arange(6), name, ("y",)))
        for step, name in ((50, own), (0.5, theirs))
    )
    np.testing.assert_allclose(relative_size(psf, data, 1), 0.1)
