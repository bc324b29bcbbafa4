"""Counted photons, beside Richardson-Lucy stopped by the truth: python benchmarks/counts.py FOLDER

The stars lie on the centres of pixels. FOLDER holds the folders ``fluorescence`` and ``chandra``. Name some
parts to run only those.
"""

from pathlib import Path
from typing import Any

import mix
import numpy as np
from scenes import Rows, psnr, run_parts, timed
from scipy import ndimage, signal

import deconvzoo as dz


def blurred(scene: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    padded = np.pad(scene, [(n // 2, n // 2) for n in kernel.shape], "reflect")
    return signal.fftconvolve(padded, kernel, "valid").clip(0)


def closest_richardson_lucy(y: np.ndarray, kernel: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Of up to 1000 iterates, the closest to the truth. It has the same mirrored edges that made the data."""
    image = best = np.full(y.shape, y.mean())
    since = 0
    for _ in range(1000):
        image = image * blurred(y / (blurred(image, kernel) + 1e-12), np.flip(kernel))
        best, since = (image, 0) if psnr(image, truth) > psnr(best, truth) else (best, since + 1)
        if since > 10:
            break
    return best


def against_richardson_lucy(
    scene: np.ndarray, kernel: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    y = rng.poisson(blurred(scene, kernel))
    restored, seconds = timed(dz.deconvolve, y, kernel)
    return {
        "dB above Richardson-Lucy": psnr(restored.mean, scene)
        - psnr(closest_richardson_lucy(y, kernel, scene), scene),
        "flux, % off": 100 * (restored.mean.sum() / y.sum() - 1),
        "prior": restored.choice.index[0],
        "seconds": seconds,
        "warned": bool(restored.warnings),
    }


def stars(data: Path, rng: np.random.Generator) -> Rows:
    for _ in range(4):
        yield against_richardson_lucy(mix.stars(128, rng), dz.psf.gaussian(rng.uniform(1.2, 2)).kernel(), rng)


def chandra(data: Path, rng: np.random.Generator) -> Rows:
    """One exposure is restored, and scored by the Poisson likelihood of the other."""
    y, other, psf, other_psf = (
        dz.read(data / "chandra" / f"chandra-{kind}-obs-id-{number}.fits.gz").astype(float)
        for kind in ("counts", "psf")
        for number in (4683, 4684)
    )

    def score(image: np.ndarray) -> float:
        expected = ndimage.convolve(image, other_psf / other_psf.sum()).clip(0.01)
        expected *= other.sum() / expected.sum()
        return float(np.sum(other * np.log(expected) - expected))

    smoothed = max(score(ndimage.gaussian_filter(y, sigma)) for sigma in np.arange(0.5, 5, 0.25))
    yield {"method": "the best Gaussian smoothing", "score": smoothed}
    for method, blur in (("deconvzoo", psf), ("with the PSF centred", dz.psf.kernel(psf, origin="peak"))):
        restored = dz.deconvolve(y, blur)
        yield {"method": method, "score": score(restored.mean), "least pixel": restored.mean.min()}


def cameras(data: Path, rng: np.random.Generator) -> Rows:
    scene = dz.read(data / "fluorescence" / "fluocells.tif").astype(float)
    for peak in (10, 30, 100, 1000, 10_000):
        gain, kernel = 10 ** rng.uniform(-0.3, 0.8), dz.psf.gaussian(rng.uniform(1.2, 2)).kernel()
        counts = rng.poisson(blurred(scene * peak / scene.max(), kernel))
        y = rng.normal(100 + gain * counts, 1.5 * gain).round()
        found = dz.deconvolve(y, kernel, image_prior="stationary").noise
        yield {"peak": peak, "gain": gain, "% off": 100 * (found.gain / gain - 1)}


if __name__ == "__main__":
    run_parts(__doc__, stars, chandra, cameras)
