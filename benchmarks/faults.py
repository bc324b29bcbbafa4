"""The corpus's detectors: scenes of several kinds, as imperfect instruments and files record them."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cases import Case, inside, noiseless
from PIL import Image
from scipy import ndimage, signal
from skimage import data

import deconvzoo as dz


class Light(NamedTuple):
    """A scene and its blurred image, whose peak is 1."""

    truth: np.ndarray
    clean: np.ndarray
    rng: np.random.Generator

    def decades(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.rng.random())

    def counted(self, fewest: float, most: float, sky: float = 0.03) -> tuple[np.ndarray, np.ndarray]:
        """The scene in photons, and the counts, for a peak within these limits."""
        peak = self.decades(fewest, most)
        return peak * (self.truth + sky), self.rng.poisson(peak * (self.clean + sky).clip(0)).astype(float)

    def white(self) -> np.ndarray:
        return self.rng.standard_normal(self.clean.shape)


#: The truth, the data, and the data without the fault, if there are such.
Recorded = tuple[np.ndarray, np.ndarray, np.ndarray | None]


def ceiling(light: Light) -> Recorded:
    """Few photons in 8 bits, at a gain where the noise reaches 255."""
    truth, photons = light.counted(5, 40)
    gain = 240 / np.quantile(photons, light.rng.uniform(0.95, 0.99)).clip(3)
    gain = min(gain, 300 / (truth.mean() / (light.truth.mean() + 0.03)))
    y = (15 + gain * photons + 3 * light.white()).round()
    return 15 + gain * truth, y.clip(None, 255), y


def overexposed(light: Light) -> Recorded:
    """The light itself goes up to a third beyond the ceiling."""
    truth, photons = light.counted(300, 3000)
    y = (100 + 2 * photons + 3 * light.white()).round()
    return 100 + 2 * truth, y.clip(None, np.round(y.max() * light.rng.uniform(0.75, 0.9))), y


def floor(light: Light) -> Recorded:
    """A black level at which much of the ground's noise is cut off."""
    noise = 200 / light.decades(8, 100)
    offset = light.rng.uniform(-0.5, 0.5) * noise - 200 * np.quantile(light.clean, 0.15)
    y = (offset + 200 * light.clean + noise * light.white()).round()
    return offset + 200 * light.truth, y.clip(0), y


def _leaked(pulses: np.ndarray, share: float) -> np.ndarray:
    """Through an amplifier that is slower than the scan."""
    slow = signal.lfilter(
        [1 - share], [1, -share], np.pad(pulses, [(0, 0)] * (pulses.ndim - 1) + [(8, 0)], "reflect")
    )
    return slow[..., 8:]


def photomultiplier(light: Light) -> Recorded:
    """Uneven pulses, which leak into the next pixel of the scan."""
    truth, photons = light.counted(3, 40, 0.015)
    shape, share = light.rng.uniform(1, 3), light.rng.uniform(0.1, 0.35)
    pulses = _leaked(light.rng.gamma(shape * photons + 1e-9, 20 / shape), share)
    return (
        10 + 20 * _leaked(truth, share),
        (10 + pulses + light.rng.uniform(0, 1.5) * light.white()).round(),
        None,
    )


def emccd(light: Light) -> Recorded:
    truth, photons = light.counted(3, 100, 0.015)
    return 500 + 60 * truth, (500 + light.rng.gamma(photons + 1e-9, 60) + 10 * light.white()).round(), None


def bright_stars(light: Light) -> Recorded:
    """A camera whose sky is a ten-thousandth of the peak."""
    truth, photons = light.counted(1e4, 2e5, light.decades(3e-4, 3e-3))
    gain = light.decades(0.3, 3)
    return 300 + gain * truth, 300 + gain * (photons + 4 * light.white()), None


def band_limited(light: Light) -> Recorded:
    noise = ndimage.gaussian_filter(light.white(), light.rng.uniform(0.6, 1.2), mode="wrap")
    peak = light.decades(10, 1000)
    return peak * light.truth, peak * light.clean + noise / noise.std(), None


def resampled(light: Light) -> Recorded:
    """Noise that grows with the light, and was then smoothed by interpolation."""
    truth, photons = light.counted(100, 1e4)
    mean = (light.clean + 0.03) * truth.mean() / (light.truth.mean() + 0.03)
    return truth, mean + ndimage.gaussian_filter(photons - mean, light.rng.uniform(0.5, 0.8)), None


def flicker(light: Light) -> Recorded:
    truth, photons = light.counted(100, 3000)
    lamp = 1 + light.rng.uniform(0.02, 0.06) * light.rng.standard_normal((len(truth), 1, 1))
    offset = 100 * light.rng.integers(2)
    return offset + truth, offset + (photons * lamp / lamp.mean()).round(), offset + photons


def _eight_bits(light: Light, most_noise: float) -> tuple[np.ndarray, np.ndarray]:
    noise = light.rng.uniform(0.3, 1) * most_noise
    return 20 + 200 * light.truth, 20 + 200 * light.clean + noise * light.white()


def _through_jpeg(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(y.round().clip(0, 255).astype(np.uint8)).save(
        file, "JPEG", quality=int(rng.integers(30, 91))
    )
    return np.asarray(Image.open(file), float)


def jpeg(light: Light) -> Recorded:
    """Cropped afterwards, so that its blocks start anywhere."""
    truth, y = _eight_bits(light, 2)
    crop = tuple(slice(start, None) for start in light.rng.integers(8, size=2))
    return truth[crop], _through_jpeg(y, light.rng)[crop], None


def grey_as_rgb(light: Light) -> Recorded:
    """Every other one is tinted."""
    tint = np.array([1.0, 0.85, 0.6]) if light.rng.integers(2) else np.ones(3)
    truth, y = (one[..., None] * tint for one in _eight_bits(light, 8))
    return truth, y.round(), None


def demosaiced(light: Light) -> Recorded:
    """From a Bayer mosaic, by interpolating green and then its differences from red and blue."""
    truth, y = _eight_bits(light, 5)
    (row, column), around = np.indices(y.shape[:2]) % 2, np.outer([1, 2, 1], [1, 2, 1])

    def spread(values: np.ndarray, sites: np.ndarray) -> np.ndarray:
        sums, counts = (ndimage.convolve(one * sites, around, mode="mirror") for one in (values, 1.0))
        return np.where(sites, values, sums / counts)

    green = spread(y[..., 1], row != column)
    red, blue = (green + spread(y[..., 2 * k] - green, (row == k) & (column == k)) for k in (0, 1))
    return truth, np.stack([red, green, blue], -1).round(), None


def colour_jpeg(light: Light) -> Recorded:
    truth, y = _eight_bits(light, 4)
    return truth, _through_jpeg(y, light.rng), None


_FAINT = ("cells", "filaments", "nebula", "cells", "beads", "wide galaxy")
_ANY = ("photograph", "compact galaxies", "cells", "lines", "stars on light", "nebula")
#: Each detector, and the kinds of scene that it records in turn. "sharp" ones have no blur.
DETECTORS: dict[str, tuple[Callable[[Light], Recorded], tuple[str, ...]]] = {
    "ceiling": (ceiling, _FAINT),
    "overexposed": (overexposed, ("cells", "photograph", "nebula", "stars", "broad peaks", "filaments")),
    "floor": (floor, ("cells", "filaments", "photograph", "lines", "compact galaxies", "beads")),
    "photomultiplier": (
        photomultiplier,
        ("cells", "sharp cells", "filaments", "sharp filaments", "nebula", "sharp cells"),
    ),
    "EMCCD": (emccd, ("cells", "beads", "sharp cells", "filaments", "stars", "nebula")),
    "bright stars": (bright_stars, ("stars", "stars on light")),
    "band-limited": (band_limited, _ANY),
    "resampled": (resampled, _ANY),
    "flicker": (flicker, ("cell stack", "filament stack")),
    "JPEG": (jpeg, ("photograph", "photograph", "text")),
    "grey as RGB": (grey_as_rgb, ("photograph", "cells", "text")),
    "demosaiced": (demosaiced, ("colour",)),
    "colour JPEG": (colour_jpeg, ("colour",)),
}
_COLOUR_PICTURES = (("astronaut", "coffee"), ("chelsea", "rocket", "immunohistochemistry"))


def _colour(half: int, number: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    names = _COLOUR_PICTURES[half]
    image = getattr(data, names[number % len(names)])() / 255
    blur = dz.psf.disk(rng.uniform(2, 3.5)) if number % 2 else dz.psf.gaussian(rng.uniform(1.1, 2))
    corners = rng.integers(12, np.subtract(image.shape[:2], 92), (4, 2))
    crop = max(
        (np.s_[i : i + 80, j : j + 80] for i, j in corners), key=lambda crop: image[crop].std((0, 1)).sum()
    )
    return image[crop], ndimage.convolve(image, blur.kernel()[..., None])[crop], blur.kernel()


def recorded(detector: str, half: int, number: int, folder: Path) -> Case:
    record, kinds = DETECTORS[detector]
    rng, kind = (
        np.random.default_rng([half, 100 + list(DETECTORS).index(detector), number]),
        kinds[number % len(kinds)],
    )
    if kind == "colour":
        truth, clean, kernel = _colour(half, number, rng)
    else:
        truth, clean, kernel, _ = noiseless(kind.removeprefix("sharp "), half, number, folder, rng)
    if kind.startswith("sharp"):
        truth, kernel = clean, np.ones((1, 1))
    truth, y, twin = record(Light(truth / clean.max(), clean / clean.max(), rng))
    return Case(detector, f"{number}: {kind}", truth, y, kernel, inside(y.shape[: kernel.ndim]), twin=twin)


def detector_cases(half: int, count: int, folder: Path) -> Iterator[Case]:
    for detector in DETECTORS:
        for number in range(count):
            yield recorded(detector, half, number, folder)
