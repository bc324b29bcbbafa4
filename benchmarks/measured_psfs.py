"""What a PSF from 20 noisy beads, or from a finer grid, costs against the true one.

Run: python benchmarks/measured_psfs.py
"""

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


def main():
    warnings.simplefilter("ignore", dz.DeconvzooWarning)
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
    main()
