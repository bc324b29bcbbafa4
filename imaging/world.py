"""The shift between two images by their world coordinates, which are astropy's."""

from typing import Any

import numpy as np

#: The shift may change by this many pixels over the frame.
_BENT = 0.3


def shift_between(first: Any, other: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    """Where the `first` image's pixels lie in the `other`, less their indices; None without coordinates."""
    if first is None or other is None:
        return None
    first, other = (getattr(one, "celestial", one) if len(shape) == 2 else one for one in (first, other))
    if not first.pixel_n_dim == other.pixel_n_dim == len(shape):
        return None
    from astropy.wcs.utils import pixel_to_pixel

    places = np.reshape(np.meshgrid(*[np.linspace(0, n - 1, 3) for n in shape]), (len(shape), -1))
    shifts = np.reshape(pixel_to_pixel(first, other, *places[::-1]), places.shape)[::-1] - places
    if not (bent := np.ptp(shifts, axis=1).max()) <= _BENT:
        raise ValueError(
            f"by their world coordinates, it is turned, scaled or distorted against the first exposure, by"
            f" {bent:.2g} pixels over the frame: resample it to the first one's grid, or give its shift"
        )
    return np.asarray(shifts.mean(axis=1))
