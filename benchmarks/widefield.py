"""Widefield stacks under the whole PSF: python benchmarks/widefield.py [PART ...]

The parts are ``objects``, ``outside``, ``depth``, ``tiles``, ``speed`` and, only if it is named, ``large``.
The peer is Richardson-Lucy in float32, with the whole PSF. Scores are ``10 log10(|x|^2 / |error|^2)`` in dB.
Constants were set under the oil objective with seed 0.
"""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scenes import start, timed
from scipy import ndimage, signal
from specimens import KINDS, OPTICS, best_step, lucy_steps, nuclei, specimen, whole_kernel

import deconvzoo as dz
from deconvzoo.imaging import Grid
from deconvzoo.imaging.threads import thread_count

SHAPE, SKY = (32, 64, 64), 20.0


def score(truth: np.ndarray, image: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(truth**2) / np.sum((image - truth) ** 2)))


def lucy(truth: np.ndarray, y: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """At its best step among 500."""
    steps = lucy_steps(y, kernel, SKY, thread_count())
    return best_step(steps, lambda image: float(np.linalg.norm(image - truth)), 500)


def objects() -> None:
    rows = []
    for kind in KINDS:
        for peak, optics in (30, OPTICS[1]), (300, OPTICS[0]), (3000, OPTICS[1]):
            truth, labels, y = specimen(kind, peak, optics, SHAPE, 1, SKY)
            restored = dz.deconvolve(y, dz.psf.widefield(*optics), background=SKY)
            peer, found = lucy(truth, y, whole_kernel(optics, SHAPE)), restored.measure(labels)
            true = ndimage.sum_labels(truth, labels, found.index)
            row = {"kind": kind, "peak": peak, "prior": restored.choice.index[0]}
            row |= {"score": score(truth, restored.mean), "peer": score(truth, peer)}
            row |= {"flux": found["flux"].sum() / true.sum(), "peer's": peer[labels > 0].sum() / true.sum()}
            row |= {
                "objects": len(true),
                "covered": np.sum(np.abs(found["flux"] - true) < 1.96 * found["error"]),
            }
            row["voxels"] = 100 * np.mean((np.abs(restored.mean - truth) < 1.96 * restored.std)[labels > 0])
            rows.append(row | {"findings": " ".join(one.code for one in restored.findings)})
            print(pd.DataFrame(rows[-1:]).round(2).to_string(header=len(rows) == 1, index=False), flush=True)


def outside() -> None:
    """The stack is cut from a larger specimen."""
    crop, shape = np.s_[12:36, 24:88, 24:88], (48, 112, 112)
    for kind in "nuclei", "filaments":
        truth, _, y = (one[crop] for one in specimen(kind, 500, OPTICS[1], shape, 1, SKY))
        # The whole kernel of the larger stack spreads a unit of light over more planes.
        kernel = whole_kernel(OPTICS[1], y.shape)
        truth = truth * whole_kernel(OPTICS[1], shape).max() / kernel.max()
        ours = dz.deconvolve(y, dz.psf.widefield(*OPTICS[1]), background=SKY).mean
        for name, image in ("deconvzoo", ours), ("Richardson-Lucy", lucy(truth, y, kernel)):
            print(f"{kind}, {name}: {score(truth, image):.1f} dB, flux {image.sum() / truth.sum():.2f}")


def depth() -> None:
    """The middle plane is 20 µm into water under oil. Each plane of the scene has its own exact kernel."""
    shape, optics, rng = (48, 48, 48), (1.4, 0.52, (0.5, 0.13, 0.13), 1.515), np.random.default_rng(1)
    blur = dz.psf.widefield(*optics, sample_index=1.33, depth=20)
    kernels = [blur.whole(shape).at_depth(z - (shape[0] - 1) / 2).kernel() for z in range(shape[0])]
    for kind in "beads", "filaments":
        truth, light = KINDS[kind](shape, optics[2], rng), np.zeros(shape)
        for z, kernel in enumerate(kernels):
            planes = kernel[shape[0] - 1 - z :][: shape[0]]
            light += signal.fftconvolve(np.broadcast_to(truth[z], shape), planes, "same", axes=(1, 2))
        truth, y = truth * 2000 / light.max(), rng.poisson(SKY + 2000 * light / light.max())
        varying = score(truth, dz.deconvolve(y, blur, background=SKY).mean)
        singles = [score(truth, dz.deconvolve(y, one, background=SKY).mean) for one in kernels[12:37:12]]
        print(f"{kind}: varying {varying:.1f} dB, single kernels {np.round(singles, 1)}", flush=True)


def tiles() -> None:
    truth, _, y = specimen("nuclei", 1000, OPTICS[0], (24, 224, 224), 1, SKY)
    for memory in "inf", "4GB", "0.8GB":
        restored = dz.deconvolve(y, dz.psf.widefield(*OPTICS[0]), background=SKY, memory=memory)
        print(f"{memory}: {score(truth, restored.mean):.2f} dB. {restored.summary()[0]}", flush=True)


def speed() -> None:
    truth, _, y = specimen("nuclei", 1000, OPTICS[0], (32, 256, 256), 1, SKY)
    restored, ours = timed(dz.deconvolve, y, dz.psf.widefield(*OPTICS[0]), background=SKY)
    steps = lucy_steps(y, whole_kernel(OPTICS[0], y.shape), SKY, thread_count())
    peer, theirs = timed(lambda: [next(steps) for _ in range(200)][-1])
    print(f"deconvzoo {ours:.0f} s, {score(truth, restored.mean):.1f} dB")
    print(
        f"200 steps of Richardson-Lucy {theirs:.0f} s, {score(truth, peer):.1f} dB: ratio {ours / theirs:.2f}"
    )


def large() -> None:
    """A periodic specimen, so that making it takes little memory."""
    shape, rng = (27, 256, 256), np.random.default_rng(1)
    truth, kernel = nuclei(shape, OPTICS[0][2], rng), whole_kernel(OPTICS[0], shape)
    grid = Grid((2 * shape[0], *shape[1:]))
    light = grid.filter(truth, grid.transfer(kernel))[: shape[0]].clip(0)
    truth, light = 1000 * truth / light.max(), 1000 * light / light.max()
    with tempfile.TemporaryDirectory() as folder:
        y = np.lib.format.open_memmap(Path(folder, "y.npy"), "w+", np.uint16, (27, 2048, 2048))
        for z, plane in enumerate(light):
            y[z] = rng.poisson(SKY + np.tile(plane, (8, 8)))
        restored, seconds = timed(
            dz.deconvolve, y, dz.psf.widefield(*OPTICS[0]), background=SKY, memory="4GB"
        )
        middle = np.asarray(restored.lazy()[:, 1024:1280, 1024:1280])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{seconds:.0f} s, {peak:.2f} GB, {score(truth, middle):.1f} dB", *restored.summary(), sep="\n")


if __name__ == "__main__":
    start()
    for name in sys.argv[1:] or ["objects", "outside", "depth", "tiles", "speed"]:
        globals()[name]()
