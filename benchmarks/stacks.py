"""Large stacks in tiles, beside Richardson-Lucy: python benchmarks/stacks.py FOLDER [PART ...]

FOLDER holds ``fluorescence/Pollen.tif``, which is mirrored out to each size, blurred and counted.
"""

import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import tifffile
from scenes import Rows, psnr, run_parts, timed
from scipy import ndimage
from skimage import data
from skimage.restoration import richardson_lucy

import deconvzoo as dz

SIGMAS, PEAK = (2.5, 1.5, 1.5), 300
POINT = np.zeros((17, 11, 11))
POINT[8, 5, 5] = 1
KERNEL = ndimage.gaussian_filter(POINT, SIGMAS, mode="constant", radius=(8, 5, 5))


def stack(folder: Path, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The scene and its counts."""
    scene = dz.read(folder / "fluorescence" / "Pollen.tif").astype(np.float32)
    sizes = np.add(shape, KERNEL.shape) - 1
    scene = np.pad(scene * (PEAK / scene.max()), [(0, n) for n in (sizes - scene.shape).clip(0)], "symmetric")
    scene, inside = scene[tuple(map(slice, sizes))], np.s_[8:-8, 5:-5, 5:-5]
    blurred = ndimage.gaussian_filter(scene, SIGMAS, radius=(8, 5, 5))[inside]
    return scene[inside], np.array([rng.poisson(plane).astype(np.uint16) for plane in blurred])


def speed(folder: Path, rng: np.random.Generator) -> Rows:
    """Calls from Python at 32 x 512 x 512, once the libraries have loaded."""
    truth, y = stack(folder, (32, 512, 512), rng)
    dz.deconvolve(y[:18, 100:124, 100:124], KERNEL, image_prior="stationary")
    calls = {
        "Richardson-Lucy": lambda: richardson_lucy(y.astype(float), KERNEL, 30, clip=False),
        "Richardson-Lucy, float32": lambda: richardson_lucy(
            y.astype("f4"), KERNEL.astype("f4"), 30, clip=False
        ),
        "stationary": lambda: dz.deconvolve(y, KERNEL, image_prior="stationary").mean,
        "default": lambda: dz.deconvolve(y, KERNEL).mean,
    }
    peer, inside = None, np.s_[8:-8, 5:-5, 5:-5]
    for name, call in calls.items():
        image, seconds = timed(call)
        peer = peer or seconds
        gains = [psnr(image[box], truth[box]) - psnr(y[box], truth[box]) for box in (..., inside)]
        yield {
            "method": name,
            "seconds": seconds,
            "ratio": seconds / peer,
            "gain": gains[0],
            "inside": gains[1],
        }


def seams(folder: Path, rng: np.random.Generator) -> Rows:
    """Tiles less the whole in dB: everywhere, and within 3 pixels of a seam. Also the arrays' peak."""
    truth, y = stack(folder, (32, 256, 256), rng)
    cases = [("stack", truth, y, KERNEL, "400MB", prior) for prior in ("stationary", "auto")]
    picture = data.camera() / 255
    for name, blur in {"bell": dz.psf.gaussian(1.6), "disk": dz.psf.disk(4)}.items():
        blurred = ndimage.convolve(picture, blur.kernel()) + 0.01 * rng.standard_normal(picture.shape)
        cases += [(f"photograph, {name}", picture, blurred, blur, "100MB", p) for p in ("stationary", "auto")]
    for name, truth, y, psf, memory, prior in cases:
        whole = dz.deconvolve(y, psf, image_prior=prior, memory="inf")
        tracemalloc.start()
        tiled = dz.deconvolve(y, psf, image_prior=prior, memory=memory)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        near = np.zeros(y.shape, bool)
        for axis, seam in {
            (k, span.start) for tile in tiled.tiling.tiles for k, span in enumerate(tile.core)
        }:
            np.moveaxis(near, axis, 0)[max(seam - 3, 0) : seam and seam + 3] = True
        changes = [
            psnr(tiled.mean[box], truth[box]) - psnr(whole.mean[box], truth[box]) for box in (..., near)
        ]
        yield (
            {"data": name, "asked": prior, "whole": whole.choice.index[0], "tiled": tiled.choice.index[0]}
            | {"tiles": len(tiled.tiling.tiles), "everywhere": changes[0], "at seams": changes[1]}
            | {"limit": memory, "peak MB": peak / 1e6}
        )


def command(
    folder: Path, shape: tuple[int, ...], memory: str, prior: str, rng: np.random.Generator
) -> dict[str, Any]:
    """The command line from TIFF to TIFF, with the whole process's time and peak."""
    truth, y = stack(folder, shape, rng)
    with tempfile.TemporaryDirectory() as work:
        tifffile.imwrite(Path(work, "in.tif"), y, imagej=True, metadata={"axes": "ZYX"})
        np.save(Path(work, "psf.npy"), KERNEL)
        words = [
            "restore",
            "in.tif",
            "--psf",
            "psf.npy",
            "-o",
            "out.tif",
            "--memory",
            memory,
            "--image-prior",
            prior,
        ]
        # A child's peak starts from its parent's, so a small process stands in between.
        launcher = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=2);"
        launcher += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        began = perf_counter()
        peak = subprocess.check_output(
            [sys.executable, "-c", launcher, sys.executable, "-m", "deconvzoo", *words], cwd=work
        )
        seconds, image = perf_counter() - began, tifffile.imread(Path(work, "out.tif"))
    found = {"seconds": seconds, "peak GB": int(peak) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)}
    return (
        {"shape": shape, "prior": prior, "limit": memory}
        | found
        | {"gain": psnr(image, truth) - psnr(y, truth)}
    )


def memory(folder: Path, rng: np.random.Generator) -> Rows:
    yield command(folder, (24, 900, 900), "1.5GB", "auto", rng)
    yield command(folder, (27, 2048, 2048), "4GB", "auto", rng)


def growth(folder: Path, rng: np.random.Generator) -> Rows:
    """Ten times the voxels."""
    for prior in ("stationary", "auto"):
        small, large = (command(folder, (32, side, side), "2GB", prior, rng) for side in (512, 1620))
        yield from (small, large | {"ratio": large["seconds"] / small["seconds"]})


if __name__ == "__main__":
    run_parts(__doc__, speed, seams, memory, growth)
