"""PSFs that users bring: files of PSFEx, band-pass kernels, and kernels on a pedestal."""

import numpy as np
import pytest
from astropy.io import fits
from problems import star

import deconvzoo as dz
from deconvzoo import psf
from deconvzoo.batch.inputs import read_inputs
from deconvzoo.batch.running import make_recipe
from deconvzoo.imaging.files import FileError

MODELS = dz.zoo({"white": dz.psd.white()}, {"white": dz.psd.white()})


def codes(blur):
    return [finding.code for finding in blur.findings()]


def parts(y, x):
    """Four shapes, which no exchange of the axes or of their signs leaves as they are."""
    bell = np.exp(-(y**2) / 6 - x**2 / 9)
    return bell, 0.1 * x * bell, 0.05 * y**2 * bell, 0.05 * x * y * bell


def psfex_table(step=0.6, shape=(41, 45), **cards):
    """A model of degree 2, whose images go with 1, x, x^2, y, xy and y^2."""
    a, b, c, d = parts(*(step * (np.indices(shape) - np.reshape(shape, (2, 1, 1)) // 2)))
    images = np.array([[a, b, d, c, -d, b]])
    column = fits.Column("PSF_MASK", f"{images.size}E", dim=f"({shape[1]},{shape[0]},6)", array=images)
    header = {"POLNAXIS": 2, "POLNGRP": 1, "POLDEG1": 2, "PSF_SAMP": step, "PSFNAXIS": 3, "PSFAXIS3": 6}
    for k, (name, zero, span) in enumerate([("X_IMAGE", 21, 40), ("YWIN_IMAGE", 15.5, 30)], 1):
        header |= {f"POLGRP{k}": 1, f"POLNAME{k}": name, f"POLZERO{k}": zero, f"POLSCAL{k}": span}
        header[f"PSFAXIS{k}"] = shape[-k]
    table = fits.BinTableHDU.from_columns([column], name="PSF_DATA")
    table.header.update(header | cards)
    return table


def written(path, *tables):
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(path, overwrite=True)
    return path


@pytest.mark.parametrize("step", [0.6, 1.0, 1.2])
def test_a_psfex_model_is_its_polynomial_at_the_images_pixels(tmp_path, step):
    blur = psf.from_psfex(written(tmp_path / "a.psf", psfex_table(step)))
    for row, column in (0, 0), (29, 3), (11, 39):
        kernel, x, y = blur.kernel_at((row, column)), (column + 1 - 21) / 40, (row + 1 - 15.5) / 30
        a, b, c, d = parts(*(np.indices(kernel.shape) - np.reshape(kernel.shape, (2, 1, 1)) // 2))
        true = a + x * b + x**2 * d + y * c - x * y * d + y**2 * b
        np.testing.assert_allclose(kernel, true / true.sum(), atol=1.5e-3 * kernel.max())


def test_psfex_files_that_cannot_be_used_say_why(tmp_path):
    path = tmp_path / "a.psf"
    faults = {
        "depends on X_IMAGE, MAG_AUTO": {"POLNAME2": "MAG_AUTO"},
        "calls for 3 images": {"POLDEG1": 1},
        "PSF_SAMP must be a positive number": {"PSF_SAMP": 0.0},
        "POLZERO1 must be a number": {"POLZERO1": "none"},
        "no usable PSF": {"ACCEPTED": 0},
    }
    for words, cards in faults.items():
        with pytest.raises(FileError, match=words):
            psf.from_psfex(written(path, psfex_table(**cards)))
    with pytest.raises(FileError, match="no table with a column PSF_MASK"):
        psf.from_psfex(written(path, fits.ImageHDU(np.ones((5, 5)))))
    written(path, psfex_table(), psfex_table(1.0))
    for extension in None, 3:
        with pytest.raises(FileError, match="extensions 1 to 2, one for each detector: pass extension=1"):
            psf.from_psfex(path, extension)
    assert psf.from_psfex(path, 2).kernel().shape == (41, 45)
    for content, words in (path.read_bytes()[:9000], "damaged"), (b"text", "not a FITS file"):
        path.write_bytes(content)
        with pytest.raises(FileError, match=words):
            psf.from_psfex(path)


def ricker(half, frequency=0.1):
    phase = (np.pi * frequency * np.arange(-half, half + 1)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def coverage(share=0.6, side=32):
    """The frequencies that an array of antennas sees, weighted for a beam with a peak of 1."""
    seen = np.random.default_rng(0).random((side, side)) < share
    seen &= np.hypot(*np.ix_(*[np.fft.fftfreq(side)] * 2)) < 0.3
    seen &= np.roll(seen[::-1, ::-1], 1, (0, 1))
    seen[0, 0] = False
    return seen / seen.mean()


def beam(share=0.6):
    return np.fft.fftshift(np.fft.ifft2(coverage(share)).real)


def test_only_band_pass_kernels_keep_their_units():
    for kernel in ricker(8), ricker(20), 7 * beam()[4:29, 4:29]:
        for blur in psf.as_blur(kernel, (40,) * kernel.ndim), psf.kernel(kernel):
            np.testing.assert_array_equal(blur.kernel(), kernel)
            assert not codes(blur)
    sinc, noise = np.sinc(np.arange(-20, 21) / 2.5), np.random.default_rng(0).normal(0, 0.04, (41, 41))
    doubled = star(41, (17, 15), 2) + star(41, (23, 25), 2)
    for kernel in sinc, np.outer(sinc, sinc), doubled / doubled.max() + noise:
        assert psf.kernel(kernel).kernel().sum() == pytest.approx(1)
    np.testing.assert_allclose(psf.kernel(ricker(48, 0.025), pixel_size=0.25).kernel(), ricker(12), atol=1e-6)
    with pytest.raises(ValueError, match="sums to zero"):
        psf.kernel(ricker(20), normalize=True)
    assert psf.kernel([[1.0, -1.0]], normalize=False).kernel().tolist() == [[1, -1]]


def test_a_beam_whose_gaps_do_not_show_is_asked_about():
    cut = beam(1.0)[9:24, 9:24]
    assert codes(psf.kernel(cut)) == ["psf_units"]
    for normalize, total in (True, 1), (False, cut.sum()):
        blur = psf.kernel(cut, normalize=normalize)
        assert (codes(blur), blur.kernel().sum()) == ([], pytest.approx(total))


def test_a_band_pass_transfer_function_is_called_centred_only_if_it_is():
    transfer = np.fft.fft(np.fft.ifftshift(ricker(50)))
    assert not codes(psf.transfer(transfer))
    assert codes(psf.transfer(np.fft.fftshift(transfer))) == ["transfer_centred"]


def test_reflectors_of_both_signs_come_back_in_the_wavelets_units(tmp_path):
    rng, truth, wavelet = np.random.default_rng(0), np.zeros(200), 50 * ricker(10)
    truth[[3, 40, 75, 110, 160]] = 0.2, -0.3, 0.1, 0.25, -0.15
    restored = dz.deconvolve(
        np.convolve(truth, wavelet, "same") + rng.normal(8, 0.1, 200),
        wavelet,
        models=MODELS,
        image_prior="auto",
    )
    assert (restored.choice.weight["spikes"], restored.warnings) == (1, [])
    np.testing.assert_allclose(restored.mean, truth, atol=0.02)
    assert np.mean(np.abs(restored.mean - truth) < 2 * restored.std) > 0.93
    restored.save(tmp_path / "saved.nc")
    loaded = dz.load(tmp_path / "saved.nc")
    np.testing.assert_array_equal(loaded.psf.kernel(), wavelet)
    np.testing.assert_array_equal(loaded.sample(2), restored.sample(2))


def test_a_filter_makes_no_level_out_of_a_wavelets_tiny_sum():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 0.1, 200)
    data = np.convolve(truth, ricker(10), "same") + rng.normal(0.05, 0.005, 200)
    assert np.mean((dz.deconvolve(data, ricker(10), models=MODELS).mean - truth) ** 2) < 0.7 * truth.var()


def test_a_dirty_image_loses_its_sidelobes_and_its_noise_is_told():
    sky, seen = np.zeros((32, 32)), coverage()
    sky[[8, 20, 14], [10, 22, 25]] = 1, -0.5, 0.2
    noise = np.fft.ifft2(np.fft.fft2(np.random.default_rng(1).normal(size=sky.shape)) * seen).real
    dirty = np.fft.ifft2(np.fft.fft2(sky) * seen).real + 0.005 * noise / noise.std()
    with pytest.warns(dz.DeconvzooWarning):
        restored = dz.deconvolve(
            dirty, psf.transfer(seen), models=MODELS, boundary="periodic", image_prior="spikes"
        )
    np.testing.assert_allclose(restored.mean, sky, atol=0.02)
    (told,) = (one for one in restored.findings if one.code == "noise_in_band")
    assert told.values["rms"] == pytest.approx(0.005, rel=0.2)


@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("share", [0.07, 0.22])
def test_a_faint_pedestal_is_noticed_and_the_advice_removes_it(share, noise):
    clean, rng = np.pad(psf.disk(4).kernel(), 10), np.random.default_rng(0)
    shot = clean + (share / (1 - share) / clean.size * rng.normal(1, noise, clean.shape)).clip(0)
    (finding,) = psf.kernel(shot).findings()
    assert (finding.code, finding.values["share"]) == ("psf_background", pytest.approx(share, rel=0.15))
    mended = psf.kernel(shot, background="auto")
    assert (codes(mended), mended.kernel().max()) == ([], pytest.approx(clean.max(), rel=0.03))


def test_wide_wings_are_no_pedestal():
    stack = psf.widefield(1.2, 0.5, (0.3, 0.1, 0.1), 1.33, shape=(15, 31, 31)).kernel()
    for kernel in psf.moffat(4, 1.2).kernel(), psf.airy(3).kernel(), stack, 1 / (9 + np.arange(-60, 61) ** 2):
        for half in 5, 7, 12, 25:
            cut = kernel[tuple(slice(max(n // 2 - half, 0), n // 2 + half + 1) for n in kernel.shape)]
            assert not codes(psf.kernel(cut))


def test_the_command_line_reads_each_kind(tmp_path):
    def blur(name, **options):
        recipe = make_recipe("restore", tmp_path / name, options)
        return psf.as_blur(read_inputs(tmp_path / "y.npy", recipe).psfs()[0], (48, 48))

    places = np.mgrid[8:48:16, 8:48:16].reshape(2, -1).T
    stars = sum(9e4 * star(48, at, 2.7 + at[0] / 100) for at in places[::2])
    for name, array in {
        "y": np.random.default_rng(0).poisson(100 + stars),
        "beam": beam(),
        "cut": stars[9:],
    }.items():
        np.save(tmp_path / name, array)
    written(tmp_path / "a.psf", psfex_table(), psfex_table(1.0))
    assert blur("a.psf", psf_key="2").kernel_at((3, 3)).shape == (41, 45)
    varying = blur("y.npy", psf_points=True, psf_degree=1)
    assert varying.kernel_at((8, 24)).max() > 1.15 * varying.kernel_at((40, 24)).max()
    assert blur("beam.npy", psf_origin="peak").kernel().max() == pytest.approx(1)
    assert blur("cut.npy", psf_origin="peak", psf_normalize=False).kernel().max() == stars[9:].max()
    with pytest.raises(FileError, match="on the image's own pixels"):
        blur("cut.npy", psf_points=True, psf_degree=1)
    with pytest.raises(ValueError, match="add psf_points=True"):
        blur("y.npy", psf_degree=1)
