"""Time and peak memory against size, beside the FFT's: python benchmarks/scaling.py"""

import functools
import json
import resource
import subprocess
import sys

import numpy as np
import pandas as pd
import peers
from scenes import start, timed
from scipy import special

import deconvzoo as dz


def measure(task: str, size: int) -> dict[str, float]:
    """Runs in a process of its own, so that the peak is this task's."""
    blur = dz.psf.sinc(1) if task == "compare" else dz.psf.disk(3)
    scene = dz.psd.lorentz() if task == "compare" else dz.psd.matern(2.5, 0.01, anisotropic=False)
    y = dz.simulate(dz.zoo({"s": scene}, {"w": dz.psd.white()})["s/w"], (size, size), blur).observed
    function = dz.compare if task == "compare" else functools.partial(dz.deconvolve, image_prior="stationary")
    function(y[:64, :64], blur)
    seconds, fft = timed(function, y, blur)[1], min(timed(np.fft.rfft2, y)[1] for _ in range(3))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "seconds": seconds,
        "FFTs": seconds / fft,
        "peak GB": peak / 1e9,
        "bytes per pixel": peak / size**2,
    }


def lattice_error(size: int) -> float:
    """The largest gap between quadrature and the same trapezoid rule summed over every frequency."""
    blur = dz.psf.sinc(1)
    y = dz.simulate(dz.paper_zoo()["lorentz/white"], (size, size), blur).observed
    (psds, h), power, gaps = peers.paper_psds(y.shape), np.abs(np.fft.fft2(y, norm="ortho")) ** 2, []
    shape = y.size / 2 + 2 * peers.ALPHA
    for name, row in dz.compare(y, blur, method="quadrature", boundary="periodic", standardize=False).items():
        (image, noise), ratios, logs = name.split("/"), row.fitted("this")[0].weighted_points.sums.ratio, []
        signal = h**2 * psds[image]
        for r in ratios:
            variance = psds[noise] + np.exp(r) * signal
            rate = np.sum(power / variance) / 2 + peers.BETA * (1 + np.exp(-r))
            logs.append(-np.sum(np.log(2 * np.pi * variance)) / 2 - peers.ALPHA * r - shape * np.log(rate))
        constant = 2 * (peers.ALPHA * np.log(peers.BETA) - special.gammaln(peers.ALPHA)) + special.gammaln(
            shape
        )
        gaps.append(special.logsumexp(logs) + np.log(np.diff(ratios).min()) + constant - row.log_evidence)
    return float(np.abs(gaps).max())


if __name__ == "__main__":
    start()
    if len(sys.argv) == 3:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
    else:
        tasks = [(task, size) for task in ("compare", "deconvolve") for size in (128, 512, 1024, 4096)]
        rows = [json.loads(subprocess.check_output([sys.executable, __file__, t, str(s)])) for t, s in tasks]
        print(pd.DataFrame(rows, pd.MultiIndex.from_tuples(tasks)).round(2))
        for size in (128, 1024):
            print(f"Quadrature less the uncompressed integral, {size}^2: {lattice_error(size):.1e} nat")
