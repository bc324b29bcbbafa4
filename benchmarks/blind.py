"""psf="auto" on 256 x 256 pictures at 40 dB, beside the known PSF: python benchmarks/blind.py"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from scenes import PICTURES, observe, psnr, start, timed

import deconvzoo as dz


def drawn_kernel(family: str, size: float, angle: float) -> np.ndarray:
    """Rasterised by scattering points, so not in the way of the package's own kernels."""
    if family == "none":
        return np.ones((1, 1))
    if family == "disk":
        points = np.mgrid[-size:size:401j, -size:size:401j].reshape(2, -1)
        points = points[:, np.hypot(*points) <= size]
    else:
        along, across = np.mgrid[-size / 2 : size / 2 : 2001j, -0.5:0.5:41j].reshape(2, -1)
        sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
        points = np.array([across * cosine - along * sine, along * cosine + across * sine])
    kernel = np.histogram2d(*points, bins=np.arange(-12.5, 13))[0]
    return kernel / kernel.sum()


def trial(name: str, family: str, rng: np.random.Generator) -> dict[str, Any]:
    size, angle = rng.uniform(2, 6) if family == "disk" else rng.uniform(7, 21), rng.uniform(0, 180)
    kernel = drawn_kernel(family, size, angle)
    truth, y, _ = observe(name, kernel, "white", 40, 256, rng)
    (known, known_time), (found, seconds) = (
        timed(dz.deconvolve, y, psf, image_prior="stationary") for psf in (kernel, "auto")
    )
    learned, chosen = found.psf.parameters, found.comparison.by_blur.index[0]
    right = chosen == family
    if right and family != "none":
        right = abs(learned.get("radius", learned.get("length")) / size - 1) < 0.1
        right &= abs((learned.get("angle", angle) - angle + 90) % 180 - 90) < 5
    truly = {"none": "", "disk": f"{size:.2f}", "motion": f"{size:.1f}, {angle:.0f}"}[family]
    return (
        {"picture": name, "blur": family, "truly": truly, "found": repr(found.psf), "right": right}
        | {"input": psnr(y, truth), "known": psnr(known.mean, truth), "auto": psnr(found.mean, truth)}
        | {"time ratio": seconds / known_time, "warned": bool(found.warnings)}
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    rng = np.random.default_rng(parser.parse_args().seed)
    start()
    table = pd.DataFrame(
        [trial(name, family, rng) for name in PICTURES for family in ("disk", "motion", "none")]
    )
    blurred, sharp = table[table["blur"] != "none"], table[table["blur"] == "none"]
    print(table.round(2).to_string())
    print(f"Family, size within 10 % and angle within 5 degrees: {blurred['right'].sum()} of {len(blurred)}")
    print(f"Median loss against the known PSF: {(blurred['known'] - blurred['auto']).median():.2f} dB")
    print(f"Unblurred, and found so: {sharp['right'].sum()} of {len(sharp)}")
    print(f"Unblurred, worst change: {(sharp['auto'] - sharp['input']).min():.2f} dB")
    ratios = blurred["time ratio"]
    print(f"Time over the known PSF's: median {ratios.median():.1f}, most {ratios.max():.1f}")
