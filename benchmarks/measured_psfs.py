"""What a PSF from noisy beads or a finer grid costs, and the fluxes under one that varies over the field.

Run: python benchmarks/measured_psfs.py [restoring] [fluxes]
"""

import sys
import warnings

import numpy as np
from scipy import ndimage, signal
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

import deconvzoo as dz

#: The finer grid's factor. Beads lie anywhere on it.
FINE = 5
#: The brightest pixel of an average bead, and the background, in photons.
PEAK, BACKGROUND = 1500, 100
OPTICS = {
    "widefield, 2-D": lambda k: dz.psf.widefield(1.2, 0.52, 0.08 / k),
    "seeing, 2-D": lambda k: dz.psf.moffat(3.5 * k, 3.0),
    "confocal, 3-D": lambda k: dz.psf.confocal(
        1.2, 0.52, (0.2 / k, 0.07 / k, 0.07 / k), 1.33, excitation=0.49
    ),
}


def beads(fine, rng):
    """Twenty beads, each at its own fraction of a pixel."""
    image = np.zeros((32,) * (fine.ndim - 2) + (330, 410))
    pixels = ndimage.uniform_filter(fine, (1,) * (fine.ndim - 2) + (FINE, FINE))
    for place in np.mgrid[45:330:80, 45:410:80].reshape(2, -1).T:
        bead = pixels[tuple(slice(k, None, FINE) for k in rng.integers(FINE, size=fine.ndim))]
        source = np.zeros_like(image)
        source[(*rng.integers(13, 19, fine.ndim - 2), *place)] = rng.uniform(0.5, 1.5) * PEAK / pixels.max()
        image += signal.fftconvolve(source, bead, "same")
    return rng.poisson(image + BACKGROUND)


def scenes(ndim, rng):
    if ndim == 2:
        return {"camera": data.camera()[60:252, 160:352] * 8.0 + 50, "grass": data.grass()[:192, :192] * 8.0}
    return {"blobs": 50 + 1000.0 * (ndimage.gaussian_filter(rng.normal(size=(24, 56, 56)), 2) > 0.04)}


def moffat(squared, fwhm, beta=3.0):
    scale = (fwhm / 2) ** 2 / (2 ** (1 / beta) - 1)
    return (beta - 1) / np.pi / scale * (1 + squared / scale) ** -beta


def bell(squared, fwhm):
    return np.log(16) / np.pi / fwhm**2 * 16 ** (-squared / fwhm**2)


def radial(y, x, v, u):
    turned = (x + 1j * y) * np.exp(-1j * np.arctan2(v, u))
    stretch = np.exp(0.1 * (u**2 + v**2))
    return moffat((turned.real / stretch) ** 2 + (turned.imag * stretch) ** 2, 3.2)


#: The light at (y, x) from a star at (v, u), which run from -1 to 1 over the frame.
FIELDS = {
    "Moffat, 2.5 to 4 pixels wide": lambda y, x, v, u: moffat(y**2 + x**2, 3.25 + 0.75 * u),
    "Gaussian, widest in the corners": lambda y, x, v, u: bell(y**2 + x**2, 2.6 + 0.7 * (u**2 + v**2)),
    "elongated away from the middle": radial,
    "coma": lambda y, x, v, u: (
        0.8 * bell(y**2 + x**2, 3) + 0.2 * bell((y - 1.5 * v) ** 2 + (x - 1.5 * u) ** 2, 4.5)
    ),
    "a core that widens in a fixed halo": lambda y, x, v, u: (
        0.85 * bell(y**2 + x**2, 3.25 + 0.75 * u) + 0.15 * bell(y**2 + x**2, 8)
    ),
}


def photometry(image, stamps):
    """Each star's flux, fitted together with all others, small shifts and a level sky."""
    shapes = np.concatenate([stamps, *np.gradient(stamps, axis=(1, 2)), np.ones((1, *image.shape))])
    weights = ndimage.uniform_filter(image, 3) ** -0.5
    return np.linalg.lstsq((shapes * weights).reshape(len(shapes), -1).T, (image * weights).ravel())[0][
        : len(stamps)
    ]


def column_errors(light, scattered, rng):
    """The largest error of the flux in five columns of the frame, in percent: under the fit and the truth."""
    side = 160 if scattered else 96
    places = np.mgrid[12:96:18, 12:96:18].reshape(2, -1).T + rng.uniform(-0.5, 0.5, (25, 2))
    places = rng.uniform(5, side - 6, (45, 2)) if scattered else places
    flux, fine = 3e4 * 10 ** (scattered * rng.uniform(-0.7, 0.7, len(places))), (np.arange(3 * side) - 1) / 3
    true = np.array([light(fine[:, None] - at[0], fine - at[1], *(2 * at / (side - 1) - 1)) for at in places])
    true = true.reshape(-1, side, 3, side, 3).mean((2, 4))
    image = rng.poisson(200 + np.tensordot(flux, true, 1)).astype(float)
    blur = dz.psf.from_points(image, degree=2)
    corners = places - np.array(blur.kernel().shape) // 2
    fitted = [
        ndimage.map_coordinates(blur.kernel_at(at), np.indices(image.shape) - corner[:, None, None], order=5)
        for at, corner in zip(places, corners, strict=True)
    ]
    columns = (5 * places[:, 1] / side).astype(int)
    sums = (np.bincount(columns, photometry(image, np.array(stamps))) for stamps in (fitted, true))
    return [100 * np.abs(one / np.bincount(columns, flux) - 1).max() for one in sums]


def fluxes():
    print("the worst column's error in percent, as mean and worst of 6 frames: fitted PSF, true PSF")
    for name, light in FIELDS.items():
        for scattered in False, True:
            errors = np.array(
                [column_errors(light, scattered, np.random.default_rng(100 + k)) for k in range(6)]
            )
            figures = (f"{one.mean():5.1f} {one.max():4.1f}" for one in errors.T)
            print(f"{name:36} {'scattered' if scattered else 'lattice':9}", *figures, flush=True)


def restoring():
    rng = np.random.default_rng(0)
    print("PSNR in dB: input, true PSF, from beads, from a finer grid")
    for name, build in OPTICS.items():
        ndim = build(1).ndim or 2
        fine = build(FINE).kernel(ndim)
        # The truth is the fine PSF summed over whole pixels, which the resampling does not know.
        summed = ndimage.uniform_filter(fine, (1,) * (ndim - 2) + (FINE, FINE))
        true = summed[tuple(slice(n // 2 % FINE, None, FINE) for n in fine.shape)]
        resampled = dz.psf.kernel(build(2.6).kernel(ndim), pixel_size=1 / 2.6)
        psfs = true, dz.psf.from_points(beads(fine, rng)), resampled
        for scene, x in scenes(ndim, rng).items():
            padded = np.pad(x, [(n // 2, n // 2) for n in true.shape], "reflect")
            y = rng.poisson(signal.fftconvolve(padded, true / true.sum(), "valid"))
            images = [y.astype(float)] + [dz.deconvolve(y, psf).mean for psf in psfs]
            scores = (peak_signal_noise_ratio(x, image, data_range=np.ptp(x)) for image in images)
            print(f"{name:15} {scene:7}", *(f"{score:6.2f}" for score in scores), psfs[1], flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dz.DeconvzooWarning)
    for part in restoring, fluxes:
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
