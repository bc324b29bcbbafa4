"""A kernel that is learned may have its origin anywhere, so the truth is moved to fit the result."""

import numpy as np
from scipy import ndimage, optimize, signal


def aligned(truth: np.ndarray, image: np.ndarray, rim: int) -> np.ndarray:
    """The `truth` at the shift, of up to `rim` pixels, at which it is nearest to `image` inside that rim."""
    inside, spline = np.s_[rim:-rim, rim:-rim], ndimage.spline_filter(truth, mode="nearest")
    detail = [ndimage.gaussian_laplace(one, 1.5) for one in (image, truth)]
    overlap = signal.correlate(detail[0], detail[1][inside], "valid")
    whole = np.subtract(np.unravel_index(overlap.argmax(), overlap.shape), rim)

    def moved(shift: np.ndarray) -> np.ndarray:
        return ndimage.shift(spline, shift, mode="nearest", prefilter=False)

    options = {"initial_simplex": whole + 0.4 * np.eye(3, 2), "xatol": 0.03, "fatol": np.inf}
    best = optimize.minimize(
        lambda shift: np.sum((moved(shift) - image)[inside] ** 2),
        whole,
        method="Nelder-Mead",
        options=options,
    )
    return moved(best.x)
