"""From an instrument's files to the PSFs and the outputs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from astropy.io import fits
from problems import blocks, blurred
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo.batch.inputs import read_inputs
from deconvzoo.batch.running import make_recipe
from deconvzoo.cli import main
from deconvzoo.imaging import files

STACK = np.random.default_rng(0).poisson(100, (2, 2, 6, 12, 14)).astype("u2")
VOXEL = (0.3, 0.1, 0.1)
QUICK = "--models zoo.py --no-check-psf"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("zoo.py").write_text("import deconvzoo as dz\nmodels = {'a': dz.paper_zoo()['lorentz/white']}")


def inputs(name, psf, **options):
    return read_inputs(Path(name), make_recipe("restore", psf, options))


def kernel_of(found, k=0):
    psf = found.psfs()[k]
    return psf.kernel() if isinstance(psf, dz.psf.Blur) else psf / psf.sum()


def save_stack(data=STACK, axes="TCZYX", mode="WideField", **light):
    channels = [{"EmissionWavelength": nm, "AcquisitionMode": mode} | light for nm in (460, 600)]
    ome = {"Channel": channels, "Objective": {"LensNA": 1.2, "Immersion": "Water"}}
    like = files.Picture(
        data, axes, pixel_size=dict(zip("ZYX", VOXEL, strict=True)), pixel_unit="µm", metadata={"ome": ome}
    )
    files.write("y.ome.tif", data, like=like, force=True)


def test_each_channel_gets_the_optics_of_its_file():
    save_stack()
    found = inputs("y.ome.tif", "widefield")
    for k, wavelength in enumerate([0.46, 0.6] * 2):
        np.testing.assert_allclose(
            kernel_of(found, k), dz.psf.widefield(1.2, wavelength, VOXEL, 1.333).kernel()
        )
    assert "channel 1: the PSF is widefield(na=1.2, wavelength=0.6" in found.notes[1]
    assert found.findings == []
    found = inputs("y.ome.tif", "confocal:excitation=405/0.561,pinhole=1,na=1..1.3,step=200nm")
    assert repr(found.psfs()[1]).startswith("confocal(na=learned, wavelength=0.6, excitation=0.561")
    assert "0.2 x 0.1 x 0.1" in found.notes[0]
    (finding,) = found.findings
    assert finding.message == "the file says that it is widefield, not confocal: pass --psf widefield"


@pytest.mark.parametrize(
    ("mode", "text", "blur"),
    [
        ("WideField", "widefield:vectorial=false", dz.psf.widefield(1.2, 0.6, VOXEL, 1.333, vectorial=False)),
        ("SPIM", "light_sheet:thickness=900nm", dz.psf.light_sheet(1.2, 0.6, VOXEL, 1.333, thickness=0.9)),
        (
            "SPIM",
            "light_sheet:sheet_na=0.2",
            dz.psf.light_sheet(1.2, 0.6, VOXEL, 1.333, sheet_na=0.2, excitation=0.8),
        ),
        ("MultiPhotonMicroscopy", "two_photon", dz.psf.two_photon(1.2, 0.8, VOXEL, 1.333)),
    ],
)
def test_each_microscope_takes_what_it_needs_from_the_file(mode, text, blur):
    save_stack(mode=mode, ExcitationWavelength=800)
    found = inputs("y.ome.tif", text)
    assert (repr(found.psfs()[1]), found.findings) == (repr(blur), [])
    np.testing.assert_allclose(kernel_of(found, 1), blur.kernel())
    (finding,) = inputs("y.ome.tif", "confocal:pinhole=1").findings
    assert finding.message.endswith(f"pass --psf {text.partition(':')[0]}")


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        ("light_sheet", "does not give thickness .* --psf light_sheet:thickness=3um"),
        ("light_sheet:sheet_na=0.1", "does not give excitation"),
        ("two_photon", "--psf two_photon:excitation=920nm"),
        ("two_photon:wavelength=920", "with each of na, excitation"),
        ("widefield:vectorial=2", "write, say, vectorial=false"),
        (
            "confocal",
            "does not give excitation, pinhole for channel 0: .* --psf confocal:excitation=488nm,pinhole=1",
        ),
        ("widefield:wavelength=400/500/600", "3 values of wavelength, but the image has 2 channels"),
        ("widefield:pinhole=1", "with each of na, wavelength"),
        ("widefield:na=1nm", "cannot read na=1nm"),
        ("widefield:pixel=100", "one unit"),
    ],
)
def test_missing_and_wrong_numbers_are_named(psf, cause):
    save_stack()
    with pytest.raises(ValueError, match=cause):
        inputs("y.ome.tif", psf)


def test_a_stack_goes_to_ome_zarr_and_on_in_a_batch(capsys):
    save_stack(STACK[0], "CZYX")
    Path("in").mkdir()
    assert main(f"restore y.ome.tif --psf widefield -o in/x.ome.zarr {QUICK}".split()) == 0
    for name in ("in/notes.pdf", "in/old.oib"):
        Path(name).write_text("x")
    assert main(f"restore in --psf none -o out/ --workers 1 {QUICK}".split()) == 0
    picture = files.read_picture("out/x_restored.ome.zarr")
    assert (picture.axes, picture.pixel_size["Z"]) == ("CZYX", 0.3)
    told = capsys.readouterr().err
    assert "passed over in/notes.pdf: not an image format" in told
    assert "passed over in/old.oib: convert it" in told
    with pytest.warns(dz.DeconvzooWarning) as caught:
        table = dz.restore_files("in", "none", "out", models="zoo.py", check_psf=False, workers=1)
    assert "passed over old.oib" in str(caught[0].message)
    assert (set(table["status"]), len(table.attrs["passed_over"])) == ({"skipped"}, 2)


def test_a_batch_takes_stage_positions():
    tifffile.imwrite(
        "y.ome.tif", STACK[0, :, :2], ome=False, photometric="minisblack", metadata={"axes": "TRYX"}
    )
    table = quietly(dz.restore_files, ["y.ome.tif"], "none", "out", models="zoo.py", workers=1)
    assert set(table["status"]) == {"done"}
    assert files.read_picture("out/y_restored.ome.tif", key=1).axes == "TYX"


def test_one_plane_of_psf_blurs_each_plane_of_a_stack():
    save_stack()
    np.save("k.npy", plane := dz.psf.gaussian(0.5).kernel())
    found = inputs("y.ome.tif", "k.npy")
    np.testing.assert_allclose(kernel_of(found, 3), plane[None])
    assert "within each plane" in found.notes[0]
    with pytest.raises(ValueError, match="the PSF has 2 dimensions"):
        dz.deconvolve(STACK[0], [plane, plane], channel_axis=0)


def test_an_unlabelled_stack_gets_a_note():
    tifffile.imwrite("y.tif", STACK[0, 0])
    assert "for a movie or channels, pass --channel-axis 0" in inputs("y.tif", "gaussian:1").notes[0]
    assert inputs("y.tif", "gaussian:1", channel_axis=None).notes == []


def test_a_psf_on_other_pixels_is_resampled():
    fine = dz.psf.gaussian(4).kernel()
    expected = dz.psf.kernel(fine, pixel_size=0.25).kernel()
    for name, data, size in ("y", STACK[0, 0, 0], 0.1), ("k", fine.astype("f4"), 0.025):
        tifffile.imwrite(
            f"{name}.tif", data, imagej=True, resolution=(1 / size,) * 2, metadata={"unit": "um"}
        )
        tifffile.imwrite(f"{name}_print.tif", data, resolution=(7.2 / size,) * 2)
        fits.writeto(
            f"{name}.fits", data, fits.Header({"CTYPE1": "RA---TAN", "CDELT1": -size, "CDELT2": size})
        )
    fits.writeto("over.fits", fine, fits.Header({"OVERSAMP": 4}))
    for image, psf in ("y.tif", "k.tif"), ("y.fits", "k.fits"), ("y.tif", "over.fits"):
        found = inputs(image, psf)
        np.testing.assert_allclose(kernel_of(found), expected, atol=1e-7)
        assert "0.25 x 0.25 of the image's, so it was resampled" in found.notes[0]
    for found in inputs("y_print.tif", "k_print.tif"), inputs("y.tif", "k.tif", psf_pixel_size=1):
        assert (kernel_of(found).shape, found.notes) == (fine.shape, [])
    fits.writeto("wrong.fits", fine, fits.Header({"PIXELSCL": 0.01}))
    with pytest.raises(files.FileError, match="one file states a wrong size"):
        inputs("y.fits", "wrong.fits")


def test_flags_for_beads_backgrounds_and_telescopes(capsys):
    true = dz.psf.moffat(3, 4).kernel()[20:-20, 20:-20]
    np.save("y.npy", blurred(blocks((32, 32)), true))
    np.save("beads.npy", np.random.default_rng(0).poisson(100 + 1e5 * np.tile(np.pad(true, 12), (2, 2))))
    np.save("k.npy", true + 7)
    assert main(f"compare y.npy --psf beads.npy --psf-points --method auto {QUICK}".split()) == 0
    assert "beads.npy: the PSF is the mean of 4 points" in capsys.readouterr().err
    np.testing.assert_allclose(
        kernel_of(inputs("y.npy", "k.npy", psf_background=7)), true / true.sum(), atol=1e-9
    )
    assert list(map(repr, inputs("y.npy", ["airy:2,0", "moffat:3,2..4"]).psfs()[0].values())) == [
        "airy(radius=2, obstruction=0)",
        "moffat(fwhm=3, beta=learned)",
    ]


def save_table(name, x, y):
    pd.DataFrame({"time": x, "counts": y}).to_csv(name, index=False)


def test_a_decay_starts_at_zero():
    t = np.arange(300)
    response = np.exp(-((t - 30) ** 2) / 8)
    save_table("irf.csv", t / 20, response)
    light = np.convolve(2e4 * np.exp(-t / 40), response / response.sum())[:300]
    save_table("y.csv", t / 20, np.random.default_rng(0).poisson(light))
    assert main(f"restore y.csv --psf irf.csv -o x.csv {QUICK} --image-prior total_variation".split()) == 0
    found = pd.read_csv("x.csv")
    np.testing.assert_array_equal(found["time"], t / 20)
    np.testing.assert_allclose(found["counts"][2:40], 2e4 * np.exp(-t[2:40] / 40), rtol=0.1)


@pytest.mark.parametrize(
    ("x", "of_psf", "expected"),
    [
        (np.arange(20.0), np.arange(-1.0, 4), {0: 1, 1: 4, 2: 2, 3: 1}),  # lags
        (np.arange(20.0), np.arange(500.0, 505), {-1: 1, 0: 4, 1: 2, 2: 1}),  # a lamp's line
        (-np.arange(20.0), np.arange(500.0, 505), {1: 1, 0: 4, -1: 2, -2: 1}),  # a falling axis
    ],
)
def test_the_origin_of_a_response_in_a_table(x, of_psf, expected):
    save_table("y.csv", x, np.arange(20) % 7)
    save_table("k.csv", of_psf, [0, 1, 4, 2, 1])
    kernel = kernel_of(inputs("y.csv", "k.csv"))
    lags = np.flatnonzero(kernel) - len(kernel) // 2
    assert dict(zip(lags.tolist(), (8 * kernel[kernel > 0]).tolist(), strict=True)) == expected
