"""What 100 replicates cost beside one image, in processor time, with screening and the PSF check on.

python benchmarks/replicates.py [SIDE ...]
"""

import sys
import time
import warnings

import numpy as np

import deconvzoo as dz

BLUR, COUNT, REPEATS = dz.psf.gaussian(1.0), 100, 3


def scenes(side):
    frame, rng = dz.Frame((side, side), BLUR), np.random.default_rng(0)
    spectrum = np.exp(frame.log_psd(dz.psd.laplace()) / 2) / np.sqrt(6)
    blurred = [frame.pixels(frame.blur(spectrum * rng.standard_normal(frame.shape))) for _ in range(COUNT)]
    return np.array(blurred) + rng.normal(0, 0.1, (COUNT, side, side))


def seconds(y, **options):
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        dz.compare(y, BLUR, boundary="periodic", progress=False, **options)
        times.append(time.process_time() - began)
    return min(times)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dz.DeconvzooWarning)
    print("side  method      one image  100 replicates  ratio")
    for side in map(int, sys.argv[1:] or (64, 128, 256)):
        ys = scenes(side)
        for method in "chib", "quadrature":
            one, all_ = seconds(ys[0], method=method), seconds(ys, method=method, replicate_axis=0)
            print(f"{side:4}  {method:10}  {one:7.2f} s  {all_:12.2f} s  {all_ / one:5.2f}", flush=True)
