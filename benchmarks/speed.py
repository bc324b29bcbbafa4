"""Our time beside that of peers, in one run: python benchmarks/speed.py"""

import argparse
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import peers
from scenes import picture, start, timed
from scipy import ndimage
from skimage.restoration import unsupervised_wiener

import deconvzoo as dz

FIRST_CALL = """
import deconvzoo as dz
blur = dz.psf.sinc(1)
dz.compare(dz.simulate(dz.paper_zoo()["lorentz/white"], (128, 128), blur).observed, blur, boundary="periodic")
"""


def median_time(function: Callable[..., Any], *args: Any, repeats: int = 3, **kwargs: Any) -> float:
    """After a first call."""
    function(*args, **kwargs)
    return float(np.median([timed(function, *args, **kwargs)[1] for _ in range(repeats)]))


def evidence(sweeps: int) -> None:
    blur, paper = dz.psf.sinc(1), {"boundary": "periodic", "standardize": False}
    y = dz.simulate(dz.paper_zoo()["lorentz/white"], (128, 128), blur).observed
    found, numpy_time = timed(peers.numpy_chib, y, sweeps)
    numpy_time *= 10_000 / sweeps
    fixed = {"min_num_iter": sweeps, "max_num_iter": sweeps}
    skimage_time = timed(unsupervised_wiener, y, np.ones((3, 3)) / 9, user_params=fixed)[1] * 160_000 / sweeps
    print(f"16 candidates x 10^4 draws at 128 x 128 (peers timed on {sweeps} sweeps)")
    for name, seconds in {
        "NumPy version of the paper": numpy_time,
        "unsupervised_wiener, 16 x as many sweeps": skimage_time,
        "chib, diagnostics included": median_time(dz.compare, y, blur, repeats=5, **paper),
        "chib, first call with imports": timed(
            subprocess.run, [sys.executable, "-c", FIRST_CALL], check=True
        )[1],
        "quadrature": median_time(dz.compare, y, blur, method="quadrature", repeats=15, **paper),
    }.items():
        print(f"  {name:42}{seconds:9.3f} s {numpy_time / seconds:8.1f} x as fast as NumPy")
    one = {"models": {"one": dz.paper_zoo()["lorentz/white"]}} | paper
    (nested, error), seconds = timed(peers.dynesty_evidence, y, "lorentz", "white")
    print(f"The true model's log evidence\n  NumPy       {found['lorentz/white']:.3f}")
    print(f"  dynesty     {nested:.3f} +- {error:.2g} in {seconds:.2f} s")
    for method in ("chib", "quadrature"):
        row, ours = (
            dz.compare(y, blur, method=method, **one)["one"],
            median_time(dz.compare, y, blur, method=method, **one),
        )
        print(
            f"  {method:12}{row.log_evidence:.3f} +- {row.error:.2g} in {ours:.3f} s ({seconds / ours:.0f} x)"
        )


def restoration() -> None:
    print("The stationary restoration at 1024 x 1024, over unsupervised_wiener's time at its defaults")
    scenes = {
        "retina": picture("retina")[200:1224, 200:1224],
        "camera, tiled": np.pad(picture("camera"), (0, 512), "symmetric"),
    }
    for (name, scene), blur in zip(scenes.items(), (dz.psf.disk(3), dz.psf.gaussian(2)), strict=True):
        kernel = blur.kernel()
        for boundary, mode in ("periodic", "wrap"), ("open", "reflect"):
            y = ndimage.convolve(scene, kernel, mode=mode)
            y += 0.03 * y.std() * np.random.default_rng(0).standard_normal(y.shape)
            peer, ours = (
                median_time(unsupervised_wiener, y, kernel, rng=0),
                median_time(dz.deconvolve, y, kernel, boundary=boundary, image_prior="stationary"),
            )
            print(f"  {name:14}{boundary:9}{ours:6.2f} s / {peer:.2f} s = {ours / peer:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sweeps", type=int, default=10_000, help="time the peers on this many sweeps, and scale"
    )
    start()
    evidence(parser.parse_args().sweeps)
    restoration()
