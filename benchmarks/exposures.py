"""Several exposures, a finer grid and a PSF that varies: python benchmarks/exposures.py FOLDER

FOLDER holds the folders ``photographs``, ``levin2009`` and ``chandra``. Name some parts to run only those.
The constants were set on the cameraman, the first Berkeley photograph and Levin's first scene.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scenes import Rows, psnr, run_parts
from scipy import ndimage, signal

import deconvzoo as dz

MARGIN, INSIDE = 24, np.s_[12:-12, 12:-12]
PHOTOGRAPHS = ("house", "leaves", "bsd2", "bsd3", "bsd4")


def photographs(data: Path) -> Iterator[tuple[str, np.ndarray]]:
    for name in PHOTOGRAPHS:
        picture = dz.read(data / "photographs" / f"{name}.png")[:256, :256] / 255
        yield name, picture.mean(axis=-1) if picture.ndim == 3 else picture


def exposed(scene: np.ndarray, kernel: np.ndarray, shift: Any = 0.0) -> np.ndarray:
    """The scene moved and blurred, less a margin, so that light comes in from beyond the frame."""
    moved = np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(np.pad(scene, 64, "reflect")), shift)).real
    return framed(signal.fftconvolve(moved, kernel, "same")[64:-64, 64:-64])


def framed(scene: np.ndarray) -> np.ndarray:
    return scene[MARGIN:-MARGIN, MARGIN:-MARGIN]


def worked(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result, and the processor's seconds."""
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def covered(restored: dz.Restoration, truth: np.ndarray) -> float:
    return 100 * float(np.mean(np.abs(restored.mean - truth) < 2 * restored.std))


def shaken(data: Path, rng: np.random.Generator) -> Rows:
    """Three exposures under Levin's kernels, with unknown shifts and scales."""
    for name, scene in photographs(data):
        kernels = [np.load(data / "levin2009" / f"kernel{k + 1}.npy") for k in rng.permutation(8)[:3]]
        shifts, scales = np.vstack([[0, 0], rng.uniform(-8, 8, (2, 2))]), [1, *rng.uniform(0.5, 2, 2)]
        ys = [
            s * rng.normal(exposed(scene, k, d), 0.01)
            for k, d, s in zip(kernels, shifts, scales, strict=True)
        ]
        together, alone = dz.deconvolve(list(map(dz.Exposure, ys, kernels))), []
        for y, kernel, shift, scale in zip(ys, kernels, shifts, scales, strict=True):
            truth = exposed(scene, np.ones((1, 1)), shift)
            alone.append(psnr(dz.deconvolve(y / scale, kernel).mean[INSIDE], truth[INSIDE]))
        yield {
            "scene": name,
            "dB above the best alone": psnr(together.mean[INSIDE], framed(scene)[INSIDE]) - max(alone),
            "shift off": np.abs(np.vstack(together.exposures["shift"]) - shifts).max(),
            "scale off, %": 100 * np.abs(together.exposures["scale"] / scales - 1).max(),
            "covered, %": covered(together, framed(scene)),
            "warned": bool(together.warnings),
        }


def sky(rng: np.random.Generator, stars: int) -> np.ndarray:
    """Spiral galaxies, and so many stars."""
    down, across = np.indices((176, 176))
    scene = np.zeros(down.shape)
    for (y, x), size in zip(rng.uniform(40, 136, (3, 2)), rng.uniform(4, 10, 3), strict=True):
        radius, angle = np.hypot(down - y, across - x), np.arctan2(down - y, across - x)
        scene += 0.5 * np.exp(-radius / size) * (1 + 0.8 * np.cos(2 * angle - radius / 1.6))
    scene[tuple(rng.integers(30, 146, (2, stars)))] += 10 ** rng.uniform(0, 1.5, stars)
    return scene


def seeing(data: Path, rng: np.random.Generator) -> Rows:
    """Three Moffat PSFs. The coadd of Zackay and Ofek is given the true shifts, scales and noise."""
    for name, scene in [
        *list(photographs(data))[:3],
        ("galaxies", sky(rng, 0)),
        ("with stars", sky(rng, 15)),
    ]:
        kernels = [dz.psf.moffat(fwhm, 3).kernel() for fwhm in rng.permutation([2.5, 4, 7])]
        shifts, sigmas = np.vstack([[0, 0], rng.uniform(-5, 5, (2, 2))]), rng.uniform(0.005, 0.02, 3)
        wide, pull, power = np.pad(scene, 64, "reflect"), 0.0, 0.0
        ys = []
        for kernel, shift, sigma in zip(kernels, shifts, sigmas, strict=True):
            transfer = dz.imaging.Grid(wide.shape).transfer(kernel)
            transfer = transfer * ndimage.fourier_shift(np.ones(transfer.shape), shift, wide.shape[1])
            whole = rng.normal(np.fft.irfft2(transfer * np.fft.rfft2(wide)), sigma)
            ys.append(framed(whole[64:-64, 64:-64]))
            pull += transfer.conj() * np.fft.rfft2(whole) / sigma**2
            power += np.abs(transfer) ** 2 / sigma**2
        coadd = framed(np.fft.irfft2(pull / np.sqrt(power * power[0, 0]))[64:-64, 64:-64])
        psf = np.roll(np.fft.irfft2(np.sqrt(power)), (30, 30), (0, 1))[:61, :61]
        together, truth = dz.deconvolve(list(map(dz.Exposure, ys, kernels))), framed(scene)[INSIDE]
        scores = [
            psnr(image[INSIDE], truth) for image in (together.mean, dz.deconvolve(coadd, psf).mean, coadd)
        ]
        yield {
            "scene": name,
            "dB above the coadd, restored": scores[0] - scores[1],
            "dB above the coadd": scores[0] - scores[2],
            "shift off": np.abs(np.vstack(together.exposures["shift"]) - shifts).max(),
            "covered, %": covered(together, framed(scene)),
            "warned": bool(together.warnings),
        }


def levin(data: Path, rng: np.random.Generator) -> Rows:
    """Eight real photographs of each scene."""
    folder, inside = data / "levin2009", np.s_[22:-22, 22:-22]
    for image, cases in pd.read_csv(folder / "shifts.csv").groupby("image"):
        sharp = dz.read(folder / f"im{image}.png") / 255
        ys = [dz.read(folder / f"im{image}_kernel{k}_img.png") / 255 for k in cases["kernel"]]
        kernels = [np.load(folder / f"kernel{k}.npy") for k in cases["kernel"]]
        truths = [
            ndimage.shift(sharp, shift, order=3, mode="nearest")[inside]
            for shift in cases[["dy", "dx"]].values
        ]
        alone = [
            psnr(dz.deconvolve(y, k).mean[inside], x) for y, k, x in zip(ys, kernels, truths, strict=True)
        ]
        together = dz.deconvolve(list(map(dz.Exposure, ys, kernels)))
        yield {
            "scene": f"im{image}",
            "best alone": max(alone),
            "together": psnr(together.mean[inside], truths[0]),
            "findings": " ".join(sorted({one.code for one in together.findings})),
        }


def chandra(data: Path, rng: np.random.Generator) -> Rows:
    """A fifth of each exposure's photons are held out, and scored by their Poisson likelihood."""
    counts, psfs = (
        [dz.read(data / "chandra" / f"chandra-{kind}-obs-id-{n}.fits.gz").astype(float) for n in (4683, 4684)]
        for kind in ("counts", "psf")
    )
    psfs = [psf / psf.sum() for psf in psfs]
    for _ in range(3):
        kept = [rng.binomial(one.astype(int), 0.8).astype(float) for one in counts]
        held = [whole - part for whole, part in zip(counts, kept, strict=True)]

        def score(image: np.ndarray, shifts: Any, held: list[np.ndarray] = held) -> float:
            total = 0.0
            for photons, psf, shift in zip(held, psfs, shifts, strict=True):
                expected = ndimage.shift(ndimage.convolve(image, psf), shift, mode="nearest").clip(0.01)
                expected *= photons.sum() / expected.sum()
                total += np.sum(photons * np.log(expected) - expected)
            return float(total)

        together = dz.deconvolve(list(map(dz.Exposure, kept, psfs)))
        summed = dz.deconvolve(sum(kept), np.average(psfs, 0, [one.sum() for one in kept]), check_psf=False)
        lead = score(together.mean, together.exposures["shift"]) - score(summed.mean, [0, 0])
        yield {"nats above the sum": lead, "shift": np.round(together.exposures["shift"][1], 2)}


def dithers(data: Path, rng: np.random.Generator) -> Rows:
    """Four half-pixel dithers under a Gaussian of half a pixel, beside one frame restored and enlarged."""
    for name, scene in photographs(data):
        blur, shifts = dz.psf.gaussian(0.5), [(0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)]
        fine = [exposed(scene, dz.psf.gaussian(1.0).kernel(), 2 * np.array(shift)) for shift in shifts]
        ys = [rng.normal(one.reshape(len(one) // 2, 2, -1, 2).mean((1, 3)), 0.005) for one in fine]
        together, truth = dz.deconvolve([dz.Exposure(y, blur) for y in ys], upsample=2), framed(scene)
        single = dz.deconvolve(ys[0], blur, upsample=2)
        zoomed = ndimage.zoom(dz.deconvolve(ys[0], blur).mean, 2, grid_mode=True, mode="reflect")
        scores = [psnr(image[INSIDE], truth[INSIDE]) for image in (together.mean, single.mean, zoomed)]
        yield {
            "scene": name,
            "four, dB above": scores[0] - scores[2],
            "one, dB above": scores[1] - scores[2],
            "shift off": np.abs(np.vstack(together.exposures["shift"]) - shifts).max(),
            "four cover, %": covered(together, truth),
            "one covers, %": covered(single, truth),
            "warned": bool(together.warnings),
        }


def lens(place: Any, side: int) -> np.ndarray:
    """A kernel that is sharp in the middle, and drawn out along the radius towards the corners."""
    away, lags = 2 * np.asarray(place) / (side - 1) - 1, np.moveaxis(np.mgrid[-9:10, -9:10], 0, -1)
    covariance = (0.8 + 0.5 * away @ away) * np.eye(2) + 2.5 * np.outer(away, away)
    kernel = np.exp(-np.sum(lags @ np.linalg.inv(covariance) * lags, axis=-1) / 2)
    return kernel / kernel.sum()


def field(data: Path, rng: np.random.Generator) -> Rows:
    """Each pixel has its own kernel. Nine are known, beside a blend of nine restorations under them."""
    for name, scene in photographs(data):
        side, truth, blurred = len(scene) - 2 * MARGIN, framed(scene), np.zeros(np.add(scene.shape, 18))
        for y, x in np.ndindex(scene.shape):
            blurred[y : y + 19, x : x + 19] += scene[y, x] * lens(
                np.clip([y - MARGIN, x - MARGIN], 0, side - 1), side
            )
        y, nodes = rng.normal(framed(blurred[9:-9, 9:-9]), 0.005), np.linspace(0, side - 1, 3)
        places = [(a, b) for a in nodes for b in nodes]
        kernels, tents = (
            [lens(at, side) for at in places],
            [np.interp(range(side), nodes, row) for row in np.eye(3)],
        )
        nine = [worked(dz.deconvolve, y, kernel, check_psf=False) for kernel in kernels]
        blend = sum(np.outer(tents[k // 3], tents[k % 3]) * one.mean for k, (one, _) in enumerate(nine))
        varying, seconds = worked(dz.deconvolve, y, dz.psf.varying(kernels, places))
        yield {
            "scene": name,
            "dB above the blend": psnr(varying.mean[INSIDE], truth[INSIDE])
            - psnr(blend[INSIDE], truth[INSIDE]),
            "time over one's": seconds / np.mean([own for _, own in nine]),
            "covered, %": covered(varying, truth),
            "warned": bool(varying.warnings),
        }


def many(data: Path, rng: np.random.Generator) -> Rows:
    """Time and the peak of the arrays' memory, by the number of exposures."""
    scene = next(photographs(data))[1][:160, :160]
    kernels = [dz.psf.moffat(rng.uniform(2.5, 5), 3).kernel() for _ in range(20)]
    ys = [
        rng.normal(exposed(scene, one, rng.uniform(-3, 3, 2) * bool(k)), 0.02)
        for k, one in enumerate(kernels)
    ]
    dz.deconvolve(ys[0], kernels[0])
    for count in (2, 5, 10, 20):
        each = list(map(dz.Exposure, ys[:count], kernels))
        tracemalloc.start()
        restored, seconds = worked(dz.deconvolve, each)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row = {"seconds each": seconds / count, "MB each": peak / 1e6 / count}
        yield {"exposures": count, **row, "PSNR": psnr(restored.mean, framed(scene))}


if __name__ == "__main__":
    run_parts(__doc__, shaken, seeing, levin, chandra, dithers, field, many)
