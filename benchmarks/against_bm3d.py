"""The default call's time beside BM3D's, and its memory by size: python benchmarks/against_bm3d.py

This needs the package bm3d. Its licence is not for commercial use, so none of our extras installs it.
"""

import json
import resource
import subprocess
import sys

import numpy as np
import pandas as pd
from scenes import picture, psnr, start, timed
from scipy import ndimage

import deconvzoo as dz

KERNEL, NOISE = dz.psf.disk(3).kernel(), 0.01


def case(size: int) -> tuple[np.ndarray, np.ndarray]:
    truth = np.pad(picture("camera"), (0, size - 512), "symmetric")
    return truth, np.random.default_rng(0).normal(ndimage.convolve(truth, KERNEL, mode="wrap"), NOISE)


def peer(y: np.ndarray) -> np.ndarray:
    np.trapz = np.trapezoid  # noqa: NPY201, bm3d still uses the name from before NumPy 2
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1  # with more it spins, and is slower
    return bm3d.bm3d_deblurring(y[..., None], NOISE, KERNEL, profile).squeeze()


def measure(size: int) -> dict[str, float]:
    """Runs in a process of its own, so that the peak is this size's."""
    seconds = timed(lambda: dz.deconvolve(case(size)[1], KERNEL))[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"side": size, "seconds, with imports": seconds, "peak GB": peak / 1e9}


if __name__ == "__main__":
    start()
    if len(sys.argv) == 2:
        print(json.dumps(measure(int(sys.argv[1]))))
    else:
        # Sizes come first: a child process inherits its parent's peak.
        sizes = pd.DataFrame(
            json.loads(subprocess.check_output([sys.executable, __file__, str(s)])) for s in (512, 1024, 2048)
        )
        sizes["bytes for each further pixel"] = 1e9 * sizes["peak GB"].diff() / (sizes["side"] ** 2).diff()
        print(sizes.round(2).to_string(index=False), "\n")
        truth, y = case(512)
        runs = {
            name: timed(lambda: dz.deconvolve(y, KERNEL).mean)
            for name in ("first call, with imports", "deconvolve")
        }
        runs["bm3d_deblurring, given the noise"] = timed(peer, y)
        table = pd.DataFrame(
            [(psnr(image, truth), s) for image, s in runs.values()], list(runs), ["PSNR", "seconds"]
        )
        print(table.assign(ratio=table["seconds"] / table["seconds"].iloc[-1]).round(2))
