"""Our time over that of a peer in the same run, and the peak memory: python benchmarks/speed.py [PART ...]

Each part runs in a process of its own. The part ``default`` needs the package bm3d, whose licence is not for
commercial use, so none of our extras installs it.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
from scenes import picture, psnr, start, timed
from scipy import ndimage
from skimage.restoration import unsupervised_wiener

import deconvzoo as dz

#: What was timed, our seconds, the peer, and its seconds.
Rows = Iterator[tuple[str, float, str, float]]

NOISE, SWEEPS = 0.01, 10_000
PAPER = {"boundary": "periodic", "standardize": False}


def median_time(function: Callable[..., Any], *args: Any, repeats: int = 3, **kwargs: Any) -> float:
    """After a first call."""
    function(*args, **kwargs)
    return float(np.median([timed(function, *args, **kwargs)[1] for _ in range(repeats)]))


def blurred(side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cameraman, mirrored to fill this `side` or cut to it; that blurred and noisy; and the kernel."""
    truth = np.pad(picture("camera"), (0, max(side - 512, 0)), "symmetric")
    kernel, crop = dz.psf.disk(3).kernel(), (slice(100, 100 + side) if side < 412 else slice(side),) * 2
    y = ndimage.convolve(truth, kernel, mode="wrap")[crop]
    return truth[crop], np.random.default_rng(0).normal(y, NOISE), kernel


def stationary() -> Rows:
    scenes = {"retina": picture("retina")[200:1224, 200:1224], "cameraman": blurred(1024)[0]}
    for (name, scene), blur in zip(scenes.items(), (dz.psf.disk(3), dz.psf.gaussian(2)), strict=True):
        kernel = blur.kernel()
        for boundary, mode in ("open", "reflect"), ("periodic", "wrap"):
            y = ndimage.convolve(scene, kernel, mode=mode)
            y += 0.03 * y.std() * np.random.default_rng(0).standard_normal(y.shape)
            ours = median_time(dz.deconvolve, y, kernel, boundary=boundary, image_prior="stationary")
            peer = median_time(unsupervised_wiener, y, kernel, rng=0)
            yield f"stationary, 1024, {boundary}, {name}", ours, "unsupervised_wiener", peer


def default() -> Rows:
    truth, y, kernel = blurred(512)
    theirs, peer = timed(peers.bm3d_deblurring, y, kernel, NOISE)
    lead = psnr(dz.deconvolve(y, kernel).mean, truth) - psnr(theirs, truth)
    yield f"default, 512 ({lead:+.2f} dB)", median_time(dz.deconvolve, y, kernel), "bm3d_deblurring", peer


def first() -> Rows:
    def process(code: str) -> float:
        return timed(subprocess.run, [sys.executable, "-W", "ignore", "-c", code], check=True)[1]

    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "crop.npz"))
        np.savez(path, *blurred(128)[1:])
        call = f"import numpy, deconvzoo; deconvzoo.deconvolve(*numpy.load({path!r}).values())"
        ours, peer = np.median([[process(call), process("import numpyro")] for _ in range(6)][1:], axis=0)
    yield "first default call, 128", ours, "import numpyro", peer


def chib() -> Rows:
    blur = dz.psf.sinc(1)
    y = dz.simulate(dz.paper_zoo()["lorentz/white"], (128, 128), blur).observed
    peer = "the paper's sampler in NumPy", timed(peers.numpy_chib, y, SWEEPS)[1]
    yield "chib, 16 models, 128", median_time(dz.compare, y, blur, repeats=7, **PAPER), *peer
    yield "quadrature", median_time(dz.compare, y, blur, repeats=15, method="quadrature", **PAPER), *peer
    yield "sampler='numpyro'", timed(dz.compare, y, blur, sampler="numpyro", **PAPER)[1], *peer
    one = {"models": {"one": dz.paper_zoo()["lorentz/white"]}} | PAPER
    (_, error), nested = timed(peers.dynesty_evidence, y, "lorentz", "white")
    ours = f"chib, one model, to {dz.compare(y, blur, **one)['one'].error:.3f} nat"
    yield ours, median_time(dz.compare, y, blur, **one), f"dynesty, to {error:.2f} nat", nested


def psd() -> Rows:
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist

    def seconds(xp: Any) -> float:
        def turned(nu: tuple[Any, ...]) -> Any:
            angle = numpyro.sample("angle", dist.Uniform(0, np.pi / 2))
            along = numpyro.sample("along", dist.LogNormal(1.0, 1.0))
            across = numpyro.sample("across", dist.LogNormal(1.0, 1.0))
            cos, sin = xp.cos(angle), xp.sin(angle)
            squared = (along * (cos * nu[0] + sin * nu[1])) ** 2 + (across * (cos * nu[1] - sin * nu[0])) ** 2
            return (1 + 40 * squared) ** -2.0

        models = dz.zoo({"turned": turned}, {"white": dz.psd.white()})
        crops = y, y[:80, :70], y[:90, :60], y[:66, :93]
        return float(np.median([timed(dz.compare, crop, blur, models=models)[1] for crop in crops][1:]))

    blur = dz.psf.gaussian(1.5)
    y = dz.simulate(dz.paper_zoo()["laplace/white"], (96, 96), blur, gamma_e=400).observed
    peer = seconds(np)
    yield "a PSD in jax.numpy, at a new size", seconds(jnp), "the same in NumPy", peer


def sized(side: int) -> tuple[float, float]:
    """The default call's seconds, after one on a crop, and the process's peak in bytes."""
    y, kernel = blurred(side)[1:]
    dz.deconvolve(y[:128, :128], kernel)
    seconds = timed(dz.deconvolve, y, kernel)[1]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1024, 1)[sys.platform == "darwin"]


def in_a_process(*arguments: Any, cores: int | None = None) -> Any:
    """Only Linux can confine it to so many `cores`. Elsewhere its threads are limited."""

    def confine() -> None:
        if cores and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    command = [sys.executable, __file__, *map(str, arguments)]
    limit = {"OMP_NUM_THREADS": str(cores)} if cores else {}
    return json.loads(subprocess.check_output(command, env=os.environ | limit, preexec_fn=confine))


def sizes() -> Rows:
    (small, least), (large, most) = (in_a_process("--side", side, cores=2) for side in (640, 2048))
    yield "default, 2048, on two cores", large, "on one", in_a_process("--side", 2048, cores=1)[0]
    yield "default, 2048, for a megapixel", large / 2.048**2, "at 640", small / 0.64**2
    each = (most - least) / (2048**2 - 640**2)
    print(
        f"Peak memory: {least / 1e9:.2f} GB at 640, {most / 1e9:.2f} at 2048: {each:.0f} bytes a pixel",
        file=sys.stderr,
    )


PARTS = {part.__name__: part for part in (stationary, default, first, chib, psd, sizes)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--here", choices=PARTS, help=argparse.SUPPRESS)
    parser.add_argument("--side", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    start()
    if arguments.here or arguments.side:
        print(json.dumps(list(PARTS[arguments.here]()) if arguments.here else sized(arguments.side)))
    else:
        rows = [row for name in arguments.parts or PARTS for row in in_a_process("--here", name)]
        table = pd.DataFrame(rows, columns=["work", "seconds", "peer", "its seconds"])
        ratios = table["seconds"] / table["its seconds"]
        table["ratio"] = [f"{ratio:.2f}" if ratio > 0.1 else f"1/{1 / ratio:.0f}" for ratio in ratios]
        print(table.round(3).to_string(index=False))
