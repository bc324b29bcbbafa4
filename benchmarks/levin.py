"""PSNR on the camera-shake photographs of Levin et al. (CVPR 2009): python benchmarks/levin.py FOLDER

FOLDER holds im{i}.png, im{i}_kernel{k}_img.png, kernel{k}.npy, and shifts.csv with the columns image,
kernel, dy and dx: the shift that aligns each sharp image with its blurred one. With ``--auto`` the kernel
is unknown, and results are scored at the best shift, with 15 pixels cut.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from peers import padded_unsupervised_wiener
from scenes import psnr, start
from scipy import ndimage
from shifts import aligned
from skimage.restoration import wiener

import deconvzoo as dz

INSIDE = np.s_[22:-22, 22:-22]


def scores(folder: Path, image: int, kernel: int, shift: tuple[float, float]) -> dict[str, float]:
    y, psf = (
        dz.read(folder / f"im{image}_kernel{kernel}_img.png") / 255,
        np.load(folder / f"kernel{kernel}.npy"),
    )
    truth = ndimage.shift(dz.read(folder / f"im{image}.png") / 255, shift, order=3, mode="nearest")[INSIDE]
    padded, restored = np.pad(y, 40, mode="linear_ramp", end_values=y.mean()), dz.deconvolve(y, psf)
    tuned = (
        wiener(padded, psf, balance, clip=False)[40:-40, 40:-40] for balance in np.geomspace(1e-4, 1, 25)
    )
    return {
        "input": psnr(y[INSIDE], truth),
        "unsupervised_wiener, padded": psnr(padded_unsupervised_wiener(y, psf)[INSIDE], truth),
        "wiener, tuned on the truth": max(psnr(one[INSIDE], truth) for one in tuned),
        "stationary": psnr(restored.posteriors[0].mean()[INSIDE], truth),
        "deconvzoo": psnr(restored.mean[INSIDE], truth),
    }


def blind_scores(folder: Path, image: int, kernel: int, shift: tuple[float, float]) -> dict[str, float]:
    y, sharp = (dz.read(folder / f"im{image}{end}.png") / 255 for end in (f"_kernel{kernel}_img", ""))
    row, seconds, inside = {}, [], np.s_[15:-15, 15:-15]
    for name, psf in {"measured": np.load(folder / f"kernel{kernel}.npy"), "auto": "auto"}.items():
        began, restored = time.process_time(), dz.deconvolve(y, psf)
        seconds.append(time.process_time() - began)
        truth = aligned(sharp, restored.mean, 15)
        row[name] = psnr(restored.mean[inside], truth[inside])
    row["input"] = psnr(y[inside], aligned(sharp, y, 15)[inside])
    covered = np.abs(restored.mean - truth) < 1.96 * restored.std
    return row | {"time ratio": seconds[1] / seconds[0], "covered": 100 * covered[inside].mean()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--auto", action="store_true", help="find the kernels")
    arguments = parser.parse_args()
    folder, score, ours = (
        arguments.folder,
        *((blind_scores, "auto") if arguments.auto else (scores, "deconvzoo")),
    )
    start()
    cases = pd.read_csv(folder / "shifts.csv")
    rows = [score(folder, case.image, case.kernel, (case.dy, case.dx)) for case in cases.itertuples()]
    table = pd.DataFrame(rows, pd.MultiIndex.from_frame(cases[["image", "kernel"]]))
    print(table.round(2), table.mean().round(3).to_string(), sep="\n\n")
    print(f"Least gain over the input: {(table[ours] - table['input']).min():.2f} dB")
