"""The time of Chib's chains with learned parameters: python benchmarks/chains.py

The cases run in a new process, after a warm-up: on one thread, on all, and both again beside two busy
processes. The peer is the same comparison with every draw evaluated on the fine cells.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scenes import start, timed
from scipy import ndimage
from skimage import data

import deconvzoo as dz
from deconvzoo.inference.fitting import learned_fit

SINC = dz.psf.sinc(1)
SIMULATED = dz.simulate(dz.paper_zoo()["lorentz/white"], (128, 128), SINC).observed


def photograph(blur: Any, side: int, noise: float) -> np.ndarray:
    blurred = ndimage.convolve(data.camera().astype(float), blur.kernel())[70 : 70 + side, 140 : 140 + side]
    return np.random.default_rng(0).normal(blurred, noise)


def learned_blur() -> dz.Comparison:
    guesses = {"shake": dz.psf.motion(dist.Uniform(5, 25), dist.Uniform(0, 90)), "defocus": dz.psf.disk(4)}
    models = dz.zoo({"flexible": dz.psd.flexible()}, {"white": dz.psd.white()})
    return dz.compare(photograph(dz.psf.motion(13, 35), 224, 0.7), guesses, models=models)


CASES: dict[str, Callable[[], Any]] = {
    "paper": lambda: dz.compare(SIMULATED, SINC),
    "adaptive": lambda: dz.compare(SIMULATED, SINC, models=dz.adaptive_zoo()),
    "photograph": lambda: dz.compare(
        photograph(dz.psf.gaussian(1.5), 128, 2), dz.psf.gaussian(1.5), models=dz.adaptive_zoo()
    ),
    "blur": learned_blur,
}


def seconds(threads: int | None, busy: int = 0, peer: bool = False) -> list[float]:
    limits = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    environment = {name: value for name, value in os.environ.items() if name not in limits}
    environment |= dict.fromkeys(limits if threads else (), str(threads))
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(busy)]
    try:
        command = [sys.executable, __file__, "--run", "peer" if peer else "ours"]
        return list(map(float, subprocess.check_output(command, env=environment).split()[-len(CASES) :]))
    finally:
        for other in others:
            other.kill()
            other.wait()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", choices=["ours", "peer"], help="time the cases in this process")
    if which := parser.parse_args().run:
        start()
        if which == "peer":
            learned_fit._COARSE_RESOLUTIONS = ()
        CASES["paper"]()
        print(*(timed(case)[1] for case in CASES.values()))
    else:
        runs = {
            "one thread": (1,),
            "all": (None,),
            "one, busy": (1, 2),
            "all, busy": (None, 2),
            "peer": (1, 0, True),
        }
        table = pd.DataFrame({name: seconds(*how) for name, how in runs.items()}, list(CASES))
        print(table.assign(**{"times as fast": table["peer"] / table["one thread"]}).round(2).to_string())
