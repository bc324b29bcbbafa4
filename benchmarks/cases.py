"""The corpus's cases: each scene under a blur and a noise, and the real pairs of data and truth."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from kinds import FINE, KINDS, Canvas
from scipy import ndimage

import deconvzoo as dz

HALVES = ("tuning", "reported")
#: The scene goes on for this many pixels beyond the frame, by the number of axes.
_BEYOND = {1: 40, 2: 14, 3: 5}
_NOISES = ("white", "counts", "camera", "white", "counts", "correlated")
#: The range of the blurred scene over the noise at its peak.
_LEAST_SNR, _MOST_SNR = 3, 10_000


class Case(NamedTuple):
    """Errors are measured `inside` the frame, where the peers do not suffer from its edges."""

    kind: str
    name: str
    truth: np.ndarray
    observed: np.ndarray
    kernel: np.ndarray
    inside: tuple[slice, ...]
    #: The deviation of the truth's own noise.
    truth_noise: float = 0.0
    #: The same data without their fault.
    twin: np.ndarray | None = None

    def error(self, image: np.ndarray) -> float:
        """The mean squared error, in dB."""
        return float(10 * np.log10(np.mean((image - self.truth)[self.inside] ** 2)))


def _blur(kind: str, ndim: int, rng: np.random.Generator) -> dz.psf.Blur:
    if ndim == 1:
        return dz.psf.gaussian(rng.uniform(1.5, 5))
    if ndim == 3:
        return dz.psf.gaussian((rng.uniform(1.2, 1.6), *[rng.uniform(1, 1.3)] * 2))
    blurs = [
        dz.psf.gaussian(rng.uniform(1, 2.2)),
        dz.psf.moffat(rng.uniform(2.5, 5), 3),
        dz.psf.airy(rng.uniform(3, 5)),
    ]
    if kind in ("photograph", "text", "Gaussian field"):
        blurs[1:] = dz.psf.disk(rng.uniform(2, 4)), dz.psf.motion(rng.uniform(7, 13), rng.uniform(0, 180))
    return blurs[rng.integers(3)]


def _binned(scene: np.ndarray) -> np.ndarray:
    blocks = [size for n in scene.shape for size in (n // FINE, FINE)]
    return scene.reshape(blocks).mean(tuple(range(1, len(blocks), 2)))


def _blurred(scene: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """The data of a fine scene: the `kernel` is the image of a point, and is band-limited between pixels."""
    spread = np.zeros(scene.shape)
    spread[np.ix_(*[FINE * (np.arange(n) - n // 2) for n in kernel.shape])] = kernel
    band = np.ix_(*[np.abs(np.fft.fftfreq(n)) * FINE < 0.5 for n in scene.shape])
    spectrum = np.zeros(scene.shape, complex)
    spectrum[band] = (np.fft.fftn(scene) * np.fft.fftn(spread))[band]
    return np.fft.ifftn(spectrum).real[(slice(FINE // 2, None, FINE),) * scene.ndim]


def noiseless(
    kind: str, half: int, number: int, folder: Path, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dz.psf.Blur]:
    """A scene, its blurred image, the kernel, and the blur that this was cut from."""
    draw, shape = KINDS[kind]
    beyond = _BEYOND[len(shape)]
    scene = draw(Canvas(tuple(n + 2 * beyond for n in shape), half, number, folder, rng))
    kernel = (blur := _blur(kind, len(shape), rng)).kernel(len(shape))
    kernel = kernel[tuple(slice(max(n // 2 - beyond, 0), n // 2 + beyond + 1) for n in kernel.shape)]
    kernel, frame = kernel / kernel.sum(), (slice(beyond, -beyond),) * len(shape)
    return _binned(scene)[frame], _blurred(scene, kernel)[frame], kernel, blur


def inside(shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(n // 12, n - n // 12) for n in shape)


def made(kind: str, half: int, number: int, count: int, folder: Path) -> Case:
    """One of the `count` cases of a kind, which share the range of signal-to-noise ratios among them."""
    order, shape = list(KINDS).index(kind), KINDS[kind][1]
    rng = np.random.default_rng([half, order, number])
    truth, clean, kernel, blur = noiseless(kind, half, number, folder, rng)

    snr = _LEAST_SNR * (_MOST_SNR / _LEAST_SNR) ** ((number + rng.random()) / count)
    noise = _NOISES[(number + order + 3 * half) % len(_NOISES)] if truth.min() >= 0 else "white"
    sky = np.ptp(clean) * 10 ** rng.uniform(-3, -0.5) if noise in ("counts", "camera") else 0.0
    if sky:
        unit = snr**2 * (clean.max() + sky) / np.ptp(clean) ** 2
        truth, y = unit * (truth + sky), rng.poisson(unit * (clean + sky).clip(0)).astype(float)
        if noise == "camera":
            truth, y = 100 + 2 * truth, rng.normal(100 + 2 * y, 3).round()
    else:
        field = ndimage.gaussian_filter(
            rng.standard_normal(shape), 0.6 * (noise == "correlated"), mode="wrap"
        )
        truth, y = truth * snr / np.ptp(clean), clean * snr / np.ptp(clean) + field / field.std()
    return Case(kind, f"{number}: {blur!r}, {noise}, SNR {snr:.0f}", truth, y, kernel, inside(shape))


def real(half: int, folder: Path) -> Iterator[Case]:
    """Levin's photographs by their scene, the confocal frames, and Subaru's galaxies against Hubble's."""
    levin = folder / "levin2009"
    for row in pd.read_csv(levin / "shifts.csv").itertuples():
        if row.image % 2 != half:
            y, sharp = (
                dz.read(levin / f"im{row.image}{end}.png") / 255 for end in (f"_kernel{row.kernel}_img", "")
            )
            truth = ndimage.shift(sharp, (row.dy, row.dx), order=3, mode="nearest")
            kernel = np.load(levin / f"kernel{row.kernel}.npy")
            yield Case(
                "real: shaken", f"{row.image}, kernel {row.kernel}", truth, y, kernel, np.s_[22:-22, 22:-22]
            )
    name = ("mice", "BPAE_G")[half]
    y, truth = (dz.read(folder / f"fluorescence/{name}_{end}.tif") * 1.0 for end in ("noisy", "reference"))
    crop = np.s_[128:384, 128:384]
    yield Case("real: confocal", name, truth[crop], y[crop], np.ones((1, 1)), np.s_[4:-4, 4:-4])
    if not half:
        with np.load(folder / "hsc_hst" / "hsc_hst.npz") as pair:
            kernel = pair["psf"] / pair["psf"].sum()
            yield Case("real: galaxies", "Subaru", pair["hst"], pair["y"], kernel, np.s_[4:46, 4:46], 1.32)


def cases(half: int, count: int, folder: Path) -> Iterator[Case]:
    for kind in KINDS:
        for number in range(count):
            yield made(kind, half, number, count, folder)
    yield from real(half, folder)
